"""Polynomials that stand in for functions which XLA does not vectorise."""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array


def fitted(
    function: Callable[[float], float], degree: int, low: float = -1.0, high: float = 1.0
) -> list[float]:
    """Interpolates the function at Chebyshev's nodes between those ends, and gives terms in rising powers."""
    chebyshev = np.polynomial.Chebyshev.interpolate(np.vectorize(function), degree, [low, high])
    return [float(term) for term in chebyshev.convert(kind=np.polynomial.Polynomial).coef]


def horner(terms: Sequence[float], x: Array) -> Array:
    """Evaluates the polynomial with those terms, lowest power first, by Horner's rule."""
    highest, *lower = reversed(terms)
    return functools.reduce(lambda total, term: total * x + term, lower, jnp.asarray(highest))


def polynomial(terms: Sequence[float], x: Array) -> Array:
    """Evaluates as `horner` does, but the even and odd powers apart, so that they run side by side."""
    square = x * x
    return horner(terms[::2], square) + x * horner(terms[1::2], square)
