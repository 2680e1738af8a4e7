"""Bermudans and Americans by simulation, under the models whose steps are not Gaussian."""

import itertools
import math
from typing import Literal

import numpy as np
import pytest
from scipy.stats import norm, poisson

import optframe
from models.markets import BATES, ESSVI, GBM, HESTON, MERTON, european, hull_white
from optframe.plugin import Payoff, jnp
from optframe_montecarlo import MonteCarlo

DATES = [0.3, 0.7, 1.1]
CIR = {"kind": "cir", "initial": 0.03, "mean_reversion": 0.4, "long_run": 0.06, "volatility": 0.2}


def early(spec, dates=None):
    exercise = "american" if dates is None else {"kind": "bermudan", "dates": dates}
    return optframe.replace(spec, {"contract.exercise": exercise})


def mertons_induction(payout, spot=100):
    """A Bermudan on `DATES` under `MERTON`, by sums over its density on a fixed grid of log prices."""
    volatility, intensity, mean, deviation = list(MERTON.values())[1:]
    logs, cell = np.linspace(math.log(100) - 3, math.log(100) + 3, 2000, retstep=True)
    drift = 0.025 - volatility**2 / 2 - intensity * math.expm1(mean + deviation**2 / 2)
    values = rewards = payout(np.exp(logs))
    for start, end in reversed(list(itertools.pairwise([0, *DATES, 548 / 365]))):
        length, moves = end - start, logs - (logs[:, None] if start else math.log(spot))
        density = sum(
            poisson.pmf(n, intensity * length)
            * norm.pdf(moves, drift * length + n * mean, math.sqrt(volatility**2 * length + n * deviation**2))
            for n in range(8)
        )
        held = math.exp(-0.04 * length) * cell * density @ values
        values = np.maximum(held, rewards)
    return held


def assert_within(spec, paths, expected, most, accuracy=1e-3):
    found = optframe.price(spec, MonteCarlo(paths=paths))
    assert abs(found.price - expected) <= found.error + accuracy
    assert found.error <= most


def test_a_bermudan_with_jumps():
    spec = european(MERTON, "put", 115)
    expected = mertons_induction(lambda price: np.maximum(115 - price, 0))
    assert expected > optframe.price(spec).price + 0.5
    assert_within(early(spec, DATES), 2**16, expected, 0.08)


@pytest.mark.slow
@pytest.mark.parametrize(("spot", "expected"), [(8, 2.0), (9, 1.107621), (10, 0.520030), (12, 0.082044)])
def test_hestons_american_puts_are_those_of_ikonen_and_toivanen(spot, expected):
    asset = dict(zip(HESTON, ["heston", 0.0625, 5, 0.16, 0.9, 0.1], strict=True))
    spec = european(asset | {"spot": spot, "dividend_yield": 0}, "put", 10, 365 / 4, 0.1)
    assert_within(early(spec), 2**16, expected, 0.01, accuracy=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_far_from_fellers_condition(seed):
    wild = {"initial_variance": 0.02, "mean_reversion": 0.3, "long_run_variance": 0.02, "vol_of_vol": 1.2}
    spec = early(european(HESTON | wild, "put", 105))
    found, grid = optframe.price(spec, MonteCarlo(paths=2**16, seed=seed)), optframe.price(spec, None, 0.02)
    assert grid.solver == "finite-difference"
    assert abs(found.price - grid.price) <= found.error < 0.25


TOO_WIDE = pytest.mark.xfail(strict=True, reason="the policy's part of the bound is too wide")


@pytest.mark.slow
def test_an_american_under_bates():
    """From QuantLib 1.44: its European by formula, and the premium for early exercise on its grid."""
    assert_within(early(european(BATES, "put", 105)), 2**17, 14.690, 0.1, accuracy=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("dates", [None, 6])
@pytest.mark.parametrize(
    "spec",
    [
        european({"kind": "local-volatility", "surface": ESSVI}, "put", 105),
        european(GBM, "put", 105, rates=hull_white(), correlation=0.3),
        european(GBM | {"dividend_yield": 0.07}, "call", 90, rates=CIR, correlation=-0.4),
    ],
    ids=["local volatility", "hull-white", "cir"],
)
def test_it_agrees_with_the_grid(spec, dates):
    grid = optframe.price(early(spec, dates), "finite-difference", 3e-3)
    assert_within(early(spec, dates), 2**17, grid.price, 0.1, grid.error)


@pytest.mark.slow
def test_an_american_digital_allows_for_the_touches_between_steps():
    spec = early(european({"kind": "local-volatility", "surface": ESSVI}, "digital-call", 115))
    assert_within(spec, 2**14, optframe.price(spec, "finite-difference", 1e-3).price, 0.1)


@pytest.mark.slow
def test_two_heston_assets_whose_variance_stands_still_are_lognormal():
    def best_of(asset):
        changes = {"assets.B": asset | {"spot": 95, "dividend_yield": 0.08}, "contract.combine": "best-of"}
        changes |= {
            "contract.underlyings": ["A", "B"],
            "correlations": [{"between": ["A", "B"], "value": 0.4}],
        }
        return early(optframe.replace(european(asset | {"dividend_yield": 0.1}), changes), DATES)

    still = HESTON | {"vol_of_vol": 0, "initial_variance": 0.0625, "long_run_variance": 0.0625}
    assert_within(best_of(still), 2**17, optframe.price(best_of(GBM), "finite-difference", 1e-3).price, 0.1)


class Forward(Payoff):
    kind: Literal["test-forward"] = "test-forward"

    def value(self, price):
        return 100 - jnp.asarray(price)

    def breakpoints(self):
        return ()


@pytest.mark.slow
def test_a_plugins_payoff_is_paid_even_where_it_is_negative(registered):
    registered(Forward)
    spec = optframe.replace(
        european(MERTON), {"contract.payoff": {"kind": "test-forward"}, "assets.A.spot": 110}
    )
    assert_within(early(spec, DATES), 2**15, mertons_induction(lambda price: 100 - price, 110), 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"assets.A.spot": 30}, 75),
        ({"assets.A.spot": 0}, 105),
        ({"contract.expiry": 0}, 5),
        ({"contract.payoff.kind": "digital-put"}, 1),
        ({"contract.payoff.strike": 0}, 0),
    ],
)
def test_what_is_certain_is_paid_exactly(changes, expected):
    spec = optframe.replace(early(european(MERTON, "put", 105)), changes)
    assert optframe.price(spec, MonteCarlo(paths=4096)).price == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("widest", [0.35, pytest.param(0.25, marks=TOO_WIDE)])
def test_the_greeks_agree_with_the_grids(widest):
    spec = early(european(HESTON, "put", 105), 6)
    found, grid = (
        optframe.price(spec, solver, tolerance, greeks=True)
        for solver, tolerance in (("monte-carlo", 0.5), ("finite-difference", 3e-3))
    )

    def listed(greeks):
        main = [greeks.delta["A"], greeks.gamma["A"]["A"], greeks.vega["A"], greeks.rho, greeks.theta]
        return np.array([*main, *greeks.sensitivities.values()])

    errors = listed(found.greek_errors) + listed(grid.greek_errors)
    np.testing.assert_array_less(np.abs(listed(found.greeks) - listed(grid.greeks)), errors)
    np.testing.assert_array_less(errors[:4], widest * np.abs(listed(grid.greeks)[:4]))
