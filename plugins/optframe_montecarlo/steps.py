"""The core's timeline, laid out on the steps of a simulation."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics import safe_divide, safe_sqrt
from optframe.plugin import Problem, SmileAsset, Timeline
from optframe_montecarlo import dynamics
from optframe_montecarlo.arrays import running_sum, unit
from optframe_montecarlo.plan import Program

_CONCENTRATION = 1.5  # under a local volatility, steps are even in time to the power of one over this


class Grid(NamedTuple):
    """A grid holds one level's time steps. Node 0 is today, and step k leads to node k + 1.

    The steps from `count` on are padding at expiry.
    """

    timeline: Timeline
    times: Array
    count: Any
    dates: Array
    """The grid's node for each of the timeline's."""
    reached: Array
    """For each of the grid's nodes, the last of the timeline's that is not after it."""

    @classmethod
    def of(cls, timeline: Timeline, per_interval: Array, capacity: int, concentrated: bool = False) -> "Grid":
        """Cuts each interval of the timeline into its count of steps, and pads them to `capacity`.

        `concentrated` makes the steps shorter near today, where a smile is steepest.
        """
        if capacity == 1:
            return cls(
                timeline, timeline.times[jnp.array([0, -1])], jnp.asarray(1), jnp.arange(2), jnp.arange(2)
            )
        steps = timeline.steps(per_interval, capacity)
        interval, times = jnp.append(0, steps.intervals), steps.times
        reached = interval + (steps.nodes[interval + 1] == jnp.arange(capacity + 1))
        if concentrated:
            start, end = timeline.times[interval], timeline.times[interval + 1]
            along = jax.lax.stop_gradient(safe_divide(times - start, end - start))
            earliest = jax.lax.stop_gradient(safe_divide(start, end))
            warped = ((1 - along) * earliest ** (1 / _CONCENTRATION) + along) ** _CONCENTRATION
            times = start + safe_divide(warped - earliest, 1 - earliest) * (end - start)
        return cls(timeline, times, steps.count, steps.nodes, reached)

    @property
    def events(self) -> Array:
        """The timeline's node for each of the grid's; −1 between the contract's dates and on the padding."""
        return jnp.where(self.dates[self.reached] == jnp.arange(self.capacity + 1), self.reached, -1)

    @property
    def capacity(self) -> int:
        return len(self.times) - 1

    @property
    def live(self) -> Array:
        """Marks the steps that are not padding, as (steps,)."""
        return jnp.less(jnp.arange(self.capacity), self.count)

    def laid(self, by_date: Array) -> Array:
        """Lays one of the timeline's arrays on the grid's nodes, with zeros where there is no date."""
        dated = (self.events >= 0).reshape(-1, *[1] * (by_date.ndim - 1))
        return jnp.where(dated, by_date[self.events], jnp.zeros((), by_date.dtype))

    def fixing_weights(self, problem: Problem) -> Array:
        """Gives each node's weight in the average. A continuous average goes by the trapezoid rule."""
        if problem.averaging is None or not problem.averaging.continuous:
            return self.laid(self.timeline.fixing_weights)
        span, halves = problem.expiry + problem.elapsed, self.half_steps(problem)
        return jnp.append(halves, 0.0) + jnp.append(safe_divide(problem.elapsed, span), halves)

    def half_steps(self, problem: Problem) -> Array:
        """Gives half of each step's share of a continuous average, as (steps,)."""
        span = problem.expiry + problem.elapsed
        return safe_divide(jnp.diff(self.times), span, self.live / self.count) / 2

    def past_mean(self, problem: Problem) -> Array:
        """Gives the past fixings' part in the average, which for a geometric one is a mean of logs."""
        return jnp.asarray(problem.past_total / self.timeline.fixing_total)

    def exposure(self, problem: Problem) -> Array:
        """Gives the share of each step's move that carries through to what the payoff sees, as (steps,)."""
        if problem.averaging is None:
            return self.live.astype(float)
        weights = self.fixing_weights(problem)[1:, None]
        to_come = running_sum(weights[::-1])[::-1, 0]
        return jnp.where(self.live, 1 - to_come, 0.0) if problem.floating_strike else to_come

    def direction(self, weights: Array) -> Array:
        """The unit vector along `weights` over the steps, or along the live steps if the weights vanish."""
        evenly = self.live / jnp.sqrt(self.count)
        return unit(weights, evenly.reshape(-1, *[1] * (weights.ndim - 1)))

    def leading(self, problem: Problem) -> Array:
        """Gives the unit vector over the steps along which a factor moves what the payoff sees the most."""
        fixed = jax.lax.stop_gradient(jnp.abs(self.exposure(problem)) * safe_sqrt(jnp.diff(self.times)))
        return self.direction(fixed)


def grids_for(problem: Problem, program: Program, coarse_steps: ArrayLike) -> Grid:
    """Builds a stack of grids, one for each level. Each halves the steps of the one before."""
    timeline, capacity = problem.timeline(pillars=program.pillars), program.draws.steps
    local = dynamics.has_local_volatility(problem)
    if program.levels == 1:
        coarse = jnp.where(jnp.arange(timeline.length) < timeline.count, 1, 0)
    else:
        # Each interval's share is rounded up, which can add a step for every interval but one.
        room = capacity // 2 ** (program.levels - 1) - timeline.count + 1
        clock = functools.partial(_variance_clock, problem) if local else None
        coarse = timeline.share_steps(jnp.minimum(coarse_steps, room), clock=clock)
    refinements = 2 ** np.arange(program.levels)
    return jax.vmap(lambda refinement: Grid.of(timeline, refinement * coarse, capacity, local))(refinements)


def variance_at_the_money(problem: Problem, place: int, times: Any) -> Any:
    """Gives a local-volatility asset's at-the-money log variance, from today to each of the times.

    It only sizes steps and tables, so it has no derivatives.
    """
    problem, times = problem.unshifted, jax.lax.stop_gradient(times)
    if isinstance(problem.assets[place], SmileAsset):
        return problem.implied_variance(0 * times, times, place)
    return problem.variance(0 * times, times, place) + 0 * times


def _variance_clock(problem: Problem, times: Array) -> Array:
    """Gives the clock that shares out the steps: half by variance, and half by time, more near today."""
    variance = sum(variance_at_the_money(problem, place, times) for place in dynamics.local_places(problem))
    by_variance = safe_divide(variance, jnp.asarray(variance)[-1])
    by_time = safe_divide(times, times[-1]) ** (1 / _CONCENTRATION)
    return by_variance + by_time
