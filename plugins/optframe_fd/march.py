"""The one march: back from expiry, through each date and the interval before it, on any space.

On one date the dividend is paid first and the clauses follow, so the march meets them the other way round.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe.plugin import Estimate, Problem, ShortRate, Vanilla
from optframe_fd.average import PriceAndAverage, VecersLine
from optframe_fd.breaks import averaged_payoff
from optframe_fd.dates import Dates
from optframe_fd.factor import PriceAndFactor, PriceAndRate
from optframe_fd.line import Line
from optframe_fd.mesh import (
    Mesh,
    axis_count,
    follows_average,
    has_continuous_barrier,
    has_second_factor,
    is_american,
    is_plain_option,
)
from optframe_fd.pair import Pair
from optframe_fd.space import Limits, Point, Space
from optframe_fd.stepping import Stage, Stepping

_BESIDE = 1e-12  # how far from a jump or a barrier, as a share of the price, the payoff is sampled
_BARRIER_CELLS = 15


def space_for(problem: Problem, mesh: Mesh) -> Space:
    """Builds the grid whose axes suit the problem's market and contract."""
    if not axis_count(problem):
        return Point(problem, Stepping(problem, problem.timeline(), mesh))
    if problem.averaging is not None:
        return PriceAndAverage(problem, mesh) if follows_average(problem) else VecersLine(problem, mesh)
    if isinstance(problem.rates, ShortRate):
        return PriceAndRate(problem, mesh)
    if has_second_factor(problem):
        return PriceAndFactor(problem, mesh)
    return Pair(problem, mesh) if len(problem.assets) == 2 else Line(problem, mesh)


class _Carried(NamedTuple):
    values: Array
    """A copy of the space for each state. Of a knock-in's two, the last is the option in force."""
    memory: Any
    """What the space remembers of an American's floor."""
    error: Array
    """What the cuts so far may have added."""


class March:
    """Prices a contract on one grid, by backward induction from expiry."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self._problem, self._mesh, self._space = problem, mesh, space_for(problem, mesh)
        self._dates, self._timeline = Dates(self._space), self._space.timeline
        self._american, self._continuous = is_american(problem), has_continuous_barrier(problem)
        self._knocks_in = problem.barrier is not None and problem.barrier.knocks_in

    def price(self) -> Estimate:
        """Gives the price, with a bound on the part of its error that refinement would not show."""
        space = self._space
        memory = jnp.zeros(space.shape) if self._american else None
        nothing = _Carried(jnp.zeros(self._dates.shape), memory, jnp.zeros(()))
        values, _, error = space.stepping.over_dates(self._back_from, nothing)
        value = self._dates.today(values)
        return Estimate(value, error + jax.vmap(space.remaining_error, (0, None))(values, value).max())

    def _back_from(self, node: Array, carried: _Carried) -> _Carried:
        """Carries the values from just after a node of the timeline to just after the node before it."""
        values, memory, error = carried
        moments = [(self._dates.moments.is_due(node), self._before_clauses)]
        if self._problem.dividend_count:
            moments.append((jnp.any(self._timeline.dividends[node] > 0), self._before_dividends))
        for happens, before in moments:
            values, added = jax.lax.cond(happens, before, lambda same, _: (same, jnp.zeros(())), values, node)
            error += added
        return _Carried(*self._over_interval(values, memory, node), error)

    def _before_clauses(self, values: Array, node: Array) -> tuple[Array, Array]:
        """Gives the values just before the node's fixing and clauses, and the error that those add."""
        space = self._space
        if is_plain_option(self._problem):
            time = self._timeline.times[node]
            prices = [jnp.broadcast_to(each, space.shape) for each in space.prices(time, node)]
            return space.unit(time) * averaged_payoff(self._problem, prices)[None], jnp.zeros(())
        values = jax.vmap(space.before_fixing, (0, None))(values, node)
        values, error = self._dates.before(self._dates.moments.dated, values, node, node)
        if self._continuous:  # a kink may lie beside the barrier, where few paths end without touching it
            untouched = _BARRIER_CELLS / (self._mesh.cells * self._mesh.refinement)
            error += untouched * space.cutting_error(values[-1], space.beside_barriers(), node)
        return values, error

    def _before_dividends(self, values: Array, node: Array) -> tuple[Array, Array]:
        """Gives the values just before the node's dividends, and the error that any clauses then add."""
        in_force = self._knocks_in & (jnp.arange(len(values)) == 1)
        values = jax.vmap(self._space.before_dividend, (0, None, 0))(values, node, in_force)
        if (form := self._dates.moments.at_drop).clauses:
            return self._dates.before(form, values, node, node - 1)
        return values, jnp.zeros(())

    def _over_interval(self, values: Array, memory: Any, node: Array) -> tuple[Array, Any]:
        """Solves the equation back over the interval that ends at `node`, for the values and the memory."""
        space, interval = self._space, node - 1
        if len(values) > 1 and not (self._american or self._continuous):  # the copies are all alike

            def solve_all(stage: Stage, known: Array) -> Array:
                return jax.vmap(lambda copy: space.solved(stage, interval, copy, Limits())[0])(known)

            return space.over_interval(solve_all, values, interval), memory

        def solve(stage: Stage, known: tuple[list[Array], Any]) -> tuple[list[Array], Any]:
            """Solves for the option in force, which is then the edge of a knock-in that is still waiting."""
            (*waiting, live), memory = known
            live, memory = space.solved(stage, interval, live, self._limits(stage.time, interval), memory)
            on_barrier = Limits(live if self._continuous else None)
            return [*(space.solved(stage, interval, each, on_barrier)[0] for each in waiting), live], memory

        copies, (edge, floor) = list(values), self._limits(self._timeline.times[node], interval)
        if self._continuous:
            copies[0] = jnp.where(space.crossed, copies[-1] if edge is None else edge, copies[0])
        if floor is not None:
            memory = space.first_memory(copies[-1], floor, memory)
        copies, memory = space.over_interval(solve, (copies, memory), interval)
        return jnp.stack(copies), memory

    def _limits(self, time: Array, interval: Array) -> Limits:
        """Gives the limits on the option in force: a knock-out's rebate, and what exercise pays."""
        problem, space, knocks_out = self._problem, self._space, self._continuous and not self._knocks_in
        if not (self._american or knocks_out):
            return Limits()
        unit = space.unit(time) * problem.lags.ratio(time, space.rate_factor, dated=False)
        edge = unit * problem.barrier.rebate if problem.barrier and knocks_out else None
        if not self._american:
            return Limits(edge)
        floor = unit * self._exercise_pays(problem.combined(space.prices(time, interval)), knocks_out)
        if edge is not None:  # it can be exercised just short of the barrier
            floor = edge = jnp.where(space.crossed, jnp.maximum(edge, floor), floor)
        return Limits(edge, floor)

    def _exercise_pays(self, prices: Array, knocks_out: bool) -> Array:
        """Gives the payoff, on the better side of a jump that lies on a node, and short of a knock-out."""
        payoff, barrier = self._problem.payoff, self._problem.barrier
        if isinstance(payoff, Vanilla):
            # Holding on is never worth less than nothing, so the payoff can do without its kink.
            return jnp.asarray(payoff.sign * (prices - payoff.strike))
        sides = [prices * (1 - _BESIDE), prices * (1 + _BESIDE)]
        if barrier and knocks_out:
            lower, upper = barrier.levels
            lowest = None if lower is None else lower * (1 + _BESIDE)
            highest = None if upper is None else upper * (1 - _BESIDE)
            sides = [jnp.clip(side, lowest, highest) for side in sides]
        return jnp.maximum(*map(payoff.value, sides))
