"""Reads one book in each later market, and finds what its trades have paid since the first."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from optframe.books.mixed import MixedTable, mixed_table
from optframe.books.outcome import Remarks
from optframe.books.specs import SpecTable, read_specs
from optframe.books.trades import BookReader
from optframe.live.resolving import standing_of
from optframe.pricing.rows import Floats, Indices, Mask
from optframe.risks.moving import contract_times
from optframe.risks.positions import Position, Positions, own_specs
from optframe.risks.shifting import own_number
from optframe.spec.assets import common_field
from optframe.spec.calendars import day_of
from optframe.spec.clock import Clock
from optframe.spec.market import Market
from optframe.spec.numbers import structure_only
from optframe.spec.root import Spec
from optframe.spec.times import SAME_DATE
from optframe.tables import Table

_REPLAYED = "one of its dates has passed and it has no `start`, so it was replayed from the first day, and"


class Reading(NamedTuple):
    """Holds the book as read in one market. Its places and remarks are by the book's own rows."""

    groups: list[Position]
    remarks: Remarks
    specs: list[list[tuple[Spec, slice]]]
    """The specs behind each group, as `own_specs` gives them."""


@dataclass
class AgeingBook:
    """Reads the first day's book again in later markets.

    A trade with no `start` forgets a date once it has passed. If one passes between the two markets, the
    trade is "forgetful", and is given the first day as its `start`.
    """

    reader: BookReader
    source: Any
    first: Positions
    before: Market
    after: Market

    def __post_init__(self) -> None:
        table = self.first.trades.table
        self.elapsed: Floats = np.zeros(table.frame.height)
        """The years between the two markets, on each trade's own clock."""
        self.replayed: Mask = np.zeros(table.frame.height, bool)
        """The trades that have a `start`, their own or ours."""
        self._forgetful: Mask = self.replayed.copy()
        options = [group for group in self.first.groups if not group.shares]
        for group in options if self.after.valuation_date else ():
            rows = np.asarray(group.places)
            for spec, chosen in own_specs(table, group):
                self.elapsed[rows[chosen]] = spec.clock.years(self.after.valuation_date or 0.0)
                self.replayed[rows[chosen]] = spec.contract.start is not None
            passes = _next_date(group) < self.elapsed[rows] - SAME_DATE
            self._forgetful[rows] = passes & ~self.replayed[rows]
        self.replayed |= self._forgetful

    def read(self, market: Market, wanted: Mask, mixed: bool) -> Reading:
        """Reads the wanted rows in that market. One `mixed` from two days may have a little arbitrage."""
        found = Reading([], Remarks(), [])
        with structure_only() if mixed else contextlib.nullcontext():
            self._add(found, market, {}, np.arange(len(wanted)), wanted & ~self._forgetful)
            if len(rows := np.flatnonzero(wanted & self._forgetful)):
                self._add(found, market, {"contract.start": self.before.valuation_date}, rows, wanted)
        return found

    def paid(self, last: Reading) -> Floats:
        """The cash that each trade paid between the markets, for a quantity of 1, in its own currency.

        A value holds what is paid on its own day. So the first day's payments count, and not the last's.
        """
        paid = np.zeros(len(self.elapsed))
        opening, closing = self.before.valuation_date, self.after.valuation_date
        if opening is None or closing is None:
            return paid
        for group, specs in zip(last.groups, last.specs, strict=True):
            rows = np.asarray(group.places)
            if group.shares:
                paid[rows] = _dividends_between(self.before, group.spec.underlyings[0], closing)
            for spec, chosen in specs:
                if (standing := standing_of(spec)) and standing.replay:
                    paid[rows[chosen]] = sum(
                        payment.amount
                        for payment in standing.replay.payments
                        if day_of(opening) <= day_of(payment.paid) < day_of(closing)
                    )
        return paid

    def _add(
        self, found: Reading, market: Market, changes: dict[str, Any], rows: Indices, wanted: Mask
    ) -> None:
        """Reads those rows in the market, with `changes` to the template. The wanted ones join `found`."""
        template = self.reader.template
        template = replace(template, market=market, changes={**template.changes, **changes})
        reader = replace(self.reader, template=template, notes=[])
        trades = reader.trades(table := self._table(reader, self.first.trades.table, rows))
        for group in Positions.of(trades, self.first.currency).groups:
            if len(kept := np.flatnonzero(wanted[rows[group.places]])):
                own = group.take(kept)
                found.groups.append(replace(own, places=rows[own.places]))
                found.specs.append(list(own_specs(table, own)))
        trades.remarks.use_names(trades.columns)
        cause = f"{_REPLAYED} " if changes else ""
        for theirs, ours, prefix in (
            (trades.remarks.faults, found.remarks.faults, cause),
            (trades.remarks.cautions, found.remarks.cautions, ""),
        ):
            for places, text in theirs:
                book_rows = rows[places]
                if len(hit := book_rows[wanted[book_rows]]):
                    ours.append((hit, prefix + text))

    def _table(self, reader: BookReader, table: Table, rows: Indices) -> Table:
        """Those rows of the book as a table, with any whole specs read again in the reader's market."""
        if isinstance(table, MixedTable):
            count = table.own_rows.frame.height
            specs = self._specs(reader, table.spec_rows, rows[rows >= count] - count)
            return mixed_table(self._table(reader, table.own_rows, rows[rows < count]), specs)
        if isinstance(table, SpecTable):
            return self._specs(reader, table, rows)
        return (
            table if len(rows) == table.frame.height else replace(table, frame=table.frame[rows], faults={})
        )

    def _specs(self, reader: BookReader, table: SpecTable, rows: Indices) -> SpecTable:
        """Reads each row's file or spec again as it was given, before any market was laid on it."""
        items = self.source if isinstance(self.source, list | tuple) else [self.source]
        given = (item for item in items if isinstance(item, Spec))
        files = table.frame["file"] if "file" in table.frame.columns else [None] * table.frame.height
        listed = [Path(file) if file else next(given) for file in files]
        return read_specs([listed[row] for row in rows], reader.template)


def _next_date(group: Position) -> Floats:
    """The years to each trade's first date. A past chance to exercise leaves nothing to remember."""
    paths = [path for path in contract_times(group.rows) if path != "contract.exercise.dates"]
    paths = [path for path in paths if not path.endswith("payment_lag.times")]
    return np.asarray(np.column_stack([own_number(group.rows, path) for path in paths]).min(axis=1))


def _dividends_between(market: Market, name: str, closing: date) -> float:
    """The cash dividends of one share whose ex-dates are after the market's day, up to `closing`."""
    listed = common_field(market.assets[name], "dividends") if name in market.assets else None
    clock = Clock(market.as_of or market.valuation_date, market.day_count or "ACT/365F", market.holidays)
    start, end = (clock.years(day or 0.0) + SAME_DATE for day in (market.valuation_date, closing))
    return sum(each.amount for each in listed or () if start < clock.years(each.time) <= end)
