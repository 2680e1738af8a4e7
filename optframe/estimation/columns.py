"""Tells which columns of a history hold its dates and each asset's prices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optframe.errors import DataError, shown, suggest
from optframe.tables import Table, column_key

_DATE_NAMES = ("date", "observation date", "datetime", "trade date", "timestamp", "time", "datum", "tanggal")
# Each in order of preference.
_ADJUSTED = ("adj close", "adjusted close", "close adj", "close adjusted", "adjusted")
_CLOSE = (
    *("close", "close last", "closing price", "close price", "px last", "last price", "last", "settle"),
    *("price", "value", "rate", "schlusskurs", "terakhir"),
)
_NOT_CLOSE = ("open", "high", "low", "volume", "prev close", "previous close", "change", "dividends")
_FIELDS = sorted((*_ADJUSTED, *_CLOSE, *_NOT_CLOSE), key=len, reverse=True)
_FIELD = "|".join(field.replace(" ", r"[\W_]*") for field in _FIELDS)
_FIELD_AND_SYMBOL = (
    re.compile(rf"(?P<field>{_FIELD})[ ._]+(?P<symbol>.+)", re.IGNORECASE),
    re.compile(rf"(?P<symbol>.+?)[ ._]+(?P<field>{_FIELD})", re.IGNORECASE),
)


@dataclass(frozen=True)
class Quoted:
    """The columns of one asset: `returns` from one, and the `spot` from the same or another.

    `symbol` is None where the file's name, or a column of symbols, says what the asset is.
    """

    symbol: str | None
    returns: str
    spot: str


def date_column(table: Table) -> str:
    if column := table.find(*_DATE_NAMES):
        return column
    for column in table.frame.columns:
        # Five-digit prices would pass for a spreadsheet's serial days.
        if not _mostly_numbers(table, column) and _mostly(table.dates(column).values):
            return column
    raise DataError(f"{table.name} has no column of dates among {_listing(table)}. Name one 'date'")


def price_columns(table: Table, chosen: Sequence[str]) -> list[Quoted]:
    """The `chosen` columns, or else each asset's adjusted close, close, or only column."""
    if chosen:
        found = [column for name in chosen if (column := table.find(name))]
        if not found:
            raise DataError(
                f"{table.name} has no column {shown(chosen[0])}. {suggest(chosen[0], table.frame.columns)}"
            )
        return [Quoted(None if len(found) == 1 and _is_field(c) else c, c, c) for c in found]
    adjusted, close = table.find(*_ADJUSTED), table.find(*_CLOSE)
    if first := adjusted or close:
        return [Quoted(None, first, close or first)]
    labels = (date_column(table), table.symbol_column())
    columns = [column for column in table.frame.columns if column not in labels]
    if quoted := _by_field_and_symbol(columns):
        return quoted
    # Without a close, Open and Low may well be tickers; beside High they are not.
    columns = [c for c in columns if not re.fullmatch(r"column_\d+|volume|index|unnamed: \d+", c.lower())]
    columns = [column for column in columns if _mostly_numbers(table, column)]
    if not columns or (table.find("high") and table.find("low")) or (labels[1] and len(columns) > 1):
        raise DataError(
            f"{table.name} has no column of closing prices among {_listing(table)}. "
            "Say which to use with --column NAME (columns= in Python)"
        )
    return [Quoted(column, column, column) for column in columns]


def _by_field_and_symbol(columns: Sequence[str]) -> list[Quoted]:
    """The assets of names such as `Adj Close MSFT` and `MSFT.Close`."""
    by_symbol: dict[str, dict[str, str]] = {}
    for column in columns:
        matches = [match for pattern in _FIELD_AND_SYMBOL if (match := pattern.fullmatch(column))]
        if matches:
            match = max(
                matches, key=lambda m: (_key(m["field"]) in map(_key, _ADJUSTED + _CLOSE), len(m["field"]))
            )
            by_symbol.setdefault(match["symbol"], {})[_key(match["field"])] = column
    quoted = []
    for symbol, fields in by_symbol.items():
        adjusted, close = (
            next((fields[_key(name)] for name in names if _key(name) in fields), None)
            for names in (_ADJUSTED, _CLOSE)
        )
        if first := adjusted or close:
            quoted.append(Quoted(symbol, first, close or first))
    return quoted


def _key(name: str) -> str:
    return column_key(name).replace(".", "")


def _is_field(column: str) -> bool:
    return _key(column) in map(_key, _FIELDS)


def _mostly_numbers(table: Table, column: str) -> bool:
    cells = table.numbers(column)
    missing = cells.empty | placeholders(table, column)
    return _mostly(cells.values[~missing])


def _mostly(values: np.ndarray) -> bool:
    return bool(2 * np.isfinite(values).sum() > len(values))


def placeholders(table: Table, column: str) -> np.ndarray:
    """Which cells say that there is no value, as FRED's `.` and Yahoo's `null` do."""
    marks = [".", "-", "--", "na", "n/a", "#n/a", "#n/a n/a", "nan", "nd", "null", "none"]
    return table.words(column).is_in(marks).fill_null(False).to_numpy()


def _listing(table: Table) -> str:
    return ", ".join(map(shown, table.frame.columns[:12])) or "its columns"
