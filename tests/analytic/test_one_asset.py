import math

import numpy as np
import pytest

import optframe
from analytic.contracts import CappedSquare, PluginPut, normal_mean, one, solved, two, value
from support import black_scholes

VOLATILITIES = {"times": [0.4, 1.0], "values": [0.35, 0.28]}
RATES = {"kind": "curve", "times": [0.7, 2.0], "zero_rates": [0.01, 0.05]}


def plain(sign=1, **changes):
    return black_scholes(sign, **{"strike": 100, "expiry": 1.5, "volatility": 0.3} | changes)["price"]


def final_price(normal, expiry=1.5):
    return 100 * math.exp(-0.02 * expiry + 0.3 * math.sqrt(expiry) * normal)


def test_a_plugin_payoff_is_within_a_tight_bound(registered):
    registered(CappedSquare)
    result = solved(one(), {"contract.payoff": {"kind": "capped-square", "strike": 90, "cap": 140}})
    cuts = [(math.log(level / 100) + 0.03) / (0.3 * math.sqrt(1.5)) for level in (90, 140)]
    mean = normal_mean(lambda z: (final_price(z) - 90) ** 2 * (cuts[0] < z < cuts[1]), cuts)
    assert abs(result.price - math.exp(-0.06) * mean) <= result.error < 1e-8


@pytest.mark.parametrize(("level", "sigma"), [(80, 0.3), (104, 0.3), (125, 0.3), (100, 2)])
def test_an_undeclared_kink_shows_in_the_error(registered, level, sigma):
    registered(PluginPut)
    payoff = {"kind": "plugin-put", "level": level, "declared": False}
    result = solved(one(sigma=sigma), {"contract.payoff": payoff})
    assert 1e-6 < abs(result.price - plain(-1, strike=level, volatility=sigma)) <= result.error


@pytest.mark.parametrize("strike", [98, "average"])
def test_a_live_geometric_average_with_curves_matches_its_covariance_matrix(strike):
    times = np.array([0.0, 0.1, 0.55, 0.55, 1.2, 1.5])  # the last is expiry
    averaging = {"kind": "geometric", "fixings": times[:-1].tolist(), "past_fixings": [90, 104]}
    variances = np.interp(times, [0, 0.4, 1, 2], [0, 0.049, 0.0784, 0.1568])
    interest = np.interp(times, [0, 0.7, 2], [0, 0.007, 0.1])
    logs, covariance = (
        math.log(100) + interest - 0.015 * times - variances / 2,
        np.minimum.outer(*[variances] * 2),
    )
    weights = np.append(np.full(5, 1 / 7), 0)
    average = math.exp(math.log(90 * 104) / 7 + weights @ logs + weights @ covariance @ weights / 2)
    if strike == "average":
        weights[-1], forward, level = -1, math.exp(logs[-1] + variances[-1] / 2), average
    else:
        forward, level = average, strike
    deviation = math.sqrt(weights @ covariance @ weights)
    expected = math.exp(-interest[-1]) * black_scholes(1, forward, level, 1, deviation, 0, 0)["price"]
    spec = one(strike=strike, sigma=VOLATILITIES, rate=RATES, averaging=averaging)
    assert value(spec) == pytest.approx(expected, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "strike"), [("digital-put", 98), ("put", "average")])
def test_a_continuous_average_with_curves_is_the_limit_of_midpoint_fixings(kind, strike):
    def priced(fixings):
        averaging = {"kind": "geometric", "fixings": fixings}
        return value(one(kind, strike, sigma=VOLATILITIES, rate=RATES, averaging=averaging))

    assert priced("continuous") == pytest.approx(priced([(i + 0.5) / 2000 for i in range(3000)]), abs=1e-6)


def test_a_continuous_average_obeys_its_pricing_equation():
    # The average so far equals the spot, so its own term in the equation is zero.
    result = solved(one(averaging={"kind": "geometric", "fixings": "continuous"}), greeks=True)
    greeks = result.greeks
    change = greeks.theta + 0.025 * 100 * greeks.delta["A"] + 0.045 * 100**2 * greeks.gamma["A"]["A"]
    assert change == pytest.approx(0.04 * result.price, abs=1e-10)


def test_a_worthless_asset_makes_a_geometric_average_zero_whatever_its_past():
    averaging = {"kind": "geometric", "fixings": [1.0], "past_fixings": [100] * 200}
    assert value(one("put", spot=0, averaging=averaging)) == pytest.approx(100 * math.exp(-0.06))


@pytest.mark.slow
def test_arithmetic_averages_with_little_left_to_fix():
    def priced(kind, strike, fixings):
        return value(
            one(kind, strike, averaging={"kind": "arithmetic", "fixings": fixings, "past_fixings": [90]})
        )

    def after_half_a_year(payment):
        return math.exp(-0.02) * normal_mean(lambda z: payment(final_price(z, 0.5)))

    assert priced("put", "average", []) == pytest.approx(plain(-1, strike=90), abs=1e-11)
    assert priced("call", 100, [0.5]) == pytest.approx(math.exp(-0.04) * plain(strike=110, expiry=0.5) / 2)
    floating = after_half_a_year(lambda s: plain(spot=s, strike=(90 + s) / 2, expiry=1))
    assert priced("call", "average", [0.5]) == pytest.approx(floating, abs=1e-10)
    fixed = after_half_a_year(lambda s: plain(-1, spot=s, strike=210 - s, expiry=1) / 3 if s < 210 else 0)
    assert priced("put", 100, [0.5, 1.5]) == pytest.approx(fixed, abs=1e-9)


BARRIER = {"kind": "up-and-out", "level": 130, "rebate": 1}
CIR = {"kind": "cir", "initial": 0.03, "mean_reversion": 0.5, "long_run": 0.04, "volatility": 0.1}


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (one(averaging={"kind": "arithmetic", "fixings": 3}), "at most two fixings"),
        (one(averaging={"kind": "arithmetic", "fixings": "continuous"}), "continuous-averaging"),
        (one(averaging={"kind": "geometric", "fixings": "continuous"}, rate=CIR), "continuous-averaging"),
        (one(averaging={"kind": "geometric", "fixings": 4}, barrier=BARRIER), "barrier with geometric"),
        (one(barrier=BARRIER, sigma=VOLATILITIES), "barrier with volatility-curve"),
        (one(barrier=BARRIER | {"monitoring": 4}), "discrete-monitoring"),
        (one(barrier=BARRIER, rate=-0.2, expiry=20), "rate × expiry"),
        (one(exercise="american", barrier=BARRIER), "American exercise with up-and-out"),
        (one(exercise="american", rate=RATES), "American exercise with curve"),
        (one("digital-put", exercise="american"), "calls and puts"),
        (one("put", exercise="american", rate=-0.01, q=-0.02), "two exercise boundaries"),
        (one("call", exercise="american", rate=-0.02, q=-0.01), "two exercise boundaries"),
        (optframe.replace(two("best-of"), {"rates": CIR}), "random rate with best-of"),
        (two("spread", sigmas=(9, 0.2)), "at most 10"),
    ],
)
def test_what_has_no_formula_is_declined_with_the_reason(spec, reason):
    with pytest.raises(optframe.NoSolverError, match=reason):
        solved(spec)
