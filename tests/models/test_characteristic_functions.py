"""Heston, Merton and Bates, in their hard corners. Unless a formula is given, values are QuantLib 1.44's."""

import math

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import optframe
from models.markets import BATES, HESTON, MERTON, assert_greeks_are_slopes, assert_prices, european
from optframe_models import Heston
from support import black_scholes

FAR_FROM_FELLER = {
    "initial_variance": 0.02,
    "mean_reversion": 0.3,
    "long_run_variance": 0.02,
    "vol_of_vol": 1.2,
}
CORNERS = {
    "far from Feller": (european(HESTON | FAR_FROM_FELLER), 9.846623824523087),
    "vol-of-vol near 0": (european(HESTON | {"vol_of_vol": 1e-4}), 15.984322141292427),
    "vol-of-vol of 2": (european(HESTON | {"vol_of_vol": 2}), 13.14094435085706),
    "correlation -0.99": (european(HESTON | {"correlation": -0.99}, strike=120), 3.5706475256626393),
    "correlation 0.99": (european(HESTON | {"correlation": 0.99}, "put", 80), 0.6655361597756301),
    "both": (european(HESTON | {"vol_of_vol": 2, "correlation": -0.99}, strike=110), 2.0237313146357585),
    "a day": (european(HESTON, strike=101, days=1), 0.1257816408960843),
    "30 years": (european(HESTON, strike=180, days=10950), 34.95027971432483),
    "far call": (european(HESTON, strike=400), 9.493795966620118e-06),
    "far put": (european(HESTON, "put", 15), 0.0014851718198256845),
    "far call in a day": (european(HESTON, strike=130, days=1), 0.0),
    "no mean reversion": (european(HESTON | {"mean_reversion": 0}), 13.517871751393582),
    "negative rate": (european(HESTON, rates=-0.02), 10.785777323354115),
}
WITH_JUMPS = {
    "usual": (european(BATES), 17.84914340922949),
    "a day": (european(BATES, "put", 90, days=1), 0.01212127855517292),
    "30 years": (european(BATES, strike=180, days=10950), 39.507949235824775),
    "40 jumps a year": (european(BATES | {"jump_intensity": 40}, "put"), 45.10101427939347),
}


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
@pytest.mark.parametrize("corner", CORNERS)
def test_heston_by_fourier_inversion(corner, tolerance):
    spec, expected = CORNERS[corner]
    assert_prices(spec, "analytic", tolerance, expected, accuracy=1e-8)


POWERS = 0.5 + 1j * np.array([0, 1, 4, 12])


def riccati_cumulant(speed, noise):
    """`HESTON`'s over 2.5 years, with these two numbers in place of its own."""

    def slopes(_, y):
        loading = y[len(POWERS) :]
        pull = speed - HESTON["correlation"] * noise * POWERS
        change = POWERS * (POWERS - 1) / 2 - pull * loading + (noise * loading) ** 2 / 2
        return np.append(speed * HESTON["long_run_variance"] * loading, change)

    solution = solve_ivp(slopes, (0, 2.5), np.zeros(8, complex), "DOP853", rtol=1e-13, atol=1e-13)
    level, loading = solution.y[:, -1].reshape(2, -1)
    return level + HESTON["initial_variance"] * loading


@jax.jit
def cumulant_and_slopes(speed, noise):
    def cumulant(speed, noise):
        model = Heston.model_construct(**HESTON | {"mean_reversion": speed, "vol_of_vol": noise})
        return model.cumulant(POWERS, 0.0, 2.5)

    return cumulant(speed, noise), *jax.jacfwd(cumulant, (0, 1))(speed, noise)


@pytest.mark.parametrize("speed", [0.0, 1e-4, 1.5])
@pytest.mark.parametrize("noise", [0.0, 2e-9, 1e-6, 1e-3, 2.0])
def test_hestons_cumulant_and_its_slopes_solve_the_riccati_equation(speed, noise):
    with jax.enable_x64(True):
        value, *slopes = cumulant_and_slopes(speed, noise)
    np.testing.assert_allclose(value, riccati_cumulant(speed, noise), rtol=1e-11)
    for slope, move in zip(slopes, 1e-5 * np.eye(2), strict=True):
        up, down = (riccati_cumulant(*((speed, noise) + sign * move)) for sign in (1, -1))
        np.testing.assert_allclose(slope, (up - down) / 2e-5, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("corner", WITH_JUMPS)
def test_bates_by_fourier_inversion(corner):
    spec, expected = WITH_JUMPS[corner]
    assert_prices(spec, "analytic", 1e-5, expected, accuracy=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "spec", "expected"),
    [
        *(pytest.param("finite-difference", *case, id=f"grid: {name}") for name, case in CORNERS.items()),
        *(pytest.param("monte-carlo", *case, id=f"simulation: {name}") for name, case in CORNERS.items()),
        *(pytest.param("monte-carlo", *case, id=f"jumps: {name}") for name, case in WITH_JUMPS.items()),
    ],
)
def test_the_corners_by_numerical_solvers(solver, spec, expected):
    """Over 30 years, the simulation's step bias keeps it from a tolerance of 0.1."""
    tolerance = 0.3 if solver == "monte-carlo" and spec.contract.expiry == 30 else 0.05
    assert_prices(spec, solver, tolerance, expected, accuracy=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("strike", [0.2, 0.5, 0.8])
def test_the_grid_reaches_past_a_strike_far_out_in_hestons_tail(strike):
    wild = HESTON | {"initial_variance": 0.14, "mean_reversion": 3, "vol_of_vol": 1.2, "correlation": -0.75}
    spec = european(wild, "digital-put", strike, days=219)
    found, fourier = optframe.price(spec, "finite-difference", 1e-3), optframe.price(spec, "analytic", 1e-12)
    assert abs(found.price - fourier.price) <= found.error <= 1e-6


def mertons_series(strike, days, volatility, intensity, mean, deviation):
    """A put, as Black's price given each count of jumps."""
    years, growth, counts = days / 365, mean + deviation**2 / 2, np.arange(400)
    spots = 100 * np.exp(counts * growth - intensity * years * math.expm1(growth))
    volatilities = np.sqrt(volatility**2 + counts * deviation**2 / years)
    prices = [
        black_scholes(-1, s, strike, years, v)["price"] for s, v in zip(spots, volatilities, strict=True)
    ]
    return poisson.pmf(counts, intensity * years) @ prices


@pytest.mark.parametrize(
    "numbers",
    [
        (95, 548, 0.2, 0.8, -0.12, 0.15),
        (70, 2, 0.1, 0.5, -0.3, 0.05),
        (100, 200, 0.03, 3, -0.2, 0.0),
        (100, 3650, 0.2, 5, 0.05, 0.1),
        (105, 200, 0.2, 0, -0.1, 0.1),
    ],
)
def test_merton_is_his_series(numbers):
    strike, days, *fields = numbers
    asset = MERTON | dict(zip(list(MERTON)[1:], fields, strict=True))
    assert_prices(european(asset, "put", strike, days), "analytic", 1e-5, mertons_series(*numbers), 1e-12)


@pytest.mark.parametrize(
    "numbers",
    [
        (217, 2592, 0.0115, 20.9, 0.122, 0.00518),
        (135, 978, 0.0302, 7.04, -0.314, 0.157),
        (68.4, 2650, 0.0416, 5.08, -0.451, 0.0931),
    ],
)
def test_the_bound_holds_where_a_characteristic_function_dies_away_and_returns(numbers):
    strike, days, *fields = numbers
    asset = MERTON | dict(zip(list(MERTON)[1:], fields, strict=True))
    assert_prices(european(asset, "put", strike, days), "analytic", 1e-3, mertons_series(*numbers), 1e-11)


@pytest.mark.parametrize(("strike", "days"), [(90, 1), (70, 7), (60, 60)])
def test_a_simulation_meets_jumps_that_few_paths_would_have(strike, days):
    expected = mertons_series(strike, days, *list(MERTON.values())[1:])
    assert_prices(european(MERTON, "put", strike, days), "monte-carlo", 0.01, expected)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_digital_is_the_slope_in_the_strike(kind):
    below, above = (optframe.price(european(HESTON, kind, 105 + x), None, 1e-9).price for x in (-0.01, 0.01))
    assert_prices(european(HESTON, f"digital-{kind}", 105), "analytic", 1e-6, abs(above - below) / 0.02, 1e-7)


@pytest.mark.slow
def test_every_greek_of_bates():
    paths = {f"assets.A.{name}": value for name, value in BATES.items() if name != "kind"}
    greeks, differences = assert_greeks_are_slopes(european(BATES), paths | {"rates.rate": 0.04})
    slope, curvature = differences("assets.A.initial_variance", 0.05, step=1e-2)
    assert greeks.vega["A"] == pytest.approx(2 * math.sqrt(0.05) * slope, 1e-4)
    assert greeks.volga["A"] == pytest.approx(2 * slope + 4 * 0.05 * curvature, 1e-3)
    assert greeks.theta == pytest.approx(-differences("contract.expiry", 548 / 365)[0], 1e-5)


def test_with_no_mean_reversion_the_long_run_variance_has_no_effect():
    still = HESTON | {
        "initial_variance": 0.002,
        "mean_reversion": 0,
        "long_run_variance": 0.5,
        "vol_of_vol": 0,
    }
    expected = black_scholes(1, 100, 210, 30, math.sqrt(0.002))["price"]
    assert_prices(european(still, strike=210, days=10950), "analytic", 1e-9, expected)


def test_in_blacks_limit_the_greeks_are_his():
    calm = {"vol_of_vol": 0, "mean_reversion": 0, "jump_intensity": 0}
    found = optframe.price(european(BATES | calm), greeks=True)
    expected = black_scholes(1, 100, 95, 548 / 365, math.sqrt(0.05))
    greeks = found.greeks
    values = [
        found.price,
        greeks.delta["A"],
        greeks.gamma["A"]["A"],
        greeks.vega["A"],
        greeks.theta,
        greeks.rho,
    ]
    assert [*values, greeks.vanna["A"], greeks.volga["A"]] == pytest.approx(list(expected.values()), 1e-8)
