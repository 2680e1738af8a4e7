"""How each solver's price settles as its resolution grows."""

import math
import os
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from optframe.errors import NoSolverError, OptframeWarning
from optframe.live.resolving import date_cautions, resolve
from optframe.plots.canvas import canvas
from optframe.plots.studies import draw_convergence
from optframe.pricing.extrapolation import WINDOW, estimate
from optframe.pricing.kernels import evaluate
from optframe.pricing.refinement import DEFAULT_TOLERANCE, settle
from optframe.pricing.rows import Floats, Rows
from optframe.pricing.selection import why_not_finite
from optframe.solver.interface import Solver
from optframe.solver.ladder import levels_needed
from optframe.solver.matching import Candidate, candidates, requested
from optframe.spec.history import HistorySource
from optframe.spec.loading import MarketSource, in_market
from optframe.spec.root import Spec
from optframe.spec.settings import Automatic

_SCHEMA = {
    "solver": pl.String,
    "setting": pl.String,
    "resolution": pl.Int64,
    **dict.fromkeys(("raw_price", "price", "error", "seconds", "order"), pl.Float64),
}
_FEWEST_LEVELS = 4
_LONGEST_LEVEL_SECONDS = 5.0


def converge(
    spec: Spec,
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    market: MarketSource | None = None,
    history: HistorySource | None = None,
) -> pl.DataFrame:
    """A row for each resolution of every solver that prices the spec, or of `solver` alone.

    `raw_price` is the solver's own value; `price` and `error` are what `optframe.price` would report on
    stopping there; `seconds` is the time once compiled. `order` is observed from the last three raw
    prices, or for a simulation from the last two errors. A solver stops at the tolerance, or once one
    price takes over five seconds. `plot` names a PNG or SVG file to draw.
    """
    spec = in_market(spec, market, history)
    with canvas(plot) as figure:
        rows = Rows(*resolve(spec))
        for caution in date_cautions(spec):
            warnings.warn(caution, OptframeWarning, stacklevel=2)
        settings = requested(spec.solver, solver, tolerance)
        fitting, reasons = candidates(rows.problem, settings)
        if solver is None and isinstance(settings, Solver):  # the spec's own choice, then its rivals
            rivals, reasons = candidates(rows.problem, Automatic(max_memory_gb=settings.max_memory_gb))
            fitting += [rival for rival in rivals if rival.solver.kind != settings.kind]
        records: list[dict[str, Any]] = []
        for candidate in fitting:
            objections = rows.objections(candidate.solver.objections)
            reasons[candidate.solver.kind] = objections[0][1] if objections else why_not_finite(rows)
            if not objections:
                records += _refinement_rows(
                    candidate, rows, settings.tolerance or DEFAULT_TOLERANCE * rows.size
                )
        if not records:
            raise NoSolverError(reasons)
        frame = pl.DataFrame(records, schema=_SCHEMA)
        if figure is not None:
            draw_convergence(figure, frame, spec.name)
    return frame


def _refinement_rows(candidate: Candidate, rows: Rows, tolerance: float) -> Iterator[dict[str, Any]]:
    """Yields a row of the table for each of the solver's resolutions, from coarse to fine.

    The observed order is log(previous gap / gap) / log(resolution / previous resolution). A gap is the change
    in the raw price or, for a solver with no order of its own, its error.
    """
    solver, ladder, quantity = candidate.solver, candidate.ladder, rows.numbers["contract.quantity"]
    for _, caution in rows.objections(lambda problem: solver.cautions(problem, False)):
        warnings.warn(f"{solver.kind}: {caution}", OptframeWarning, stacklevel=3)
    values: list[Floats] = []
    own_errors: list[float] = []
    for level, resolution in enumerate(ladder.resolutions):
        value, own_error = evaluate(candidate, rows, resolution)
        seconds = _warm_seconds(candidate, rows, resolution)
        if not np.isfinite(value + own_error).all():
            continue
        values.append(value)
        own_errors.append(own_error.item())
        price, error, settled = value, None, np.zeros(1, bool)
        if len(values) >= levels_needed(ladder.order):
            price, bound = estimate(ladder, level, values[-WINDOW:], own_error)
            stepped = ladder.setting is not None or len(ladder.resolutions) > 1
            bound, settled = settle(price, bound, rows.size, tolerance, stepped)
            error = abs(quantity) * bound.item() if ladder.bounded else None
        gaps = own_errors if ladder.order is None else np.abs(np.diff(np.concatenate(values))).tolist()
        order = None
        if len(gaps) > 1 and min(gaps[-2:]) > 0:
            order = math.log(gaps[-2] / gaps[-1]) / math.log(resolution / ladder.resolutions[level - 1])
        yield {
            "solver": solver.kind,
            "setting": ladder.setting,
            "resolution": resolution,
            "raw_price": quantity * value.item(),
            "price": quantity * price.item(),
            "error": error,
            "seconds": seconds,
            "order": order,
        }
        if ladder.pinned or len(values) < levels_needed(ladder.order):
            continue
        if (settled and len(values) >= _FEWEST_LEVELS) or seconds > _LONGEST_LEVEL_SECONDS:
            return


def _warm_seconds(candidate: Candidate, rows: Rows, resolution: int) -> float:
    """The seconds that one compiled price takes, as the best of a few runs, or of one if it is slow."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 0.1:
        began = time.perf_counter()
        evaluate(candidate, rows, resolution)
        times.append(time.perf_counter() - began)
    return min(times)
