"""A date from minutes to days away from today, from expiry or from another date."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import optframe
from trees import EXPIRY, RATE, SPOT, VOLATILITY, YIELD, by_quadrature, contract

HOUR = 1 / 8760
CLOSE = [HOUR / 2, 16 * HOUR, 100 * HOUR, EXPIRY - 100 * HOUR, EXPIRY - 16 * HOUR, EXPIRY - HOUR / 2]


def over_one_date(sign, strike, time, dividend=0.0, choice=False, yielded=YIELD, spot=SPOT):
    """Black's formula from `time` on, or exercise just before it, integrated over the price at that time."""
    normals = np.linspace(-9, 9, 200_001)
    prices = spot * np.exp((RATE - yielded - VOLATILITY**2 / 2) * time + VOLATILITY * time**0.5 * normals)
    left = EXPIRY - time
    forwards = np.maximum(prices - dividend, 1e-200) * math.exp((RATE - yielded) * left)
    deviation = VOLATILITY * left**0.5 + 1e-100
    lower = np.log(forwards / strike) / deviation - deviation / 2
    held = sign * (forwards * ndtr(sign * (lower + deviation)) - strike * ndtr(sign * lower))
    values = np.maximum(math.exp(-RATE * left) * held, choice * sign * (prices - strike))
    return math.exp(-RATE * time) * np.average(values, weights=np.exp(-(normals**2) / 2))


def holds(spec, exact, tolerance=2e-3):
    result = optframe.price(spec, tolerance=tolerance)
    assert abs(result.price - exact) <= result.error + 1e-7
    assert result.error <= tolerance


def american_call(strike, time, amount):
    changes = {"assets.A.dividend_yield": 0, "assets.A.dividends": [{"time": time, "amount": amount}]}
    return contract("call", strike, changes, exercise="american")


def test_a_call_with_a_dividend_sixteen_hours_before_expiry():
    market = {"contract.expiry": 1, "assets.A.volatility": 0.2, "rates.rate": 0.05}
    holds(optframe.replace(american_call(90, 1 - 16 * HOUR, 3), market), 16.688615, tolerance=1e-3)


@pytest.mark.parametrize("time", [*CLOSE, EXPIRY])
def test_a_european_with_a_dividend(time):
    spec = contract("put", 104, {"assets.A.dividends": [{"time": time, "amount": 3}]})
    holds(spec, over_one_date(-1, 104, time, dividend=3))


@pytest.mark.parametrize("time", [*CLOSE, EXPIRY])
@pytest.mark.parametrize(("strike", "amount"), [(104, 3), (62, 7.5)])
def test_an_american_call_is_exercised_only_before_its_dividend(strike, amount, time):
    exact = over_one_date(1, strike, time, dividend=amount, choice=True, yielded=0)
    holds(american_call(strike, time, amount), exact)


@pytest.mark.parametrize("time", CLOSE)
@pytest.mark.parametrize("strike", [104, 128])
def test_a_bermudan(strike, time):
    spec = contract("put", strike, exercise={"kind": "bermudan", "dates": [time]})
    holds(spec, over_one_date(-1, strike, time, choice=True))


@pytest.mark.slow
def test_the_greeks_of_a_call_that_may_or_may_not_be_exercised_tonight():
    strike, time, amount, move = 62, 8 * HOUR, 6.4, 0.02
    down, middle, up = (
        over_one_date(1, strike, time, amount, choice=True, yielded=0, spot=SPOT + each)
        for each in (-move, 0, move)
    )
    assert 1e-3 < middle - (SPOT - strike * math.exp(-RATE * time)) < 0.1
    result = optframe.price(american_call(strike, time, amount), greeks=True, tolerance=1e-4)
    delta, gamma = (up - down) / (2 * move), (up + down - 2 * middle) / move**2
    assert abs(result.greeks.delta["A"] - delta) <= result.greek_errors.delta["A"] + 1e-6 < 1e-3
    assert abs(result.greeks.gamma["A"]["A"] - gamma) <= result.greek_errors.gamma["A"]["A"] < 0.1 * gamma


@pytest.mark.parametrize("gap", [HOUR / 2, 30 * HOUR])
def test_two_exercise_dates_close_together(gap):
    times = (0.8, 0.8 + gap, EXPIRY)
    exact = by_quadrature(times, lambda *prices: [np.maximum(125 - each, 0) for each in prices], points=301)
    result = optframe.price(contract("put", 125, exercise={"kind": "bermudan", "dates": times}))
    assert result.price == pytest.approx(exact, abs=result.error + 1e-3)  # the quadrature's accuracy


def test_a_live_asian_that_may_be_exercised_in_an_hour():
    """Its one fixing is past, so it is a Bermudan put struck there."""
    averaging = {"kind": "arithmetic", "fixings": [], "past_fixings": [128]}
    spec = contract("put", "average", averaging=averaging, exercise={"kind": "bermudan", "dates": [HOUR]})
    holds(spec, over_one_date(-1, 128, HOUR, choice=True))
