"""The average carried through the tree."""

import math

import numpy as np
import pytest

from support import black_scholes
from trees import (
    EXPIRY,
    RATE,
    SPOT,
    VOLATILITY,
    YIELD,
    Capped,
    assert_priced,
    by_quadrature,
    contract,
    tree_value,
)

TIMES = (0.3, 1.1, 1.5)
MEANS = {
    "arithmetic": lambda *prices: sum(prices) / len(prices),
    "geometric": lambda *prices: math.prod(prices) ** (1 / len(prices)),
}


def geometric_put(times, past=()):
    """The geometric average is lognormal, so this is a plain put on it."""
    times, count = np.asarray(times), len(times) + len(past)
    logs = np.sum(np.log(past)) + np.sum(math.log(SPOT) + (RATE - YIELD - VOLATILITY**2 / 2) * times)
    variance = VOLATILITY**2 * np.minimum.outer(times, times).sum() / count**2
    forward = math.exp(logs / count + variance / 2)
    return black_scholes(-1, forward, 104, EXPIRY, math.sqrt(variance / EXPIRY), RATE, RATE)["price"]


def test_the_carried_average_converges_to_the_contracts_value():
    paper = {"contract.expiry": 1, "rates.rate": 0.05, "assets.A.dividend_yield": 0}
    spec = contract("call", "average", paper, averaging={"kind": "arithmetic", "fixings": 12})
    coarse, middle, fine = (tree_value(spec, steps) - 7.555144 for steps in (96, 192, 384))
    assert abs(coarse) > 2 * abs(middle) > 4 * abs(fine)
    assert abs(fine + (fine - middle) / 3) < 3e-4


@pytest.mark.slow
def test_daily_fixings():
    spec = contract(averaging={"kind": "geometric", "fixings": 252})
    assert_priced(spec, geometric_put(EXPIRY * np.arange(1, 253) / 252), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "times", [(0.0, 0.2, 0.9), (1.48, 1.49, 1.5), (0.7, 0.7, 0.7 + 1e-9), (0.001, 0.002, 0.003)]
)
def test_live_asians_with_uneven_fixings(times):
    spec = contract(averaging={"kind": "geometric", "fixings": times, "past_fixings": [96, 109]})
    assert_priced(spec, geometric_put(times, [96, 109]), 1e-3)


def test_an_american_with_every_fixing_past_is_a_plain_american():
    averaging = {"kind": "arithmetic", "fixings": [], "past_fixings": [100, 108]}
    spec = contract("put", "average", averaging=averaging, exercise="american")
    extrapolated = 2 * tree_value(spec, 512) - tree_value(spec, 256)
    assert extrapolated == pytest.approx(13.7715388, abs=2e-3)  # QuantLib's QdFp engine


@pytest.mark.slow
@pytest.mark.parametrize("mean", MEANS)
def test_bermudan_with_a_floating_strike(mean):
    terms = {
        "averaging": {"kind": mean, "fixings": TIMES},
        "exercise": {"kind": "bermudan", "dates": [0.1, 1.1]},
    }

    def payouts(first, second, third):
        early, late = MEANS[mean](first, second) - second, MEANS[mean](first, second, third) - third
        return None, np.maximum(early, 0), np.maximum(late, 0)

    assert tree_value(contract("put", "average", **terms), 500) == pytest.approx(
        by_quadrature(TIMES, payouts), abs=4e-3
    )


@pytest.mark.slow
def test_an_american_with_no_interest_exercises_just_before_a_fixing():
    mean, averaging = MEANS["arithmetic"], {"kind": "arithmetic", "fixings": 3}

    def payouts(first, second, third):
        last = np.minimum(mean(first, second), mean(first, second, third))
        return None, np.maximum(104 - first, 0), np.maximum(104 - last, 0)

    spec = contract(changes={"rates.rate": 0}, averaging=averaging, exercise="american")
    extrapolated = 2 * tree_value(spec, 1000) - tree_value(spec, 500)
    assert extrapolated == pytest.approx(by_quadrature((0.5, 1, 1.5), payouts, rate=0), abs=2e-3)


@pytest.mark.slow
def test_a_plugins_payoff_on_an_average(registered):
    registered(Capped)
    payoff = {"kind": "capped", "strike": 95, "ceiling": 120}
    spec = contract(payoff=payoff, averaging={"kind": "arithmetic", "fixings": 3})
    exact = by_quadrature((0.5, 1, 1.5), lambda *p: (None, None, np.clip(sum(p) / 3, 95, 120) - 95))
    assert tree_value(spec, 500) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(("rate", "waits"), [(0.06, 0), (-0.02, 0.9)])
def test_an_american_takes_a_known_amount_when_discounting_says(rate, waits):
    averaging = {"kind": "arithmetic", "fixings": [0.6]}
    spec = contract(changes={"rates.rate": rate}, averaging=averaging, exercise="american")
    exact = black_scholes(-1, SPOT, 104, 0.6, VOLATILITY, rate, YIELD)["price"] * math.exp(-rate * waits)
    assert tree_value(spec, 512) == pytest.approx(exact, abs=2e-3)
