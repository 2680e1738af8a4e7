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
    """The conditions that hold throughout a stage. Each is None if the contract has no such thing."""

    edge: Array | None = None
    """The values on the nodes that are `crossed`."""
    floor: Array | None = None
    """What exercise pays."""


class Space:
    """A grid with the pricing equation on it. Values are in today's money, and have the space's `shape`.

    An argument `node` indexes the timeline's dates, and `interval` i runs from its node i to node i + 1.
    """

    problem: Problem
    timeline: Timeline
    stepping: Stepping
    shape: tuple[int, ...]
    crossed: Array
    """Marks the nodes on or beyond a continuous barrier."""
    rate_factor: Array | None = None
    """The short rate's factor at each node of the grid, if the rate is random."""

    def contract(self) -> tuple[Form, Terms]:
        """Gives the clauses that are run on this space, and the numbers and dates that they read."""
        return self.problem.form, self.problem.form_terms(self.timeline)

    def prices(self, time: Array, node: Array) -> list[Array]:
        """Gives each underlying's prices on the grid, once the dividends up to that node are paid."""
        raise NotImplementedError

    def total(self, node: Array) -> Array | None:
        """Gives an average's running total before the node's fixing, if an axis carries it."""
        return None

    def unit(self, time: Array) -> Array:
        """Gives the value, in today's money, of 1 that is paid at that time."""
        return self.problem.discount(time)

    def over_interval(self, solve: Callable[[Stage, State], State], state: State, interval: Array) -> State:
        """Applies solve(stage, state) for each stage of the interval, the latest first."""
        return self.stepping.over_stages(solve, state, interval)

    def solved(
        self, stage: Stage, interval: Array, known: Array, limits: Limits, memory: Any = None
    ) -> tuple[Array, Any]:
        """Solves one stage from the `known` values, and gives the new values and the new `memory`.

        The memory is what an American's solve hands on to the next stage. It is None where there is no floor.
        """
        raise NotImplementedError

    def first_memory(self, values: Array, floor: Array, kept: Array) -> Array:
        """Gives the memory that an interval starts with, where the one after it ended with `kept`."""
        return kept

    def before_fixing(self, values: Array, node: Array) -> Array:
        """Gives the values just before the node's fixing of an average, from those just after."""
        return values

    def before_dividend(self, values: Array, node: Array, across_barriers: Array) -> Array:
        """Gives the values just before the node's dividends, from those just after.

        `across_barriers` lets them be read beyond a continuous barrier, as an option that has knocked in is.
        """
        raise NotImplementedError

    def at_spot(self, values: Array) -> Array:
        """Interpolates today's values on the grid at today's market, which gives one number."""
        raise NotImplementedError

    def beside_barriers(self) -> Array:
        """Marks the nodes on either side of the place where `crossed` begins or ends."""
        ends = jnp.concatenate([self.crossed[:1], self.crossed, self.crossed[-1:]])
        return jnp.broadcast_to(ends[2:] != ends[:-2], self.shape)

    def cutting_error(self, values: Array, beside: Array, node: Array) -> Array:
        """Bounds what refinement may miss, where a date cuts these values at the nodes `beside` it."""
        return jnp.zeros(())

    def remaining_error(self, values: Array, value: Array) -> Array:
        """Bounds what else refinement may miss, given today's values on the grid and the price."""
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
    """Gives the value with any spot below its anchor raised to it, and the change along the tangent.

    Their sum extends `value_at` in a straight line to spots that are too small for the grid.
    """
    tiny = spots < anchors
    level, change = jax.jvp(
        value_at, (jnp.where(tiny, anchors, spots),), (jnp.where(tiny, spots - anchors, 0.0),)
    )
    return level, change
