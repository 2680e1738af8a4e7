"""The numbers of steps that a contract is priced at, and how far the changes between them are trusted."""

import math
from dataclasses import replace
from typing import NamedTuple

from optframe import BestOf, Call, European, Put, WorstOf
from optframe.plugin import Ladder, Problem
from optframe_trinomial.sizes import TreeSizes

_LONGEST_SECONDS = 10
_MOST_STEPS = 2**17


class _Convergence(NamedTuple):
    """The safety factors are fitted by benchmarks/fit_safety.py, to cover over 99 errors in 100."""

    first_steps: int
    residual_order: float
    safety: float
    greek_safety: float
    first_bound_weight: float = 1.0
    greek_first_bound_weight: float = 1.0


def ladder_for(problem: Problem, sizes: TreeSizes, pinned_steps: int | None, bounded: bool) -> Ladder:
    fitted, unit = _convergence(problem, sizes), sizes.coarse_steps
    first = math.ceil(fitted.first_steps / unit)
    last = 4 * first
    while (steps := 2 * last * unit) <= _MOST_STEPS and sizes.cost(steps).seconds < _LONGEST_SECONDS:
        last *= 2
    pin = pinned_steps and max(math.ceil(pinned_steps / unit), 4)
    refinements = Ladder.doubling(first, last, sizes.order, setting="steps", pin=pin)
    return replace(
        refinements,
        resolutions=tuple(unit * refinement for refinement in refinements.resolutions),
        usual=unit * first * (32 if sizes.order < 1 else 8),
        safety=fitted.safety,
        greek_safety=fitted.greek_safety,
        first_bound_weight=fitted.first_bound_weight,
        greek_first_bound_weight=fitted.greek_first_bound_weight,
        residual_order=fitted.residual_order,
        bounded=bounded,
        forward_mode=True,
    )


def _convergence(problem: Problem, sizes: TreeSizes) -> _Convergence:
    if sizes.order < 1:
        return _Convergence(128, 0.75, 4.0, 8.0)
    if not isinstance(problem.exercise, European):
        # What extrapolation leaves of early exercise falls slowly, so it is large beside its changes.
        if sizes.averaged or sizes.paired or not isinstance(problem.payoff, Call | Put):
            return _Convergence(64, 1.5, 4.0, 8.0)
        if problem.exercise_count or problem.dividend_count:
            return _Convergence(64, 1.5, 2.0, 3.2)
        return _Convergence(64, 1.5, 2.8, 4.0, 2.0)
    if isinstance(problem.combine, BestOf | WorstOf):
        # Where the leader changes at the strike, two kinks cross and leave an irregular error.
        return _Convergence(32, 2 * sizes.order, 3.0, 4.0, 4.0, 4.0)
    if sizes.averaged:
        # Theta and rho move the averages against the nodes, and so feel the interpolation between them.
        return _Convergence(32, 2 * sizes.order, 1.0, 6.0, 1.0, 4.0)
    if sizes.paired:
        return _Convergence(32, 2 * sizes.order, 0.8, 2.3)
    return _Convergence(32, 2 * sizes.order, 0.6, 1.6, 0.5, 0.5)
