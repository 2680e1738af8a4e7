"""What the march needs of a grid, whatever its axes stand for. A space knows the model, and no clause."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe.form import Form, Terms
from optframe.plugin import Problem, Timeline
from optframe_fd.stepping import Stage, State, Stepping


class Limits(NamedTuple):
    """What holds at every moment of a stage. Each is None if the contract has no such thing."""

    edge: Array | None = None
    """The values on the nodes that are `crossed`."""
    floor: Array | None = None
    """What exercise pays."""


class Space:
    """Values are in today's money throughout, and have the space's `shape`."""

    problem: Problem
    timeline: Timeline
    stepping: Stepping
    shape: tuple[int, ...]
    crossed: Array
    """Marks the nodes on or beyond a continuous barrier."""
    rate_factor: Array | None = None
    """A random rate's, at each node."""

    def contract(self) -> tuple[Form, Terms]:
        return self.problem.form, self.problem.form_terms(self.timeline)

    def prices(self, time: Array, node: Array) -> list[Array]:
        """Each underlying's, once the dividends up to that node of the timeline are paid."""
        raise NotImplementedError

    def total(self, node: Array) -> Array | None:
        """An average's running total before the node's fixing, if an axis carries it."""
        return None

    def unit(self, time: Array) -> Array:
        """The value of 1 that is paid at that time."""
        return self.problem.discount(time)

    def over_interval(self, solve: Callable[[Stage, State], State], state: State, interval: Array) -> State:
        """Applies solve(stage, state) for each stage of the interval, the latest first."""
        return self.stepping.over_stages(solve, state, interval)

    def solved(
        self, stage: Stage, interval: Array, known: Array, limits: Limits, memory: Any = None
    ) -> tuple[Array, Any]:
        """The values after one stage, and what the space remembers of the floor for the next."""
        raise NotImplementedError

    def first_memory(self, values: Array, floor: Array, kept: Array) -> Array:
        """What an interval starts with, where the one after it ended with `kept`."""
        return kept

    def before_fixing(self, values: Array, node: Array) -> Array:
        return values

    def before_dividend(self, values: Array, node: Array, across_barriers: Array) -> Array:
        """The values just before the node's dividends, from those just after."""
        raise NotImplementedError

    def at_spot(self, values: Array) -> Array:
        """From today's values."""
        raise NotImplementedError

    def beside_barriers(self) -> Array:
        ends = jnp.concatenate([self.crossed[:1], self.crossed, self.crossed[-1:]])
        return jnp.broadcast_to(ends[2:] != ends[:-2], self.shape)

    def cutting_error(self, values: Array, beside: Array, node: Array) -> Array:
        """What refinement may miss, where a date cuts through these values at the nodes `beside` it."""
        return jnp.zeros(())

    def remaining_error(self, values: Array, value: Array) -> Array:
        """What else it may miss, given today's values and the contract's."""
        raise NotImplementedError


class Point(Space):
    """A contract that reads no price needs no grid under known rates."""

    shape = (1,)

    def __init__(self, problem: Problem, stepping: Stepping) -> None:
        self.problem, self.timeline, self.stepping = problem, stepping.timeline, stepping

    def prices(self, time: Array, node: Array) -> list[Array]:
        return []

    def over_interval(self, solve: Callable[[Stage, State], State], state: State, interval: Array) -> State:
        return state

    def before_dividend(self, values: Array, node: Array, across_barriers: Array) -> Array:
        return values

    def at_spot(self, values: Array) -> Array:
        return values[0]

    def remaining_error(self, values: Array, value: Array) -> Array:
        return jnp.zeros(())


def extended(value_at: Callable[[Array], Array], spots: Array, anchors: Array) -> tuple[Array, Array]:
    """The value with any spot below its anchor raised to it, and the change along the tangent back down."""
    tiny = spots < anchors
    level, change = jax.jvp(
        value_at, (jnp.where(tiny, anchors, spots),), (jnp.where(tiny, spots - anchors, 0.0),)
    )
    return level, change
