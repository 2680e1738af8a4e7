import math

import numpy as np
import pytest
from scipy.integrate import quad

from analytic.contracts import PluginPut, check_greeks, one, solved, value
from support import black_scholes

UP = {"kind": "up-and-out", "level": 120, "rebate": 3}
DOUBLE = {"kind": "double-out", "lower": 80, "upper": 120, "rebate": 3}
# The last has no drift, and makes the root in the closed form zero.
MARKETS = [(0.04, 0.015), (-0.03, -0.07), (-0.9, -0.9), (0.2, 0), (0, -0.045)]


@pytest.mark.parametrize(("rate", "q"), MARKETS)
def test_a_rebate_matches_the_density_of_the_first_touch(rate, q):
    level, drift = math.log(1.2), rate - q - 0.045

    def discounted_density(t):
        return level * math.exp(-((level - drift * t) ** 2) / (0.18 * t) - rate * t) / (0.3 * t**1.5)

    expected = 3 * quad(discounted_density, 0, 1.5, epsabs=1e-13, epsrel=0)[0] / math.sqrt(2 * math.pi)
    assert value(one(strike=130, rate=rate, q=q, barrier=UP)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("rate", "q"), MARKETS)
@pytest.mark.parametrize("expiry", [0.2, 2.2])
@pytest.mark.parametrize(("lower", "upper"), [(80, 120), (99, 103)])
def test_a_double_barrier_matches_its_eigenfunction_series(rate, q, expiry, lower, upper):
    # The value is a steady solution that pays the rebate on both levels, plus sine waves that decay.
    low, width, tilt = math.log(lower / 100), math.log(upper / lower), (rate - q) / 0.09 - 0.5
    root = np.sqrt(complex(tilt**2 + 2 * rate / 0.09)) + 1e-30

    def steady(x):
        ends = np.sinh(root * (width - x)) + math.exp(tilt * width) * np.sinh(root * x)
        return 3 * (ends / np.sinh(root * width)).real

    expected = steady(-low)
    for wave in np.pi / width * np.arange(1, 16):
        paid = quad(lambda x: math.exp(tilt * x), -low, width, weight="sin", wvar=wave)[0]
        size = 2 / width * (paid - quad(steady, 0, width, weight="sin", wvar=wave)[0])
        expected += size * math.sin(-wave * low) * math.exp(-(0.045 * (wave**2 + tilt**2) + rate) * expiry)
    barrier = DOUBLE | {"lower": lower, "upper": upper}
    spec = one("digital-call", expiry=expiry, rate=rate, q=q, barrier=barrier)
    assert value(spec) == pytest.approx(expected * math.exp(tilt * low), abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "q"), [MARKETS[0], MARKETS[1], MARKETS[-1]])
def test_greeks(rate, q):
    check_greeks(one(rate=rate, q=q, barrier=UP), step=3e-4)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"spot": 120}, 3),
        ({"spot": 500}, 3),
        ({"spot": 120 - 1e-10}, 3),
        ({"spot": 0}, 0),
        ({"spot": 110, "expiry": 0}, 10),
        ({"spot": 110, "expiry": 1e-14}, 10),
        ({"sigma": 10, "expiry": 100, "rate": 0, "q": 0}, 3 * 100 / 120),
        *[({"sigma": s, "strike": 0}, 100 * math.exp(-0.0225)) for s in (0, 1e-11, 1e-6, 1e-3)],
        *[({"sigma": s, "rate": 0.2, "q": 0}, 3 * 100 / 120) for s in (0, 1e-11, 1e-6, 1e-3)],
    ],
)
def test_limits(changes, expected):
    assert solved(one(barrier=UP, **changes), greeks=True).price == pytest.approx(expected, abs=1e-10)


def test_a_knock_in_is_the_plain_option_once_crossed_and_its_rebate_if_out_of_reach():
    barrier = {"kind": "down-and-in", "level": 90, "rebate": 2}
    assert value(one(spot=85, barrier=barrier)) == pytest.approx(black_scholes(1, 85, 100, 1.5, 0.3)["price"])
    for sigma in (0, 1e-3):
        assert value(one(sigma=sigma, barrier=barrier)) == pytest.approx(2 * math.exp(-0.06))


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.3, 0.02])
def test_a_plugin_payoff(registered, sigma):
    registered(PluginPut)
    spec = one("put", 110, sigma=sigma, barrier=DOUBLE | {"kind": "double-in", "upper": 105})
    result = solved(spec, {"contract.payoff": {"kind": "plugin-put", "level": 110}})
    assert abs(result.price - value(spec)) <= result.error < 1e-8
