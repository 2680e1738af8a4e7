"""The numbers that a report gives for one spec: each solver's result, its convergence and its profile."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optframe.errors import OptframeWarning, SpecError
from optframe.live.resolving import resolve
from optframe.pricing.result import Result
from optframe.pricing.rows import Rows
from optframe.pricing.single import price
from optframe.solver.interface import Solver
from optframe.spec.editing import replace
from optframe.spec.root import Spec
from optframe.studies.convergence import converge
from optframe.validation import facts
from optframe.validation.quote import BreakdownError
from optframe.validation.quoting import blamed, fitted, seconds_at_greeks_level

TOLERANCE = 1e-4
"""As a share of the contract's size, unless the solver has its own. A profile gets ten times as much."""

_POINTS_ON_THE_CURVE, _POINTS_BESIDE_IT = 41, 5
_QUICK_SECONDS = 0.02


@dataclass
class Study:
    """One solver on the spec. A solver that breaks down keeps what it gave before that."""

    solver: str
    result: Result | None = None
    declared_order: float | None = None
    levels: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `optframe.converge`, one for each refinement level."""
    profile: dict[float, Result] = field(default_factory=dict)
    """The result at each of several spots of the first underlying."""
    trouble: str | None = None
    """How the solver broke down, if it did."""

    @property
    def observed_order(self) -> float | None:
        """The median order over the last three levels, since one change can be small by chance."""
        orders = [level["order"] for level in self.levels if level["order"] is not None]
        return float(np.median(orders[-3:])) if orders else None


def studies(spec: Spec, solvers: Sequence[Solver]) -> list[Study]:
    """Studies each solver. The quickest draws the curve against the spot, and the others put points on it."""
    quickest = min(solvers, key=lambda solver: seconds_at_greeks_level(solver, spec))
    quick = seconds_at_greeks_level(quickest, spec) <= _QUICK_SECONDS
    curve = _POINTS_ON_THE_CURVE if quick else _POINTS_ON_THE_CURVE // 3
    return [_study(spec, solver, curve if solver is quickest else _POINTS_BESIDE_IT) for solver in solvers]


def _study(spec: Spec, solver: Solver, points: int) -> Study:
    """Prices the spec, follows its convergence, and takes its Greeks there and at `points` other spots."""
    study, rows = Study(solver.kind), Rows(*resolve(spec))
    tolerance = solver.tolerance or TOLERANCE * float(rows.size)
    try:
        with blamed(solver), warnings.catch_warnings():
            warnings.simplefilter("ignore", OptframeWarning)  # the result carries the same warnings
            study.result = price(spec, solver, tolerance)
            study.declared_order = fitted(solver, rows).ladder.order
            study.levels = converge(spec, solver, tolerance).to_dicts()
            study.result = price(spec, solver, tolerance, greeks=True)
    except BreakdownError as fault:
        study.trouble = str(fault)
        return study
    path = f"assets.{spec.underlyings[0]}.spot"
    for spot in _spots(spec, points):
        with suppress(BreakdownError, SpecError), blamed(solver):  # the plot shows a gap there
            study.profile[spot] = price(replace(spec, {path: spot}), solver, 10 * tolerance, greeks=True)
    return study


def _spots(spec: Spec, count: int) -> list[float]:
    """Even spots out to two standard deviations on each side. A few points stay clear of those ends."""
    name = spec.underlyings[0]
    spot = spec.assets[name].spot or 1.0
    reach = np.clip(2 * facts.deviation(facts.plain(spec), name), 0.02, 0.6)
    reach *= 0.8 if count == _POINTS_BESIDE_IT else 1.0
    return [float(x) for x in spot * (1 + reach * np.linspace(-1, 1, count))]
