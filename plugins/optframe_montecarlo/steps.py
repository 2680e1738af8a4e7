"""The core's timeline, laid out on the steps of a simulation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_divide, safe_sqrt
from optframe.plugin import Problem, Timeline
from optframe_montecarlo.arrays import running_sum, unit


class Grid(NamedTuple):
    """Node 0 is today, and step k leads to node k + 1. The steps from `count` on are padding at expiry."""

    timeline: Timeline
    times: Array
    count: Any
    dates: Array
    """The grid's node for each of the timeline's."""
    events: Array
    """The timeline's node for each of the grid's; −1 between the contract's dates and on the padding."""

    @classmethod
    def of(cls, timeline: Timeline, per_interval: Array, capacity: int) -> "Grid":
        if capacity == 1:
            return cls(timeline, timeline.times[jnp.array([0, -1])], 1, jnp.arange(2), jnp.arange(2))
        steps = timeline.steps(per_interval, capacity)
        reached = steps.intervals + 1
        events = jnp.where(steps.nodes[reached] == jnp.arange(1, capacity + 1), reached, -1)
        return cls(timeline, steps.times, steps.count, steps.nodes, jnp.append(0, events))

    @property
    def capacity(self) -> int:
        return len(self.times) - 1

    @property
    def live(self) -> Array:
        """(steps,): which are not padding."""
        return jnp.less(jnp.arange(self.capacity), self.count)

    def laid(self, by_date: Array) -> Array:
        """One of the timeline's arrays on the grid's nodes, with zeros where there is no date."""
        dated = (self.events >= 0).reshape(-1, *[1] * (by_date.ndim - 1))
        return jnp.where(dated, by_date[self.events], jnp.zeros((), by_date.dtype))

    def fixing_weights(self, problem: Problem) -> Array:
        """(nodes,): each one's share of the average. A continuous one goes by the trapezoid rule."""
        if problem.averaging is None or not problem.averaging.continuous:
            return self.laid(self.timeline.fixing_weights)
        span, halves = problem.expiry + problem.elapsed, self.half_steps(problem)
        return jnp.append(halves, 0.0) + jnp.append(safe_divide(problem.elapsed, span), halves)

    def half_steps(self, problem: Problem) -> Array:
        """(steps,): half of each one's share of a continuous average."""
        span = problem.expiry + problem.elapsed
        return safe_divide(jnp.diff(self.times), span, self.live / self.count) / 2

    def past_mean(self, problem: Problem) -> Array:
        """The past fixings' part in the mean of the summands."""
        return jnp.asarray(problem.past_total / self.timeline.fixing_total)

    def exposure(self, problem: Problem) -> Array:
        """(steps,): how far each step's move carries through to what the payoff sees."""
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
        """(steps,): the direction in one factor's normals that moves what the payoff sees the most."""
        fixed = jax.lax.stop_gradient(jnp.abs(self.exposure(problem)) * safe_sqrt(jnp.diff(self.times)))
        return self.direction(fixed)
