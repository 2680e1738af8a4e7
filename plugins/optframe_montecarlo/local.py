"""Local volatility as a table, and the step that reads it.

The step is Milstein's (1978), of weak order 2. A normal z moves the log price by a·z + ¼v′·z², less what
keeps the forward. Here v is the step's variance, primes are derivatives to the log price, and
a² = v − ¾v·v′ + ¼v·v″ − ⅛v′². Each asset's volatility depends on its own price alone, so the order holds for
several together.

Dupire's formula is worked out once, on a mesh, for slices of time that each hold one step or a few. A coarser
level has half the slices and half the nodes, so the change between levels shows the table's error too.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe.numerics import dupire_variance, safe_divide, safe_sqrt, vector_log
from optframe.plugin import Problem, SmileAsset
from optframe_montecarlo import dynamics
from optframe_montecarlo.market import Market
from optframe_montecarlo.plan import TableSize
from optframe_montecarlo.roughness import smoothing_widths
from optframe_montecarlo.steps import Grid

_REACH = 3.0  # the middle seven tenths of a mesh span this many deviations on each side of the forward
_LOWEST_PRICE = 1e-12  # as a share of the spot; a local variance may be infinite at zero
_HIGHEST_VARIANCE = 100.0  # of one slice
_STEEPEST = 0.8  # of a step's variance; from 2 on, the next price would have no mean


class Table(NamedTuple):
    """A table holds the coefficients of Milstein's step on one grid, for the local-volatility assets."""

    coefficients: Array
    """(slices, assets, cells, 4): the whole slice's a and v′ at each cell's first node, then their rises."""
    slices: Array
    """(steps,): the slice that each lies in."""
    steps: "LocalStep"


class LocalStep(NamedTuple):
    """What one step needs besides its slice's coefficients. Stacked, each field has the steps first."""

    share: Array
    """(assets, 1): the step's share of its slice's variance."""
    log_forward: Array
    """(assets, 1): the log of the forward over the spot, as the step starts."""
    spread: Array
    """(assets, 1): the scale of the slice's mesh, in log moneyness."""
    cells: Array

    def moved(self, coefficients: Array, growth: Array, normals: Array) -> tuple[Array, Array, Array, Array]:
        """Reads the table at `growth`, the log of price / spot, for a step that is driven by `normals`.

        It gives the drift less the carry, the deviation a, the variance half way along the step, and v′.
        """
        cell, along = _located(
            growth - self.log_forward, stop_gradient(self.spread), stop_gradient(self.cells)
        )
        rows = cell + coefficients.shape[1] * np.arange(len(growth), dtype=np.int32)[:, None]
        found = coefficients.reshape(-1, 4).at[rows].get(mode="promise_in_bounds")
        deviation, slope, deviation_rise, slope_rise = jnp.unstack(found, axis=-1)
        deviation = safe_sqrt(self.share) * (deviation + along * deviation_rise)
        slope = jnp.clip(self.share * (slope + along * slope_rise), -_STEEPEST, _STEEPEST)
        # This is log E[exp(a·z + ¼v′·z²)], which is taken off to keep the forward.
        log_mean = (deviation**2 / (1 - slope / 2) - vector_log(1 - slope / 2)) / 2
        half_way = jnp.maximum(deviation * (deviation + slope * normals / 2), deviation**2 / 4)
        return slope * normals**2 / 4 - log_mean, deviation, half_way, slope


class _Slice(NamedTuple):
    """One slice of time, for one asset."""

    start: Array
    end: Array
    spread: Array
    """The scale of its mesh, in log moneyness."""
    typical: Array
    """A step's usual share of its variance."""
    width: Array
    """The step of Dupire's differences in log moneyness: tiny on a smooth smile, and else a step's width."""


def table_for(problem: Problem, grid: Grid, market: Market, size: TableSize, stride: Any) -> Table:
    """Tabulates the local volatilities on a grid, each of whose steps is `stride` of the finest level's."""
    # A smile changes fastest near today, so the first slices hold the fewest steps.
    places, index = dynamics.local_places(problem), np.arange(size.slices + 1)
    concentrated = jnp.floor(grid.count * (index * stride / size.slices) ** 1.5 + 1e-9).astype(int)
    edges = jnp.minimum(jnp.maximum(index, concentrated), grid.count)
    slices = jnp.minimum(jnp.searchsorted(edges, np.arange(grid.capacity), "right") - 1, size.slices - 1)
    membership = slices == index[:-1, None]

    at_the_money = market.moves.variance[:, places, 0]
    shares = safe_divide(at_the_money, (membership @ at_the_money)[slices])
    typical_shares, times, cells = membership @ shares**2, grid.times[edges], size.cells / stride
    by_slice = stop_gradient(membership @ at_the_money)
    spreads = _REACH * safe_sqrt(jnp.cumsum(by_slice, 0)) + 1e-8
    widths = smoothing_widths(problem, stop_gradient(typical_shares) * by_slice)
    widths += 1e-3 * spreads + 1e-6
    mesh = _mesh(size.cells, cells)
    tables = []
    for column, place in enumerate(places):
        own = _Slice(times[:-1], times[1:], *(x[:, column] for x in (spreads, typical_shares, widths)))
        tables.append(jax.vmap(functools.partial(_coefficients, problem, place, mesh, cells))(own))
    log_forwards = jnp.stack([problem.carry(0.0, grid.times[:-1], place) for place in places], axis=1)
    share, log_forward, spread = (x[..., None] for x in (shares, log_forwards, spreads[slices]))
    return Table(
        jnp.stack(tables, axis=1),
        slices,
        LocalStep(share, log_forward, spread, jnp.full(grid.capacity, cells)),
    )


def _coefficients(problem: Problem, place: int, mesh: Array, cells: Array, own: _Slice) -> Array:
    """Gives one slice's (cells, 4) table for one asset."""
    spread, typical, moneyness = own.spread, own.typical, own.spread * mesh
    variance = jnp.clip(_local_variance(problem, place, moneyness, own), 0, _HIGHEST_VARIANCE)

    # Differences over this gap make v + ¼v·v″ a Gauss-Hermite mean of v, which is never negative.
    gap = stop_gradient(jnp.sqrt(1.5 * typical * variance)) + 1e-5
    cell, along = _located(moneyness + np.array([[-1], [1]]) * gap, spread, cells)
    below, above = (1 - along) * variance[cell] + along * variance[cell + 1]
    slope, curvature = (above - below) / (2 * gap), (above - 2 * variance + below) / gap**2
    square = variance + typical * (variance * (curvature - 3 * slope) / 4 - slope**2 / 8)
    values = jnp.stack([safe_sqrt(jnp.clip(square, variance / 4, 4 * variance)), slope], axis=1)
    # A straight line between two nodes lies off the curve by a twelfth of the second difference, on average.
    values -= (
        jnp.pad(jnp.diff(values, 2, axis=0), ((1, 1), (0, 0))) * (np.arange(len(mesh)) < cells)[:, None] / 12
    )
    return jnp.concatenate([values[:-1], jnp.diff(values, axis=0)], axis=1)


def _local_variance(problem: Problem, place: int, moneyness: Array, own: _Slice) -> Array:
    """Gives the local variance accrued over the slice at each log moneyness, by Dupire for a smile."""
    asset, start, end = problem.assets[place], own.start, own.end
    if isinstance(asset, SmileAsset):
        implied = functools.partial(problem.implied_variance, asset=place)
        return dupire_variance(implied, moneyness, start, end, step=own.width)
    prices = problem.forward((start + end) / 2, place) * jnp.exp(moneyness)
    prices = jnp.maximum(prices, _LOWEST_PRICE * asset.spot + 1e-30)
    return jnp.broadcast_to(problem.variance(start, end, place, prices), moneyness.shape)


def _mesh(capacity: int, cells: Array) -> Array:
    """Gives the nodes y, in spreads. They are even in y / √(1 + y²), which maps the line into (−1, 1)."""
    squashed = (2 * jnp.minimum(np.arange(capacity + 1), cells) - cells) / (cells + 1)
    return squashed / jnp.sqrt(1 - squashed**2)


def _located(moneyness: Array, spread: Array, cells: Array) -> tuple[Array, Array]:
    """Finds the cell that holds each point, and how far along it lies. Past the ends the table is flat."""
    squashed = moneyness / jnp.sqrt(spread**2 + moneyness**2)
    place = jnp.clip((squashed * (cells + 1) + cells) / 2, 0, cells - 1e-9)
    cell = place.astype(jnp.int32)
    return cell, place - cell
