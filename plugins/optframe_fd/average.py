"""What an arithmetic average is expected to be, and when its parts are fixed."""

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import expm1_ratio, safe_divide
from optframe.plugin import Problem, Timeline


class Average:
    known: Array
    """The part that is fixed by the end of today."""
    after_node: Array
    """For each node of the timeline, the expected part that is fixed after it."""

    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        self.problem, self.times = problem, timeline.times
        if problem.fixing_count:
            parts = timeline.fixing_weights * problem.forward(self.times)
            self.known, parts = problem.past_total / timeline.fixing_total + parts[0], parts[1:]
        else:
            self.known = problem.spots[0] * safe_divide(
                problem.elapsed, problem.expiry + problem.elapsed, 1.0
            )
            parts = self.continuous_part(self.times[:-1], self.times[1:])
        self.after_node = jnp.append(jax.lax.cumsum(parts, reverse=True), 0.0)

    @property
    def expected(self) -> Array:
        return self.known + self.after_node[0]

    def to_come(self, time: Array, interval: Array) -> Array:
        """The expected part that is still to be fixed, at a time in that interval."""
        if self.problem.fixing_count:
            return self.after_node[interval]
        return self.after_node[interval] - self.continuous_part(self.times[interval], time)

    def share(self, start: Array, end: Array) -> Array:
        """The weight of those times in a continuous average."""
        return safe_divide(end - start, self.problem.expiry + self.problem.elapsed)

    def continuous_part(self, start: Array, end: Array) -> Array:
        """What the times from `start` to `end` add to a continuous average, if no pillar lies between."""
        problem = self.problem
        return self.share(start, end) * problem.forward(start) * expm1_ratio(problem.carry(start, end))
