"""Reads one column of a book as numbers, which are traced, and tokens, which shape the contract."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from optframe.errors import DataError, shown
from optframe.pricing.rows import Floats, Mask
from optframe.pricing.threads import in_parallel
from optframe.spec.editing import parse_value
from optframe.tables import Table

Codes = NDArray[np.int32]

EMPTY, NUMBER, TIME, _FIRST_TOKEN = range(4)

# These match the dotted path that a column sets, and so tell what its cells should hold.
_WORDS = re.compile(
    r".*\.(kind|underlyings|every|paid|currency)|day_count|expiry_time"
    r"|contract\.(exercise|averaging|combine|barrier|payoff|calendar|roll|payment_calendar|payment_lag)"
)
_DAYS = re.compile(r"valuation_date|contract\.start|.*\.(from|to)")
_WHOLE = re.compile(r"solver\..*|.*\.(fixings|dates|monitoring)(\.\d+)?")
_TIMES = re.compile(r"contract\.(expiry|payoff\.start)|.*\.time|.*\.times\.\d+")
_RATES = re.compile(
    r".*\.(rate|volatility|dividend_yield|funding_spread|initial|long_run|(zero_rates|values)\.\d+)"
)
_AMOUNTS = re.compile(r".*\.(spot|strike|expiry|quantity|level|lower|upper|rebate|cash|amount)")
_SPELLINGS = {
    "contract.payoff.kind": dict.fromkeys(("c", "ce", "calls"), "call")
    | dict.fromkeys(("p", "pe", "puts"), "put"),
    "contract.exercise": {"a": "american", "e": "european"},
}
_SMALLEST_DATE = 10_000  # as a number: a spreadsheet's serial day, 20260619, or Unix seconds
_WORTH_THREADS = 100_000  # rows
_SHORT = 4096  # rows that Python sorts out in less time than polars takes to start
_FEW = 6  # distinct values that are quicker to peel off by comparison than to hash


@dataclass(frozen=True)
class Unreadable:
    """A cell that is nothing that a spec could hold."""

    reason: str
    text: str = ""


@dataclass(frozen=True)
class Column:
    """A column of a book, with a code for each cell: EMPTY, NUMBER, TIME or that of one of its `tokens`.

    A token is any other value, such as "call". `codes` is a single int where every cell has the same code.
    """

    name: str
    codes: Codes | int
    tokens: tuple[Any, ...] = ()
    numbers: Floats | None = None
    times: tuple[Codes, list[Any]] | None = None
    """For TIME cells: each row's place in a list of distinct dates and tenors."""

    def code(self, row: int) -> int:
        return self.codes if isinstance(self.codes, int) else int(self.codes[row])

    def value(self, row: int) -> Any:
        """The cell as a spec would hold it, or None."""
        code = self.code(row)
        if code == NUMBER and self.numbers is not None:
            return _whole_if_possible(float(self.numbers[row]))
        if code == TIME and self.times is not None:
            return self.times[1][self.times[0][row]]
        return None if code == EMPTY else self.tokens[code - _FIRST_TOKEN]

    def where(self, holds: Callable[[Any], bool]) -> Any:
        """The rows whose token, time or None (for an empty cell) satisfies `holds`. A number never does.

        The answer is a mask, or one boolean for a uniform column.
        """
        found = np.array([holds(None), False, False, *map(holds, self.tokens)])[self.codes]
        if self.times is not None and self.times[1]:
            found = found | (self.codes == TIME) & np.array(list(map(holds, self.times[1])))[self.times[0]]
        return found

    def filled(self, rows: Any, other: Column) -> Column:
        """This column, with the cells of `other` in those rows. Its tokens and times follow this column's."""
        other_codes = np.where(
            np.less(other.codes, _FIRST_TOKEN), other.codes, np.add(other.codes, len(self.tokens))
        )
        codes = np.where(rows, other_codes, self.codes).astype(np.int32)
        numbers, times = self.numbers, self.times or other.times
        if numbers is not None and other.numbers is not None:
            numbers = np.where(rows, other.numbers, numbers)
        if self.times is not None and other.times is not None:
            places = np.where(rows, other.times[0] + len(self.times[1]), self.times[0]).astype(np.int32)
            times = places, self.times[1] + other.times[1]
        return Column(self.name, codes, self.tokens + other.tokens, numbers, times)


def read_columns(table: Table, names: Mapping[str, str]) -> dict[str, Column]:
    """Reads the column that `names` gives for each dotted path. Long ones are read in parallel."""

    def read(path: str) -> Column:
        return read_column(table, names[path], path)

    found = in_parallel(read, list(names)) if table.frame.height >= _WORTH_THREADS else map(read, names)
    return dict(zip(names, found, strict=True))


def read_column(table: Table, name: str, path: str) -> Column:
    """Reads the column `name` as what the field at `path` holds: dates, words, counts or numbers."""
    source = table.frame[name]
    if path.startswith(("contract.terms.", "contract.state.", "contract.payoff.initial")):
        path = "contract.number"  # a term that is called `rate` or `dates` is still a plain number
    if _DAYS.fullmatch(path):
        places, dates = _times(table, name, np.ones(len(source), bool))
        return of_tokens(name, places, dates)
    if _WORDS.fullmatch(path) or source.dtype.is_nested():
        places, distinct = distinct_cells(source)
        return of_tokens(name, places, [_token(cell, path) for cell in distinct])
    if _WHOLE.fullmatch(path):
        return _read_counts(table, name, path)
    return _read_numbers(table, name, path)


def _read_counts(table: Table, name: str, path: str) -> Column:
    """Reads counts of dates and solver settings. They shape the program, so even numbers are tokens."""
    source = table.frame[name]
    values = table.numbers(name, rate=bool(_RATES.fullmatch(path))).values
    numeric = _is_number(source, values, path)
    places, distinct = distinct_cells(source)
    first_rows = np.unique(places, return_index=True)[1]
    tokens = [
        _whole_if_possible(float(values[row])) if numeric[row] else _token(cell, path)
        for row, cell in zip(first_rows, distinct, strict=True)
    ]
    return of_tokens(name, places, tokens)


def _read_numbers(table: Table, name: str, path: str) -> Column:
    """Reads numbers. Any other cell is a date or a tenor where the field is a time, and else a token."""
    source = table.frame[name]
    cells = table.numbers(name, rate=bool(_RATES.fullmatch(path)))
    # The usual case takes one pass. NaN fails the comparison, and no field's range admits −∞.
    most = _SMALLEST_DATE if path == "contract.expiry" else np.inf
    if source.dtype.is_numeric() and cells.values.max() < most:
        return Column(name, NUMBER, numbers=cells.values)
    numeric = _is_number(source, cells.values, path)
    has_dates = path == "contract.expiry" and np.fmax.reduce(cells.values) >= _SMALLEST_DATE
    if has_dates:
        numeric &= cells.values < _SMALLEST_DATE
    if numeric.all():
        return Column(name, NUMBER, numbers=cells.values)
    codes = np.where(numeric, NUMBER, EMPTY).astype(np.int32)
    others = ~(numeric | cells.empty)
    if has_dates or (_TIMES.fullmatch(path) and not source.dtype.is_numeric()):
        codes[others] = TIME
        return Column(name, codes, numbers=cells.values, times=_times(table, name, others))
    places, distinct = distinct_cells(source.filter(others))
    codes[others] = places + _FIRST_TOKEN
    return Column(name, codes, tuple(_in_place_of_number(cell, name) for cell in distinct), cells.values)


def _is_number(source: pl.Series, values: Floats, path: str) -> Mask:
    """The cells that hold a finite number. A percentage is none where the field is an amount."""
    numeric: Mask = np.isfinite(values)
    if source.dtype == pl.String and _AMOUNTS.fullmatch(path):
        numeric &= ~source.str.contains("%", literal=True).fill_null(False).to_numpy()
    return numeric


def of_tokens(name: str, places: Codes, tokens: list[Any]) -> Column:
    """Makes a column whose row i holds `tokens[places[i]]`. Equal tokens share a code, and None is empty."""
    code_of: dict[str, int] = {}
    codes = [
        EMPTY if token is None else code_of.setdefault(repr(token), _FIRST_TOKEN + place)
        for place, token in enumerate(tokens)
    ]
    return Column(
        name, codes[0] if len(set(codes)) == 1 else np.array(codes, np.int32)[places], tuple(tokens)
    )


def distinct_cells(source: pl.Series) -> tuple[Codes, list[Any]]:
    """Factorises a column: each cell's place among the distinct values, and a list of those values.

    The branches differ in speed and in the order of the list: objects, short text, text with few values, and
    anything else.
    """
    if source.dtype.is_nested() or source.dtype == pl.Object:
        cells, seen = source.to_list(), dict[str, tuple[int, Any]]()
        found = [seen.setdefault(repr(cell), (len(seen), cell))[0] for cell in cells]
        return np.array(found, np.int32), [cell for _, cell in seen.values()]
    if source.dtype == pl.String and len(source) <= _SHORT:
        if not source.has_nulls() and (only := source.min()) is not None and only == source.max():
            return np.zeros(len(source), np.int32), [only]
        cells = source.to_list()
        place_of = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return np.fromiter(map(place_of.get, cells), np.int32, len(cells)), list(place_of)
    sample = source.head(1000).unique(maintain_order=True)
    if 0 < len(sample) <= _FEW and source.dtype == pl.String:
        matches = [source.eq_missing(sample.slice(place, 1)) for place in range(len(sample))]
        if sum(int(match.sum()) for match in matches) == len(source):
            places = np.zeros(len(source), np.int32)
            for place, match in enumerate(matches[1:], start=1):
                places += match.to_numpy() * np.int32(place)
            return places, sample.to_list()
    ranks = (source.cast(pl.String).rank("dense").fill_null(0)).to_numpy()
    _, rows, inverse = np.unique(ranks, return_index=True, return_inverse=True)
    return inverse.astype(np.int32), source.gather(rows).to_list()


def _token(cell: object, path: str) -> object:
    """A cell as a spec would hold it: a word in lower case, a parsed list or table, a date, or None."""
    if isinstance(cell, float) and math.isnan(cell):
        return None
    if isinstance(cell, list):
        return [_token(item, path) if isinstance(item, datetime) else item for item in cell]
    if isinstance(cell, datetime) and cell.time() == time() and not cell.tzinfo:
        return cell.date()  # workbooks and pandas keep a bare date as its midnight
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    text = _SPELLINGS.get(path, {}).get(text.lower(), text)
    if text.startswith(("[", "{")):
        return parse_value(text)
    return (text if path.endswith(("expiry_time", ".currency")) else text.lower()) or None


def _in_place_of_number(cell: object, name: str) -> object:
    """Reads a cell that should be a number and is not. Only "average", a list or a table may stand there."""
    if isinstance(cell, str) and (cell.strip().lower() == "average" or cell.lstrip().startswith(("[", "{"))):
        return _token(cell, "")
    return Unreadable(f"{name} is {shown(cell)}, which is not a finite number", str(cell))


def _times(table: Table, name: str, rows: Mask) -> tuple[Codes, list[Any]]:
    """Factorises the dates and tenors in those rows, as `distinct_cells` does.

    A date may have any spelling that the reader knows. Other text is left for the spec to judge.
    """
    places = np.zeros(len(rows), np.int32)
    places[rows], distinct = distinct_cells(table.frame[name].filter(rows))
    first_rows = np.flatnonzero(rows)[np.unique(places[rows], return_index=True)[1]]
    dates = functools.cache(lambda: table.dates(name))
    times: list[Any] = []
    for row, cell in zip(first_rows, distinct, strict=True):
        # Text this short is a tenor, such as "3m", and does not need the column's dates to be parsed.
        cells = None if isinstance(cell, str) and len(cell.strip()) < 5 else dates()
        try:
            moment = cells and table.moment(cells, row)
        except DataError as unknown_zone:
            times.append(Unreadable(f"{name}: {unknown_zone}"))
            continue
        if isinstance(moment, datetime):
            times.append(moment.date() if moment.time() == time() and not moment.tzinfo else moment)
        else:
            times.append(_token(cell, ""))
    return places, times


def _whole_if_possible(number: float) -> float | int:
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
