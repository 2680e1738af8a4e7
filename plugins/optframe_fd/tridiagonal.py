"""Solves the systems that implicit steps give, by Thomas's algorithm.

Its loops stop at the last real node, so padding is free, and they run over whole rows, which solves
every line of a plane at once. A library's solver does neither.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe_fd.stencils import Stencil, row_of, shifted


def line_solver(
    stencil: Stencil, last: Array, extra: ArrayLike = 0.0, axis: int = 0, inverses: Array | None = None
) -> Callable[[Array], Array]:
    """Makes a function that solves (1 + extra)·V − stencil(V) = known for V, on each line of the axis.

    `inverses` are its `inverse_pivots`, if those are known already.
    """
    rows = Stencil(*(weights.T if axis else weights for weights in stencil))
    lower, upper = jax.lax.stop_gradient(rows)
    inverses = inverse_pivots(rows, last, extra) if inverses is None else inverses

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


def inverse_pivots(stencil: Stencil, last: Array, extra: ArrayLike = 0.0) -> Array:
    """Gives 1 ÷ each pivot of the elimination, which needs no right-hand side. It has no derivative."""
    lower, upper, added = jax.lax.stop_gradient((*stencil, extra))
    return 1 / _sweep(jnp.divide, -lower * shifted(upper, 1), 1 + added + lower + upper, last, backward=False)


def _sweep(
    combine: Callable[[Array, Array], Array], weights: Array, rows: Array, last: Array, backward: bool
) -> Array:
    """Adds combine(its weight, the row before) to each row in turn, in place."""

    def add(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (rows, before), place = state, last - step if backward else step
        row = row_of(rows, place) + combine(row_of(weights, place), before)
        updated: Array = jax.lax.dynamic_update_index_in_dim(
            rows, row, place, 0, allow_negative_indices=False
        )
        return updated, row

    swept: Array = jax.lax.fori_loop(1, last + 1, add, (rows, row_of(rows, last if backward else 0)))[0]
    return swept
