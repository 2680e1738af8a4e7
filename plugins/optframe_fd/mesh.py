"""How many steps and cells a problem's grid has. This depends on its structure alone, and needs no JAX."""

import math
from typing import Any, NamedTuple

from optframe import American, BestOf, Call, European, Put, WorstOf
from optframe.plugin import (
    Cost,
    LognormalAsset,
    Problem,
    ShortRate,
    SmileAsset,
    TwoFactorAsset,
    Vanilla,
    kept_by_structure,
)
from optframe_fd.states import copy_count

# A line is padded to one of a few lengths. Its solves skip the padding, so spare nodes cost little.
_SHORTEST_LINE, _LINE_GROWTH = 512, 4
_FEW_DATES = 16
_LINEAR_STEPS = 6


class Coarsest(NamedTuple):
    """The grid at a refinement of 1. Every finer one cuts each step and each cell into that many parts."""

    cells: int
    """The cells along each asset's axis."""
    shared_steps: int
    """The steps that the intervals between dates share by their lengths."""
    least_steps: int
    """The steps that each interval has, however short it is."""
    steps: int
    """About how many steps that makes in all."""
    first: int
    """The refinement at which the ladder starts."""
    usual: int
    """The refinement that the default tolerance usually takes."""


class Program(NamedTuple):
    """What a compiled program is fixed to. Grids of any smaller size run on it, padded."""

    most_cells: int
    most_steps: int
    """The most steps in any one interval."""
    ridge: bool
    """Whether nodes must lie along the line on which two assets' prices are equal."""


class Mesh(NamedTuple):
    """The size of one grid, as `value` sees it. The counts are traced."""

    program: Program
    implicit: bool
    cells: Any
    shared_steps: Any
    least_steps: Any
    refinement: Any

    def resized(self, factor: float) -> "Mesh":
        """Gives the mesh for an axis with `factor` times as many cells."""
        program = self.program._replace(most_cells=int(factor * self.program.most_cells))
        return self._replace(program=program, cells=(factor * self.cells).astype(int))


def is_american(problem: Problem) -> bool:
    return isinstance(problem.exercise, American)


def is_vanilla(problem: Problem) -> bool:
    return isinstance(problem.payoff, Vanilla)


def is_piecewise_linear(problem: Problem) -> bool:
    """Whether it is a call, a put or a digital. Events, like a plugin's payoff, may pay anything."""
    return not problem.has_events and problem.payoff.linear_piece() is not None


def is_plain_option(problem: Problem) -> bool:
    """Whether it is a European call, put or digital on the prices themselves, with no date but its expiry."""
    has_dates = problem.exercise_count or problem.barrier is not None or problem.averaging is not None
    return is_piecewise_linear(problem) and not (has_dates or is_american(problem) or problem.lags)


def has_second_factor(problem: Problem) -> bool:
    """Whether the first asset's model needs an axis besides its price."""
    return isinstance(problem.assets[0], TwoFactorAsset)


def follows_average(problem: Problem) -> bool:
    """Whether an average needs an axis. That of a plain option on a lognormal asset shares the price's."""
    plain = is_vanilla(problem) and isinstance(problem.exercise, European) and problem.barrier is None
    lognormal = isinstance(problem.assets[0], LognormalAsset) and not problem.dividend_count
    return problem.averaging is not None and not (plain and lognormal)


def is_quanto(problem: Problem) -> bool:
    """Whether some price has a drift that follows its volatility along the path."""
    return "quanto-drift" in problem.terms


@kept_by_structure
def axis_count(problem: Problem) -> int:
    """Counts the grid's axes: one for each price, second factor, random rate and followed average."""
    random_rate = isinstance(problem.rates, ShortRate)
    if problem.has_events and not (problem.script.form.observables or random_rate):
        return 0
    factors = sum(isinstance(asset, TwoFactorAsset) for asset in problem.assets)
    return len(problem.assets) + factors + random_rate + follows_average(problem)


def is_plane(problem: Problem) -> bool:
    return axis_count(problem) > 1


def has_continuous_barrier(problem: Problem) -> bool:
    return problem.barrier is not None and problem.barrier.continuous


def is_exercised_on_dates(problem: Problem) -> bool:
    """Whether it is an American call with cash dividends, which is mostly exercised just before one."""
    return is_american(problem) and isinstance(problem.payoff, Call) and problem.dividend_count > 0


def cut_count(problem: Problem) -> int:
    """Counts the dates on which exercise or a barrier may cut the value, leaving a kink or a jump."""
    if problem.has_events:
        return problem.timeline_length()
    dividends_cut = is_american(problem) or has_continuous_barrier(problem)
    return problem.exercise_count + problem.monitoring_count + dividends_cut * problem.dividend_count


def lands_on_pillars(problem: Problem) -> bool:
    """Whether steps must end on the curves' pillars. If not, a curve acts only through its integral."""
    plain = isinstance(problem.assets[0], LognormalAsset) and not is_plane(problem)
    return not plain or is_american(problem) or has_continuous_barrier(problem) or bool(problem.averaging)


def is_dear_line(problem: Problem) -> bool:
    """Whether working out a surface's local variance is most of each step."""
    return isinstance(problem.assets[0], SmileAsset) and not (is_plane(problem) or problem.has_events)


def has_only_pillars(problem: Problem) -> bool:
    """Whether it is a dear line with no date before expiry but the pillars of its surface and curves."""
    return is_dear_line(problem) and not (cut_count(problem) or problem.dividend_count)


@kept_by_structure
def coarsest(problem: Problem, implicit: bool) -> Coarsest:
    """Chooses the cells and the steps of the grid that every finer one refines."""
    cuts = cut_count(problem)
    # A cut spreads as the square root of the time to the next one, and the cells must keep up.
    concentration = 2 ** round(math.log(max(cuts, 4) / 4, 4) - 0.01)
    first = 4 if implicit else 1 if is_dear_line(problem) else 2
    usual, is_linear = 4 * first, False
    if is_plane(problem):
        cells = 2 * round((4 if implicit else 7 if cuts else 6) * concentration ** (2 / 3))
        shared = 8 if is_american(problem) else 4 if implicit else 3
    elif implicit:
        cells, shared = 12 * concentration, 4
    elif is_american(problem):
        cells, shared = (20 if is_exercised_on_dates(problem) else 32) * concentration, 4
    elif has_only_pillars(problem):
        # It starts lower, since each resolution is dear and a loose tolerance may stop early.
        cells, shared, usual = 16, 3, 8
    else:
        # With this many steps the cells make most of the error, which then falls steadily.
        cells, shared, is_linear = 24 * concentration, _LINEAR_STEPS, True
    least = 2 if problem.exercise_count or problem.monitoring_count or problem.has_events else 1
    intervals = problem.timeline_length() + lands_on_pillars(problem) * problem.pillar_count
    if is_linear and intervals <= _FEW_DATES:
        least += 1
    return Coarsest(cells, shared, least, max(shared, least * intervals), first, usual)


def program(problem: Problem, grid: Coarsest, refinement: int) -> Program:
    """Gives the padded sizes that a grid is compiled for. Every grid up to the usual one shares them."""
    shortest = grid.cells * grid.usual if is_dear_line(problem) else _SHORTEST_LINE
    if problem.has_events:  # they run on the padding too, and share their program with no other contract
        shortest = grid.cells * grid.usual
    cells, growth = (grid.cells * grid.usual, 2) if is_plane(problem) else (shortest, _LINE_GROWTH)
    while cells < grid.cells * max(refinement, grid.usual):
        cells *= growth
    # These are worth most, and are exercised, where the two prices are equal.
    peaked = (type(problem.combine), type(problem.payoff)) in ((WorstOf, Call), (BestOf, Put))
    return Program(cells, grid.shared_steps * cells // min(grid.cells, 20), peaked and is_american(problem))


def work(problem: Problem, grid: Coarsest, refinement: int, implicit: bool) -> Cost:
    """Estimates a price's time and memory on this grid, from measured times for one node and one step."""
    steps, cells = grid.steps * refinement, grid.cells * refinement
    padded = program(problem, grid, refinement).most_cells
    lines = copy_count(problem)
    if follows_average(problem):  # a fixing costs as much as ten steps
        seconds = 1e-8 * (steps + 10 * (problem.fixing_count or steps)) * padded**2
        return Cost(2e-4 + lines * seconds, 2400.0 * lines * padded**2)
    if is_plane(problem):
        seconds = (4e-7 if implicit else 4e-8) * steps * padded * (cells + padded) / 2
        seconds += 2e-7 * problem.has_events * problem.timeline_length() * padded**2
        return Cost(2e-4 + lines * seconds, 1600.0 * lines * padded**2)
    if problem.has_events:
        dates = problem.timeline_length()
        return Cost(2e-4 + lines * (3e-8 * steps * cells + 1e-7 * dates * padded), 2000.0 * lines * padded)
    solves = (1 if implicit else 2) * (lines + 2 * is_american(problem))
    return Cost(1e-4 + solves * steps * (1.2e-8 * cells + 3e-9 * padded), 2000.0 * lines * padded)
