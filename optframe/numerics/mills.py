"""Mills' ratio R(z) = Φ(−z)/φ(z) as one polynomial, from z = −0.7 up, and the normal CDF from it."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics.normal import normal_pdf
from optframe.numerics.polynomials import fitted, polynomial

# u = SCALE/(z + POLE) − 1 maps z from −0.7 to infinity onto u from 1 to −1. The polynomial's terms are not
# stored: `mills_polynomial` interpolates them at first use.
POLE = 5.0
SCALE = 2 * (POLE - 0.7)
_DEGREE = 22
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@jax.custom_jvp
def quick_normal_cdf(x: Array) -> Array:
    """Gives the normal CDF from Φ(−z) = φ(z)·R(z), within 2e-15 where `erfc` is within 2e-16.

    A book of Black's formula takes a quarter less time with it. It shares its exponential with the density,
    and ends on a quotient, which XLA works out only once.
    """
    shifted = jnp.abs(x) + POLE
    place = SCALE / shifted - 1
    tail = normal_pdf(x) * polynomial(mills_polynomial(), place) / shifted
    return jnp.where(x < 0, tail, 1 - tail)


quick_normal_cdf.defjvps(lambda tangent, _, x: tangent * normal_pdf(x))


@functools.cache
def mills_polynomial() -> list[float]:
    """Gives (z + POLE)·R(z) in rising powers of u, after Shepherd and Laframboise (1981)."""

    def scaled(u: float) -> float:
        z = SCALE / (u + 1) - POLE
        if z < 2:
            return (z + POLE) * _ROOT_TWO_PI / 2 * math.exp(z * z / 2) * math.erfc(z / math.sqrt(2))
        # Laplace's continued fraction: R(z) = 1/(z + 1/(z + 2/(z + …))).
        return (z + POLE) / functools.reduce(lambda tail, k: z + k / tail, range(200, 0, -1), z)

    return fitted(scaled, _DEGREE)
