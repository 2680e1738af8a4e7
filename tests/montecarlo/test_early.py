"""Early exercise in simulation, against backward induction on a grid and published prices."""

import functools
import itertools
from typing import Literal

import numpy as np
import pytest

import optframe
from optframe.plugin import Payoff, Real, jnp

PUT = {"kind": "put", "strike": 105}
QUARTERS = [0.375, 0.75, 1.125, 1.5]


def deal(payoff=PUT, exercise=4, assets=((100, 0.3, 0.02),), rate=0.06, expiry=1.5, paths=4096, **terms):
    names = "ABCDE"[: len(assets)]
    correlation = terms.pop("correlation", 0)
    return optframe.Spec(
        contract={
            "underlyings": list(names),
            "expiry": expiry,
            "payoff": payoff,
            "exercise": "american" if exercise == "american" else {"kind": "bermudan", "dates": exercise},
            **terms,
        },
        assets={
            name: {"kind": "gbm", "spot": spot, "volatility": volatility, "dividend_yield": dividend_yield}
            for name, (spot, volatility, dividend_yield) in zip(names, assets, strict=True)
        },
        rates=rate if isinstance(rate, dict) else {"kind": "flat", "rate": rate},
        correlations=[{"between": pair, "value": correlation} for pair in itertools.combinations(names, 2)],
        solver={"kind": "monte-carlo", "paths": paths},
    )


def induction(payout, times, assets=((100, 0.3, 0.02),), rate=0.06):
    """A Bermudan on independent assets, by sums over a fixed grid of log prices."""
    logs = np.log(100) + np.linspace(-3, 3, 1200 if len(assets) == 1 else 500)
    rewards = payout(*np.meshgrid(*[np.exp(logs)] * len(assets), indexing="ij"))
    values = rewards
    for start, end in reversed(list(itertools.pairwise([0, *times]))):
        for spot, volatility, dividend_yield in assets:
            origins = logs if start else np.log([spot])
            means = origins + (rate - dividend_yield - volatility**2 / 2) * (end - start)
            chances = np.exp(-((logs[:, None] - means) ** 2) / (2 * volatility**2 * (end - start)))
            values = np.tensordot(values, chances / chances.sum(0), (0, 0))
        values = values * np.exp(-rate * (end - start))
        values = np.maximum(values, rewards) if start else values
    return values.item()


def put(price):
    return np.maximum(105 - price, 0)


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.slow
def test_a_bermudans_price_and_greeks():
    def value(spot=0.0, volatility=0.0, rate=0.0, today=0.0):
        return induction(
            put, np.subtract(QUARTERS, today), [(100 + spot, 0.3 + volatility, 0.02)], 0.06 + rate
        )

    def delta(spot=0.0, volatility=0.0):
        return slope(lambda h: value(spot + h, volatility), 0.1)

    result = optframe.price(deal(paths=16384), greeks=True)
    greeks = result.greeks
    assert abs(result.price - value()) <= result.error < 0.02
    assert greeks.delta["A"] == pytest.approx(delta(), rel=2e-3)
    assert greeks.gamma["A"]["A"] == pytest.approx(slope(delta, 0.1), rel=5e-3)
    assert greeks.vega["A"] == pytest.approx(slope(lambda h: value(volatility=h), 3e-3), rel=5e-3)
    assert greeks.rho == pytest.approx(slope(lambda h: value(rate=h), 1e-3), rel=5e-3)
    assert greeks.theta == pytest.approx(slope(lambda h: value(today=h), 1e-3), rel=1e-2)
    assert greeks.vanna["A"] == pytest.approx(slope(lambda h: delta(volatility=h), 3e-3), abs=0.01)
    # With the exercise boundary held fixed this would be −53, not 1.
    volga = (value(volatility=0.02) - 2 * value() + value(volatility=-0.02)) / 0.02**2
    assert greeks.volga["A"] == pytest.approx(volga, abs=12)
    assert abs(greeks.volga["A"] - volga) <= result.greek_errors.volga["A"] < 30
    assert abs(greeks.delta["A"] - delta()) <= result.greek_errors.delta["A"] < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spot", "volatility", "expiry", "rate"),
    [
        (100, 0, 1.5, 0.06),
        (100, 1e-7, 1.5, -0.03),
        (100, 0.3, 0, 0.06),
        (0, 0.3, 1.5, 0.06),
        (1e-3, 0.3, 2, 0),
    ],
)
def test_a_certain_outcome_gives_the_best_date(spot, volatility, expiry, rate):
    times = expiry * np.arange(1, 5) / 4
    rewards = 105 * np.exp(-rate * times) - spot * np.exp(-0.02 * times)
    result = optframe.price(deal(assets=[(spot, volatility, 0.02)], rate=rate, expiry=expiry), greeks=True)
    assert abs(result.price - rewards.max()) <= result.error < 1e-3
    assert result.greeks.delta["A"] == pytest.approx(-np.exp(-0.02 * times[rewards.argmax()]), abs=1e-3)


def test_the_bound_holds_over_random_contracts():
    rng = np.random.default_rng(1)
    for seed in range(20):
        assets, rate = (
            [(rng.uniform(70, 150), rng.uniform(0.08, 0.45), rng.uniform(0, 0.05))],
            rng.uniform(0, 0.1),
        )
        result = optframe.price(optframe.replace(deal(assets=assets, rate=rate), {"solver.seed": seed}))
        assert abs(result.price - induction(put, QUARTERS, assets, rate)) <= result.error + 1e-4 < 0.05


@pytest.mark.parametrize("first", [0, 1 / 8760, 1.5 - 1 / 8760])
def test_an_exercise_date_today_or_an_hour_from_either_end(first):
    assets, dates = [(70, 0.3, 0.02)], sorted([first, 0.75, 1.5])
    holding = induction(put, [0.75, 1.5], assets)
    # An hour gives the price no room to cross the boundary: the date is worth an hour's carry at most.
    expected = max(holding, 35) if first < 1 else holding
    result = optframe.price(deal(exercise=dates, assets=assets))
    assert holding < 35
    assert abs(result.price - expected) <= result.error + 105 * 0.06 / 8760 < 0.01


@pytest.mark.slow
def test_two_assets_with_cross_gamma():
    def value(first=0.0, second=0.0):
        assets = [(100 + first, 0.3, 0.08), (90 + second, 0.2, 0.05)]
        return induction(lambda a, b: np.maximum(np.maximum(a, b) - 95, 0), QUARTERS, assets)

    spec = deal(
        {"kind": "call", "strike": 95},
        assets=[(100, 0.3, 0.08), (90, 0.2, 0.05)],
        combine="best-of",
        paths=16384,
    )
    result = optframe.price(spec, greeks=["delta", "gamma"])
    assert abs(result.price - value()) <= result.error < 0.05
    assert result.greeks.delta["B"] == pytest.approx(slope(lambda h: value(second=h), 0.1), rel=0.01)
    for other, along in (("A", lambda h, k: value(h + k)), ("B", value)):
        expected = slope(lambda h, along=along: slope(functools.partial(along, h), 0.1), 0.1)
        assert result.greeks.gamma["A"][other] == pytest.approx(expected, rel=0.02)

    # Twins with a correlation of 1 are one asset.
    twins = deal(
        {"kind": "call", "strike": 95}, assets=[(100, 0.3, 0.08)] * 2, combine="best-of", correlation=1
    )
    result = optframe.price(twins)
    alone = induction(lambda price: np.maximum(price - 95, 0), QUARTERS, [(100, 0.3, 0.08)])
    assert abs(result.price - alone) <= result.error < 0.05


@pytest.mark.slow
def test_the_best_of_five():
    """Andersen and Broadie (2004) bound it between 26.109 and 26.292."""
    call = {"kind": "call", "strike": 100}
    result = optframe.price(deal(call, 9, [(100, 0.2, 0.1)] * 5, 0.05, 3, 2048, combine="best-of"))
    assert 26.109 - result.error <= result.price <= 26.292
    assert result.error < 0.15


@pytest.mark.slow
def test_an_american():
    american = functools.partial(deal, exercise="american", paths=2048)
    result = optframe.price(
        american({"kind": "put", "strike": 104.16}, assets=[(104.26, 0.444, 0.058)], rate=0.063)
    )
    assert abs(result.price - 20.549649) <= result.error < 0.03  # QuantLib 1.44's QdFpAmericanEngine

    deep = optframe.price(american(assets=[(50, 0.3, 0.02)]))
    assert 55 <= deep.price <= 55 + deep.error < 55.1

    # With no volatility the best moment, where 105·r·exp(−rt) = 40·q·exp(−qt), falls between two dates.
    best = np.log(40 * 0.2 / (105 * 0.06)) / (0.2 - 0.06)
    certain = optframe.price(american(assets=[(40, 0, 0.2)], expiry=best * 64 / 32.3))
    assert (
        abs(certain.price - (105 * np.exp(-0.06 * best) - 40 * np.exp(-0.2 * best))) <= certain.error < 1e-3
    )


@pytest.mark.slow
def test_a_plugins_payoff_with_curves_and_awkward_dates():
    @optframe.register
    class Gap(Payoff):
        kind: Literal["early-gap"] = "early-gap"
        strike: Real

        def value(self, price):
            return jnp.where(price < self.strike, 110 - price, -2.0)

    curve = {"kind": "curve", "times": [0.5, 2], "zero_rates": [0.06, 0.06]}
    assets = [(100, {"times": [0.6, 1], "values": [0.3, 0.3]}, 0.02)]
    try:
        spec = deal(Gap(strike=100), [1e-5, 0.4, 0.4 + 1e-12, 1.1], assets, curve)
        result = optframe.price(spec)
    finally:
        optframe.unregister(Gap)
    holding = induction(lambda price: np.where(price < 100, 110 - price, -2), [0.4, 1.1, 1.5])
    assert holding > 11  # so the first date, a moment from now, adds nothing
    assert abs(result.price - holding) <= result.error < 0.1


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        (
            {
                "assets": [(100, 0.3, 0)] * 2,
                "combine": "spread",
                "barrier": {"kind": "up-and-in", "level": 30},
            },
            "Watch on dates",
        ),
        ({"assets": [(100, 2, 0)], "expiry": 10}, "too wide"),
        ({"exercise": 10_000, "paths": 2**30}, "hours"),
    ],
)
def test_what_it_declines(terms, reason):
    with pytest.raises(optframe.NoSolverError, match=reason):
        optframe.price(deal(**terms))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "peer"),
    [
        (
            {"assets.A.dividends": [{"time": 0.5, "amount": 4}, {"time": 0.75, "amount": 3}]},
            "finite-difference",
        ),
        ({"contract.averaging": {"kind": "arithmetic", "fixings": 3, "past_fixings": [97]}}, "trinomial"),
        ({"contract.barrier": {"kind": "up-and-out", "level": 118, "rebate": 2}}, "finite-difference"),
        ({"contract.barrier": {"kind": "down-and-in", "level": 80, "rebate": 1}}, "finite-difference"),
        ({"contract.barrier": {"kind": "up-and-in", "level": 108, "monitoring": 6}}, "finite-difference"),
    ],
    ids=["dividends", "average", "knock-out", "knock-in", "knock-in on dates"],
)
def test_a_bermudan_composes_with_every_other_term(changes, peer):
    spec = optframe.replace(deal(paths=2**17), changes)
    found, expected = optframe.price(spec), optframe.price(optframe.replace(spec, {"solver": {}}), peer, 2e-3)
    assert abs(found.price - expected.price) <= found.error + expected.error < 0.06
