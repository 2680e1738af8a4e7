"""Complex elementary functions that vectorise, for characteristic functions.

XLA's own call the C library for each sine, cosine and arctangent, one number at a time. These are
written in real arithmetic instead. They agree with XLA's to rounding, for moduli from 1e-150 to 1e150.
Each ends on a quotient, which XLA works out once. A product it would repeat for every later use.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.logarithm import exponential_fraction, vector_log1p
from optframe.numerics.polynomials import fitted, horner, polynomial

# π in two parts. The first has so few digits that its multiples are exact.
_PI_HEAD = 3.1415926218032837
_PI_TAIL = 3.1786509547056392e-08

# Lambert's continued fraction for tan(x)/x, to nine terms, as a ratio of two polynomials in x².
_TANGENT_ABOVE = (34459425.0, -4729725.0, 135135.0, -990.0, 1.0)
_TANGENT_BELOW = (34459425.0, -16216200.0, 945945.0, -13860.0, 45.0)

# arctan(x)/x as a polynomial in x², up to the tangent of an eighth of a half turn.
_STEEPEST = math.tan(math.pi / 8)
_ARCTANGENT = fitted(lambda square: math.atan(square**0.5) / square**0.5, 10, 0.0, _STEEPEST**2)


def squared_modulus(z: Array) -> Array:
    return z.real**2 + z.imag**2


def complex_divide(numerator: ArrayLike, denominator: Array) -> Array:
    """Gives the quotient, and 0 where the denominator is 0."""
    product, size = numerator * jnp.conj(denominator), squared_modulus(denominator)
    size = jnp.where(size > 0, size, 1.0)
    return jax.lax.complex(product.real / size, product.imag / size)


@jax.custom_jvp
def complex_exp(z: Array) -> Array:
    """Gives exp(z). The angle is reduced to within π/2 of zero, and turned by the tangent of its half."""
    half_turns = jnp.round(z.imag * (1 / math.pi))
    angle = jnp.clip(z.imag - half_turns * _PI_HEAD - half_turns * _PI_TAIL, -2.0, 2.0)
    half = angle / 2
    tangent = half * horner(_TANGENT_ABOVE, half**2) / horner(_TANGENT_BELOW, half**2)
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))
    above, below = exponential_fraction(z.real)
    size = sign * above / (below * (1 + tangent**2))
    return jax.lax.complex(size * (1 - tangent**2), size * 2 * tangent)


@jax.custom_jvp
def complex_sqrt(z: Array) -> Array:
    """Gives the square root whose real part is not negative."""
    larger, smaller = jnp.sqrt(squared_modulus(z)) + jnp.abs(z.real), jnp.abs(z.imag)
    real, imaginary = jnp.where(z.real < 0, smaller, larger), jnp.where(z.real < 0, larger, smaller)
    scale = jnp.sqrt(2 * larger) + 1e-300
    return jax.lax.complex(real / scale, jnp.where(z.imag < 0, -imaginary, imaginary) / scale)


@jax.custom_jvp
def complex_log1p(z: Array) -> Array:
    """Gives log(1 + z), with all its digits however small z is, and an imaginary part within ±π."""
    x, y = 1 + z.real, z.imag
    across, up = jnp.abs(x), jnp.abs(y)
    short, long = jnp.where(up > across, across, up), jnp.where(up > across, up, across)
    # The angle is measured from the nearest axis or diagonal, so that its tangent is under 0.42.
    diagonal = short > _STEEPEST * long
    tangent = jnp.where(diagonal, short - long, short) / jnp.where(diagonal, short + long, long)
    angle = tangent * polynomial(_ARCTANGENT, tangent**2) + jnp.where(diagonal, math.pi / 4, 0.0)
    angle = jnp.where(up > across, math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    log_square = vector_log1p(z.real * (2 + z.real) + y**2, x**2 + y**2)
    return jax.lax.complex(log_square / jnp.where(long > 0, 2.0, 1.0), angle / jnp.where(y < 0, -1.0, 1.0))


complex_exp.defjvps(lambda tangent, value, _: tangent * value)
complex_sqrt.defjvps(lambda tangent, value, _: complex_divide(tangent, 2 * value))
complex_log1p.defjvps(lambda tangent, _, z: complex_divide(tangent, 1 + z))
