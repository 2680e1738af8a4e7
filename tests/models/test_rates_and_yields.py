"""Hull-White, futures and yield curves."""

import math

import polars as pl
import pytest

import optframe
from models.markets import GBM, HESTON, assert_greeks_are_slopes, assert_prices, european, hull_white
from support import black_scholes

FUTURE = {"kind": "future", "volatility": 0.25}

# From QuantLib 1.44's AnalyticBSMHullWhiteEngine. With no mean reversion the variance is a polynomial.
HO_LEE = math.sqrt(0.25**2 + 0.4 * 0.25 * 0.015 * 5 + 0.015**2 * 25 / 3)
CORNERS = {
    "usual": (hull_white(), -0.5, 1825, 95, 24.05993353339678),
    "no mean reversion": (
        hull_white(0, 0.015),
        0.4,
        1825,
        95,
        black_scholes(1, 100, 95, 5, HO_LEE, 0.03)["price"],
    ),
    "strong mean reversion": (hull_white(20, 0.05), 0.5, 1825, 95, 25.281460788734694),
    "a negative curve": (hull_white(rate=-0.01), 0.3, 1825, 95, 18.980511179755048),
    "30 years": (hull_white(0.05, 0.012), 0.99, 10950, 180, 42.43493585002256),
    "a day": (hull_white(), -0.99, 1, 101, 0.17028638796857168),
}
SOLVERS = [
    "analytic",
    *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("finite-difference", "monte-carlo")),
]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("corner", CORNERS)
def test_hull_white(corner, solver):
    rates, correlation, days, strike, expected = CORNERS[corner]
    spec = european(GBM, "call", strike, days, rates, correlation)
    assert_prices(spec, solver, 1e-9 if solver == "analytic" else 0.01, expected, accuracy=1e-9)


def test_every_greek_under_hull_white():
    paths = {"rates.volatility": 0.02, "rates.mean_reversion": 0.2, "correlations.0.value": -0.5}
    greeks, differences = assert_greeks_are_slopes(european(GBM, "put", 95, 1825, hull_white(), -0.5), paths)
    assert greeks.theta == pytest.approx(-differences("contract.expiry", 5)[0], 1e-5)
    assert greeks.rho == pytest.approx(
        sum(differences(f"rates.zero_rates.{k}", 0.03)[0] for k in (0, 1)), 1e-5
    )


@pytest.mark.slow
def test_fourier_inversion_adds_an_independent_rate():
    calm = HESTON | {"vol_of_vol": 0, "initial_variance": 0.0625, "long_run_variance": 0.0625}
    # A Ho-Lee rate adds σ²T³/3 to the variance.
    expected = black_scholes(1, 100, 95, 5, math.sqrt(0.0625 + 0.02**2 * 25 / 3), 0.03)["price"]
    assert_prices(european(calm, days=1825, rates=hull_white(0)), "analytic", 1e-6, expected)


def test_a_future_that_rises_with_the_rate_has_a_lower_forward():
    forward = 100 * math.exp(-0.6 * 0.25 * 0.02 * 5**2 / 2)
    expected = black_scholes(1, forward, 95, 5, 0.25, 0.03, 0.03)["price"]
    assert_prices(
        european(FUTURE, days=1825, rates=hull_white(0), correlation=0.6), "analytic", 1e-9, expected
    )


def test_a_future_has_no_yield_and_its_rho_is_the_discounting():
    found = optframe.price(european(FUTURE, days=730), greeks=True)
    assert found.price == pytest.approx(black_scholes(1, 100, 95, 2, 0.25, 0.04, 0.04)["price"], 1e-12)
    assert found.greeks.rho == pytest.approx(-2 * found.price, 1e-12)
    with pytest.raises(ValueError, match="dividend_yield\n  unknown field"):
        european(FUTURE | {"dividend_yield": 0.01})


def test_a_yield_curve_goes_on_at_its_last_forward_yield_with_a_warning():
    curve = {"times": [0.5, 1], "values": [0.02, 0.03]}
    found = optframe.price(european(GBM | {"dividend_yield": curve}, days=730))
    assert found.price == pytest.approx(black_scholes(1, 100, 95, 2, 0.25, 0.04, 0.035)["price"], 1e-12)
    assert any("dividend_yield.times: the curve ends before expiry" in text for text in found.warnings)


@pytest.mark.filterwarnings("ignore:no column sets any term")
def test_the_implied_volatility_of_an_option_on_a_future_is_blacks():
    quotes = pl.DataFrame({"market_price": [black_scholes(1, 100, 95, 2, 0.31, 0.04, 0.04)["price"]]})
    found = optframe.implied_volatility(quotes, european(FUTURE, days=730))
    assert found["implied_volatility"][0] == pytest.approx(0.31, abs=1e-12)
