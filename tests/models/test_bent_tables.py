"""A table is refused only for an arbitrage in its quotes, never for one in our splines between them."""

import jax
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

import optframe
from models.markets import assert_prices, on_surface
from optframe.spec.arbitrage import surfaces_held
from optframe.validation import Law, validate
from optframe_models.bending import bend
from optframe_models.quoted_arbitrage import quoted_arbitrage
from optframe_models.table import Table
from support import black_scholes

# Its butterflies are all worth something, but a natural spline through it has a negative density.
DENTED = {
    "kind": "table",
    "times": [146 / 365, 1.2],
    "strikes": [80, 85, 90, 95, 100, 105, 110, 115],
    "volatilities": [
        [0.32, 0.305, 0.292, 0.281, 0.272, 0.265, 0.26, 0.257],
        [0.302, 0.2925, 0.2845, 0.2775, 0.2782, 0.2725, 0.267, 0.2625],
    ],
}


def quoted_put(row, column):
    years, strike = DENTED["times"][row], DENTED["strikes"][column]
    formula = black_scholes(-1, 100, strike, years, DENTED["volatilities"][row][column])
    return on_surface(DENTED, "put", strike, 365 * years), formula


def test_the_dented_table_needs_bending():
    with (
        surfaces_held(),
        pytest.raises(ValueError, match=r"butterfly arbitrage.*The quotes themselves hold none"),
    ):
        on_surface(DENTED)


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        ("analytic", 1e-9),
        *(pytest.param("finite-difference", x, marks=pytest.mark.slow) for x in (0.02, 5e-3, 1e-3)),
    ],
)
@pytest.mark.parametrize(("row", "column"), [(0, 1), (1, 3)])
def test_a_bent_table_meets_its_quotes(row, column, solver, tolerance):
    spec, formula = quoted_put(row, column)
    assert_prices(spec, solver, tolerance, formula["price"], accuracy=1e-11)


@pytest.mark.slow
def test_a_bent_table_stays_at_its_strikes_and_moves_with_its_quotes():
    spec, formula = quoted_put(1, 3)
    with jax.enable_x64(True):
        priced, numbers = optframe.pricer(spec)
        slopes = jax.grad(priced)(numbers)
    assert float(slopes["assets.A.spot"]) == pytest.approx(formula["delta"])
    by_quote = np.asarray(slopes["assets.A.surface.volatilities.1"])
    assert by_quote == pytest.approx(formula["vega"] * (np.arange(8) == 3), abs=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*ends before expiry")
def test_a_book_on_a_bent_table_is_priced_as_its_rows_are_alone():
    found = optframe.price_book({"strike": [95.0, 97.5], "expiry": [1.2, 3.0]}, on_surface(DENTED, "put"))
    alone = optframe.price(on_surface(DENTED, "put", 97.5, 3 * 365)).price
    assert found["price"].to_list() == pytest.approx([quoted_put(1, 3)[1]["price"], alone])


@pytest.mark.parametrize("seed", range(8))
def test_sparse_and_steep_quotes_get_convex_prices_that_rise_with_time(seed):
    """The quotes are of Gatheral and Jacquier's (2014) power-law SSVI, which has no arbitrage."""
    random = np.random.default_rng(seed)
    times, strikes = np.array([0.05, 0.4, 2.0]), np.sort(random.choice(np.arange(55.0, 150, 5), 5, False))
    forwards, theta = 100 * np.exp(0.03 * times), random.uniform(0.15, 0.4) ** 2 * times[:, None]
    rho = random.uniform(-0.9, -0.4)
    x = 1.3 / np.sqrt(theta * (1 + theta)) * np.log(strikes / forwards[:, None])
    variances = theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2))
    volatilities = np.sqrt(variances / times[:, None])
    assert not quoted_arbitrage(times, strikes, volatilities, forwards)

    bends = bend(times, strikes, volatilities, forwards)
    smiles = [CubicSpline(bends.knots, row, bc_type="natural") for row in bends.log_variances]
    assert np.exp([smile(np.log(strikes)) for smile in smiles]) == pytest.approx(variances, rel=1e-6)
    relative = np.linspace(0.2, 3, 1401)
    deviations = np.exp([smile(np.log(relative * f)) / 2 for smile, f in zip(smiles, forwards, strict=True)])
    d1 = -np.log(relative) / deviations + deviations / 2
    calls = ndtr(d1) - relative * ndtr(d1 - deviations)
    assert np.diff(calls, 2).min() > -1e-11
    assert np.diff(calls, axis=0).min() > -1e-11


def test_quotes_with_an_arbitrage_are_named_and_sent_to_calibrate():
    rows = [DENTED["volatilities"][0], [0.302, 0.2925, 0.2845, 0.277, 0.285, 0.2725, 0.267, 0.2625]]
    with pytest.raises(
        ValueError, match=r"butterfly arbitrage at time 1.2 and strike 100:.*optframe calibrate"
    ):
        on_surface(DENTED | {"volatilities": rows})


def test_a_calendar_arbitrage_between_quotes_of_other_moneyness_is_seen():
    """At each strike total variance rises, but the forward has moved along a steep skew."""
    times, strikes = np.array([1.0, 1.02]), np.array([90.0, 100, 110])
    volatilities = np.array([[0.3, 0.25, 0.2]] * 2)
    assert not quoted_arbitrage(times, strikes, volatilities, np.array([100.0, 100.0]))
    assert "calendar" in quoted_arbitrage(times, strikes, volatilities, np.array([100.0, 110.0]))


def surfaces_drawn_around(spec):
    """The surface on which each of a validation's cases is priced."""
    seen = []

    def note(case):
        seen.append(case.rows.problem.assets[0].surface)
        case.require(True, "")

    assert validate("analytic", around=spec, laws=[Law("notes", "Holds.", note)], examples=12).passed
    assert len({str(surface.volatilities) for surface in seen}) > 1
    return seen


def test_a_validation_around_a_bent_table_keeps_its_bends():
    assert len({surface.bends for surface in surfaces_drawn_around(on_surface(DENTED))}) == 1


def test_a_validation_bends_no_table_of_its_own():
    nearly_dented = DENTED | {"times": DENTED["times"][:1], "volatilities": DENTED["volatilities"][:1]}
    assert {type(surface) for surface in surfaces_drawn_around(on_surface(nearly_dented))} == {Table}
