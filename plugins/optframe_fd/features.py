"""Where and when a contract makes its value rough, which is all that a line needs to know of it."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from optframe.plugin import Problem, Timeline
from optframe_fd.mesh import cut_count, has_continuous_barrier, is_american, is_vanilla


class Features(NamedTuple):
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

    @property
    def pinned(self) -> list[Array]:
        """The prices that must stay on a node."""
        return [level for level in (self.lower, self.upper, *self.corners) if level is not None]


def features_of(problem: Problem, timeline: Timeline) -> Features:
    barrier, american = problem.barrier, is_american(problem)
    breakpoints = problem.payoff.breakpoints()
    sides = (None, None) if barrier is None else barrier.levels
    levels = [level for level in sides if level is not None]
    found = Features([*breakpoints, *levels], american=american)
    if american and not is_vanilla(problem):
        found = found._replace(corners=breakpoints)
    if barrier is not None and barrier.continuous:
        found = found._replace(lower=sides[0], upper=sides[1], knocks_out=not barrier.knocks_in)
    if not cut_count(problem):
        return found

    at_expiry = jnp.arange(timeline.length + 1) == timeline.count
    watched = at_expiry if has_continuous_barrier(problem) else timeline.monitored
    fresh = [(level, watched) for level in levels]
    if american or problem.exercise_count:
        fresh += [(point, at_expiry) for point in breakpoints]
    return found._replace(cuts=cut_dates(timeline), fresh=fresh)


def cut_dates(timeline: Timeline) -> Array:
    return timeline.monitored | timeline.exercisable | jnp.any(timeline.dividends > 0, axis=1)
