"""The variance of a one-factor asset's log price on the nodes of a grid.

A surface's local variance is Dupire's (1994), with the smile's slope and curvature taken as differences
between the nodes themselves, as Andreasen and Huge (2011) take the density. Each node then has the curvature
of its whole cell. Sampled at points, a dent between two quotes would be hit or missed by chance.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import at_least, density_factor, safe_divide, safe_log, safe_sqrt, vector_log
from optframe.plugin import Problem, SmileAsset
from optframe_fd.mesh import is_quanto
from optframe_fd.stencils import shifted

_STRETCH = 32  # nodes at which the surface is read at a time, so that padding can be skipped
_LEAST_PRICE = 1e-60
_LEAST_FACTOR = 1e-3  # which it falls to only where a surface has arbitrage, in wings that no price reaches
_LEAST_CELL = 1e-6  # across which a difference is more than rounding


def variance_on(
    problem: Problem,
    start: Array,
    end: Array,
    prices: Array,
    asset: int = 0,
    axis: int = 0,
    last: Array | None = None,
) -> Array:
    """Gives the log price's variance over the step at each of the prices, which rise along `axis`.

    On a surface it is the growth of the total implied variance, over the `density_factor`. On a line, the
    padding after the index `last` is skipped.
    """
    if not isinstance(problem.assets[asset], SmileAsset):
        return problem.variance(start, end, asset, prices)
    middle = (start + end) / 2
    net, moneyness = net_and_moneyness(problem, middle, prices, asset)

    def at_both_ends(moneyness: Array) -> Array:
        return jnp.stack([problem.implied_variance(moneyness, time, asset) for time in (start, end)])

    def add_stretch(number: Array, found: Array) -> Array:
        some = jax.lax.dynamic_slice_in_dim(moneyness, number * _STRETCH, _STRETCH + 1)
        return jax.lax.dynamic_update_slice_in_dim(found, at_both_ends(some), number * _STRETCH, 1)

    if last is None or len(prices) <= _STRETCH:
        earlier, later = at_both_ends(moneyness)
    else:
        count, most = (last + _STRETCH - 1) // _STRETCH, math.ceil((len(prices) - 1) / _STRETCH)
        earlier, later = problem.repeat(add_stretch, jnp.zeros((2, len(prices))), count, most)
    factor = density_on_nodes((earlier + later) / 2, moneyness, axis)
    # Only the price less its dividends moves.
    return at_least(later - earlier, 0.0) / factor * (net / jnp.maximum(prices, net)) ** 2


def net_and_moneyness(problem: Problem, time: Array, prices: Array, asset: int) -> tuple[Array, Array]:
    """Gives the prices less their escrowed dividends, and the log of those over the net forward."""
    net = prices - problem.escrow(time, asset)
    net = jnp.where(net > _LEAST_PRICE, net, _LEAST_PRICE)
    return net, vector_log(net) - safe_log(problem.net_forward(time, asset))


def density_on_nodes(variance: Array, moneyness: Array, axis: int) -> Array:
    """Gives the `density_factor` from differences between the nodes."""
    slope, curvature = slope_and_curvature(variance, moneyness, axis)
    return jnp.maximum(density_factor(moneyness, variance, slope, curvature), _LEAST_FACTOR)


def slope_and_curvature(values: Array, places: Array, axis: int) -> tuple[Array, Array]:
    """Gives the slope and the curvature by three-point differences, and 0 beside a cell with no width."""
    below, above = places - shifted(places, 1, axis), shifted(places, -1, axis) - places
    wide = (below > _LEAST_CELL) & (above > _LEAST_CELL)
    below, above = jnp.where(wide, below, 1.0), jnp.where(wide, above, 1.0)
    left = jnp.where(wide, values - shifted(values, 1, axis), 0.0) / below
    right = jnp.where(wide, shifted(values, -1, axis) - values, 0.0) / above
    return (left * above + right * below) / (below + above), 2 * (right - left) / (below + above)


def quanto_drift(problem: Problem, start: Array, end: Array, variance: Array, asset: int = 0) -> Any:
    """Gives what paying in another currency adds to the log price in a step of that variance (Girsanov)."""
    if not is_quanto(problem):
        return 0.0
    return problem.quanto_drift(start, end, asset) * safe_sqrt(safe_divide(variance, end - start))
