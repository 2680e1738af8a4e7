import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expm1, log1p, ndtr, ndtri

from optframe import CIR, numerics
from optframe.numerics.complex_functions import complex_log1p
from optframe.numerics.logarithm import vector_log


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@jax.jit
def both_ways(forward, variance):
    """A call's value and gamma, by quadrature and by Black's formula."""

    def by_quadrature(forward):
        return numerics.lognormal_mean(lambda price: jnp.maximum(price - 95, 0), forward, variance, [95.0])

    def closed(forward):
        return numerics.black(1, forward, 95.0, variance)

    return [(way(forward), jax.hessian(way)(forward)) for way in (by_quadrature, closed)]


@pytest.mark.parametrize("variance", [0.0, 1e-8, 0.09, 4.0])
def test_quadrature_gives_blacks_value_and_gamma(variance):
    found, closed = both_ways(100.0, variance)
    assert np.array(found) == pytest.approx(np.array(closed), abs=1e-10)


PUT_CURVATURE = jax.jit(jax.hessian(lambda x: numerics.black(-1, *x)))


@pytest.mark.parametrize(
    ("forward", "strike", "value"), [(0.0, 9.0, 9), (9.0, 0.0, 0), (9.0, -1.0, 0), (0.0, 0.0, 0)]
)
def test_black_at_its_limits(forward, strike, value):
    assert numerics.black(-1, forward, strike, 0.04) == value
    assert np.isfinite(PUT_CURVATURE(jnp.array([forward, strike, 0.04]))).all()


def test_the_polynomials_match_the_functions_that_they_stand_for():
    chances = np.append(np.geomspace(1e-16, 0.5, 500), np.linspace(0.01, 0.99, 500))
    assert jax.jit(numerics.normal_quantile)(chances) == pytest.approx(ndtri(chances), abs=1e-11)
    numbers = np.append(np.geomspace(1e-300, 1e300, 500), np.linspace(0.5, 2, 500))
    assert jax.jit(numerics.vector_log)(numbers) == pytest.approx(np.log(numbers), rel=1e-14, abs=1e-300)


@pytest.mark.parametrize(
    ("speed", "volatility"), [(0.5, 0.1), (0.16, 0.4), (0.3, 0.0), (0.0, 0.2), (0.0, 0.0)]
)
def test_the_cir_bond_solves_its_riccati_equation(speed, volatility):
    def slopes(_, y):
        return [speed * 0.05 * y[1], 1 - speed * y[1] - (volatility * y[1]) ** 2 / 2]

    expected = solve_ivp(slopes, (0, 8), [0, 0], rtol=1e-12, atol=1e-13).y[:, -1]
    assert np.array(numerics.cir_bond(speed, 0.05, volatility, 8.0)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("volatility", [0.0, 1e-11, 1e-7])
def test_a_cir_rate_that_barely_moves_has_the_right_slope_to_its_mean_reversion(volatility):
    """The rate is then 3% + κ·(5% − 3%)·t, to first order in κ."""

    def integrals(speed):
        level, slope = numerics.cir_bond(speed, 0.05, volatility, 8.0)
        rate = CIR.model_construct(initial=0.03, mean_reversion=speed, long_run=0.05, volatility=volatility)
        return level + 0.03 * slope, -rate.cumulant(jnp.array([3.0, 5.0]), jnp.ones(2))

    assert jax.jacfwd(integrals)(0.0) == pytest.approx([0.02 * 8**2 / 2] * 2, rel=1e-7)


def test_cholesky_of_a_singular_matrix():
    matrix = jnp.array([[1, -1, 0.3], [-1, 1, -0.3], [0.3, -0.3, 1]])
    factor = numerics.cholesky(matrix)
    assert np.allclose(factor @ factor.T, matrix, atol=1e-15)


@pytest.mark.slow
def test_time_grids_land_on_events_and_nest():
    events = jnp.array([0.7, 0.1, 0.1 + 1e-13, 1.5])
    coarse, fine = (numerics.time_grid(events, jnp.array(1.5), 12, refinement) for refinement in (1, 2))
    assert coarse.times[coarse.event_nodes].tolist() == events.tolist()
    assert np.allclose(fine.times[::2], coarse.times)
    assert (np.diff(fine.times) >= 0).all()


def test_interpolation_has_the_true_second_derivative():
    values = jnp.sin(0.05 * jnp.arange(40))
    curvature = jax.hessian(lambda position: numerics.interpolate(values, position))(17.0)
    assert curvature == pytest.approx(-0.0025 * math.sin(0.85), rel=1e-6)


def test_the_vectorised_logarithm_is_numpys_to_rounding():
    x = np.concatenate([np.geomspace(1e-307, 1e307, 20_001), 1 + np.linspace(-0.4, 0.5, 20_001) ** 9])
    assert np.allclose(jax.jit(vector_log)(x), np.log(x), rtol=6e-16, atol=0)


@pytest.mark.parametrize("x", [1e-30, 0.707, 0.708, 1.0, 37.5])
def test_the_vectorised_logarithm_keeps_its_curvature_inside_a_scan(x):
    def scanned(x):
        return jax.lax.scan(lambda total, _: (total + vector_log(x), None), 0.0, length=3)[0]

    assert jax.hessian(scanned)(x) == pytest.approx(-3 / x**2, rel=1e-12)


def around_the_origin(least, most):
    rng = np.random.default_rng(0)
    return 10 ** rng.uniform(least, most, 999) * np.exp(1j * rng.uniform(-np.pi, np.pi, 999))


@pytest.mark.parametrize(
    ("ours", "theirs", "accuracy"),
    [
        (numerics.complex_exp, np.exp, 1e-14),
        (numerics.complex_sqrt, np.sqrt, 1e-14),
        (complex_log1p, log1p, 1e-14),
        (numerics.expm1_ratio, lambda z: expm1(z) / z, 1e-12),
        (numerics.log1p_ratio, lambda z: log1p(z) / z, 1e-14),
    ],
)
def test_complex_functions_keep_their_digits_at_any_size(ours, theirs, accuracy):
    z = np.append(around_the_origin(-20, -4), around_the_origin(-4, 2.4))
    np.testing.assert_allclose(jax.jit(ours)(z), theirs(z), rtol=accuracy)


def test_the_complex_logarithm_keeps_its_digits_near_its_pole():
    z = around_the_origin(-12, 0) - 1
    np.testing.assert_allclose(jax.jit(complex_log1p)(z), np.log(1 + z), rtol=1e-14)


def test_the_complex_exponential_overflows_and_never_wraps_round():
    found = numerics.complex_exp(jnp.array([700, 720, 1500, 1e300, np.nan, -1e300]) + 1j)
    assert found[0] == pytest.approx(np.exp(700 + 1j), rel=1e-14)
    assert not np.isfinite(found[1:5]).any()
    assert abs(found[5]) < 1e-130


def test_complex_functions_are_right_for_a_caller_in_float32():
    z = around_the_origin(-3, 1)
    with jax.enable_x64(False):
        found = jax.jit(lambda z: (numerics.complex_exp(z), complex_log1p(z)))(z)
    np.testing.assert_allclose(found, (np.exp(z), log1p(z)), rtol=1e-4)


def test_blacks_formula_is_right_for_a_caller_in_float32():
    upper = math.log(100 / 95) / 0.2 + 0.1
    with jax.enable_x64(False):
        found = float(numerics.black(1, 100.0, 95.0, 0.04))
    assert found == pytest.approx(100 * ndtr(upper) - 95 * ndtr(upper - 0.2), rel=1e-5)
