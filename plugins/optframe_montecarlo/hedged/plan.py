"""The sizes of a simulation of early exercise under any model. Nothing here imports JAX."""

import dataclasses

from optframe import American
from optframe.plugin import Cost, Ladder, Problem, kept_by_structure
from optframe_montecarlo.draws import power_of_two
from optframe_montecarlo.dynamics import jump_shocks
from optframe_montecarlo.events.plan import EventsPlan
from optframe_montecarlo.plan import PathPlan, Route, plan_paths

_STEPS = 32
_FIRST_PATHS, _LAST_PATHS, _FEWEST_PATHS = 2**13, 2**18, 2**10
_LONGEST_RUNG, _LONGEST_FIRST_RUNG = 12.0, 1.0  # seconds
_FITTING_EFFORT = 6  # of a path that is fitted on, against one that is priced on


@dataclasses.dataclass(frozen=True)
class HedgedPlan(EventsPlan):
    """Its program is that of events with a choice: one set of paths to fit on, and one to price on."""

    def coarse_steps(self, paths: int, asked: int | None) -> int:
        """They do not rise with the paths, since the policy's loss outweighs the steps' bias."""
        return super().coarse_steps(paths, asked or _STEPS)

    def capacity(self, paths: int, asked: int | None) -> int:
        return PathPlan.capacity(self, paths, asked)

    def cost(self, paths: int, asked: int | None) -> Cost:
        steps, fitting = self.capacity(paths, asked), self.fitting_paths(paths, asked)
        a_step = (self.step_seconds + 5e-8 * self.own_factors) * (1 + self.levels) / 2
        memory = super().cost(paths, asked).memory
        return Cost(a_step * steps * (paths + _FITTING_EFFORT * fitting), 2 * memory)

    def ladder(self, paths: int | None, asked: int | None) -> Ladder:
        """It is short, since more paths to price on do not make the policy any better."""
        if paths:
            return Ladder((paths,), setting="paths", pinned=True, forward_mode=True)

        def within(paths: int, seconds: float) -> int:
            while paths > _FEWEST_PATHS and self.cost(paths, asked).seconds > seconds:
                paths //= 2
            return paths

        first, last = within(_FIRST_PATHS, _LONGEST_FIRST_RUNG), within(_LAST_PATHS, _LONGEST_RUNG)
        rungs = tuple(sorted({first, last}))
        return Ladder(rungs, setting="paths", usual=last, most_for_greeks=first, forward_mode=True)

    def fitting_paths(self, paths: int, asked: int | None) -> int:
        return min(super().fitting_paths(paths, asked), max(power_of_two(paths), _FEWEST_PATHS))


@kept_by_structure
def plan_for(problem: Problem) -> HedgedPlan:
    plan = dataclasses.replace(plan_paths(problem, Route.PATHWISE, bridged=False), widened=None)
    # An American is exercised on the steps, and loses in proportion to their length.
    if isinstance(problem.exercise, American):
        plan = dataclasses.replace(plan, levels=3)
    return HedgedPlan(**vars(plan), has_choice=True, has_jumps=jump_shocks(problem) > 0, event_count=0)
