import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from analytic.contracts import check_greeks, one, solved, value
from support import black_scholes


def cir(initial=0.03, mean_reversion=0.4, long_run=0.06, volatility=0.35):
    """By default, far from Feller's condition."""
    return {"kind": "cir"} | locals()


def riccati(weight):
    """E exp(−∫ weight(t)·r dt) over 4 years, by Runge-Kutta from year to year."""
    state = np.zeros((2, len(weight(0))), complex)
    for year in (3, 2, 1, 0):

        def backward(_, flat, load=weight(year)):  # noqa: B008
            slope = flat[len(load) :]
            return np.append(0.024 * slope, load - 0.4 * slope - 0.35**2 / 2 * slope**2)

        state = solve_ivp(backward, (0, 1), state.ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    level, slope = state.reshape(2, -1)
    return np.exp(-level - 0.03 * slope)


@pytest.mark.slow
def test_a_digital_on_a_live_geometric_average_matches_gil_pelaez():
    shares = np.array([3, 2, 1, 0]) / 4
    nodes, weights = np.polynomial.legendre.leggauss(300)
    u = 30 * (nodes + 1)
    mean = math.log(90 * 100**3) / 4 - 0.06 * shares.sum() - math.log(104)
    transform = np.exp(1j * u * mean - 0.045 * u**2 * (shares @ shares)) * riccati(
        lambda t: 1 - 1j * u * shares[t]
    )
    expected = riccati(lambda t: np.ones(1))[0].real / 2 - 30 * weights @ (transform.imag / u) / math.pi
    averaging = {"kind": "geometric", "fixings": [1, 2, 3], "past_fixings": [90]}
    assert value(one("digital-put", 104, 4, rate=cir(), averaging=averaging)) == pytest.approx(
        expected, abs=1e-10
    )


@pytest.mark.slow
def test_a_floating_strike_fixed_today_is_a_fixed_strike():
    floating = one(strike="average", rate=cir(), averaging={"kind": "geometric", "fixings": [0.0]})
    assert value(floating) == pytest.approx(value(one(rate=cir())), abs=1e-10)


@pytest.mark.parametrize("mean_reversion", [0, 1e-7, 0.4, 1000])
@pytest.mark.parametrize("volatility", [0, 1e-7])
@pytest.mark.parametrize("sigma", [0.3, 1e-4])
@pytest.mark.slow
def test_a_quiet_rate_is_its_deterministic_curve(mean_reversion, volatility, sigma):
    faded = -math.expm1(-1.5 * mean_reversion) / (1.5 * mean_reversion) if mean_reversion else 1
    expected = black_scholes(1, 100, 100, 1.5, sigma, 0.06 - 0.03 * faded)
    result = solved(one(sigma=sigma, rate=cir(0.03, mean_reversion, 0.06, volatility)), greeks=True)
    assert result.price == pytest.approx(expected["price"], abs=1e-10)
    assert result.greeks.rho == pytest.approx(expected["rho"] * faded, abs=1e-7)


def test_with_no_mean_reversion_the_long_run_rate_has_no_effect():
    result = solved(one(expiry=30, sigma=0.3, rate=cir(0.03, 0, 0.15, 0)), tolerance=1e-9)
    assert abs(result.price - black_scholes(1, 100, 100, 30, 0.3, 0.03)["price"]) <= result.error <= 1e-9


@pytest.mark.parametrize("sigma", [0, 0.002, 0.02])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
@pytest.mark.slow
def test_with_little_volatility_a_call_that_must_pay_is_a_forward(sigma, tolerance):
    # The rate is never negative, so the price cannot fall to the strike.
    result = solved(one(strike=60, expiry=4, sigma=sigma, rate=cir()), tolerance=tolerance)
    expected = 100 * math.exp(-0.06) - 60 * riccati(lambda t: np.ones(1))[0].real
    assert abs(result.price - expected) <= result.error <= tolerance


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.3, 0.03])
def test_greeks(sigma):
    check_greeks(one(strike=108, expiry=4, sigma=sigma, rate=cir()), rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [({"expiry": 0, "strike": 90}, 10), ({"spot": 0}, 0), ({"strike": 0}, 100 * math.exp(-0.0225))],
)
def test_limits(changes, expected):
    assert solved(one(rate=cir(), **changes), greeks=True).price == pytest.approx(expected, abs=1e-11)
