"""The Greeks of one spec, and of a book, with their bounds."""

import itertools
from collections.abc import Mapping

import numpy as np

from optframe.errors import NoSolverError
from optframe.pricing.derivatives import Axis, Wanted, desk_wanted
from optframe.pricing.greek_bounds import Bounded, bounded_derivatives, carried_errors
from optframe.pricing.measures import model_paths, shift_count
from optframe.pricing.result import Greeks
from optframe.pricing.rows import Rows
from optframe.pricing.selection import Selection
from optframe.solver.matching import Candidate

NOT_FINITE = "it gave no finite Greeks for these numbers. Ask for the price alone, or name another solver"


def parameter_axes(rows: Rows) -> dict[str, int]:
    """The axis of each model parameter, by dotted path. A list's entries are numbered."""
    axes: dict[str, int] = {}
    shifts = shift_count(len(rows.problem.assets))
    for path in model_paths(rows.layout):
        place = rows.layout.places[path]
        names = [path] if place.length is None else [f"{path}.{index}" for index in range(place.length)]
        axes |= {name: shifts + place.start + index for index, name in enumerate(names)}
    return axes


def all_wanted(rows: Rows) -> Wanted:
    """Every derivative that a `Greeks` holds."""
    count = len(rows.problem.assets)
    first_order = [(axis,) for axis in (*range(shift_count(count)), *parameter_axes(rows).values())]
    gammas = itertools.combinations_with_replacement(range(count), 2)
    with_volatility = [(first, count + k) for k in range(count) for first in (k, count + k)]
    return [*first_order, *gammas, *with_volatility]


def full_greeks(
    candidate: Candidate, rows: Rows, rung: int, quantity: float, tolerance: float | None = None
) -> tuple[Greeks, Greeks]:
    """Every Greek of the one row, and the bound on each."""
    wanted = all_wanted(rows)
    found = bounded_derivatives(candidate, rows, rung, wanted, tolerance)
    values = quantity * np.ravel(found.values) + 0.0  # adding zero turns −0.0 into 0.0
    errors = abs(quantity) * np.ravel(found.errors)
    if not np.isfinite(values + errors).all():
        raise NoSolverError({candidate.solver.kind: NOT_FINITE})
    greeks, bounds = (_record(rows, dict(zip(wanted, x.tolist(), strict=True))) for x in (values, errors))
    return greeks, bounds


def _record(rows: Rows, by_axes: Mapping[tuple[Axis, ...], float]) -> Greeks:
    assets = list(enumerate(rows.problem.names))
    count = len(assets)
    return Greeks(
        delta={name: by_axes[k,] for k, name in assets},
        gamma={name: {other: by_axes[min(k, j), max(k, j)] for j, other in assets} for k, name in assets},
        vega={name: by_axes[count + k,] for k, name in assets},
        rho=by_axes[2 * count,],
        theta=by_axes[2 * count + 1,],
        vanna={name: by_axes[k, count + k] for k, name in assets},
        volga={name: by_axes[count + k, count + k] for k, name in assets},
        sensitivities={path: by_axes[axis,] for path, axis in parameter_axes(rows).items()},
    )


def book_greeks(selection: Selection, rows: Rows, wanted: Wanted | None = None) -> Bounded:
    """The wanted derivatives, by default `desk_wanted`, for a quantity of 1. An unpriced row has zeros."""
    best, desk = selection.best, desk_wanted(len(rows.problem.assets))
    if wanted is None and best.measured and (selection.choice == 0).all():
        own_error, *values = best.measured
        return Bounded(values, carried_errors(rows, best.price, own_error, desk))
    wanted = wanted or desk
    found = np.zeros((2, len(wanted), rows.count))
    for place, candidate in enumerate(selection.candidates):
        won = selection.choice == place
        for rung in np.unique(best.rung[won]).tolist():
            chosen = np.flatnonzero(won & (best.rung == rung))
            tolerance = np.broadcast_to(selection.tolerance, rows.count)[chosen]
            found[:, :, chosen] = bounded_derivatives(candidate, rows.take(chosen), rung, wanted, tolerance)
    return Bounded(list(found[0]), list(found[1]))
