"""Prices contracts again in moved markets.

Each is priced by the solver and at the resolution that its own price settled on. So its program is already
compiled, a simulation draws the same random numbers, and most of the error cancels from the change.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optframe.books.outcome import Remarks, index
from optframe.books.pieces import Order, price_piece
from optframe.books.screening import MOVED_ARBITRAGE
from optframe.pricing.rows import Floats, Rows
from optframe.risks.moving import MovedRows, Moves
from optframe.solver.matching import Candidate

_ROWS_AT_ONCE = 4096
_SIDE_BY_SIDE = 50_000  # prices


class Revalued(NamedTuple):
    """Holds each row's change in price for a quantity of 1, NaN if it has no moved price, and its error."""

    change: Floats
    error: Floats


def settled_order(order: Order, candidate: Candidate, level: int, prices: int) -> Order:
    """An order that pins the candidate at that level, whatever the error. `prices` is how many are wanted."""
    ladder = (candidate.extended() if order.tolerance else candidate).ladder
    # Side by side needs a program of its own, which only a long book repays.
    vectorised = ladder.vectorised and prices >= _SIDE_BY_SIDE
    fixed = replace(ladder, resolutions=ladder.resolutions[: level + 1], pinned=True, vectorised=vectorised)
    return Order([replace(candidate, ladder=fixed)], {}, order.tolerance, greeks=(), moved=True)


def price_again(rows: Rows, settled: Order, order: Order, remarks: Remarks) -> Floats:
    """Prices and errors, as (2, rows), by the `settled` order or, where that gives none, by `order`.

    A row with no price has NaN, and its fault in `remarks`.
    """
    found, unpriced = np.full((2, rows.count), np.nan), np.arange(rows.count)
    for attempt in (settled, replace(order, greeks=(), moved=settled.moved)):
        priced, attempt_remarks = price_piece(rows.take(unpriced), attempt), Remarks()
        if len(priced.places):
            found[:, unpriced[index(priced.places)]] = priced.values
        attempt_remarks.absorb(priced.remarks, unpriced)
        remarks.cautions += attempt_remarks.cautions
        if not len(unpriced := np.flatnonzero(np.isnan(found[0]))):
            break
    remarks.faults += attempt_remarks.faults
    return found


def revalue(
    rows: Rows, moves: Moves, settled: Order, order: Order, remarks: Remarks
) -> Iterator[tuple[int, Revalued]]:
    """Yields each scenario's place in `moves`, with its result. Scenarios that are alike are priced once."""
    moving, later = moves.sizes.any(axis=1), moves.of("days").any(axis=1)
    for scenario in np.flatnonzero(~moving).tolist():
        yield scenario, Revalued(np.zeros(rows.count), np.zeros(rows.count))
    # A market that has aged is another structure, whose program the other scenarios need not wait for.
    for chosen in (np.flatnonzero(moving & ~later), np.flatnonzero(later)):
        if not len(chosen):
            continue
        distinct, places = np.unique(moves.sizes[chosen], axis=0, return_inverse=True)
        # A first row of no moves gives today's price, from the same program as the moved ones.
        from_today = moves._replace(sizes=np.pad(distinct, ((1, 0), (0, 0))))
        priced = _priced(MovedRows(rows, from_today, remarks), settled, order, remarks)
        today, today_error = next(priced)
        for place, (price, error) in enumerate(priced):
            for scenario in chosen[places.ravel() == place].tolist():
                yield scenario, Revalued(price - today, error + today_error)


def _priced(
    moved: MovedRows, settled: Order, order: Order, remarks: Remarks
) -> Iterator[tuple[Floats, Floats]]:
    """Yields the rows' prices and errors in each scenario in turn. A row's fault becomes a caution."""
    count = moved.rows.count
    scenarios_at_once = max(1, _ROWS_AT_ONCE // count)
    for start in range(0, len(moved.sizes), scenarios_at_once):
        found = price_again(moved.take(start, start + scenarios_at_once), settled, order, own := Remarks())
        remarks.cautions += [
            (rows % count, why) for rows, why in own.cautions if why.endswith(MOVED_ARBITRAGE)
        ]
        remarks.cautions += [
            (rows % count, f"has no price in some scenarios: {why}") for rows, why in own.faults
        ]
        yield from zip(*found.reshape(2, -1, count), strict=True)
