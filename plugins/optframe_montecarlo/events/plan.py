"""The sizes of a simulation of events, and what it declines. Nothing here imports JAX."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

from optframe.plugin import Cost, Ladder, Objection, Problem, kept_by_structure
from optframe_montecarlo import dynamics
from optframe_montecarlo.draws import REPLICATES, Draws, power_of_two
from optframe_montecarlo.plan import MOST_PATHS, PathPlan, Program, Route, plan_paths

_FIRST_PATHS = 2**12
_LONGEST_RUNG, _SHORTEST_PART = 12.0, 2e-3  # seconds
# A Greek may climb to the paths of a price that lasts between these many seconds.
_GREEK_SECONDS = (0.15, 1.0)
_LEAST_BLOCK = 256  # paths; with fewer, the loop over the dates costs more than the work inside it
_FITTING_PATHS, _FITTING_NORMALS = 2**15, 2**22
_NOISE_ORDER = 0.8  # of Sobol points on a value with kinks
_WIDEST = 3.0  # volatility × √expiry


class EventsProgram(NamedTuple):
    """All that a compiled simulation of events depends on, besides the problem."""

    pricing: Program
    fitting: Draws | None
    """The one block of paths that a choice's policy is fitted on."""


@dataclasses.dataclass(frozen=True)
class EventsPlan(PathPlan):
    has_choice: bool
    has_jumps: bool
    event_count: int

    @property
    def first_paths(self) -> int:
        return _FIRST_PATHS

    @property
    def in_parts(self) -> bool:
        """Each part would fit a policy anew, and weighted means do not add up as plain ones do."""
        return not (self.has_choice or self.has_jumps or self.widened is not None)

    def capacity(self, paths: int, asked: int | None) -> int:
        """Events are compiled for on their own, so there is no use in room to spare."""
        return self.intervals if self.levels == 1 else super().capacity(paths, asked)

    def events_program(self, paths: int, asked: int | None, sobol: bool) -> EventsProgram:
        program = self.program(paths, asked, sobol)
        draws = program.draws
        if draws.block_paths < _LEAST_BLOCK <= paths:
            draws = draws._replace(block_points=_LEAST_BLOCK // REPLICATES)
        fitting = draws._replace(
            replicates=REPLICATES, block_points=self.fitting_paths(paths, asked) // REPLICATES, most_blocks=1
        )
        # A control variate's fit would change from one repricing to the next, and so blur the Greeks.
        return EventsProgram(
            program._replace(draws=draws, fitted=False), fitting if self.has_choice else None
        )

    def least_part(self, program: EventsProgram, asked: int | None) -> int:
        """The fewest paths that are worth running on their own."""
        if not self.in_parts:
            return 2 * MOST_PATHS
        paths = power_of_two(max(program.pricing.draws.block_paths, _LEAST_BLOCK))
        while self.cost(paths, asked).seconds < _SHORTEST_PART:
            paths *= 2
        return paths

    def cost(self, paths: int, asked: int | None) -> Cost:
        steps = self.capacity(paths, asked)
        a_step = (
            1e-8 * (3 * self.factors + self.event_count / 2 + 4 * self.has_choice) * (1 + self.levels) / 2
        )
        fitting = self.fitting_paths(paths, asked) * self.has_choice
        held = (steps + 100) * (self.factors + 2) * max(fitting, _LEAST_BLOCK)
        return Cost(2e-4 + a_step * (steps + 2) * (paths + 3 * fitting), 4e7 + 50.0 * held)

    def ladder(self, paths: int | None, asked: int | None) -> Ladder:
        if paths:
            return dataclasses.replace(super().ladder(paths, asked), noise_order=_NOISE_ORDER)
        rungs = [_FIRST_PATHS]
        while rungs[0] > _LEAST_BLOCK and self.cost(rungs[0], asked).seconds > _LONGEST_RUNG / 8:
            rungs[0] //= 2
        while self.cost(2 * rungs[-1], asked).seconds <= _LONGEST_RUNG:
            rungs.append(2 * rungs[-1])
        least, most = (
            max((n for n in rungs if self.cost(n, asked).seconds <= seconds), default=rungs[0])
            for seconds in _GREEK_SECONDS
        )
        return Ladder(
            tuple(rungs),
            setting="paths",
            usual=rungs[min(8, len(rungs) - 1)],
            # Where a climb keeps its paths, to fall short costs nothing, so it hopes for the best.
            noise_order=1.0 if self.in_parts and self.levels == 1 else _NOISE_ORDER,
            least_for_greeks=least,
            most_for_greeks=most,
            forward_mode=True,
        )

    def fitting_paths(self, paths: int, asked: int | None) -> int:
        """Four times as many once the pricing paths are so many that the policy's loss would stand out."""
        room = power_of_two(_FITTING_NORMALS // (self.capacity(paths, asked) * self.factors) + 1) // 2
        return max(min(_FITTING_PATHS, room), 2**10) * (4 if paths >= 2**20 else 1)


@kept_by_structure
def plan_for(problem: Problem) -> EventsPlan:
    script = problem.script
    plan = plan_paths(problem, Route.PATHWISE, bool(script.extremes), spare_factors=len(script.extremes))
    if len(script.extremes) > 1:  # their joint law is right only as the steps shrink
        plan = dataclasses.replace(plan, levels=3, first_steps=32)
    if any(event.end for event in script.events):  # its tails are reached by conditioning
        plan = dataclasses.replace(plan, widened=None)
    return EventsPlan(
        **vars(plan),
        has_choice=script.has_choice,
        has_jumps=dynamics.jump_shocks(problem) > 0,
        event_count=len(script.events),
    )


def objections(problem: Problem) -> Iterator[Objection]:
    script = problem.script
    yield Objection(
        script.has_choice
        and dynamics.has_random_rate(problem)
        and any(event.paid for event in script.events),
        'under a random rate, a choice cannot weigh what is paid = "expiry". Use a flat rate or a curve',
    )
    for place in range(len(problem.assets)):
        yield Objection(
            problem.highest_volatility(place) ** 2 * problem.expiry > _WIDEST**2,
            f"volatility × √expiry is over {_WIDEST:g}, so its paths would miss much of a price's mean",
        )
