"""Factors of correlation matrices."""

import jax
import jax.numpy as jnp
from jax import Array

_NO_PIVOT = 1e-14


def cholesky(matrix: Array) -> Array:
    """Gives the lower Cholesky factor of a positive semi-definite matrix, singular ones included.

    A pivot that is nothing beside its diagonal entry gives a zero column, as correlations of ±1 need.
    """
    rows = jnp.arange(len(matrix))

    def eliminate(rest: Array, index: Array) -> tuple[Array, Array]:
        pivot = rest[index, index]
        usable = pivot > _NO_PIVOT * matrix[index, index] + 1e-60
        column = jnp.where(
            usable & (rows >= index), rest[index] / jnp.sqrt(jnp.where(usable, pivot, 1.0)), 0.0
        )
        return rest - jnp.outer(column, column), column

    return jax.lax.scan(eliminate, matrix, rows, unroll=len(matrix) <= 3)[1].T
