"""Finds a chain's columns under the names that vendors give them."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

from optframe.books.names import usual_names
from optframe.errors import DataError, shown, suggest
from optframe.tables import Table, column_key

# Each in order of preference.
_OWN_NAMES = {
    "bid": "bid price, best bid, best bid price, bid px, px bid, bid eod",
    "ask": "ask price, best ask, best ask price, ask px, px ask, ask eod, offer, best offer, offer price",
    "symbol": """contract symbol, option symbol, instrument name, instrument, contract name, contract id,
        contract, occ symbol, option, ticker, calls, puts""",
    "spot": "index price, estimated delivery price",
    # A last trade cannot be later than its quote, while a bare `date` is often that of the download.
    "valuation_date": """quote datetime, quote time, last trade date, last trade time, timestamp,
        creation timestamp, date, trade date, datetime""",
}
_SHARED_WITH_BOOKS = ("type", "strike", "expiry", "exercise", "underlying", "rate", "dividend_yield")
FIELDS = (*_SHARED_WITH_BOOKS, *_OWN_NAMES)
# What we, pandas and polars put after the second use of a name.
_REPEATED = re.compile(r" \(\d\)$|\.\d$|_duplicated_\d$")
_SIDES = {"call": ("calls", "call", "ce", "c"), "put": ("puts", "put", "pe", "p")}


@dataclass(frozen=True)
class Fields:
    table: Table
    chosen: Mapping[str, str]
    """The columns that the user named, by field."""

    @classmethod
    def of(cls, table: Table, columns: Mapping[str, str] | None) -> "Fields":
        if columns is not None and not isinstance(columns, Mapping):
            raise DataError('columns: expected a dict of text, such as {"Their name": "bid"}')
        chosen = {}
        for theirs, ours in (columns or {}).items():
            column = theirs if theirs in table.frame.columns else table.find(theirs)
            if column is None:
                remedy = suggest(theirs, table.frame.columns[:50])
                raise DataError(f"{table.name} has no column {shown(theirs)}. {remedy}")
            if ours not in FIELDS:
                raise DataError(f"column {shown(theirs)} cannot be {shown(ours)}. {suggest(ours, FIELDS)}")
            chosen[ours] = column
        return cls(table, chosen)

    def find(self, field: str) -> str | None:
        """The column with the most preferred name."""
        return next(iter(self.find_all(field)), None)

    def find_all(self, field: str) -> list[str]:
        """The columns that share the most preferred name, from left to right."""
        if field in self.chosen:
            return [self.chosen[field]]
        for name in _names(field):
            if found := [column for column in self._free if _key(column) == _key(name)]:
                return found
        return []

    def sides(self) -> dict[str, dict[str, str | None]] | None:
        """The `bid`, `ask` and `symbol` columns of calls and of puts, if they stand side by side."""
        by_key = {_key(column): column for column in self._free}
        named = {
            side: {field: _with_side(by_key, marks, field) for field in ("bid", "ask", "symbol")}
            for side, marks in _SIDES.items()
        }
        if all(columns["bid"] and columns["ask"] for columns in named.values()):
            return named
        bids, asks, symbols = map(self.find_all, ("bid", "ask", "symbol"))
        if len(bids) != 2 or len(asks) != 2:
            return None
        order = self._order_of_sides()
        own_symbols = dict(zip(order, symbols, strict=True)) if len(symbols) == 2 else {}
        return {
            side: {"bid": bid, "ask": ask, "symbol": by_key.get(side + "s", own_symbols.get(side))}
            for side, bid, ask in zip(order, bids, asks, strict=True)
        }

    @property
    def _free(self) -> list[str]:
        return [column for column in self.table.frame.columns if column not in self.chosen.values()]

    def _order_of_sides(self) -> tuple[str, str]:
        """Calls are on the left, unless the names or the row above them say otherwise."""
        above = [cell for row in self.table.conventions.header.title[-1:] for cell in row]
        marks = [key for key in map(_key, [*self.table.frame.columns, *above]) if key in ("calls", "puts")]
        return ("put", "call") if marks[:1] == ["puts"] and "calls" in marks else ("call", "put")


def _names(field: str) -> list[str]:
    own = _OWN_NAMES[field].split(",") if field in _OWN_NAMES else []
    if field == "symbol":  # where both are there, a bare `symbol` is the underlying's
        return [*own[:7], field, *own[7:]]
    # Deribit's underlying price is the future's, so its index comes first.
    return [field, *own, *usual_names(field)] if field == "spot" else [field, *usual_names(field), *own]


def _with_side(by_key: Mapping[str, str], marks: tuple[str, ...], field: str) -> str | None:
    """A column such as `call_bid`, `P_ASK` or `Bid CE`."""
    names = [_key(name) for name in _names(field)]
    keys = (key for name in names for mark in marks for key in (mark + name, name + mark))
    return next((by_key[key] for key in keys if key in by_key), None)


@functools.lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return column_key(_REPEATED.sub("", name)).replace(".", "")
