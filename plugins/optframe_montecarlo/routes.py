"""The way from a contract with no early exercise to the function that values its paths."""

from typing import Any

from optframe import Basket, Spread
from optframe.numerics import at_least
from optframe.plugin import Problem, Sampled, Vanilla
from optframe_montecarlo.conditional import value_sum
from optframe_montecarlo.estimator import PathValues, Run, estimate
from optframe_montecarlo.lognormal import value_lognormal
from optframe_montecarlo.pathwise import value_pathwise
from optframe_montecarlo.plan import Program, Route
from optframe_montecarlo.survival import value_survival

_VALUES: dict[Route, PathValues] = {
    Route.LOGNORMAL: value_lognormal,
    Route.SUM: value_sum,
    Route.SURVIVAL: value_survival,
    Route.PATHWISE: value_pathwise,
}


def price(problem: Problem, program: Program, run: Run) -> Sampled:
    found, _ = estimate(problem, program, run, _VALUES[program.route], _is_bounded(problem))
    if problem.payoff.linear_piece() is None:
        return found
    return found._replace(value=at_least(found.value, 0.0))  # noise can take a tiny price below zero


def _is_bounded(problem: Problem) -> Any:
    """True of a digital, and of a put on something that cannot be negative."""
    if not isinstance(problem.payoff, Vanilla):
        return problem.payoff.linear_piece() is not None
    signed = problem.floating_strike or isinstance(problem.combine, Basket | Spread)
    return not signed and problem.payoff.sign < 0
