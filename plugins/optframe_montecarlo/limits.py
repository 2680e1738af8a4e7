"""What the simulation declines, and what it warns of. Nothing here imports JAX."""

import functools
import operator
from collections.abc import Iterable, Iterator
from typing import Any

from optframe import FlatRate
from optframe.plugin import Objection, Problem
from optframe_montecarlo.dynamics import has_quanto_drift, has_random_rate, shocks_share
from optframe_montecarlo.plan import Plan

_HIGHEST_CORRELATION = 0.998
_WIDEST_FOR_OPTIONS, _WIDEST_FOR_EVENTS = 2.0, 3.0  # volatility × √expiry


def objections(problem: Problem, plan: Plan) -> Iterator[Objection]:
    """Yields the reasons for which the simulation may decline the contract or its models."""
    yield from _objections_to_the_contract(problem)
    drivers = {*problem.names, "rates"}
    for name, asset in zip(problem.names, problem.assets, strict=True):
        if (share := shocks_share(asset)) is None:
            yield Objection(
                has_quanto_drift(problem),
                f"a {asset.kind} asset does not say how a quanto's drift acts on its own shocks. Give the "
                "model `shock_correlations`",
            )
            given = (x for pair, x in problem.correlations.items() if name in pair and pair <= drivers)
            yield Objection(
                _any(value != 0 for value in given),
                f"a {asset.kind} asset does not say how a correlation acts on its own shocks. Set the "
                "correlation to 0, or give the model `shock_correlations`",
            )
        elif plan.shape.bridged:
            yield Objection(
                share > _HIGHEST_CORRELATION**2,
                f"it cannot watch a {asset.kind} asset between its steps when the model's own correlation "
                f"is past ±{_HIGHEST_CORRELATION}. Bring that in, or watch on dates",
            )


def _objections_to_the_contract(problem: Problem) -> Iterator[Objection]:
    form, barrier = problem.form, problem.barrier
    yield Objection(
        form.has_choice and has_random_rate(problem) and any(clause.paid for clause in form.clauses),
        'under a random rate, a choice cannot weigh what is paid = "expiry". Use a flat rate or a curve',
    )
    yield Objection(
        form.has_choice and bool(problem.combine and barrier and barrier.knocks_in and barrier.continuous),
        "it cannot tell the holder whether a combined price has knocked in between its steps. Watch on dates",
    )
    if problem.lags and barrier and barrier.continuous and not isinstance(problem.rates, FlatRate):
        yield Objection(
            (barrier.rebate > 0) & (not barrier.knocks_in),
            "it can delay a continuous barrier's rebate under a flat rate only. Watch on dates",
        )
    if problem.has_events or form.has_choice:
        widest = _WIDEST_FOR_EVENTS if problem.has_events else _WIDEST_FOR_OPTIONS
        variances = (problem.highest_volatility(k) ** 2 * problem.expiry for k in range(len(problem.assets)))
        yield Objection(
            _any(variance > widest**2 for variance in variances),
            f"volatility × √expiry is over {widest:g}, too wide a range of prices for its paths to cover",
        )


def cautions(problem: Problem, plan: Plan, greeks: bool, steps: int | None) -> Iterator[Objection]:
    """Yields warnings of a `steps` setting that is unused or rounded, and of Greeks that may be rough."""
    if steps and plan.shape.levels == 1:
        yield Objection(
            True, "solver.steps: not used, since this model is simulated exactly from date to date"
        )
    elif steps and (steps % plan.stride or steps < plan.stride * plan.intervals):
        yield Objection(
            True,
            f"solver.steps: rounded up to a multiple of {plan.stride} between each pair of dates, to "
            "measure the error",
        )
    if greeks and problem.correlations:
        yield Objection(
            _any(abs(value) > 0.995 for value in problem.correlations.values()),
            "this near a correlation of ±1, second-order Greeks, a barrier's Greeks and the sensitivity to "
            "the correlation are rough. Check them by repricing",
        )


def _any(flags: Iterable[Any]) -> Any:
    """Gives the logical or of booleans, or of a book's columns of them, row by row."""
    return functools.reduce(operator.or_, flags, False)
