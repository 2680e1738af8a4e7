"""European calls and puts on an arithmetic average, where volatility depends on the price.

Vecer's change of variable then fails, so the average gets an axis of its own (Zvan, Forsyth and Vetzal,
1999). Between two fixings each column diffuses as a plain option does, and a fixing moves value across the
columns. A column stands for the average's surprise so far: the weighted sum of each fixing less its forward.
That starts at zero and has no drift, so the same nodes suit every date.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from optframe.numerics import safe_divide, safe_sqrt
from optframe.plugin import Estimate, Problem
from optframe_fd.average import Average
from optframe_fd.axis import Axis, read, read_anywhere, stretched_axis
from optframe_fd.features import Features
from optframe_fd.line import Line
from optframe_fd.mesh import Mesh
from optframe_fd.smoothing import smooth_payoff
from optframe_fd.stepping import Stage, Stepping
from optframe_fd.unseen import truncation_error

_Pending = tuple[Array, Array]
"""A fixing that is still to be applied: its weight, and that weight times its forward."""


def price_local_asian(problem: Problem, mesh: Mesh) -> Estimate:
    return _March(problem, mesh).price()


class _March:
    """Values are discounted to today. They have a row for each price, and a column for each surprise."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.problem, self.timeline = problem, problem.timeline(pillars=True)
        strikes = () if problem.floating_strike else problem.payoff.breakpoints()
        self.line = Line(problem, self.timeline, mesh, Features(strikes))
        self.stepping = Stepping(problem, self.timeline, mesh)
        self.average = Average(problem, self.timeline)
        self.axis = self._surprises(mesh)
        self.weights = self.timeline.fixing_weights.at[0].set(0.0)
        self.last = self.timeline.count
        """The node on which the payoff becomes known."""
        if problem.fixing_count and not problem.floating_strike:
            self.last = jnp.max(jnp.where(self.weights > 0, jnp.arange(len(self.weights)), 0))

    def price(self) -> Estimate:
        back_from = self._over_fixing if self.problem.fixing_count else self._over_continuous_interval
        values = self.line.at_spot(self.stepping.over_dates(back_from, self._at_last_date()))
        # The columns do not move with the spot, so what today adds to the average shows as a surprise.
        today = self.average.known - stop_gradient(self.average.known)
        value = read(values, self.axis.nodes, today, self.axis.smooth)
        return Estimate(value, truncation_error(self.problem, value))

    def _at_last_date(self) -> Array:
        """The payoff, with that date's own fixing in it, so that its kink is smoothed along both axes."""
        problem, time = self.problem, self.timeline.times[self.last]
        prices, weight = self.line.prices_at(time, 0)[:, None], self.weights[self.last]
        expected = stop_gradient(self.average.expected - weight * problem.forward(time))
        averages = expected + self.axis.nodes + weight * prices
        seen, size = (prices - averages, prices) if problem.floating_strike else (averages, self.line.anchor)
        return smooth_payoff(problem.payoff, seen, size + jnp.abs(averages), problem.discount(problem.expiry))

    def _over_fixing(self, node: Array, values: Array) -> Array:
        time, weight = self.timeline.times[node], self.weights[node]
        fixing, due = (weight, weight * self.problem.forward(time)), (weight > 0) & (node < self.last)
        values = jax.lax.cond(due, lambda: self._before_fixing(values, time, fixing), lambda: values)
        before: Array = jax.lax.cond(
            node > self.last, lambda: values, lambda: self.line.diffused(values, self.stepping, node - 1)
        )
        return before

    def _over_continuous_interval(self, node: Array, values: Array) -> Array:
        """By the trapezoid rule: half of each step's weight is fixed at either end of it."""

        def solve(stage: Stage, known: Array) -> Array:
            return self.line.solved(stage, node - 1, known)

        def step(start: Array, end: Array, later: tuple[Array, _Pending]) -> tuple[Array, _Pending]:
            values, (weight, expected) = later
            half = self.average.share(start, end) / 2, self.average.continuous_part(start, end) / 2
            values = self._before_fixing(values, end, (weight + half[0], expected + half[1]))
            return self.stepping.over_one_step(solve, values, start, end), half

        nothing = jnp.zeros(())
        values, pending = self.stepping.over_steps(step, (values, (nothing, nothing)), node - 1)
        return self._before_fixing(values, self.timeline.times[node - 1], pending)

    def _before_fixing(self, values: Array, time: Array, fixing: _Pending) -> Array:
        (weight, expected), nodes = fixing, self.axis.nodes
        surprises = weight * self.line.prices_at(time, 0) - stop_gradient(expected)

        def moved(row: Array, surprise: Array) -> Array:
            return read_anywhere(row, nodes, nodes + surprise, (0, self.axis.last))

        return jax.vmap(moved)(values, surprises)

    def _surprises(self, mesh: Mesh) -> Axis:
        """Nodes that crowd within about a standard deviation of the average."""
        problem, span, average = self.problem, self.line.span, self.average
        times, to_come, expected = stop_gradient((average.times, average.after_node, average.expected))
        size = jnp.maximum(to_come[0], 1e-3 * self.line.anchor)
        exposure = safe_sqrt(safe_divide(jnp.diff(times) @ (to_come[:-1] / size) ** 2, times[-1]))
        focus = size * jnp.minimum(span.deviation, 1.0) * jnp.maximum(exposure, 1e-2)
        low, high = size * jnp.expm1(span.low), size * jnp.expm1(span.high)
        if not problem.floating_strike:  # past this the average is sure to end above the strike
            (strike,) = stop_gradient(problem.payoff.breakpoints())
            high = jnp.minimum(high, 2 * (jnp.maximum(strike - expected, 0.0) + size))
        return stretched_axis(low, high, focus, mesh)
