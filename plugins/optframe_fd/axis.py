"""Stretched axes, and values read between their nodes."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe_fd.mesh import Mesh

_SAME_KNOT = 1e-9  # as a share of the axis
_FEW_POINTS = 8  # which are quicker to compare with every node than to bisect for


class Axis(NamedTuple):
    """The nodes along one axis of a grid. A knot is a level, such as a barrier, that has a node on it."""

    nodes: Array
    """The nodes after the index `last` are padding, and repeat that node."""
    last: Array
    knots: Array
    """The index of each knot's node. A knot that lies beyond an end is given that end."""
    smooth: tuple[ArrayLike, ArrayLike]
    """The first and last of the nodes round 0 that no knot interrupts."""


class Layer(NamedTuple):
    """A second place for nodes to concentrate round, and the distance from it within which they are even."""

    centre: Array
    thickness: Array


def stretched_axis(
    low: Array, high: Array, focus: Array, mesh: Mesh, knots: Sequence[Array] = (), layer: Layer | None = None
) -> Axis:
    """Lays nodes from `low` to `high`, even within `focus` of 0 and wider beyond, with one on each knot.

    The map is focus·sinh(u) for even u (Tavella and Randall, 2000), with a second sinh for a layer. It is
    the same at every refinement, so that the grids nest, as extrapolation needs.
    """
    last, index = mesh.cells * mesh.refinement, jnp.arange(mesh.program.most_cells + 1)
    wanted = jnp.stack([low, high, *knots])
    mapped = jnp.arcsinh(wanted / focus)
    if layer is not None:
        centre, width = jnp.arcsinh(layer.centre / focus), layer.thickness / jnp.hypot(focus, layer.centre)
        mapped = jnp.arcsinh((mapped - centre) / width)
    start, length = mapped[0], mapped[1] - mapped[0]

    shares, knot_nodes = jnp.minimum(index, last) / last, jnp.zeros(0, int)
    smooth: tuple[ArrayLike, ArrayLike] = (0, last)
    if knots:
        shares, knot_nodes = _through_knots(jnp.clip((mapped[2:] - start) / length, 0, 1), index, mesh)
        above = wanted[2:] > 0
        smooth = jnp.max(jnp.where(above, 0, knot_nodes)), jnp.min(jnp.where(above, knot_nodes, last))

    mapped = start + shares * length
    if layer is not None:
        mapped = centre + width * jnp.sinh(mapped)
    return Axis(focus * jnp.sinh(mapped), last, knot_nodes, smooth)


def _through_knots(places: Array, index: Array, mesh: Mesh) -> tuple[Array, Array]:
    """Gives points from 0 to 1 that fall on each place and are even between, and each place's index."""
    edges = jnp.concatenate([jnp.zeros(1), jnp.sort(places), jnp.ones(1)])
    widths = jnp.diff(edges)
    # Each piece that has any width gets one coarse cell, and its share of the others.
    has_width = widths > _SAME_KNOT
    others = jnp.diff(jnp.round(edges * (mesh.cells - jnp.sum(has_width)))).astype(int)
    cells = (has_width + others) * mesh.refinement
    ends = jnp.cumsum(cells)
    covered = jnp.clip(index[:, None] - (ends - cells), 0, cells[None]) / jnp.maximum(cells, 1)[None]
    passed = edges[None, 1:] <= places[:, None] + _SAME_KNOT
    return jnp.sum(covered * widths[None], axis=1), jnp.sum(passed * cells[None], axis=1)


def read(
    values: Array, nodes: Array, at: ArrayLike, within: tuple[ArrayLike, ArrayLike], points: int = 6
) -> Array:
    """Interpolates along the first axis of `values`, by Lagrange, through nodes in the indices `within`.

    On nodes that do not move with the spot, this is what gives autodiff a true gamma.
    """
    chosen, weights = _lagrange(nodes, jnp.asarray(at), within, points)
    return jnp.sum(columns(weights, values) * values[chosen], axis=jnp.ndim(at))


def read_plane(values: Array, axes: Sequence[Axis], at: Sequence[Array]) -> Array:
    """Interpolates as `read` does, on both axes at once. Beyond an edge the values are those on it."""
    (rows, down), (places, across) = (
        _lagrange(axis.nodes, jnp.clip(each, axis.nodes[0], axis.nodes[-1]), (0, axis.last), 6)
        for axis, each in zip(axes, jnp.broadcast_arrays(*at), strict=True)
    )
    near = values[rows[..., :, None], places[..., None, :]]
    return jnp.sum(down[..., :, None] * across[..., None, :] * near, axis=(-2, -1))


def _lagrange(
    nodes: Array, at: Array, within: tuple[ArrayLike, ArrayLike], points: int
) -> tuple[Array, Array]:
    """Gives the indices of the nodes round each place x, and their weights Π (x − xⱼ)/(xᵢ − xⱼ), j ≠ i."""
    first, last = within
    method = "scan" if at.size > _FEW_POINTS else "compare_all"
    above = jnp.searchsorted(*jax.lax.stop_gradient((nodes, at)), method=method)
    start = jnp.maximum(jnp.minimum(jnp.maximum(above - points // 2, first), last + 1 - points), 0)
    chosen = start[..., None] + jnp.arange(points)
    near = nodes[chosen]
    own = jnp.eye(points, dtype=bool)
    spans = jnp.where(own, 1.0, near[..., :, None] - near[..., None, :])
    factors = jnp.where(own, 1.0, (at[..., None] - near)[..., None, :] / spans)
    return chosen, functools.reduce(jnp.multiply, [factors[..., other] for other in range(points)])


def read_anywhere(values: Array, nodes: Array, at: Array, within: tuple[ArrayLike, ArrayLike]) -> Array:
    """Interpolates as `read` does, but goes on in a straight line beyond the first and the last node."""
    first, last = within
    low, high = nodes[first], nodes[last]
    inside = jnp.where(at < low, low, jnp.where(at > high, high, at))
    end = jnp.where(at < low, first, jnp.subtract(last, 1))
    cells_beyond = columns((at - inside) / (nodes[end + 1] - nodes[end]), values)
    return read(values, nodes, inside, within) + cells_beyond * (values[end + 1] - values[end])


def columns(along: Array, values: Array) -> Array:
    """Reshapes numbers that run along the first axis, so that they apply to every column of `values`."""
    return along.reshape(along.shape + (1,) * (values.ndim - 1))
