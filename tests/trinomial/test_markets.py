"""Futures, yield curves, a rate of zero, and reverse mode."""

import math

import jax
import numpy as np
import pytest

import optframe
from support import black_scholes
from trees import EXPIRY, RATE, SPOT, VOLATILITY, by_quadrature, contract

FUTURE = {"assets.A": {"kind": "future", "spot": SPOT, "volatility": VOLATILITY}}
YIELDS = {"times": [0.5, 2], "values": [0.12, 0.02]}


@pytest.mark.slow
def test_a_future_has_blacks_price_and_its_rho_only_discounts():
    result = optframe.price(contract("call", 104, FUTURE), greeks=True)
    exact = black_scholes(1, SPOT, 104, EXPIRY, VOLATILITY, RATE, RATE)["price"]
    assert abs(result.price - exact) <= result.error
    assert abs(result.greeks.rho + EXPIRY * exact) <= result.greek_errors.rho < 1e-2


def test_an_american_on_a_future():
    changes = {"assets.A": {"kind": "future", "spot": 91.96, "volatility": 0.293}, "rates.rate": 0.057}
    result = optframe.price(contract("put", 109.4, changes, exercise="american"))
    assert abs(result.price - 23.376235) - 2e-5 <= result.error < 1e-3  # QuantLib's QdFp engine


@pytest.mark.slow
def test_a_bermudan_under_a_yield_curve():
    times = np.array([0.4, 1.0, EXPIRY])
    # The quadrature's asset has a flat yield of 1.5%, which these factors turn into the curve's.
    factors = np.exp(0.015 * times - np.interp(times, [0, 0.5, 2], [0, 0.06, 0.04]))

    def payouts(*prices):
        return [np.maximum(factor * price - 80, 0) for factor, price in zip(factors, prices, strict=True)]

    exercise = {"kind": "bermudan", "dates": list(times)}
    result = optframe.price(contract("call", 80, {"assets.A.dividend_yield": YIELDS}, exercise=exercise))
    assert result.price == pytest.approx(by_quadrature(times, payouts), abs=3e-3)


def test_an_american_with_no_volatility_is_exercised_on_a_yield_curves_pillar():
    """Nothing is paid out for half a year, so the call waits; then the yield is high, so it does not."""
    changes = {"assets.A.dividend_yield": {"times": [0.5, 2], "values": [0, 0.2]}, "assets.A.volatility": 0}
    result = optframe.price(contract("call", 80, changes, exercise="american"))
    assert result.price == pytest.approx(SPOT - 80 * math.exp(-RATE * 0.5), abs=1e-9)


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize(("strike", "expiry", "steps"), [(104, 1.5, 256), (110, 0.2, 1024), (85, 0.5, 1024)])
def test_at_a_rate_of_zero_an_american_has_the_europeans_rho(kind, sign, strike, expiry, steps):
    """Deep in the money, exercise and waiting are then worth the same but for rounding."""
    changes = {"rates.rate": 0, "assets.A.dividend_yield": 0, "contract.expiry": expiry}
    spec = contract(kind, strike, changes | {"solver.steps": steps}, exercise="american")
    result = optframe.price(spec, greeks=True)
    exact = black_scholes(sign, SPOT, strike, expiry, VOLATILITY, 0, 0)["rho"]
    assert abs(result.greeks.rho - exact) <= result.greek_errors.rho < 1e-3 * abs(exact)


@pytest.mark.slow
def test_reverse_mode_passes_through_the_stages():
    spec = contract("call", 104, {"assets.A.dividends": [{"time": 0.7, "amount": 3}], "solver.steps": 256})
    with jax.enable_x64(True):
        priced, parameters = optframe.pricer(spec)
        delta = jax.jit(jax.grad(priced))(parameters)["assets.A.spot"].item()
    down, up = (
        optframe.price(optframe.replace(spec, {"assets.A.spot": SPOT + h})).price for h in (-0.1, 0.1)
    )
    assert delta == pytest.approx((up - down) / 0.2, abs=1e-5)
