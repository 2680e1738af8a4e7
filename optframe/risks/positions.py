"""A book's groups of trades, with what it takes to add them up: their underlyings and their currency."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from optframe.books.currencies import conversion_route, exchange_rate, home_currency
from optframe.books.grouping import Group
from optframe.books.outcome import pick
from optframe.books.specs import SpecTable
from optframe.books.trades import Trades
from optframe.pricing.rows import Floats, Indices
from optframe.risks.moving import targets_of
from optframe.risks.scenarios import Target
from optframe.risks.shifting import own_number
from optframe.spec.clock import DAYS_A_YEAR
from optframe.spec.currencies import Leg
from optframe.spec.root import Spec
from optframe.tables import Table


class Exchange(NamedTuple):
    """One exchange rate that values were multiplied by, to a power of 1 or −1."""

    name: str
    power: int
    spot: Floats
    """Its level in each row's market."""


@dataclass(frozen=True, kw_only=True)
class Position(Group):
    """Holds trades of one structure, on the same underlyings and in the same currency."""

    names: tuple[str, ...]
    """What its assets are called in the totals and the scenarios."""
    route: Sequence[Leg]
    """The exchange rates from its currency to the book's."""
    days_a_year: Floats
    """The days in a year of each row's day count."""

    def take(self, chosen: Indices) -> Position:
        if len(chosen) == self.rows.count:
            return self
        places, rows = pick(self.places, chosen), self.rows.take(chosen)
        return replace(self, places=places, rows=rows, days_a_year=self.days_a_year[chosen])

    def part(self, start: int, stop: int) -> Position:
        return self.take(np.arange(start, min(stop, self.rows.count)))

    @property
    def exchange_rate(self) -> Floats:
        """What 1 of its currency is worth in the book's."""
        return np.broadcast_to(exchange_rate(self.rows) if self.route else 1.0, self.rows.count)

    @property
    def exchanges(self) -> list[Exchange]:
        return [
            Exchange(name, power, own_number(self.rows, f"assets.{name}.spot")) for name, power in self.route
        ]

    @property
    def spots(self) -> Floats:
        """The underlyings' spots, as (assets, rows)."""
        return np.array([own_number(self.rows, f"assets.{name}.spot") for name in self.spec.underlyings])

    @property
    def targets(self) -> list[Target]:
        """What scenarios may move in its price."""
        found = targets_of(self.rows.layout.assemble(self.rows.numbers), self.names)
        return [target for target in found if target.field == "spot" or not self.shares]

    @property
    def exchange_targets(self) -> list[Target]:
        """The spots on its `route`, whose moves change its value in the book's currency."""
        return [Target("spot", "", each.asset) for each in self.route]

    @property
    def every_target(self) -> list[Target]:
        return [*self.targets, *self.exchange_targets]


@dataclass(frozen=True)
class Positions:
    """Holds a book's positions. A trade that cannot be converted to `currency` has a fault instead."""

    trades: Trades
    groups: list[Position]
    currency: str | None

    @classmethod
    def of(cls, trades: Trades, currency: str | None = None) -> Positions:
        """Sorts the trades into positions, to be totalled in `currency`, or by default in the book's own."""
        labels, groups = trades.labels(), list[Position]()
        currency = currency or _book_currency(trades.groups)
        for group in trades.groups:
            if (route := _route(group, currency)) is None:
                paid = group.spec.paid_in
                cause = (
                    f"pays in {paid}, and no exchange rate leads from that to {currency}, which totals are in"
                )
                remedy = f'Give the market an asset with foreign = "{paid}" and a positive spot'
                trades.remarks.faults.append((np.asarray(group.places), f"{cause}. {remedy}"))
                continue
            days = np.empty(group.rows.count)
            for spec, chosen in own_specs(trades.table, group):
                days[chosen] = DAYS_A_YEAR[spec.day_count]
            groups += _by_label(
                Position(**vars(group), names=group.spec.underlyings, route=route, days_a_year=days), labels
            )
        return cls(trades, groups, currency)

    def underlyings(self) -> pl.Series:
        """Each row's underlyings, joined by commas, or null where the row is too broken to tell."""
        found = np.full(self.trades.table.frame.height, self.trades.only_underlying, object)
        for group in self.trades.groups:
            found[np.asarray(group.places)] = ", ".join(group.spec.underlyings)
        names, labels = pl.Series("underlying", found.tolist(), pl.String), self.trades.labels()
        return names if labels is None else labels.fill_null(names).alias("underlying")


def _book_currency(groups: Sequence[Group]) -> str | None:
    """The market's currency, unless the book is all in one other and cannot be converted from that."""
    home, paid = home_currency(groups), {group.spec.paid_in for group in groups}
    return paid.pop() if len(paid) == 1 and any(_route(group, home) is None for group in groups) else home


def _route(group: Group, currency: str | None) -> Sequence[Leg] | None:
    """The exchange rates from the group's currency to `currency`, or None if it cannot be converted.

    A trade that names no currency is taken to be in the book's.
    """
    if group.spec.paid_in in (None, currency):
        return ()
    rate = exchange_rate(group.rows)
    converts = group.spec.currency == currency and np.all(np.isfinite(rate) & (rate > 0))
    return conversion_route(group.rows) if converts else None


def own_specs(table: Table, group: Group) -> Iterator[tuple[Spec, slice]]:
    """Yields each spec behind the group, with the slice of rows whose dates and past it has.

    A table's rows share the group's spec. Whole specs share only a structure, so each is given alone.
    """
    if not isinstance(table, SpecTable) or table.specs[group.places[0]] is None:
        yield group.spec, slice(None)
        return
    for place, row in enumerate(group.places):
        yield table.specs[row] or group.spec, slice(place, place + 1)


def _by_label(whole: Position, labels: pl.Series | None) -> Iterator[Position]:
    """Splits a position on one asset by the underlying that each row names.

    Rows that bring their own spot share one asset of the template's, yet are on different underlyings.
    """
    if labels is None or len(whole.names) > 1:
        yield whole
        return
    own = labels.gather(np.asarray(whole.places)).fill_null(whole.names[0]).to_frame("label").with_row_index()
    for label, rows in own.group_by("label", maintain_order=True).agg("index").iter_rows():
        yield replace(whole.take(np.array(rows, np.intp)), names=(label,))
