"""Bounds on the errors that a comparison of grids can miss. None of this has a derivative."""

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_divide, safe_sqrt
from optframe.plugin import DiffusionAsset, Problem
from optframe_fd.axis import read_anywhere
from optframe_fd.line import Line
from optframe_fd.mesh import is_piecewise_linear
from optframe_fd.stencils import shifted

_BLUR = 0.02


def contract_size(problem: Problem) -> Array:
    size = (problem.script if problem.has_events else problem.payoff).size()
    return jnp.max(problem.spots) if size is None else jnp.asarray(size)


def truncation_error(problem: Problem, value: Array, share: float = 1e-10) -> Array:
    """What lies beyond the grid's ends, which is that share of the contract's size."""
    size = contract_size(problem)
    return share * (size if is_piecewise_linear(problem) else size + jnp.abs(value))


def cutting_error(line: Line, values: Array, kept: Array, node: Array) -> Array:
    """For a cut, at a node of the timeline, through values that are not smooth across a few cells.

    `kept` marks the nodes on one side of the cut. Beside the cut, the bound is the values' fourth
    difference times the chance of being there. For smooth values that is of fifth order in the cell.
    """
    time, expiry, gaps, nodes, values = jax.lax.stop_gradient(
        (line.timeline.times[node], line.problem.expiry, line.spacing, line.axis.nodes, values)
    )
    bend = gaps.stencil(2 * gaps.below * gaps.above)
    index = jnp.arange(len(nodes))
    beside = (shifted(kept, 1) != shifted(kept, -1)) & (index > 0) & (index < line.axis.last)
    variance = line.span.variance * safe_divide(time, expiry) + gaps.above**2
    distance = nodes - (1 - line.span.moving) * line.span.path[node]
    # Twice the variance allows for a skew, and for values that grow with the price.
    chance = gaps.above * jnp.exp(-(distance**2) / (4 * variance)) / jnp.sqrt(variance)
    return _BLUR * jnp.sum(jnp.where(beside, chance * jnp.abs(bend.apply(bend.apply(values))), 0.0))


def smearing_error(line: Line, values: Array) -> Array:
    """How far upwind differences may have moved the value, where still nodes cannot keep up with the drift.

    They add variance, which rounds off every kink and jump, and refinement can take long to show it.
    The bound is how much today's values bend within that deviation of the spot.
    """
    problem, times, nodes = line.problem, line.timeline.times, line.axis.nodes
    drifts = jnp.abs(line.drift(times[:-1], times[1:]))
    variances = line.span.variance * safe_divide(jnp.diff(times), problem.expiry)
    if isinstance(problem.assets[0], DiffusionAsset):  # its variance may be low for a while
        variances = problem.variance(times[:-1], times[1:], price=line.anchor)
    on_path = (jnp.abs(nodes[1:] + nodes[:-1]) < 2 * jnp.sum(drifts)) & ~(
        line.crossed[1:] & line.crossed[:-1]
    )
    widest = jnp.max(jnp.where(on_path, jnp.diff(nodes), 0.0))
    added = safe_sqrt(jnp.sum(jnp.maximum(drifts * widest - variances, 0.0)))
    samples = line.anchor * (1 + added * jnp.arange(-2, 3))
    bend = jnp.sum(jnp.abs(jnp.diff(read_anywhere(values, line.prices, samples, line.uncrossed), 2)))
    return jax.lax.stop_gradient(bend)
