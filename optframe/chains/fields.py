"""Finds a chain's columns under the names that vendors give them."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

from optframe.books.names import IMPLIED_VOLATILITY, ROOT_NAMES, usual_names
from optframe.errors import DataError, shown, suggest
from optframe.tables import Table, column_key

BID_AND_ASK = ("bid", "ask")
PRICE = ("market_price",)
VOLATILITY = ("implied_volatility",)
VOLATILITY_BID_AND_ASK = ("bid_volatility", "ask_volatility")
QUOTE_FORMS = (BID_AND_ASK, PRICE, VOLATILITY_BID_AND_ASK, VOLATILITY)
"""The fields that a contract's quote may be in, from the most preferred."""

# Each in order of preference.
_OWN_NAMES = {
    "bid": "bid price, best bid, best bid price, bid px, px bid, bid eod",
    "ask": "ask price, best ask, best ask price, ask px, px ask, ask eod, offer, best offer, offer price",
    "market_price": """mid, mid price, midpoint, mark, mark price, option price, premium, mkt price, settle,
        settle price, settle pr, settlement, settlement price, close, close price, price, quote, last,
        last price, last sale, ltp""",
    "implied_volatility": f"mid iv, mid vol, {IMPLIED_VOLATILITY}, ivol, black vol, volatility, vol, sigma",
    "bid_volatility": "bid iv, iv bid, bid vol, vol bid",
    "ask_volatility": "ask iv, iv ask, ask vol, vol ask",
    "symbol": """contract symbol, option symbol, instrument name, instrument, contract name, contract id,
        contract, occ symbol, option, ticker, calls, puts""",
    "root": ",".join(ROOT_NAMES),
    "am_settlement": "am settled",
    "spot": "index price, estimated delivery price",
    "forward": "forward price, fwd, fwd price, implied forward, imp fwd, future, futures price",
    "strike": "k, moneyness",
    "expiry": """t, years, term, days, dte, days to expiry, days to expiration, days to maturity, expiry days,
        maturity days, tenor days, weeks, months, expiry months, maturity months, tenor months""",
    # A last trade cannot be later than its quote, while a bare `date` is often that of the download.
    "valuation_date": """quote datetime, quote time, last trade date, last trade time, timestamp,
        creation timestamp, date, trade date, datetime""",
}
_FIELDS = ("type", "exercise", "underlying", "rate", "dividend_yield", *_OWN_NAMES)
_SIDES = {"call": ("calls", "call", "ce", "c"), "put": ("puts", "put", "pe", "p")}
_OF_A_SIDE = (*(field for form in QUOTE_FORMS for field in form), "symbol")
_CHOICES = (*_FIELDS, *(f"{side}_{field}" for side in _SIDES for field in _OF_A_SIDE))
_SHORTER = {"price": "market_price", "volatility": "implied_volatility", "iv": "implied_volatility"}
_SHORTER |= {f"{side}_{short}": f"{side}_{field}" for side in _SIDES for short, field in _SHORTER.items()}
# What we, pandas and polars put after the second use of a name.
_REPEATED = re.compile(r"(?<=\D)(?: \(\d\)|\.\d|_duplicated_\d)$")

Quotes = dict[str | None, dict[str, str | None]]
"""The columns of a quote's fields and of its `symbol`: for `call` and `put`, or for None in a long table."""


@dataclass(frozen=True)
class Fields:
    """Finds which of a table's columns holds each field, such as `bid` or `strike`."""

    table: Table
    chosen: Mapping[str, str]
    """The columns that the user named, by field."""

    @classmethod
    def of(cls, table: Table, columns: Mapping[str, str] | None) -> "Fields":
        """Checks the user's `columns`, which maps their names to our fields, against the table."""
        if columns is not None and not isinstance(columns, Mapping):
            raise DataError('columns: expected a dict of text, such as {"Their name": "bid"}')
        chosen: dict[str, str] = {}
        for theirs, ours in (columns or {}).items():
            column = theirs if theirs in table.frame.columns else table.find(theirs)
            if column is None:
                remedy = suggest(theirs, table.frame.columns[:50])
                raise DataError(f"{table.name} has no column {shown(theirs)}. {remedy}")
            if ours and (ours := _SHORTER.get(ours, ours)) not in _CHOICES:
                raise DataError(f"column {shown(theirs)} cannot be {shown(ours)}. {suggest(ours, _CHOICES)}")
            # A column that is given as nothing is spoken for, and so passed over.
            if chosen.setdefault(ours or f"not {column}", column) != column:
                both = f"columns {shown(chosen[ours])} and {shown(column)}"
                raise DataError(f"{both} are both given as {ours}. Keep one")
        return cls(table, chosen)

    def find(self, field: str) -> str | None:
        """Gives the column that has the field's most preferred name, or None if there is none."""
        return next(iter(self.find_all(field)), None)

    def find_all(self, field: str) -> list[str]:
        """Gives the columns that share the field's most preferred name, from left to right."""
        if field in self.chosen:
            return [self.chosen[field]]
        for name in _names(field):
            if found := [column for column in self._free if _key(column) == _key(name)]:
                return found
        return []

    def quotes(self) -> tuple[tuple[str, ...], Quotes] | None:
        """Gives the best of `QUOTE_FORMS` that the table has, and its columns. The user's choice wins."""
        named = {ours.removeprefix("call_").removeprefix("put_") for ours in self.chosen}
        for form in [form for form in QUOTE_FORMS if named & set(form)] or QUOTE_FORMS:
            if sides := self._sides(form):
                return form, sides
            if all(map(self.find, form)):
                return form, {None: {field: self.find(field) for field in (*form, "symbol")}}
        return None

    def _sides(self, form: tuple[str, ...]) -> Quotes | None:
        """Finds the columns of calls and of puts that stand side by side, or None in a long table.

        Either their names say the side, as `call_bid` does, or each name appears twice, once for each side.
        """
        by_key = {_key(column): column for column in self._free}
        named: Quotes = {
            side: {
                field: self.chosen.get(f"{side}_{field}") or _with_side(by_key, marks, field)
                for field in (*form, "symbol")
            }
            for side, marks in _SIDES.items()
        }
        found = [self.find_all(field) for field in form]
        if form == PRICE and not any(found):  # as under the names strike, call and put
            for side, marks in _SIDES.items():
                bare = (by_key[mark] for mark in marks[:2] if mark in by_key)
                priced = (column for column in bare if not self.table.numbers(column).failed.all())
                named[side]["market_price"] = named[side]["market_price"] or next(priced, None)
        complete = {side: columns for side, columns in named.items() if all(columns[field] for field in form)}
        if len(complete) == 2 or (complete and not all(found)):
            return complete
        if any(len(columns) != 2 for columns in found):
            return None
        order, symbols = self._order_of_sides(), self.find_all("symbol")
        own_symbols = dict(zip(order, symbols, strict=True)) if len(symbols) == 2 else {}
        return {
            side: dict(zip(form, columns, strict=True))
            | {"symbol": by_key.get(side + "s", own_symbols.get(side))}
            for side, *columns in zip(order, *found, strict=True)
        }

    @property
    def _free(self) -> list[str]:
        """The columns that the user has not named."""
        return [column for column in self.table.frame.columns if column not in self.chosen.values()]

    def _order_of_sides(self) -> tuple[str, str]:
        """Gives the sides from left to right: calls first, unless the names or the row above differ."""
        above = [cell for row in self.table.conventions.header.title[-1:] for cell in row]
        marks = [key for key in map(_key, [*self.table.frame.columns, *above]) if key in ("calls", "puts")]
        return ("put", "call") if marks[:1] == ["puts"] and "calls" in marks else ("call", "put")


def is_name_of(field: str, name: str) -> bool:
    return _key(name) in map(_key, _names(field))


def _names(field: str) -> list[str]:
    """Lists the names that a field's column may have, from the most preferred."""
    own = _OWN_NAMES[field].split(",") if field in _OWN_NAMES else []
    if field == "symbol":  # where both are there, a bare `symbol` is the underlying's
        return [*own[:7], field, *own[7:]]
    # Deribit's underlying price is the future's, so its index comes first; and a mid is better than a last.
    own_first = field in ("spot", "market_price")
    return [field, *own, *usual_names(field)] if own_first else [field, *usual_names(field), *own]


def _with_side(by_key: Mapping[str, str], marks: tuple[str, ...], field: str) -> str | None:
    """Finds a field's column whose name has one of a side's `marks`, as `call_bid` or `Bid CE` has."""
    names = [_key(name) for name in _names(field)]
    keys = (key for name in names for mark in marks for key in (mark + name, name + mark))
    return next((by_key[key] for key in keys if key in by_key), None)


@functools.lru_cache(maxsize=4096)
def _key(name: str) -> str:
    """Normalises a column's name for comparison, without the suffix that marks a repeated name."""
    return column_key(_REPEATED.sub("", name)).replace(".", "")
