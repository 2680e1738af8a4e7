"""Walks back along the timeline: date by date, and step by step between two dates."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from optframe.plugin import Problem, Timeline
from optframe_fd.mesh import Mesh
from optframe_fd.stencils import row_of

State = TypeVar("State")

_DIAGONAL = 1 - math.sqrt(0.5)  # the weight of each stage in Alexander's method
_RUN = 8  # steps that are prepared side by side


class Stage(NamedTuple):
    """One solve of V − weight·L(V) = known, which gives the values V at `time`.

    L is the equation's operator, integrated over the step from `start` to `end`.
    """

    start: Array
    end: Array
    time: Array
    weight: float
    prepared: Any = None
    """What `prepare` gave for the step."""


class Stepping:
    """Divides each interval of the timeline into steps, and loops back over them.

    With `graded`, steps shrink toward both ends of each interval. `clock` is as in `Timeline.share_steps`.
    """

    def __init__(
        self,
        problem: Problem,
        timeline: Timeline,
        mesh: Mesh,
        graded: bool = False,
        clock: Callable[[Array], Array] | None = None,
    ) -> None:
        self.problem, self.timeline, self.mesh, self.graded = problem, timeline, mesh, graded
        self.counts = mesh.refinement * timeline.share_steps(mesh.shared_steps, mesh.least_steps, clock)

    def over_dates(self, body: Callable[[Array, State], State], state: State) -> State:
        """Applies body(node, state) from expiry back to node 1. Each call brings the state to node − 1."""
        count, length = self.timeline.count, self.timeline.length
        return self.problem.repeat(lambda done, state: body(count - done, state), state, count, length)

    def over_steps(
        self, body: Callable[[Array, Array, State], State], state: State, interval: Array
    ) -> State:
        """Applies body(start, end, state) for each step of the interval, the latest first."""
        return self.problem.repeat(
            lambda done, state: body(*self._step(interval, done), state),
            state,
            self.counts[interval],
            self.mesh.program.most_steps,
        )

    def over_stages(
        self,
        solve: Callable[[Stage, State], State],
        values: State,
        interval: Array,
        prepare: Callable[[Stage], Any] | None = None,
    ) -> State:
        """Carries values back over the interval, given solve(stage, known).

        A step is the two-stage, L-stable, second-order method of Alexander (1977), which needs no special
        start after a kink. Both stages go through one loop, so that `solve` is compiled once.

        `prepare` is for work that needs no values. It is given a stage at the middle of each step, and
        is done for several steps side by side, which is far quicker than one at a time.
        """
        count, most = self._count_and_most(interval)
        if prepare is None:
            return self._march(solve, values, lambda step: self._middle(interval, step), count, most)

        def prepared(step: Array) -> tuple[Array, Array, Any]:
            stage = self._middle(interval, step)
            return stage.start, stage.end, prepare(stage)

        def over_run(number: Array, values: State) -> State:
            first = number * _RUN
            steps = jnp.minimum(first + jnp.arange(_RUN), count - 1)
            starts, ends, ready = jax.vmap(prepared)(steps)

            def middle(step: Array) -> Stage:
                start, end, own = jax.tree.map(lambda each: row_of(each, step)[0], (starts, ends, ready))
                return self._stage(start, end)._replace(prepared=own)

            return self._march(solve, values, middle, jnp.minimum(count - first, _RUN), _RUN)

        return self.problem.repeat(over_run, values, (count + _RUN - 1) // _RUN, math.ceil(most / _RUN))

    def over_one_step(
        self, solve: Callable[[Stage, State], State], values: State, start: Array, end: Array
    ) -> State:
        """Carries values back over one step, as `over_stages` does, for a body of `over_steps`."""
        return self._march(solve, values, lambda _: self._stage(start, end), jnp.ones((), int), 1)

    def _march(
        self,
        solve: Callable[[Stage, State], State],
        values: State,
        middle: Callable[[Array], Stage],
        count: Array,
        most: int,
    ) -> State:
        """Carries values back through `count` steps, of at most `most`. `middle` gives each by its number."""

        def fully_implicit(done: Array, known: State) -> State:
            step = middle(done)
            return solve(step._replace(time=step.start), known)

        def advance(done: Array, state: tuple[State, State]) -> tuple[State, State]:
            """Solves one stage. The first starts from V₀ and gives V₁; the second, from V₁ + √2·(V₁ − V₀)."""
            (latest, earlier), step, second = state, middle(done // 2), done % 2 == 1
            time = jnp.where(second, step.start, step.end - _DIAGONAL * (step.end - step.start))
            overshoot = jnp.where(second, math.sqrt(2), 0.0)
            known = jax.tree.map(lambda new, old: new + overshoot * (new - old), latest, earlier)
            return solve(step._replace(time=time), known), latest

        if self.mesh.implicit:
            return self.problem.repeat(fully_implicit, values, count, most)
        return self.problem.repeat(advance, (values, values), 2 * count, 2 * most)[0]

    def _middle(self, interval: Array, done: Array) -> Stage:
        return self._stage(*self._step(interval, done))

    def _count_and_most(self, interval: Array) -> tuple[Array, int]:
        """Gives the interval's count of steps, which is traced, and a fixed limit on it."""
        return self.counts[interval], self.mesh.program.most_steps

    def _stage(self, start: Array, end: Array) -> Stage:
        return Stage(start, end, (start + end) / 2, 1.0 if self.mesh.implicit else _DIAGONAL)

    def _step(self, interval: Array, done: Array) -> tuple[Array, Array]:
        """Gives the start and the end of the next step back, when that many are `done`."""
        start, end = self.timeline.times[interval], self.timeline.times[interval + 1]

        def time_at(steps: Array) -> Array:
            share = steps / jnp.maximum(self.counts[interval], 1)
            return end - (share**2 * (3 - 2 * share) if self.graded else share) * (end - start)

        return time_at(done + 1), time_at(done)


class ThroughPillars(Stepping):
    """Steps through the whole timeline as one interval, where nothing happens before expiry.

    Steps still end on each pillar. But a run of prepared steps no longer stops there, half empty.
    """

    def over_dates(self, body: Callable[[Array, State], State], state: State) -> State:
        return body(self.timeline.count, state)

    def _count_and_most(self, interval: Array) -> tuple[Array, int]:
        return self.counts.sum(), self.mesh.program.most_steps * self.timeline.length

    def _step(self, interval: Array, done: Array) -> tuple[Array, Array]:
        later = self.counts.sum() - jnp.cumsum(self.counts)  # the steps after each true interval
        own = jnp.sum(later > done)
        return super()._step(own, done - later[own])
