"""Marches a contract of events on one asset back from expiry. Values are discounted to today throughout.

State is flags, and each combination of them is a column of the line.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.plugin import Problem, Sampled, Timeline
from optframe_fd.breaks import Later, Sides, averaged_at_breaks
from optframe_fd.features import Features
from optframe_fd.line import Line
from optframe_fd.mesh import Mesh, lands_on_pillars
from optframe_fd.stepping import Stepping
from optframe_fd.unseen import cutting_error, truncation_error

_STEP = 0.15  # of a difference, as a share of its number's scale


def price_events(problem: Problem, mesh: Mesh) -> Sampled:
    return problem.repriced(lambda moved, fixed, _: _March(moved, fixed, mesh).price(), _STEP)


class _March:
    def __init__(self, problem: Problem, fixed: Problem, mesh: Mesh) -> None:
        """The nodes and the counts of steps are those of `fixed`, so that the price moves smoothly."""
        self.problem, self.script = problem, problem.script
        self.timeline = problem.timeline(pillars=lands_on_pillars(problem))
        self.calendar = self.script.calendar(self.timeline)
        self.due = jnp.any(jnp.stack([jnp.zeros_like(self.timeline.monitored), *self.calendar.due]), 0)

        unmoved: Timeline = fixed.timeline(pillars=lands_on_pillars(problem))
        features = Features(cuts=self.due | jnp.any(unmoved.dividends > 0, axis=1))
        self.line, self.stepping = Line(fixed, unmoved, mesh, features), Stepping(fixed, unmoved, mesh)
        self.line.problem = self.stepping.problem = problem
        self.line.timeline = self.stepping.timeline = self.timeline

    def price(self) -> Sampled:
        def back_from(node: Array, carried: tuple[Array, Array]) -> tuple[Array, Array]:
            values, error = jax.lax.cond(
                self.due[node], self._before_events, lambda same, _: same, carried, node
            )
            if self.problem.dividend_count:
                drops = self.timeline.dividends[node, 0] > 0
                values = jax.lax.cond(drops, self.line.before_dividend, lambda same, _: same, values, node)
            return self.line.diffused(values, self.stepping, node - 1), error

        nothing = jnp.zeros((len(self.line.prices), 2 ** len(self.script.changing)))
        values, error = self.stepping.over_dates(back_from, (nothing, jnp.zeros(())))
        today = {name: self.script.state[name] for name in self.script.changing}
        value = self._worth(
            0, self.problem.spots[0], today, lambda column: self.line.at_spot(values)[column]
        )[0]
        return Sampled(value, error + truncation_error(self.problem, value))

    def _before_events(self, carried: tuple[Array, Array], node: Array) -> tuple[Array, Array]:
        values, error = carried
        columns = np.arange(values.shape[1])
        flags = {name: columns >> bit & 1 for bit, name in enumerate(self.script.changing)}
        before, parity = averaged_at_breaks(
            lambda prices, later: self._worth(node, prices, flags, later),
            self.line.prices_at(self.timeline.times[node], node),
            values,
            self.line.axis.last,
        )
        # Which column a path is in is not known, so the worst stands for all.
        errors = jax.vmap(lambda column, kept: cutting_error(self.line, column, kept, node), 1)(
            values, parity
        )
        return before, error + errors.max()

    def _worth(self, node: Any, prices: Array, flags: Mapping[str, Any], later: Later) -> tuple[Array, Sides]:
        """The value just before the node's events, and the side that each of their conditions took."""
        day = self.script.run(self.calendar, node, [prices], flags)
        column = sum(2**bit * (day.state[name] != 0) for bit, name in enumerate(self.script.changing))
        discount = self.problem.discount(self.timeline.times[node])
        final, afterwards = self.problem.discount(self.problem.expiry), later(column)
        settled = day.settle(afterwards / discount, final / discount)
        worth = discount * settled.paid + final * settled.owed + jnp.where(settled.goes_on, afterwards, 0.0)
        return worth, [*(margin.side for margin in day.margins), *settled.taken]
