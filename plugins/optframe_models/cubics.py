"""Natural cubic splines that go on as straight lines, for the surfaces."""

from __future__ import annotations

from typing import TYPE_CHECKING

from optframe.plugin import jnp

if TYPE_CHECKING:
    from jax import Array


def curvature_matrix(knots: Array) -> Array:
    """Gives the matrix that takes a spline's values at the knots to its second derivatives there."""
    widths, identity = jnp.diff(knots), jnp.eye(len(knots))
    before, after = widths[:-1, None], widths[1:, None]
    continuity = before * identity[:-2] + 2 * (before + after) * identity[1:-1] + after * identity[2:]
    kinks = 6 * jnp.diff(jnp.diff(identity, axis=0) / widths[:, None], axis=0)
    system = jnp.vstack([identity[0], continuity, identity[-1]])
    return jnp.asarray(jnp.linalg.solve(system, jnp.pad(kinks, ((1, 1), (0, 0)))))


def cubic_pieces(knots: Array, values: Array, to_curvatures: Array) -> Array:
    """Gives each piece's coefficients about its first knot, lowest power first, as (4, knots + 1).

    The two outer pieces are straight. `to_curvatures` is the knots' `curvature_matrix`.
    """
    curvatures, widths = to_curvatures @ values, jnp.diff(knots)
    slopes = jnp.diff(values) / widths - widths * (2 * curvatures[:-1] + curvatures[1:]) / 6
    last_slope = slopes[-1] + widths[-1] * curvatures[-2] / 2
    return jnp.stack(
        [
            jnp.hstack([values[0], values]),
            jnp.hstack([slopes[0], slopes, last_slope]),
            jnp.pad(curvatures[:-1] / 2, 1),
            jnp.pad(jnp.diff(curvatures) / (6 * widths), 1),
        ]
    )


def locate(knots: Array, point: Array) -> tuple[Array, Array]:
    """Gives the piece that holds each point, and how far the point is past that piece's first knot."""
    piece = jnp.searchsorted(knots, point, method="compare_all")
    return piece, point - knots[jnp.maximum(piece - 1, 0)]
