"""Solves the systems that implicit steps give, by Thomas's algorithm.

Its loops stop at the last real node, so padding is free, and they run over whole rows, which solves
every line of a plane at once. A library's solver does neither.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe_fd.stencils import Stencil, shifted


def line_solver(
    stencil: Stencil, last: Array, extra: ArrayLike = 0.0, axis: int = 0
) -> Callable[[Array], Array]:
    """Gives the V for which (1 + extra)·V − stencil(V) = known, on every line along the axis."""
    rows = Stencil(*(weights.T if axis else weights for weights in stencil))
    lower, upper, added = jax.lax.stop_gradient((*rows, extra))
    pivots = _sweep(jnp.divide, -lower * shifted(upper, 1), 1 + added + lower + upper, last, backward=False)
    inverses = 1 / pivots

    def substitute(lower: Array, upper: Array, known: Array) -> Array:
        eliminated = _sweep(jnp.multiply, lower * inverses, known * inverses, last, backward=False)
        return _sweep(jnp.multiply, upper * inverses, eliminated, last, backward=True)

    def solve(known: Array) -> Array:
        solution: Array = jax.lax.custom_linear_solve(
            lambda values: (1 + extra) * values - rows.apply(values),
            known.T if axis else known,
            solve=lambda _, right: substitute(lower, upper, right),
            # The transposed matrix has the same pivots.
            transpose_solve=lambda _, right: substitute(shifted(upper, 1), shifted(lower, -1), right),
        )
        return solution.T if axis else solution

    return solve


def _sweep(
    combine: Callable[[Array, Array], Array], weights: Array, rows: Array, last: Array, backward: bool
) -> Array:
    """Adds combine(its weight, the row before) to each row in turn, in place."""

    def row_of(array: Array, index: Array) -> Array:
        return jnp.asarray(jax.lax.dynamic_index_in_dim(array, index, allow_negative_indices=False))

    def add(step: Array, rows: Array) -> Array:
        place, before = (last - step, last - step + 1) if backward else (step, step - 1)
        row = row_of(rows, place) + combine(row_of(weights, place), row_of(rows, before))
        updated: Array = jax.lax.dynamic_update_index_in_dim(
            rows, row, place, 0, allow_negative_indices=False
        )
        return updated

    swept: Array = jax.lax.fori_loop(1, last + 1, add, rows)
    return swept
