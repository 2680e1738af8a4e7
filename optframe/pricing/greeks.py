"""Gives the Greeks of one spec or of a book, with their bounds, once the price is settled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optframe.errors import NoSolverError
from optframe.pricing.axes import (
    Axis,
    Entry,
    Wanted,
    all_wanted,
    desk_wanted,
    greek_axes,
    yields_wanted,
)
from optframe.pricing.greek_bounds import Bounded, bounded_derivatives, greeks_level, kernel_for
from optframe.pricing.kernels import Kernel
from optframe.pricing.measures import Measure, desk_greeks, desk_greeks_and_yields, price_alone
from optframe.pricing.own_errors import carried_errors
from optframe.pricing.programs import compile_together
from optframe.pricing.refinement import first_levels
from optframe.pricing.result import GREEKS, Greeks
from optframe.pricing.rows import Floats, Mask, PerRow, Rows
from optframe.pricing.selection import Selection
from optframe.solver.ladder import Ladder
from optframe.solver.matching import Candidate

NOT_FINITE = "it gave no finite Greeks for these numbers. Ask for the price alone, or name another solver"

Rough = Mapping[tuple[Axis, ...], Mask]
"""Derivatives that may be taken at a coarser resolution, each with the rows that need it.

Neighbours must be alike, as a smile's buckets are.
"""


def compile_beside_price(candidate: Candidate, rows: Rows, names: Sequence[str]) -> None:
    """Compiles the programs of the price and of the named Greeks at the same time, on separate cores.

    The Greeks' program may depend on the level that the price turns out to need. So nothing is compiled here
    unless it is the same whether the price stops at once or goes on to the solver's usual resolution.
    """
    solver, ladder = candidate.solver, candidate.ladder
    certain_levels = first_levels(ladder)
    # These two are resolutions for the Greeks. `greeks_level` keeps the first within the solver's cap.
    at_least = ladder.resolutions[greeks_level(ladder, certain_levels[-1])]
    as_usual = at_least if ladder.pinned else max(at_least, ladder.usual or at_least)
    if ladder.most_for_greeks:
        as_usual = min(as_usual, ladder.most_for_greeks)
    if solver.compiled_as(rows.problem, at_least) == solver.compiled_as(rows.problem, as_usual):
        for_greeks = kernel_for(candidate, rows, at_least, all_wanted(rows, names))
        for_price = [Kernel(candidate, rows, ladder.resolutions[level]) for level in certain_levels]
        compile_together(kernel.program for kernel in (for_greeks, *for_price))


def full_greeks(
    candidate: Candidate,
    rows: Rows,
    level: int,
    quantity: float,
    tolerance: PerRow | None = None,
    names: Sequence[str] = GREEKS,
) -> tuple[Greeks, Greeks]:
    """The named Greeks of a single row whose price was settled at that level, and the bound on each."""
    wanted, entries = all_wanted(rows, names), greek_axes(rows, names)
    found = bounded_derivatives(candidate, rows, level, wanted, tolerance)
    values = quantity * np.ravel(found.values) + 0.0  # adding zero turns −0.0 into 0.0
    errors = abs(quantity) * np.ravel(found.errors)
    if not np.isfinite(values + errors).all():
        raise NoSolverError({candidate.solver.kind: NOT_FINITE})
    greeks, bounds = (
        _as_greeks(entries, dict(zip(wanted, x.tolist(), strict=True))) for x in (values, errors)
    )
    return greeks, bounds


def _as_greeks(
    entries: Mapping[Entry, tuple[Axis, ...]], by_axes: Mapping[tuple[Axis, ...], float]
) -> Greeks:
    """Puts each derivative in its place in the nested tables of a `Greeks`."""
    fields: dict[str, Any] = {}
    for (*outer, last), axes in entries.items():
        table = fields
        for key in outer:
            table = table.setdefault(key, {})
        table[last] = by_axes[axes]
    return Greeks(**fields)


def measure_with_price(rows: Rows, wanted: Wanted) -> Measure:
    """Chooses what a formula works out along with its price, so that a long book needs no second pass."""
    if not wanted:
        return price_alone
    if not (others := set(wanted).difference(desk_wanted(len(rows.problem.assets)))):
        return desk_greeks
    return desk_greeks_and_yields if others.issubset(yields_wanted(rows)) else price_alone


def book_greeks(selection: Selection, rows: Rows, wanted: Wanted, rough: Rough) -> Bounded:
    """The wanted derivatives of a book's rows and then the rough ones, for a quantity of 1.

    Each row's come from the solver that priced it, starting at the level that it reached. An unpriced row has
    zeros.
    """
    best = selection.best
    if best.measured and (selection.choice == 0).all():  # a formula gave them along with its price
        own_error, *values = best.measured
        measured = [*desk_wanted(len(rows.problem.assets)), *yields_wanted(rows)]
        by_axes = dict(zip(measured, values, strict=False))
        errors = carried_errors(rows, best.price, own_error, wanted)
        return Bounded([by_axes[axes] for axes in wanted], errors)
    found = np.zeros((2, len(wanted) + len(rough), rows.count))  # values, then errors
    tolerance = np.broadcast_to(selection.tolerance, rows.count)
    for place, candidate in enumerate(selection.candidates):
        won, ladder = selection.choice == place, candidate.ladder
        rough_apart = bool(rough) and _pays_for_each_derivative(ladder)
        together = wanted if rough_apart else [*wanted, *rough]
        for level in np.unique(best.level[won]).tolist():
            chosen = np.flatnonzero(won & (best.level == level))
            alike = rows.take(chosen)
            found[:, : len(together), chosen] = bounded_derivatives(
                candidate, alike, level, together, tolerance[chosen]
            )
            if rough_apart:
                needs = {axes: needed[chosen] for axes, needed in rough.items()}
                found[:, len(wanted) :, chosen] = _on_coarser_grids(candidate, alike, level, needs)
    return Bounded(list(found[0]), list(found[1]))


def _pays_for_each_derivative(ladder: Ladder) -> bool:
    """Whether it is a grid with forward mode alone, on which each derivative costs a price or more."""
    is_grid = ladder.order is not None and ladder.noise_order is None
    return is_grid and ladder.forward_mode and ladder.most_forward is None


def _on_coarser_grids(candidate: Candidate, rows: Rows, level: int, rough: Rough) -> Floats:
    """(2, rough, rows): values and errors from the two levels below the Greeks', with no extrapolation.

    The change between the two gives the bound. It may vanish by luck for one derivative, though not for
    its neighbours as well, so each takes the largest of the three.
    """
    plain = replace(candidate, ladder=replace(candidate.ladder, order=math.inf, least_for_greeks=0))
    coarser, every = max(greeks_level(candidate.ladder, level) - 1, 1), list(rough)
    found = np.zeros((2, len(rough), rows.count))
    # Rows that need the same derivatives are run together.
    needs, groups = np.unique(list(rough.values()), axis=1, return_inverse=True)
    for group, needed in enumerate(needs.T):
        places, chosen = np.flatnonzero(needed), np.flatnonzero(groups.ravel() == group)
        wanted = [every[place] for place in places]
        values, errors = bounded_derivatives(plain, rows.take(chosen), coarser, wanted, None)
        padded = np.pad(np.array(errors), ((1, 1), (0, 0)))
        widest = np.max([padded[:-2], padded[1:-1], padded[2:]], axis=0)
        found[:, places[:, None], chosen] = np.array([values, widest])
    return found
