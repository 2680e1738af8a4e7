"""One asset whose price is the only state, marched back from expiry on a line."""

import jax
import jax.numpy as jnp
from jax import Array

from optframe.plugin import Estimate, Problem
from optframe_fd.mesh import Mesh, has_only_pillars
from optframe_fd.obstacle import solve_above
from optframe_fd.option import Option, Values
from optframe_fd.stepping import Stage, Stepping, ThroughPillars

_Known = tuple[Array, Array | None, Array | None]
"""The live and the waiting values, and an American's excess over its payoff as a guess at the next."""


def price_one_asset(problem: Problem, mesh: Mesh) -> Estimate:
    option = Option(problem, mesh)
    line, timeline, last = option.line, option.timeline, option.line.axis.last
    walk = ThroughPillars if has_only_pillars(problem) else Stepping
    stepping = walk(problem, timeline, mesh, graded=option.american)

    def back_from(node: Array, values: Values) -> Values:
        def solve(stage: Stage, known: _Known) -> _Known:
            live, waiting, excess = known
            floor, ended = option.floor_and_ended(stage.time, node - 1)
            if stopped := option.knocks_out_at_any_time:
                live = jnp.where(line.crossed, ended, live)
            if excess is None:
                live = line.solved(stage, node - 1, live, stopped)
            else:
                stencil = line.stencil(stage, node - 1, stopped)
                live = solve_above(stencil, last, live, floor, excess, line.cornered)
                excess = jax.lax.stop_gradient(live - floor)
            if waiting is not None:
                waiting = line.solved(stage, node - 1, jnp.where(line.crossed, live, waiting), stopped=True)
            return live, waiting, excess

        live, waiting, error = option.before_date(values, node)
        floor, _ = option.floor_and_ended(timeline.times[node], node - 1)
        excess = jax.lax.stop_gradient(live - floor) if option.american else None
        live, waiting, _ = line.over_stages(stepping, solve, (live, waiting, excess), node - 1)
        return Values(live, waiting, error)

    return option.today(stepping.over_dates(back_from, option.at_expiry()))
