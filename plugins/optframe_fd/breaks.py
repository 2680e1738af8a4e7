"""Puts a value with jumps and kinks on the nodes, wherever between them those fall.

Sampling it at the nodes would leave an error that depends on where each break lies in its cell, which
spoils extrapolation. So the breaks are found by bisection, and each node near one takes the value's mean
under a kernel of fourth order (Kreiss, Thomée and Widlund, 1970), integrated piece by piece.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe_fd.stencils import shifted

Later = Callable[[Any], Array]
"""The worth of the later dates, in a given column."""
Sides = list[Array]
Worth = Callable[[Array, Later], tuple[Array, Sides]]
"""The value at some prices, which is smooth for as long as none of the sides changes."""

_BISECTIONS = 24
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_NEIGHBOURS = (-1, 0, 1, 2)  # the nodes that a cell is interpolated from, counted from its lower end
_MARGIN = 3  # nodes at each end of the line, whose kernels would reach beyond it


def averaged_at_breaks(worth: Worth, prices: Array, later: Array, last: Array) -> tuple[Array, Array]:
    """The value on the nodes, and a 0 or 1 that changes at each break. All are (nodes, columns)."""
    logs = [shifted(jnp.log(prices), -offset)[:, None] for offset in _NEIGHBOURS]
    neighbours = [shifted(later, -offset) for offset in _NEIGHBOURS]

    def within_cells(share: Array) -> tuple[Array, Sides]:
        """At that share of the way from each node to the next."""
        weights = _lagrange(share)

        def later_in(column: Any) -> Any:
            return sum(
                weight * _in_column(values, column)
                for weight, values in zip(weights, neighbours, strict=True)
            )

        return worth(jnp.exp(sum(w * log for w, log in zip(weights, logs, strict=True))), later_in)

    at_nodes, sides = worth(prices[:, None], functools.partial(_in_column, later))
    sides = [jnp.broadcast_to(side, later.shape) for side in sides]
    at_ends = [jnp.stack([side, shifted(side, -1)]) for side in sides]
    broken = functools.reduce(jnp.logical_or, [a != b for a, b in at_ends], jnp.zeros(later.shape, bool))

    # From each end of a cell, how far its sides hold. A cell may have two breaks, and be in three pieces.
    def bisect(turn: Array, reach: Array) -> Array:
        trial = reach + 0.5 ** (turn + 1)
        found = within_cells(jnp.stack([trial[0], 1 - trial[1]]))[1]
        same = jnp.ones(reach.shape, bool)
        for side, at_end in zip(found, at_ends, strict=True):
            same &= side == at_end
        return jnp.where(same, trial, reach)

    reach = jax.lax.fori_loop(0, _BISECTIONS, bisect, jnp.zeros((2, *later.shape))) + 0.5 ** (_BISECTIONS + 1)
    edges = jnp.stack(
        [jnp.zeros(later.shape), reach[0], jnp.maximum(1 - reach[1], reach[0]), jnp.ones(later.shape)]
    )
    widths = jnp.diff(edges, axis=0)[:, None]
    shares = edges[:-1, None] + widths * (_ROOTS[:, None, None] + 1) / 2
    masses = within_cells(shares)[0] * widths * _WEIGHTS[:, None, None] / 2

    means, near_a_break = jnp.zeros(later.shape), jnp.zeros(later.shape, bool)
    for offset, kernel in zip(_NEIGHBOURS, _lagrange(shares), strict=True):
        means += shifted(jnp.sum(kernel * masses, (0, 1)), offset)
        near_a_break |= shifted(broken, offset)
    index = jnp.arange(len(prices))[:, None]
    inner = (index >= _MARGIN) & (index <= last - _MARGIN)
    return jnp.where(near_a_break & inner, means, at_nodes), jnp.cumsum(shifted(broken, 1), 0) % 2.0


def _lagrange(share: Array) -> list[Array]:
    """The cubic through four even nodes, as a weight for each. These are also the kernel's pieces."""
    return [
        functools.reduce(
            jnp.multiply, [(share - other) / (node - other) for other in _NEIGHBOURS if other != node]
        )
        for node in _NEIGHBOURS
    ]


def _in_column(values: Array, column: Any) -> Array:
    """Each node's value in the column that the flags lead to. `column` broadcasts against `values`."""
    found = values[:, :1]
    for place in range(1, values.shape[1]):
        found = jnp.where(column == place, values[:, place : place + 1], found)
    return found
