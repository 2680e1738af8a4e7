"""Tells which columns of a history hold its dates and each asset's prices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optframe.errors import DataError, shown, suggest
from optframe.histories.bars import Floats, find_bars, is_volume
from optframe.histories.headings import (
    ADJUSTED,
    CLOSE,
    DATE,
    DATE_ELSEWHERE,
    HIGH,
    LOW,
    NEVER_A_PRICE,
    NOT_CLOSE,
    OPEN,
    heading_key,
    is_among,
)
from optframe.tables import Table

_FIELDS = tuple(sorted((*ADJUSTED, *CLOSE, *NOT_CLOSE), key=len, reverse=True))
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
    """The column that is named as a date, or else the first that mostly holds dates."""
    if column := table.find(*DATE):
        return column
    for column in table.frame.columns:
        # Five-digit prices would pass for a spreadsheet's serial days.
        could_be = is_among(column, DATE_ELSEWHERE) or not _mostly_numbers(table, column)
        if could_be and _mostly_finite(table.dates(column).values):
            return column
    raise DataError(f"{table.name} has no column of dates among {_listing(table)}. Name one 'date'")


def price_columns(table: Table, chosen: Sequence[str], warnings: list[str]) -> list[Quoted]:
    """The `chosen` columns, or else each asset's adjusted close, close, or only column."""
    if chosen:
        found = [column for name in chosen if (column := table.find(name))]
        if not found:
            raise DataError(
                f"{table.name} has no column {shown(chosen[0])}. {suggest(chosen[0], table.frame.columns)}"
            )
        return [Quoted(None if len(found) == 1 and is_among(c, _FIELDS) else c, c, c) for c in found]
    adjusted, close = _named(table, ADJUSTED), _named(table, CLOSE)
    if first := adjusted or close:
        return [Quoted(None, first, close or first)]
    labels = (date_column(table), table.symbol_column())
    columns = [column for column in table.frame.columns if column not in labels]
    return _by_field_and_symbol(columns) or _by_their_numbers(table, columns, warnings)


def range_columns(table: Table, quoted: Quoted) -> tuple[str, str] | None:
    """The columns of that asset's daily lows and highs, if the table has both."""
    if quoted.symbol is None:
        low, high = _named(table, LOW), _named(table, HIGH)
    else:
        fields = _fields_by_symbol(table.frame.columns).get(quoted.symbol, {})
        low, high = fields.get("low"), fields.get("high")
    return (low, high) if low and high else None


def is_adjusted(column: str) -> bool:
    """Whether the name is that of an adjusted close, with or without a symbol."""
    fields = [field for by_field in _fields_by_symbol([column]).values() for field in by_field]
    return any(is_among(name, ADJUSTED) for name in (column, *fields))


def _named(table: Table, names: Sequence[str]) -> str | None:
    """The column that has the earliest of `names` that is present, with or without accents."""
    by_key = {heading_key(column): column for column in table.frame.columns}
    found = (by_key[key] for key in map(heading_key, names) if key in by_key)
    return next((table.find(column) for column in found), None)


def _by_their_numbers(table: Table, columns: Sequence[str], warnings: list[str]) -> list[Quoted]:
    """Tells the assets from the columns' numbers, where their names do not say.

    There is one asset if the columns are its open, high, low and close, and otherwise one for each column.
    """
    oldest_first = np.argsort(table.dates(date_column(table)).values, kind="stable")
    numbers = {
        column: table.numbers(column).values[oldest_first]
        for column in columns
        if not re.fullmatch(r"column_\d+|unnamed: \d+", column.lower()) and _mostly_numbers(table, column)
    }
    volumes = [column for column in numbers if len(numbers) > 1 and _is_no_price(column, numbers[column])]
    prices = {column: values for column, values in numbers.items() if column not in volumes}
    # Daily changes and dividends are often zero or less; a price is so only by a slip.
    levels = {column: values for column, values in prices.items() if np.mean(values <= 0) < 0.2}
    bars = find_bars(levels)
    if bars and bars.close and not is_among(bars.close, OPEN):
        warnings.append(
            f"{table.name}: by their numbers, the columns are one asset's open, high, low and close, "
            f"and {shown(bars.close)} is the close. If not, choose with --column NAME"
        )
        return [Quoted(None, bars.adjusted or bars.close, bars.close)]
    # Without a close, Open and Low may well be tickers; beside High they are not.
    one_asset = bars or (table.find("high") and table.find("low")) or table.symbol_column()
    if not prices or (len(prices) > 1 and (one_asset or len(levels) < len(prices))):
        raise DataError(
            f"{table.name}: cannot tell which column has the closing prices, among {_listing(table)}. "
            "Say which to use with --column NAME (columns= in Python)"
        )
    warnings += [f"{table.name}: {shown(column)} is left out, as no price" for column in volumes]
    return [Quoted(column, column, column) for column in prices]


def _is_no_price(column: str, values: Floats) -> bool:
    return is_among(column, NEVER_A_PRICE) or is_volume(values)


def _fields_by_symbol(columns: Sequence[str]) -> dict[str, dict[str, str]]:
    """The columns with names such as `Adj Close MSFT` and `MSFT.Close`, by symbol and then by field."""
    by_symbol: dict[str, dict[str, str]] = {}
    for column in columns:
        matches = [match for pattern in _FIELD_AND_SYMBOL if (match := pattern.fullmatch(column))]
        if matches:
            match = max(matches, key=lambda m: (is_among(m["field"], ADJUSTED + CLOSE), len(m["field"])))
            by_symbol.setdefault(match["symbol"], {})[heading_key(match["field"])] = column
    return by_symbol


def _by_field_and_symbol(columns: Sequence[str]) -> list[Quoted]:
    """The columns of each symbol that has a close or an adjusted close, such as `Close MSFT`."""
    quoted = []
    for symbol, fields in _fields_by_symbol(columns).items():
        adjusted, close = (
            next((fields[heading_key(name)] for name in names if heading_key(name) in fields), None)
            for names in (ADJUSTED, CLOSE)
        )
        if first := adjusted or close:
            quoted.append(Quoted(symbol, first, close or first))
    return quoted


def _mostly_numbers(table: Table, column: str) -> bool:
    """Whether over half of the column's cells are numbers, leaving aside the empty ones and placeholders."""
    cells = table.numbers(column)
    missing = cells.empty | placeholders(table, column)
    return _mostly_finite(cells.values[~missing])


def _mostly_finite(values: np.ndarray) -> bool:
    return bool(2 * np.isfinite(values).sum() > len(values))


def placeholders(table: Table, column: str) -> np.ndarray:
    """Which cells say that there is no value, as FRED's `.` and Yahoo's `null` do."""
    marks = [".", "-", "--", "na", "n/a", "#n/a", "#n/a n/a", "nan", "nd", "null", "none"]
    return table.words(column).is_in(marks).fill_null(False).to_numpy()


def _listing(table: Table) -> str:
    return ", ".join(map(shown, table.frame.columns)) or "its columns"
