"""Elementary functions whose values and derivatives stay finite at their singular points.

A `where` alone is not enough: the branch not taken still sends NaN into the gradient.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.complex_functions import complex_divide, complex_exp, complex_log1p, squared_modulus

# Small enough to be nothing, large enough that its fourth power, in a second derivative, is not zero.
TINY = 1e-60


def safe_sqrt(x: ArrayLike) -> Array:
    """√x, and 0 with no derivative where x is not positive."""
    positive = jnp.greater(x, TINY)
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1.0)), 0.0)


def safe_log(x: ArrayLike) -> Array:
    """log x, held at about −138 where x is not positive."""
    return jnp.log(jnp.where(jnp.greater(x, TINY), x, TINY))


def safe_divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: ArrayLike = 0.0) -> Array:
    """The quotient, and `otherwise` where the denominator vanishes."""
    usable = jnp.abs(denominator) > TINY
    return jnp.where(usable, numerator / jnp.where(usable, denominator, 1.0), otherwise)


def at_least(x: ArrayLike, floor: ArrayLike) -> Array:
    """max(x, floor) with the derivatives of x, so that Greeks below the floor are those at it."""
    return jax.lax.stop_gradient(jnp.maximum(x, floor)) + (x - jax.lax.stop_gradient(jnp.asarray(x)))


def expm1_ratio(x: ArrayLike) -> Array:
    """(eˣ − 1)/x, which is 1 at 0. x may be complex."""
    x = jnp.asarray(x)
    small, away = _away_from_zero(x)
    if jnp.iscomplexobj(x):
        reciprocal = 1 + x * (x * (1 / 12) - 1 / 2)  # Bernoulli's series, whose next term is x⁴/720
        return complex_divide(jnp.where(small, 1.0, complex_exp(x) - 1), jnp.where(small, reciprocal, x))
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120))))
    return jnp.where(small, series, jnp.expm1(away) / away)


def log1p_ratio(x: ArrayLike) -> Array:
    """log(1 + x)/x, which is 1 at 0. x may be complex."""
    x = jnp.asarray(x)
    small, away = _away_from_zero(x)
    if jnp.iscomplexobj(x):
        above, below = 1 + x * (1 / 2), 1 + x * (1 + x * (1 / 6))  # Padé's approximant, off by x⁴/180
        return complex_divide(jnp.where(small, above, complex_log1p(x)), jnp.where(small, below, x))
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5))))
    return jnp.where(small, series, jnp.log1p(away) / away)


def _away_from_zero(x: Array) -> tuple[Array, Array]:
    """Gives a mask of where x is small enough for a series, and x with 1 in those places."""
    small = squared_modulus(x) < 1e-6 if jnp.iscomplexobj(x) else jnp.abs(x) < 1e-3
    return small, jnp.where(small, 1.0, x)
