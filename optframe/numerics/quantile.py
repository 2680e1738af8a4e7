"""The normal quantile as one polynomial, which vectorises. XLA's `erf_inv` takes several times as long."""

import functools
import math
from statistics import NormalDist

import jax.numpy as jnp
from jax import Array

from optframe.numerics.logarithm import vector_log
from optframe.numerics.polynomials import fitted, polynomial

_LEAST = 2.0**-54
_POLE = 3.0
_DEGREE = 16
_NEAREST, _FURTHEST = (math.sqrt(-2 * math.log(tail)) for tail in (0.5, _LEAST))


def normal_quantile(chance: Array) -> Array:
    """Gives Φ⁻¹(chance), to 1e-11 in float64 and to 1e-6 in float32. At 0 and 1 it is about ∓8.3.

    As in Hastings (1955), the quantile of a tail's chance p is a smooth function of t = √(−2·ln p).
    """
    tail = jnp.maximum(jnp.minimum(chance, 1 - chance), _LEAST)
    t = jnp.sqrt(-2 * vector_log(tail))
    excess = polynomial(_terms(), _place(t))
    return (t - excess) / jnp.where(chance < 0.5, -1.0, 1.0)  # a quotient, which XLA works out only once


def _place(t: Array) -> Array:
    """Maps t to the polynomial's variable, which runs from −1 in the furthest tail to 1 at the median."""
    low, high = 1 / (_FURTHEST + _POLE), 1 / (_NEAREST + _POLE)
    return 2 / (high - low) / (t + _POLE) - (high + low) / (high - low)


@functools.cache
def _terms() -> list[float]:
    """Interpolates t less the quantile, and gives the polynomial's terms in rising powers of `_place`."""
    low, high = 1 / (_FURTHEST + _POLE), 1 / (_NEAREST + _POLE)

    def excess(place: float) -> float:
        t = 2 / (high + low + place * (high - low)) - _POLE
        return t + NormalDist().inv_cdf(math.exp(-t * t / 2))

    return fitted(excess, _DEGREE)
