"""What early exercise asks of a simulation. Nothing here imports JAX."""

import functools
import operator
from dataclasses import dataclass
from typing import NamedTuple

from optframe import Bermudan, European
from optframe.plugin import Cost, Ladder, Objection, Problem
from optframe_montecarlo.draws import Draws, power_of_two

THINNINGS = (1, 2, 4)
"""An American is valued on even dates, again on every second of them, and again on every fourth."""

_BLOCK_PATHS = 2**9
_MOST_UNASKED = 2**15  # paths
_LONGEST_RUNG = 3.0  # seconds
_WIDEST = 2.0  # standard deviations of a log price at expiry


class Sizes(NamedTuple):
    """Of the regression, and of the look ahead from each path."""

    fitting_paths: int
    lattice_points: int
    knots: int
    """Of the spline in the combined price."""
    centres: int
    """Of the radial functions in all the prices."""


class ExerciseProgram(NamedTuple):
    """All that a compiled simulation of early exercise depends on, besides the padded problem."""

    sizes: Sizes
    pricing: Draws
    fitting: Draws


@dataclass(frozen=True)
class ExercisePlan:
    """The sizes of a simulation with early exercise. `asked` is the user's setting of `steps`."""

    assets: int
    listed_dates: int | None
    """A Bermudan's, expiry included. An American has none."""

    @property
    def sizes(self) -> Sizes:
        return Sizes(1024, 7, 32, 0) if self.assets == 1 else Sizes(2048, 17, 12, 64)

    def dates(self, asked: int | None) -> int:
        wanted = asked or (64 if self.assets == 1 else 32)
        return self.listed_dates or -(-wanted // THINNINGS[-1]) * THINNINGS[-1]

    def program(self, paths: int, asked: int | None, sobol: bool) -> ExerciseProgram:
        """One serves the whole ladder, and Bermudans with many counts of dates."""
        capacity, factors = self.dates(asked), 2 * self.assets
        if self.listed_dates:
            capacity = 16 if capacity <= 16 else max(power_of_two(capacity), 64)
        # The fitting paths take one step more, which scatters their starts.
        count = self.sizes.fitting_paths
        fitting = Draws.of(capacity + 1, factors, sobol, count, count)
        fitting = fitting._replace(most_blocks=count // fitting.block_paths)
        return ExerciseProgram(self.sizes, Draws.of(capacity, factors, sobol, paths, _BLOCK_PATHS), fitting)

    def cost(self, paths: int, asked: int | None) -> Cost:
        size, dates = self.sizes, self.dates(asked)
        points = (paths + size.fitting_paths) * dates * (2 * size.lattice_points + 2)
        seconds = points * (1e-9 * (size.knots + size.centres) + 6e-8 * self.assets)
        stored = power_of_two(dates) * self.assets * (10 * size.fitting_paths + 40 * self.assets)
        return Cost(seconds, 3e8 + 8 * stored)

    def ladder(self, paths: int | None, asked: int | None) -> Ladder:
        """It is short, since more paths do not close the gap between the bounds."""
        if paths:
            return Ladder((paths,), setting="paths", pinned=True, forward_mode=True)
        last = _MOST_UNASKED
        while last > _BLOCK_PATHS and self.cost(last, asked).seconds > _LONGEST_RUNG:
            last //= 2
        rungs = (last // 4, last) if last >= 4 * _BLOCK_PATHS else (last,)
        return Ladder(rungs, setting="paths", usual=last, forward_mode=True)


def applies(problem: Problem) -> bool:
    return not isinstance(problem.exercise, European)


def plan_for(problem: Problem) -> ExercisePlan:
    listed = problem.timeline_length(()) if isinstance(problem.exercise, Bermudan) else None
    return ExercisePlan(len(problem.assets), listed)


def objections(problem: Problem) -> list[Objection]:
    """Under any model."""
    others = ["cash dividends"] if problem.dividend_count else []
    others += ["averaging"] if problem.averaging else []
    others += ["a barrier"] if problem.barrier else []
    if others:
        return [Objection(True, f"it does not price early exercise together with {others[0]}")]
    places = range(len(problem.assets))
    wide = (problem.highest_volatility(place) ** 2 * problem.expiry > _WIDEST**2 for place in places)
    reason = f"volatility × √expiry is over {_WIDEST:g}, too wide a range of prices to fit an exercise policy"
    return [Objection(functools.reduce(operator.or_, wide), reason)]


def cautions(problem: Problem, steps: int | None) -> list[Objection]:
    plan = plan_for(problem)
    if plan.listed_dates:
        return [Objection(bool(steps), "solver.steps: not used, since a Bermudan has its own dates")]
    dates = plan.dates(steps)
    return [
        Objection(steps not in (None, dates), f"solver.steps: rounded to {dates:,}, to measure the error")
    ]
