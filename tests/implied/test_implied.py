"""Implied volatilities give back the volatility that made the quote, or say why none does."""

import math

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import optframe
from optframe import DataError, implied_volatility
from support import SPECS, black_scholes, call

MARKET = {"spot": 100.0, "strike": 105.0, "expiry": 0.5, "rate": 0.04, "dividend_yield": 0.015}


def assert_recovers(frame, volatility, within):
    assert frame["status"].to_list() == ["ok"] * frame.height
    error = frame["implied_volatility_error"].to_numpy()
    assert (np.abs(frame["implied_volatility"].to_numpy() - volatility) <= error).all()
    assert error.max() < within


def test_the_papers_quotes():
    frame = implied_volatility(SPECS / "data" / "quotes.csv")
    assert frame["implied_volatility"].gather([7, 13]).to_list() == pytest.approx(
        [0.187751, 0.130176], abs=1e-6
    )
    assert frame["implied_volatility"].is_null().arg_true().to_list() == [8]
    assert f"below the lower bound {44.27 - 41 * math.exp(-0.0037 * 0.09127):.6g}" in frame["status"][8]


def test_a_large_odd_book_of_calls_and_puts():
    rng, count = np.random.default_rng(0), 140_001
    strike, expiry, volatility, rate = rng.uniform([80, 0.3, 0.12, -0.02], [120, 5, 1.5, 0.08], (count, 4)).T
    sign, deviation = rng.choice([1, -1], count), volatility * np.sqrt(expiry)
    stock, cash = 100 * np.exp(-0.015 * expiry), strike * np.exp(-rate * expiry)
    d1 = np.log(stock / cash) / deviation + deviation / 2
    quotes = sign * (stock * ndtr(sign * d1) - cash * ndtr(sign * (d1 - deviation)))
    book = {"type": np.where(sign > 0, "C", "P"), "strike": strike, "expiry": expiry, "rate": rate}
    assert_recovers(implied_volatility(MARKET | book | {"market_price": quotes}), volatility, 1e-8)


@pytest.mark.parametrize(
    ("strike", "expiry", "volatility"),
    [(300, 0.1, 0.1), (5, 0.5, 0.15), (101.3, 1e-4, 0.05), (1e7, 9, 1.2), (1e-3, 20, 2), (100, 1e-8, 0.3)],
)
def test_far_tails(strike, expiry, volatility):
    """The quote is the integral of vega, which subtracts nothing however small the price."""
    stock, cash = 100 * math.exp(-0.015 * expiry), strike * math.exp(-0.04 * expiry)

    def slope(log_deviation):
        deviation = math.exp(log_deviation)
        d1 = math.log(stock / cash) / deviation + deviation / 2
        return deviation * stock * math.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi)

    top = math.log(volatility * expiry**0.5)
    quote = quad(slope, top - 30, top, points=[top - 0.1, top - 3], epsabs=0, epsrel=1e-13, limit=200)[0]
    row = {
        "type": "call" if cash > stock else "put",
        "strike": strike,
        "expiry": expiry,
        "market_price": quote,
    }
    assert implied_volatility(MARKET | row)["implied_volatility"][0] == pytest.approx(volatility, rel=1e-10)


def test_each_bad_quote_gets_its_own_reason():
    good = black_scholes()["price"]
    cases = [
        ({"market_price": good}, "ok"),
        ({"market_price": -1}, "below the lower bound 0,"),
        ({"market_price": 0}, "at the lower bound 0,"),
        ({"market_price": 100}, f"above the upper bound {100 * math.exp(-0.0075):.6g}"),
        ({"market_price": 200, "type": "put"}, f"above the upper bound {105 * math.exp(-0.02):.6g}"),
        ({"market_price": 100 * math.exp(-0.0075) - 5 * math.exp(-0.02), "strike": 5}, "at the lower bound"),
        ({"market_price": 1, "expiry": 0}, "does not depend on the volatility"),
        ({"market_price": None}, "market_price is empty"),
        ({"market_price": "n/a"}, "'n/a', which is not a number"),
        ({"market_price": good, "spot": -1}, "spot"),
        ({"market_price": good, "type": "cal"}, "Did you mean 'call'"),
    ]
    rows = [MARKET | {"type": "call", "volatility": "unused", "quantity": -3} | row for row, _ in cases]
    frame = implied_volatility({name: [row[name] for row in rows] for name in rows[0]})
    for status, (_, expected) in zip(frame["status"], cases, strict=True):
        assert expected in status
    assert frame["implied_volatility"].to_list() == [pytest.approx(0.25, abs=1e-12)] + [None] * 10


@pytest.mark.filterwarnings("ignore:no column sets any term")
def test_a_template_with_a_rate_curve():
    curve = call({"rates": {"kind": "curve", "times": [0.5, 2], "zero_rates": [0.03, 0.06]}})
    quotes = {"market_price": [black_scholes(rate=0.03, volatility=0.4)["price"]]}
    assert_recovers(implied_volatility(quotes, curve), 0.4, 1e-12)


def test_american_puts():
    # QuantLib's QdFp engine, high-precision scheme, at volatilities of 12%, 30% and 80%.
    book = MARKET | {
        "type": "put",
        "exercise": "american",
        "expiry": 2.0,
        "market_price": [7.526059176, 17.087010019, 42.660236189],
    }
    assert_recovers(implied_volatility(book), np.array([0.12, 0.3, 0.8]), 1e-4)
    statuses = implied_volatility(book | {"strike": 130, "market_price": [29, 30, 131]})["status"]
    assert "below the lower bound 30" in statuses[0]
    assert "at the lower bound 30" in statuses[1]
    assert "above the upper bound" in statuses[2]


@pytest.mark.parametrize(("averaging", "within"), [("geometric", 1e-11), ("arithmetic", 2e-4)])
def test_asians_round_trip(averaging, within):
    book = MARKET | {"type": "call", "averaging": averaging, "fixings": 6, "strike": [90, 100, 115]}
    volatility = np.array([0.6, 0.19, 0.25])
    quotes = optframe.price_book(book | {"volatility": volatility})["price"]
    assert_recovers(implied_volatility(book | {"market_price": quotes}), volatility, within)


def test_a_digital_may_have_two_solutions_or_none():
    def digital(strike, volatility):
        drift = math.log(100 / strike) + (0.025 - volatility**2 / 2) * 0.5
        return math.exp(-0.02) * ndtr(drift / (volatility * 0.5**0.5))

    quotes = {"strike": [90, 120, 120], "market_price": [digital(90, 0.3), digital(120, 0.3), 0.9]}
    frame = implied_volatility(quotes, call({"contract.payoff.kind": "digital-call"}))
    assert_recovers(frame[:1], 0.3, 1e-10)
    assert "several volatilities give this price: one from 0.19 to 0.33" in frame["status"][1]
    assert "no solution: market_price is above" in frame["status"][2]


@pytest.mark.filterwarnings("ignore:no column sets any term")
def test_what_has_no_single_volatility_is_refused():
    with pytest.raises(DataError, match="no column market_price"):
        implied_volatility(MARKET | {"type": "call"})
    frame = implied_volatility({"market_price": [4.0]}, optframe.load(SPECS / "best-of.toml"))
    assert "2 underlyings" in frame["status"][0]


@pytest.mark.filterwarnings("ignore:no column sets any term")
def test_no_rows():
    frame = implied_volatility(pl.DataFrame(schema={"market_price": pl.Float64}), call())
    assert frame.shape == (0, 4)


def test_at_expiry_the_reason_is_that_no_time_is_left():
    quotes = MARKET | {"type": "put", "expiry": [0.0, 0.0, 0.5], "market_price": [5.0, 6.0, 0.1]}
    for exercise in ("european", "american"):
        statuses = implied_volatility(quotes | {"exercise": exercise})["status"]
        assert ["no time is left" in status for status in statuses] == [True, True, False]
