"""The two spaces of an arithmetic average: Vecer's line, and an axis of its own beside the price's."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from optframe import European
from optframe.form import EXPIRY, Clause, Form, Payout, Price, Terms
from optframe.numerics import expm1_ratio, safe_divide, safe_sqrt
from optframe.plugin import Problem, Timeline
from optframe_fd.axis import Axis, read, read_anywhere, stretched_axis
from optframe_fd.line import Line
from optframe_fd.mesh import Mesh, is_piecewise_linear
from optframe_fd.reach import least_deviation, reach, truncation_error
from optframe_fd.space import Limits, Space
from optframe_fd.stencils import spacing
from optframe_fd.stepping import Stage, State, Stepping
from optframe_fd.tridiagonal import line_solver


class Average:
    """What the average is expected to be, and when its parts are fixed."""

    known: Array
    """The part that is fixed by the end of today."""
    after_node: Array
    """For each node of the timeline, the expected part that is fixed after it."""

    def __init__(self, problem: Problem, timeline: Timeline, drops: ArrayLike = 0.0) -> None:
        """`drops` is the log of what cash dividends leave of the forward at each node."""
        self.problem, self.times = problem, timeline.times
        if problem.fixing_count:
            parts = timeline.fixing_weights * problem.forward(self.times) * jnp.exp(drops)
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
        """Gives the expected part that is still to be fixed, at a time in that interval."""
        if self.problem.fixing_count:
            return self.after_node[interval]
        return self.after_node[interval] - self.continuous_part(self.times[interval], time)

    def share(self, start: Array, end: Array) -> Array:
        """Gives the weight that the times from `start` to `end` have in a continuous average."""
        return safe_divide(end - start, self.problem.expiry + self.problem.elapsed)

    def continuous_part(self, start: Array, end: Array) -> Array:
        """Gives what those times are expected to add to a continuous average, if no pillar lies between."""
        problem = self.problem
        return self.share(start, end) * problem.forward(start) * expm1_ratio(problem.carry(start, end))


class VecersLine(Space):
    """The space of a European call or put on a lognormal asset's average (Vecer, 2001 and 2002).

    A holding of the asset that is sold off as the fixings pass ends up worth the average less the
    strike. Its value z, counted in units of the asset over its forward, has dz = σ·(holding − z) dW,
    and the option is a plain one on the strike plus z.
    """

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.problem, self.timeline = problem, problem.timeline(pillars=not problem.fixing_count)
        self._average, self._final = Average(problem, self.timeline), problem.forward(problem.expiry)
        (self._strike,), expected = problem.payoff.breakpoints(), self._average.expected
        self._today = self._final - expected if problem.floating_strike else expected - self._strike

        # Near the payoff's kink at z = 0, this is the variance that z gains in each interval.
        ends = self.timeline.times[:-1], self.timeline.times[1:]
        intervals = jnp.arange(self.timeline.length)
        held = stop_gradient(jnp.stack([self._holding(time, intervals) for time in ends]))
        gains = stop_gradient(problem.variance(*ends)) * jnp.mean(held**2, axis=0)
        self._axis = self._values_of_z(mesh, jnp.max(jnp.abs(held)), safe_sqrt(jnp.sum(gains)))
        self.stepping = Stepping(
            problem, self.timeline, mesh, clock=lambda _: jnp.append(0.0, jnp.cumsum(gains))
        )
        self._spacing, self.shape = spacing(self._axis.nodes, self._axis.last), self._axis.nodes.shape

    def contract(self) -> tuple[Form, Terms]:
        """Replaces the average's clauses with one payment at expiry, on the price that z stands for."""
        return Form((Clause(EXPIRY, pay=Payout((Price(0),))),)), super().contract()[1]

    def prices(self, time: Array, node: Array) -> list[Array]:
        return [self._axis.nodes + self._strike]

    def solved(
        self, stage: Stage, interval: Array, known: Array, limits: Limits, memory: Any = None
    ) -> tuple[Array, Any]:
        exposure = self._holding((stage.start + stage.end) / 2, interval) - self._axis.nodes
        variance = stage.weight * self.problem.variance(stage.start, stage.end) * exposure**2
        return line_solver(self._spacing.stencil(variance), self._axis.last)(known), None

    def at_spot(self, values: Array) -> Array:
        return read(values, self._axis.nodes, self._today, self._axis.smooth)

    def remaining_error(self, values: Array, value: Array) -> Array:
        return truncation_error(self.problem, value, Line.truncation)

    def _holding(self, time: Array, interval: Array) -> Array:
        """Gives the expected average still to be fixed or, for a floating strike, the forward less that."""
        to_come = self._average.to_come(time, interval)
        return self._final - to_come if self.problem.floating_strike else to_come

    def _values_of_z(self, mesh: Mesh, most_held: Array, spread: Array) -> Axis:
        """Lays the nodes of z, which concentrate within about `spread` of the kink at z = 0."""
        fixed, today = self.problem.map(stop_gradient), stop_gradient(self._today)
        scale = jnp.abs(today) + most_held
        scale = jnp.where(scale > 0, scale, 1.0)
        least = least_deviation(today / scale)
        focus = jnp.minimum(0.6 * spread, 0.2 * most_held)
        focus = jnp.maximum(focus, least / 3 * jnp.maximum(most_held, 1e-3 * scale))
        far = scale * jnp.expm1(reach(fixed, fixed.spots[0], least)[1])
        low, high = jnp.minimum(today, 0.0) - far, jnp.maximum(today, 0.0) + far
        if not fixed.floating_strike:  # above the holding, z can never turn negative
            high = jnp.minimum(high, 2 * jnp.maximum(today, most_held) + focus)
        return stretched_axis(low, high, focus, mesh)


class PriceAndAverage(Line):
    """The space of any average that Vecer's line cannot price (Zvan, Forsyth and Vetzal, 1999).

    Between two fixings each column diffuses as a plain option does, and a fixing moves value across the
    columns. A column stands for the average's innovation so far: the weighted sum of each fixing less its
    forward. That starts at zero and has no drift, so the same nodes suit every date.
    """

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        super().__init__(problem, mesh, (mesh.program.most_cells + 1,))
        self._average = Average(problem, self.timeline, self.drops)
        self._is_plain = isinstance(problem.exercise, European) and not problem.floating_strike
        self._innovations = self._axis_of_innovations(mesh)

    def contract(self) -> tuple[Form, Terms]:
        """A payoff that is known before expiry is put on the nodes then, since nothing would smooth it."""
        (form, terms), problem = super().contract(), self.problem
        if not (self._is_plain and problem.fixing_count and problem.barrier is None):
            return form, terms
        nodes = jnp.arange(self.timeline.length + 1)
        known = nodes == jnp.max(jnp.where(self.timeline.fixings > 0, nodes, 0))
        clauses = (*form.clauses[:-1], replace(form.clauses[-1], paid="expiry"))
        return Form(clauses), terms._replace(due={**terms.due, EXPIRY: known})

    def total(self, node: Array) -> Array:
        problem, average = self.problem, self._average
        to_come = average.after_node[node - 1 if problem.fixing_count else node]
        count = self.timeline.fixing_total if problem.fixing_count else problem.expiry + problem.elapsed
        return jnp.multiply(count, stop_gradient(average.expected - to_come) + self._innovations.nodes[None])

    def before_fixing(self, values: Array, node: Array) -> Array:
        if not self.problem.fixing_count:
            return values
        weight, after = self.timeline.fixing_weights[node], self._average.after_node
        return self._moved(values, self.timeline.times[node], node, weight, after[node - 1] - after[node])

    def over_interval(self, solve: Callable[[Stage, State], State], state: State, interval: Array) -> State:
        """A continuous average goes by the trapezoid rule: half of each step is fixed at either end."""
        if self.problem.fixing_count:
            return super().over_interval(solve, state, interval)

        def fixed(state: State, time: Array, part: Array) -> State:
            """Applies a fixing to every copy. `part` holds its weight and what it is expected to add."""
            moved = jnp.vectorize(lambda x: self._moved(x, time, interval, *part), signature="(p,a)->(p,a)")
            found: State = jax.tree.map(moved, state)
            return found

        def step(start: Array, end: Array, later: tuple[State, Array]) -> tuple[State, Array]:
            """Takes one step back, and hands on the half of its fixing that is due at its start."""
            half = jnp.stack([self._average.share(start, end), self._average.continuous_part(start, end)]) / 2
            return self.stepping.over_one_step(solve, fixed(later[0], end, later[1] + half), start, end), half

        state, pending = self.stepping.over_steps(step, (state, jnp.zeros(2)), interval)
        return fixed(state, self.timeline.times[interval], pending)

    def along_price(self, values: Array) -> Array:
        """The columns do not move with the spot, so what today adds to the average shows as an innovation."""
        today = self._average.known - stop_gradient(self._average.known)
        return read(values.T, self._innovations.nodes, today, self._innovations.smooth)

    def _moved(self, values: Array, time: Array, node: Array, weight: Array, expected: Array) -> Array:
        """Gives the values before a fixing of that weight, which is expected to add `expected`."""
        innovations = weight * self.prices(time, node)[0] - stop_gradient(expected)
        nodes, within = self._innovations.nodes, (0, self._innovations.last)
        return jax.vmap(lambda row, own: read_anywhere(row, nodes, nodes + own, within))(values, innovations)

    def _axis_of_innovations(self, mesh: Mesh) -> Axis:
        """Lays the columns, which concentrate within about a standard deviation of the average."""
        problem, span, average = self.problem, self.span, self._average
        times, to_come, expected = stop_gradient((average.times, average.after_node, average.expected))
        size = jnp.maximum(to_come[0], 1e-3 * self.anchor)
        exposure = safe_sqrt(safe_divide(jnp.diff(times) @ (to_come[:-1] / size) ** 2, times[-1]))
        focus = size * jnp.minimum(span.deviation, 1.0) * jnp.maximum(exposure, 1e-2)
        low, high = size * jnp.expm1(span.low + self.drops[-1]), size * jnp.expm1(span.high)
        if self._is_plain and is_piecewise_linear(problem):  # past this it is sure to end above the strike
            (strike,) = stop_gradient(problem.payoff.breakpoints())
            high = jnp.minimum(high, 2 * (jnp.maximum(strike - expected, 0.0) + size))
        return stretched_axis(low, high, focus, mesh)
