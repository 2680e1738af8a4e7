"""Where the price of a contract of events comes from, date by date."""

import os
from datetime import date, datetime

import numpy as np
from jax import Array
from pydantic import BaseModel, ConfigDict

from optframe.errors import NoSolverError, SpecError
from optframe.live.record import PastDate, past_dates
from optframe.live.resolving import contract_today, resolve, standing_of
from optframe.plots.canvas import canvas
from optframe.plots.explanation import draw_explanation
from optframe.pricing.kernels import evaluate
from optframe.pricing.measures import Valuation
from optframe.pricing.rows import Rows
from optframe.pricing.single import price
from optframe.solver.interface import Solver
from optframe.solver.matching import Candidate, candidates, requested
from optframe.solver.problem import Problem
from optframe.spec.history import HistorySource
from optframe.spec.layout import Numbers
from optframe.spec.loading import MarketSource, in_market
from optframe.spec.root import Spec
from optframe.spec.settings import Automatic
from optframe.spec.times import SAME_DATE

_TOLERANCE = 3e-4  # as a share of the contract's size; a table of payments needs fewer digits than a price


class ExplainedDate(BaseModel):
    """One of the contract's dates."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    years: float
    day: datetime | date | None
    """The date itself, where the spec gives it as one."""
    payment: float
    """The expected discounted payment, for the contract's quantity. What is deferred counts at expiry."""
    chance_of_ending: float


class Explanation(BaseModel):
    """The payments add up to the price, and the chances to 1. Chances are those of the pricing measure."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: str | None
    price: float
    error: float | None
    """Of the price."""
    solver: str
    expected_life: float
    """In years."""
    dates: list[ExplainedDate]
    warnings: list[str]
    past: list[PastDate] = []
    """What has happened since the contract's `start`. Whatever is still owed counts in `dates` too."""


def explain(
    spec: Spec,
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    market: MarketSource | None = None,
    history: HistorySource | None = None,
) -> Explanation:
    """Each date of a contract of events, with its expected discounted payment and the chance of ending there.

    `plot` names a PNG or SVG file to draw them in.
    """
    spec = in_market(spec, market, history)
    with canvas(plot) as figure:
        rows = Rows(*resolve(spec))
        if not rows.problem.has_events:
            raise SpecError(
                f"contract.payoff: explain takes events or a packaged contract, not a "
                f"{rows.problem.payoff.kind}. Write it as [[contract.events]]"
            )
        candidate = _candidate(spec, rows, solver, tolerance)
        asked = tolerance or candidate.solver.tolerance or spec.solver.tolerance
        result = price(spec, candidate.solver, asked or _TOLERANCE * rows.size)
        resolution = result.settings.get(candidate.ladder.setting or "", candidate.ladder.resolutions[-1])
        times, due, payments, endings = np.reshape(
            evaluate(candidate, rows, resolution, _cash_flows), (4, -1)
        )
        payments = payments * rows.numbers["contract.quantity"] + 0.0
        days, standing = _days(spec), standing_of(spec)
        replay = standing and standing.replay
        if replay and not replay.ended:  # today is a date only for what is owed, which may be nothing
            due = due * ((times > 0) | (payments != 0) | (endings > 0))
        found = Explanation(
            **result.model_dump(include={"name", "price", "error", "solver", "warnings"}),
            expected_life=float(times @ endings),
            dates=[
                ExplainedDate(
                    years=times[node],
                    day=next(
                        (day for years, day in days.items() if abs(years - times[node]) <= SAME_DATE), None
                    ),
                    payment=payments[node],
                    chance_of_ending=np.clip(endings[node], 0, 1),
                )
                for node in np.flatnonzero(due)
            ],
            past=past_dates(replay, spec.underlyings) if replay else [],
        )
        if figure is not None:
            shown = due > 0
            draw_explanation(
                figure, times[shown], payments[shown], endings[shown], found.expected_life, spec.name
            )
    return found


def _candidate(spec: Spec, rows: Rows, solver: str | Solver | None, tolerance: float | None) -> Candidate:
    """The cheapest solver that gives payments by date. The spec's own is passed over if it cannot."""
    settings = requested(spec.solver, solver, tolerance)
    if solver is None and isinstance(settings, Solver) and not _explains(settings):
        settings = Automatic(tolerance=settings.tolerance, max_memory_gb=settings.max_memory_gb)
    fitting, reasons = candidates(rows.problem, settings)
    for candidate in fitting:
        if not _explains(candidate.solver):
            reasons[candidate.solver.kind] = "it gives a price, but no payments by date"
        elif objections := rows.objections(candidate.solver.objections):
            reasons[candidate.solver.kind] = objections[0][1]
        else:
            return candidate
    raise NoSolverError(reasons)


def _explains(solver: Solver) -> bool:
    """Whether the solver has its own `cash_flows`, and so can give payments by date."""
    return type(solver).cash_flows is not Solver.cash_flows


def _cash_flows(value: Valuation, numbers: Numbers) -> list[Array]:
    """For each node: its time, whether an event is due, the discounted payment and the chance of ending."""
    problem = Problem(value.layout, numbers, reversible=False)
    flows = value.solver.cash_flows(problem, value.program, *value.inputs)
    return [part.astype(float) for part in flows._replace(payments=flows.payments * problem.lags.discount)]


def _days(spec: Spec) -> dict[float, date]:
    """The dates that the spec writes as dates, by their time in years."""
    contract = contract_today(spec)
    events = contract.events or ()
    listed = [day for event in events if isinstance(event.dates, tuple) for day in event.dates]
    found = {spec.clock.contract_years(day): day for day in listed if isinstance(day, date)}
    if isinstance(expiry := contract.expiry, date):
        found[spec.clock.years_to_expiry(expiry)] = expiry
    return found
