"""Specs under each model. The spot is 100, the yield 1.5% and, unless given, the rate 4%."""

import pytest

import optframe

HESTON = {
    "kind": "heston",
    "initial_variance": 0.05,
    "mean_reversion": 1.5,
    "long_run_variance": 0.07,
    "vol_of_vol": 0.5,
    "correlation": -0.6,
}
JUMPS = {"jump_intensity": 0.8, "jump_mean": -0.12, "jump_volatility": 0.15}
BATES = HESTON | JUMPS | {"kind": "bates"}
MERTON = {"kind": "merton", "volatility": 0.2, **JUMPS}
GBM = {"kind": "gbm", "volatility": 0.25}
ESSVI = {
    "kind": "essvi",
    "times": [0.25, 1.0, 2.0],
    "theta": [0.012, 0.05, 0.105],
    "rho": [-0.7, -0.6, -0.55],
    "psi": [0.07, 0.16, 0.24],
}


def european(asset, kind="call", strike=95, days=548, rates=0.04, correlation=None):
    return optframe.Spec(
        contract={"expiry": days / 365, "payoff": {"kind": kind, "strike": strike}},
        assets={
            "A": {"spot": 100, **({} if asset["kind"] == "future" else {"dividend_yield": 0.015}), **asset}
        },
        rates=rates if isinstance(rates, dict) else {"kind": "flat", "rate": rates},
        correlations=[] if correlation is None else [{"between": ["A", "rates"], "value": correlation}],
    )


def hull_white(mean_reversion=0.2, volatility=0.02, rate=0.03):
    curve = {"times": [1, 40], "zero_rates": [rate, rate]}
    return {"kind": "hull-white", "mean_reversion": mean_reversion, "volatility": volatility, **curve}


def on_surface(surface, *contract, **more):
    return european({"kind": "local-volatility", "surface": surface}, *contract, **more)


def assert_prices(spec, solver, tolerance, expected, accuracy=0.0):
    found = optframe.price(spec, solver, tolerance)
    assert abs(found.price - expected) <= found.error + accuracy
    assert found.error <= tolerance
    assert found.price >= 0


def assert_greeks_are_slopes(spec, paths):
    """Against central differences of the closed form. `paths` gives the spec's number at each."""
    found = optframe.price(spec, "analytic", 1e-9, greeks=True)

    def differences(path, at, step=2e-4):
        step *= max(abs(at), 0.1)
        down, up = (
            optframe.price(optframe.replace(spec, {path: at + move}), "analytic", 1e-9).price
            for move in (-step, step)
        )
        return (up - down) / (2 * step), (up - 2 * found.price + down) / step**2

    greeks, errors = found.greeks, found.greek_errors
    assert (greeks.delta["A"], greeks.gamma["A"]["A"]) == pytest.approx(
        differences("assets.A.spot", 100), 1e-4
    )
    assert errors.gamma["A"]["A"] < 1e-6
    for path, at in paths.items():
        assert greeks.sensitivities[path] == pytest.approx(differences(path, at)[0], rel=1e-5, abs=1e-7), path
    return greeks, differences
