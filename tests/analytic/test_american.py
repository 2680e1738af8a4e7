import math

import numpy as np
import pytest

import optframe
from analytic.contracts import check_greeks, one, solved
from support import black_scholes

# From QuantLib's QdFpAmericanEngine with 60 nodes: strike, expiry, spot, volatility, rate, yield, price.
QUANTLIB = [
    (100, 0.75, 80, 0.3, 0.04, 0, 21.086126029),
    (110, 2, 100, 0.25, 0.03, 0.07, 23.290599628),
    (95, 0.5, 100, 0.4, 0.05, 0.05, 8.466616796),
    (100, 10, 100, 0.6, 0.08, 0.01, 38.978894781),
    (105, 1.5, 100, 0.2, 0.02, -0.03, 9.808893819),
]


def put(*arguments, **changes):
    return one("put", *arguments, exercise="american", **changes)


@pytest.mark.slow
@pytest.mark.parametrize("case", QUANTLIB)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_bound_holds_down_to_a_hundred_millionth_of_the_spot(case, tolerance):
    result = solved(put(*case[:-1]), tolerance=tolerance)
    assert abs(result.price - case[-1]) <= result.error + 1e-9
    assert result.error <= tolerance


def test_a_book_of_calls_mirrors_the_puts_and_a_bad_row_stays_alone():
    strike, expiry, spot, volatility, rate, q, expected = (
        np.resize(x, 40) for x in zip(*QUANTLIB, strict=True)
    )
    rate[0], q[0] = -0.01, -0.02
    book = {"spot": strike, "strike": spot, "expiry": expiry, "volatility": volatility, "rate": q}
    book |= {"dividend_yield": rate, "type": ["call"] * 40, "exercise": ["american"] * 40}
    frame = optframe.price_book(book, solver="analytic", tolerance=0.1)
    assert "two exercise boundaries" in frame["status"][0]
    assert (np.abs(frame["price"].to_numpy() - expected) <= frame["error"].to_numpy())[1:].all()


@pytest.mark.parametrize("changes", [{}, {"q": 0.07, "strike": 120}, {"q": 0.04}, {"q": -0.03}, {"spot": 66}])
@pytest.mark.slow
def test_greeks(changes):
    check_greeks(put(**changes), rel=2e-3, step=3e-3)


@pytest.mark.slow
def test_gamma_next_to_the_boundary_is_what_the_pricing_equation_demands():
    held, exercised = 80.0, 50.0
    for _ in range(20):
        middle = (held + exercised) / 2
        if solved(put(spot=middle), greeks=True).greeks.gamma["A"]["A"]:
            held = middle
        else:
            exercised = middle
    for spot in (held + 0.005, held + 0.05):
        gamma = solved(put(spot=spot), greeks=True).greeks.gamma["A"]["A"]
        assert gamma == pytest.approx(2 * (4 - 0.015 * spot) / (0.3 * spot) ** 2, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [1e-3, 0.02, 0.1])
def test_a_strong_drift_makes_the_put_perpetual(sigma):
    power = 2 * 0.2 / sigma**2
    level = 100 * power / (1 + power)
    result = solved(put(expiry=30, sigma=sigma, rate=0.2, q=0), tolerance=1e-6)
    assert abs(result.price - (100 - level) * (level / 100) ** power) <= result.error <= 1e-6


@pytest.mark.parametrize("sigma", [0, 1e-8, 1e-5])
def test_with_no_volatility_exercise_waits_for_the_best_moment(sigma):
    # The spot falls at 10% a year from 60 to 50, where interest on the strike equals the yield.
    result = solved(put(expiry=3, spot=60, sigma=sigma, rate=0.1, q=0.2), greeks=True)
    assert result.price == pytest.approx(2500 / 60, abs=1e-7)
    assert result.greeks.delta["A"] == pytest.approx(-2500 / 60**2, rel=1e-6)
    assert result.greeks.gamma["A"]["A"] == pytest.approx(5000 / 60**3, rel=1e-4)


@pytest.mark.parametrize(("rate", "q"), [(0, 0), (0, 0.03), (-0.02, 0), (-0.02, -0.02), (1e-200, 0.01)])
def test_where_early_exercise_never_pays_it_is_european(rate, q):
    result, expected = (
        solved(put(rate=rate, q=q), greeks=True),
        black_scholes(-1, 100, 100, 1.5, 0.3, rate, q),
    )
    assert result.price == pytest.approx(expected["price"], abs=1e-10)
    assert result.greeks.volga["A"] == pytest.approx(expected["volga"], abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "price", "delta", "theta"),
    [
        ({"spot": 40}, 60, -1, 0),
        ({"spot": 0}, 100, -1, 0),
        ({"strike": 0}, 0, 0, 0),
        ({"spot": 90, "expiry": 0}, 10, -1, 0),
        ({"spot": 90, "expiry": 0, "q": 0.1}, 10, -1, -5),
        ({"spot": 110, "expiry": 1e-10}, 0, 0, 0),
        ({"spot": 90, "sigma": 0, "rate": 0, "q": -0.05}, 10, -1, 0),
        ({"spot": 0, "rate": -0.02, "q": 0}, 100 * math.exp(0.03), -1, -2 * math.exp(0.03)),
    ],
)
def test_limits(changes, price, delta, theta):
    result = solved(put(**changes), greeks=True)
    assert (result.price, result.greeks.delta["A"], result.greeks.theta) == pytest.approx(
        (price, delta, theta)
    )
