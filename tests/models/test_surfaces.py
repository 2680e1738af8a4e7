"""Local volatility: the surfaces, their refusal for arbitrage, and their repricing."""

import math

import jax
import numpy as np
import polars as pl
import pytest

import optframe
from models.markets import ESSVI, GBM, assert_greeks_are_slopes, assert_prices, european, on_surface
from support import black_scholes

TABLE = {
    "kind": "table",
    "times": [73 / 365, 1, 2],
    "strikes": [70, 85, 100, 115, 130],
    "volatilities": [
        [0.37, 0.28, 0.2, 0.17, 0.19],
        [0.29, 0.25, 0.215, 0.19, 0.18],
        [0.27, 0.245, 0.22, 0.2, 0.19],
    ],
}


def essvi_variance(k, years):
    times, theta, rho, psi = (np.append(0, ESSVI[name]) for name in ("times", "theta", "rho", "psi"))
    theta, skew, psi = (np.interp(years, times, x) for x in (theta, rho * psi, psi))
    return (theta + skew * k + math.sqrt((psi * k) ** 2 + 2 * skew * k * theta + theta**2)) / 2


def black_on_essvi(sign, strike, days):
    years = days / 365
    variance = essvi_variance(math.log(strike / 100) - 0.025 * years, years)
    return black_scholes(sign, 100, strike, years, math.sqrt(variance / years))["price"]


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        ("analytic", 1e-9),
        ("finite-difference", 1e-3),
        pytest.param("monte-carlo", 0.02, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize(
    ("sign", "strike", "days"), [(1, 100.5, 1), (-1, 95, 5), (-1, 30, 548), (1, 170, 548), (1, 105, 700)]
)
def test_the_first_days_and_the_wings_are_repriced(sign, strike, days, solver, tolerance):
    spec = on_surface(ESSVI, "call" if sign > 0 else "put", strike, days)
    assert_prices(spec, solver, tolerance, black_on_essvi(sign, strike, days), accuracy=1e-12)


def test_a_digital_takes_in_the_skew():
    expected = (black_on_essvi(-1, 90.001, 548) - black_on_essvi(-1, 89.999, 548)) / 0.002
    assert_prices(on_surface(ESSVI, "digital-put", 90), "analytic", 1e-9, expected, accuracy=1e-8)


@pytest.mark.parametrize("strike", [0.1, 0.2, 0.5])
def test_the_grid_reaches_past_a_strike_far_out_in_a_fat_wing(strike):
    step = 1e-4 * strike
    expected = (black_on_essvi(-1, strike + step, 548) - black_on_essvi(-1, strike - step, 548)) / (2 * step)
    found = optframe.price(on_surface(ESSVI, "digital-put", strike), "finite-difference", 1e-3)
    assert abs(found.price - expected) <= found.error <= 1e-4


def test_vega_shifts_the_implied_surface():
    paths = {"assets.A.surface.theta.1": 0.05, "assets.A.surface.rho.2": -0.55, "rates.rate": 0.04}
    greeks, differences = assert_greeks_are_slopes(on_surface(ESSVI), paths)
    assert greeks.vega["A"] == pytest.approx(differences("assets.A.shifts", 0.0)[0], 1e-6)


@pytest.mark.parametrize("solver", ["analytic", pytest.param("finite-difference", marks=pytest.mark.slow)])
def test_theta_in_the_wing_drops_only_the_variance_at_the_money(solver):
    years, strike = 548 / 365, 70
    result = optframe.price(on_surface(ESSVI, "put", strike, 548), solver, 1e-3, greeks=True)
    first_rate = ESSVI["theta"][0] / ESSVI["times"][0]

    def later(elapsed):
        left, at_the_money = years - elapsed, np.interp(years, ESSVI["times"], ESSVI["theta"])
        variance = essvi_variance(math.log(strike / 100) - 0.025 * left, years)
        variance *= 1 - first_rate * elapsed / at_the_money
        return black_scholes(-1, 100, strike, left, math.sqrt(variance / left))["price"]

    assert abs(result.greeks.theta - (later(1e-5) - later(-1e-5)) / 2e-5) <= result.greek_errors.theta + 1e-7


def test_with_no_smile_the_greeks_are_those_of_a_volatility_curve():
    flat = ESSVI | {"psi": [0, 0, 0]}
    curve = {"times": ESSVI["times"], "values": np.sqrt(np.divide(ESSVI["theta"], ESSVI["times"])).tolist()}
    found, expected = (
        optframe.price(spec, greeks=True).greeks
        for spec in (on_surface(flat), european(GBM | {"volatility": curve}))
    )
    assert (found.theta, found.rho, found.delta["A"]) == pytest.approx(
        (expected.theta, expected.rho, expected.delta["A"])
    )


@pytest.mark.parametrize("solver", ["analytic", pytest.param("finite-difference", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (0, 3), (1, 2), (2, 1), (2, 4)])
def test_a_table_meets_its_quotes(row, column, solver):
    years, strike = TABLE["times"][row], TABLE["strikes"][column]
    expected = black_scholes(-1, 100, strike, years, TABLE["volatilities"][row][column])["price"]
    tolerance = 1e-9 if solver == "analytic" else 2e-3
    assert_prices(on_surface(TABLE, "put", strike, 365 * years), solver, tolerance, expected, accuracy=1e-11)


def test_a_table_of_many_rows_meets_its_quotes():
    times, strikes = np.arange(1, 9) / 4, np.array(TABLE["strikes"])
    volatilities = 0.2 + 0.01 * times[:, None] - 0.1 * np.log(strikes / 100)
    table = TABLE | {"times": times.tolist(), "volatilities": volatilities.tolist()}
    expected = black_scholes(-1, 100, 85, times[6], volatilities[6, 1])["price"]
    assert_prices(on_surface(table, "put", 85, 365 * times[6]), "analytic", 1e-9, expected, accuracy=1e-11)


def with_quote(row, column, volatility):
    rows = [[0.2] * 5 for _ in range(3)]
    rows[row][column] = volatility
    return TABLE | {"volatilities": rows}


@pytest.mark.parametrize(
    ("surface", "complaint"),
    [
        (with_quote(2, 3, 0.13), r"calendar arbitrage at time 2 and strike 11[3-7].* than at time 1\."),
        (with_quote(2, 2, 0.3), r"butterfly arbitrage at time 2 and strike (9[5-9]|10[0-6])"),
        (ESSVI | {"theta": [0.012, 0.05, 0.04]}, "calendar arbitrage at time 2 and strike"),
        (ESSVI | {"psi": [0.07, 0.8, 0.9], "rho": [-0.7] * 3}, "butterfly arbitrage at time 1 and strike"),
        (TABLE | {"times": [1, 2]}, "has 3 rows for 2 times"),
        (TABLE | {"strikes": [70, 85, 100, 115]}, "has 5 values for 4 strikes"),
        (TABLE | {"strikes": [70, 85, 100, 100, 130]}, "must be increasing"),
        (ESSVI | {"rho": [-0.5]}, "has 1 values for 3 times"),
    ],
)
def test_a_bad_surface_is_refused(surface, complaint):
    with pytest.raises(ValueError, match=complaint):
        on_surface(surface)


def test_a_shift_takes_no_volatility_below_zero():
    spec = optframe.replace(on_surface(ESSVI | {"psi": [0, 0, 0]}, days=730), {"assets.A.shifts": -0.5})
    assert optframe.price(spec).price == pytest.approx(100 * math.exp(-0.03) - 95 * math.exp(-0.08))


def test_a_book_refuses_only_the_rows_with_arbitrage():
    book = pl.DataFrame({"assets.A.surface.theta.2": [0.105, 0.04, 0.105], "strike": [95.0, 95.0, 105.0]})
    found = optframe.price_book(book, on_surface(ESSVI))
    assert ["calendar arbitrage" in status for status in found["status"]] == [False, True, False]
    assert found["price"][2] == pytest.approx(black_on_essvi(1, 105, 548))


@pytest.mark.slow
def test_reverse_mode_steps_through_every_pillar():
    spec, step = on_surface(ESSVI, "put", 90, 700), 1e-4
    with jax.enable_x64(True):
        priced, numbers = optframe.pricer(spec, "finite-difference", 1e-3)
        value, slopes = jax.value_and_grad(priced)(numbers)
    slope = (black_on_essvi(-1, 90 + step, 700) - black_on_essvi(-1, 90 - step, 700)) / (2 * step)
    assert float(value) == pytest.approx(black_on_essvi(-1, 90, 700), abs=1e-3)
    assert float(slopes["contract.payoff.strike"]) == pytest.approx(slope, abs=1e-3)
