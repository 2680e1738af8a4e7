"""Where and when a contract makes its value rough, which is all that a line needs to know of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe.form import Observation, Price
from optframe.numerics import safe_sqrt
from optframe.plugin import Problem, Timeline
from optframe_fd.mesh import cut_count, has_continuous_barrier, is_american, is_piecewise_linear, is_vanilla

_LEAST_POWER, _MOST_POWER = 3.0, 12.0


class Features(NamedTuple):
    """The kinks, jumps, barriers and growth of a contract, by which a grid places its nodes."""

    levels: Sequence[Array] = ()
    """The prices at which the value has a kink or a jump on some date."""
    cuts: Array | None = None
    """For each node of the timeline, whether a choice or a condition may cut the value there."""
    fresh: Sequence[tuple[Array, Array]] = ()
    """Levels whose kink or jump an earlier date may cut again, each with the nodes at which it is made."""
    lower: Array | None = None
    upper: Array | None = None
    """The continuous barriers, which are watched at all times."""
    knocks_out: bool = False
    """Whether nothing lies beyond those barriers."""
    american: bool = False
    corners: Sequence[Array] = ()
    """The prices on which an American's exercise boundary may rest."""
    growth: tuple[Any, Any] = (0, 1)
    """The payments grow no faster than 1 ÷ the price to the first power, and the price to the second."""

    @property
    def pinned(self) -> list[Array]:
        """The prices that must stay on a node."""
        return [level for level in (self.lower, self.upper, *self.corners) if level is not None]


def features_of(problem: Problem, timeline: Timeline) -> Features:
    """Reads the features from the contract. Of events, only the dates and the growth are known."""
    if problem.has_events:
        due = jnp.any(jnp.stack([cut_dates(timeline), *problem.form_terms(timeline).due.values()]), 0)
        return Features(cuts=due, growth=_growth(problem, timeline))
    barrier, american = problem.barrier, is_american(problem)
    breakpoints = () if problem.floating_strike else problem.payoff.breakpoints()
    sides = (None, None) if barrier is None else barrier.levels
    levels = [level for level in sides if level is not None]
    found = Features([*breakpoints, *levels], american=american)
    if not is_piecewise_linear(problem):
        found = found._replace(growth=_growth(problem, timeline))
    if american and not is_vanilla(problem):
        found = found._replace(corners=breakpoints)
    if barrier is not None and barrier.continuous:
        found = found._replace(lower=sides[0], upper=sides[1], knocks_out=not barrier.knocks_in)
    if not cut_count(problem):
        return found

    at_expiry = jnp.arange(timeline.length + 1) == timeline.count
    watched = at_expiry if has_continuous_barrier(problem) else timeline.monitored
    fresh = [(level, watched) for level in levels]
    if (american or problem.exercise_count) and problem.averaging is None:
        fresh += [(point, at_expiry) for point in breakpoints]
    return found._replace(cuts=cut_dates(timeline), fresh=fresh)


def cut_dates(timeline: Timeline) -> Array:
    """Marks the nodes of the timeline that have a barrier's observation, an exercise or a dividend."""
    return timeline.monitored | timeline.exercisable | jnp.any(timeline.dividends > 0, axis=1)


def _growth(problem: Problem, timeline: Timeline) -> tuple[Array, Array]:
    """Measures `Features.growth` from the largest payments, with one price or all far from their spots."""
    problem, count = problem.map(jax.lax.stop_gradient), len(problem.assets)
    deviation = safe_sqrt(jnp.max(jnp.stack([problem.typical_variance(k) for k in range(count)])))
    far = jnp.clip(4 * deviation, 0.5, 8.0)
    directions = jnp.vstack([jnp.eye(count), jnp.ones(count), 2 * jnp.eye(count) - 1]).T
    # Axes: the asset whose price this is, the date, the direction, and how far.
    prices = problem.spots[:, None, None, None] * jnp.exp(
        far * directions[:, None, :, None] * jnp.array([-2.0, -1.0, 1.0, 2.0])
    )
    if problem.has_events:
        form, nodes = problem.form, jnp.arange(timeline.length + 1)[:, None, None]
        contract = problem.bound(form, jax.lax.stop_gradient(problem.form_terms(timeline)))
        seen = Observation(nodes, prices, {x: 1.0 for x in form.observables if not isinstance(x, Price)})
        # Whether a clause happens is left aside, and a variable that scales it is taken to be 1.
        amounts = [
            each for clause in form.clauses for each in (clause.pay, *dict(clause.sets).values()) if each
        ]
        found = [contract.value(each, seen, dict.fromkeys(form.state, 1.0)) for each in amounts]
    else:
        found = [problem.payoff.value(problem.combined(list(prices)))]
    sizes = sum((jnp.abs(jnp.nan_to_num(each, posinf=1e300, neginf=1e300)) for each in found), 0 * prices[0])
    sizes = sizes.max((0, 1)) + 1e-60
    down, up = jnp.log(sizes[::3] / sizes[1:3]) / far
    return jnp.clip(down, 0.0, _MOST_POWER), jnp.clip(up, _LEAST_POWER, _MOST_POWER)
