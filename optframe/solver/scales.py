"""How far each number of a contract can move before its price stops looking like a polynomial.

These scales size the steps of `differences`, which reach up to twice as far.
Too wide a step is biased, and too narrow a one is noisy.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.solver.script import Script
from optframe.solver.timeline import Timeline
from optframe.spec.assets import DiffusionAsset, SteppedAsset
from optframe.spec.surfaces import SmileAsset

if TYPE_CHECKING:
    from optframe.solver.problem import Problem

# The moves of a log price that are tried, to find the nearest level at which an expression changes sides.
_DISTANCES = 2.0 ** np.arange(-13, 0)
_NARROWEST, _WIDEST = 0.01, 0.2
_LEAST_VOLATILITY, _USUAL_VOLATILITY = 0.01, 0.2


class Scales(NamedTuple):
    log_prices: Array
    """(assets,)."""
    volatilities: Array
    """(assets,): a typical annual volatility of each."""
    rate: Array
    time: Array

    def of_number(self, path: str, value: Any, spots: Mapping[str, int]) -> Any:
        """`spots` gives the asset's place for the path of each underlying's spot."""
        if path in spots:
            return self.of_spot(spots[path], value)
        if path == "contract.expiry":
            return self.time
        if path.startswith("contract."):
            # A term is as likely as not a level, and moving a level is much like moving the spot.
            return 0.7 * self.log_prices.min() * jnp.where(value == 0, 1.0, jnp.abs(value))
        if path.endswith((".rate", ".zero_rates", ".dividend_yield", ".dividend_yield.values")):
            return self.rate
        if path.startswith("correlations."):
            return jnp.clip((1 - jnp.abs(value)) / 4, 0.005, 0.05)
        return jnp.maximum(jnp.abs(value), 0.02) / 4

    def of_spot(self, asset: int, spot: Any) -> Array:
        return self.log_prices[asset] * jnp.where(spot > 0, spot, 1.0)


def scales_of(problem: Problem) -> Scales:
    timeline, script = problem.timeline(), problem.script
    horizon = jnp.maximum(problem.expiry, 1e-6)
    volatilities = jnp.stack([_volatility(problem, k, horizon) for k in range(len(problem.assets))])
    deviations = jnp.sqrt(timeline.times)[:, None] * volatilities
    log_prices = _smooth_range(problem, script, timeline, deviations)
    dates = jnp.concatenate([timeline.times, problem.pillar_times])
    first_date = jnp.min(jnp.where(dates > 0, dates, horizon))
    rate = jnp.minimum(volatilities.min() / jnp.sqrt(horizon), 0.5 / horizon) / 2
    return Scales(log_prices, volatilities, jnp.minimum(rate, 0.1), first_date / 4)


def _volatility(problem: Problem, place: int, horizon: Array) -> Array:
    asset, today = problem.assets[place], jnp.zeros(())
    if isinstance(asset, DiffusionAsset | SmileAsset):
        variance = problem.variance(today, horizon, place)
    elif isinstance(asset, SteppedAsset):
        calm = jnp.zeros((asset.shock_count, 1))
        variance = problem.step(asset.initial_state(), today, horizon, calm, place).variance
    else:
        variance = _USUAL_VOLATILITY**2 * horizon
    return jnp.maximum(jnp.sqrt(jnp.mean(variance) / horizon), _LEAST_VOLATILITY)


def _smooth_range(problem: Problem, script: Script, timeline: Timeline, deviations: Array) -> Array:
    """(assets,): a date's kinks and jumps are felt over its deviation, or not until the spot is near one."""
    count, calendar = len(problem.assets), script.calendar(timeline)
    nodes = jnp.arange(timeline.length + 1)[:, None, None]
    # Axes: the asset whose price this is, the date, the asset that moves, and how far.
    moves = np.eye(count)[:, None, :, None] * np.concatenate([[0], _DISTANCES, -_DISTANCES])
    spots = problem.spots[:, None, None, None]
    state = {name: script.state[name] for name in script.changing}

    def nearest(prices: Array, extremes: Array, read: str, jumps_only: bool = False) -> Array:
        day = script.run(calendar, nodes, prices, state, {x: extremes[x[1]] for x in script.extremes})
        changed = jnp.zeros((len(nodes), count, moves.shape[-1]), bool)
        for margin in day.margins:
            if read in margin.reads and (margin.jumps or not jumps_only):
                changed |= margin.side != margin.side[..., :1]
        # The level may be only half as far as the first move to pass it, and differences go two scales out.
        return jnp.min(jnp.where(changed[..., 1:], np.tile(_DISTANCES, 2) / 4, jnp.inf), axis=-1)

    moved = spots * np.exp(moves)
    distance = nearest(moved, spots, "price")
    for event, due in zip(script.events, calendar.due, strict=True):
        if script.sets_from_prices(event):  # a later date may have a level anywhere in what is kept
            distance = jnp.where(due[:, None], 0.0, distance)
    scale = jnp.minimum(jnp.maximum(deviations, distance).min(0), deviations[-1])
    if script.extremes:
        scale = jnp.minimum(scale, nearest(spots, moved, "extreme").min(0))
    scale = jnp.clip(scale, _NARROWEST, _WIDEST)

    # Time smooths neither a condition today nor one on an extreme, so a step must stop short of those.
    scale = jnp.minimum(scale, nearest(moved, spots, "price", jumps_only=True)[0])
    if script.extremes:
        scale = jnp.minimum(scale, nearest(spots, moved, "extreme", jumps_only=True).min(0))
    return scale
