"""A table as it was read, and its columns as numbers, dates or keywords."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from optframe.errors import DataError, shown
from optframe.tables.dates import date_order, parse_date, utc_offset
from optframe.tables.header import Header, column_key
from optframe.tables.numbers import (
    ambiguous_numbers,
    decimal_mark,
    has_percent_sign,
    parse_numbers,
    with_decimal_points,
)
from optframe.tables.options import DateOrder, DecimalMark, ReadOptions, remedy
from optframe.tables.spoilt import PATTERN, is_spoilt, why_spoilt

IN_MEMORY = "the table"
_ROWS_SAMPLED = 2_000
_PERCENT_HEADER = re.compile(r"%|[(\[]percent[)\]]", re.IGNORECASE)


@dataclass(frozen=True)
class Cells:
    """One column, converted. `values` is NaN, or NaT for dates, where a cell is empty or unreadable.

    `source` is the column as it was read, and `expected` is "a number" or "a date", for messages.
    """

    source: pl.Series
    values: NDArray[Any]
    expected: str

    @cached_property
    def empty(self) -> NDArray[np.bool_]:
        """Which cells hold nothing. `#N/A` holds something, and fails."""
        if self.source.dtype == pl.String and not np.isfinite(self.values).all():
            return (self.source.str.strip_chars() == "").fill_null(True).to_numpy()
        if self.source.has_nulls():
            return self.source.is_null().to_numpy()
        return np.zeros(len(self.source), dtype=bool)

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        """Which cells hold something other than a finite value."""
        failed: NDArray[np.bool_] = ~(np.isfinite(self.values) | self.empty)
        return failed

    def reason(self, row: int) -> str:
        """Why the cell in `row` has no value."""
        if self.empty[row]:
            return f"{self.source.name} is empty"
        if is_spoilt(cell := self.source[int(row)]):
            return why_spoilt(self.source.name, cell)
        return f"{self.source.name} is {shown(cell)}, which is not {self.expected}"


@dataclass
class Conventions:
    """How one source spells numbers and dates. Its batches share this, and so read alike."""

    options: ReadOptions
    separator: str | None = None
    header: Header = field(default_factory=Header)
    workbook: bool = False
    typed_as_text: Mapping[str, list[str]] = field(default_factory=dict)
    """A workbook's cells such as 7.050 that are text, and so may follow a locale, by column."""
    # What has been learnt of each column so far.
    marks: dict[str, DecimalMark] = field(default_factory=dict)
    orders: dict[str, DateOrder] = field(default_factory=dict)
    read_with_commas: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Table:
    """A whole table, or a batch of one. Every column of a text or Excel file is text.

    `faults` gives, by row of `frame`, why a line could not be split into its cells. `start` counts the
    rows of earlier batches, and `progress` is the fraction of the source read so far.
    """

    frame: pl.DataFrame
    name: str
    conventions: Conventions
    faults: Mapping[int, str] = field(default_factory=dict)
    start: int = 0
    progress: float = 1.0

    @property
    def from_file(self) -> bool:
        return self.name != IN_MEMORY

    def find(self, *names: str) -> str | None:
        """The column that bears the first of `names` to be present, in any letter case and spacing."""
        for name in names:
            found = self._columns_by_key.get(column_key(name), [])
            if len(found) > 1:
                raise DataError(
                    f"{self.name}: columns {shown(found[0])} and {shown(found[1])} both mean {name}. "
                    "Rename or remove one"
                )
            if found:
                return found[0]
        return None

    def symbol_column(self) -> str | None:
        """The column that names each row's asset, if there is one."""
        return self.find("symbol", "ticker", "asset", "underlying", "instrument", "stock", "code", "name")

    def faults_in(self, columns: Iterable[str]) -> dict[int, str]:
        """Why each bad row is bad: `faults`, and any error or uncalculated formula in one of `columns`."""
        found: dict[int, str] = {}
        for column in columns if self.conventions.workbook else ():
            if (cells := self.frame[column]).dtype == pl.String:
                rows = cells.str.contains(PATTERN).arg_true()
                found = {row: why_spoilt(column, cells[row]) for row in rows} | found
        return found | dict(self.faults)

    def passed_through(self) -> pl.DataFrame:
        """The frame for output. Columns that were read with decimal commas get points, as results have."""
        columns = [name for name in self.frame.columns if name in self.conventions.read_with_commas]
        if not (columns and self.from_file):
            return self.frame
        rewritten = (with_decimal_points(self._spelled(self.frame[name])) for name in columns)
        return self.frame.with_columns(cells.fill_null(self.frame[cells.name]) for cells in rewritten)

    def numbers(self, column: str, *, rate: bool = False) -> Cells:
        """The column as float64, not copied if it already is.

        A `rate` (or yield, or volatility) without a percent sign is a percentage all the same where
        the column's name or `rate_units` says so.
        """
        source = _text_or_typed(self.frame[column])
        if source.dtype == pl.String:
            values = self._numbers_from_text(source).to_numpy()
        elif source.dtype.is_numeric():
            values = (source if source.dtype == pl.Float64 else source.cast(pl.Float64)).to_numpy()
        else:
            values = np.full(len(source), np.nan)
        if rate and self.rate_units(column) == "percent":
            signed = has_percent_sign(source).to_numpy() if source.dtype == pl.String else False
            values = np.where(signed, values, values / 100)
        return Cells(source, values, "a number")

    def rate_units(self, column: str) -> str | None:
        """Whether the column's bare numbers are "percent" or "fraction", if an option or its name says."""
        stated = self.conventions.options.get("rate_units")
        return stated or ("percent" if _PERCENT_HEADER.search(column) else None)

    def dates(self, column: str) -> Cells:
        """The column as datetime64[us], on the local clock."""
        source = _text_or_typed(self.frame[column])
        if isinstance(source.dtype, pl.Datetime):
            moments = source.dt.replace_time_zone(None)
        elif source.dtype == pl.Date:
            moments = source
        elif source.dtype == pl.String or source.dtype.is_numeric():
            moments = self._dates_from_text(source.cast(pl.String))
        else:
            moments = pl.Series([None] * len(source))
        return Cells(source, moments.cast(pl.Datetime("us")).to_numpy(), "a date")

    def moment(self, dates: Cells, row: int, local_zones: Mapping[str, float] = {}) -> datetime | None:
        """One cell of `dates(column)`, with its UTC offset if it has one. An unknown zone is refused."""
        local: datetime | None = dates.values[row].item()
        if not isinstance(local, datetime):
            return None
        cell = dates.source[int(row)]
        offset = cell.utcoffset() if isinstance(cell, datetime) else utc_offset(str(cell), local, local_zones)
        return local if offset is None else local.replace(tzinfo=timezone(offset))

    def words(self, column: str) -> pl.Series:
        """The column as lower-case keywords without spaces around them; null where empty."""
        source = self.frame[column]
        if source.dtype.is_nested() or source.dtype in (pl.Object, pl.Binary, pl.Duration):
            raise DataError(f"{self.name}: column {shown(column)} holds {source.dtype}. It must hold text")
        text = source.cast(pl.String)
        distinct = text.drop_nulls().unique()
        words = distinct.str.normalize("NFKC").str.strip_chars().str.to_lowercase().replace("", None)
        if words.equals(distinct):
            return text
        return text.replace_strict(distinct, words, default=None, return_dtype=pl.String)

    @cached_property
    def _columns_by_key(self) -> dict[str, list[str]]:
        columns: dict[str, list[str]] = {}
        for name in self.frame.columns:
            columns.setdefault(column_key(name), []).append(name)
        return columns

    @cached_property
    def _table_mark(self) -> DecimalMark | None:
        """The decimal mark that the first rows of all the text columns prove together, if any."""
        head = self.frame.head(_ROWS_SAMPLED // 10).select(pl.col(pl.String))
        return decimal_mark(self._spelled(pl.concat(head.get_columns()))) if head.width else None

    def _spelled(self, text: pl.Series) -> pl.Series:
        """The column with null for each cell that cannot follow a locale.

        Only a workbook has such cells: it stores its numbers with a point, whatever it shows.
        """
        if not self.conventions.workbook:
            return text
        typed = self.conventions.typed_as_text.get(text.name, [])
        return text.set(~(text.str.contains(",", literal=True) | text.is_in(typed)).fill_null(False), None)

    def _numbers_from_text(self, text: pl.Series) -> pl.Series:
        """A text column as numbers. A workbook's stored numbers are read with a point, whatever the mark."""
        spelled = self._spelled(text)
        values = self._by_decimal_mark(spelled)
        if spelled is text:
            return values
        return values.zip_with(spelled.is_not_null(), parse_numbers(text, "point"))

    def _by_decimal_mark(self, text: pl.Series) -> pl.Series:
        """The column as numbers, read with the decimal mark that the options state or the cells prove.

        Where nothing settles it the file's separator decides, and a cell that leaves doubt is refused.
        """
        conventions = self.conventions
        mark = conventions.options.get("decimal") or conventions.marks.get(text.name)
        mark = (
            mark or decimal_mark(text.head(_ROWS_SAMPLED)) or self._table_mark or decimal_mark(text.unique())
        )
        if mark:
            conventions.marks[text.name] = mark
            return self._parsed(text, mark)
        # A spreadsheet separates with semicolons just when its decimal mark is the comma.
        mark, other = ("comma", ".") if conventions.separator == ";" else ("point", ",")
        doubtful = (ambiguous_numbers(text) & text.str.contains(other, literal=True)).arg_true()
        if len(doubtful):
            doubt = "may have a decimal mark or a thousands separator"
            self._refuse_ambiguous(text, doubtful[0], doubt, "decimal")
        return self._parsed(text, mark).scatter(doubtful, None)

    def _parsed(self, text: pl.Series, mark: DecimalMark) -> pl.Series:
        """The column as numbers. One that is read with commas is noted, for `passed_through` to rewrite."""
        if mark == "comma":
            self.conventions.read_with_commas.add(text.name)
        return parse_numbers(text, mark)

    def _dates_from_text(self, text: pl.Series) -> pl.Series:
        """A text column as date-times. The order of day and month, once known, holds for later batches."""
        conventions = self.conventions
        distinct = text.drop_nulls().unique(maintain_order=True)
        order = conventions.options.get("date_order") or conventions.orders.get(text.name)
        order = order or date_order(distinct)
        moments = [parse_date(cell, order) for cell in distinct]
        if order:
            conventions.orders[text.name] = order
        else:
            for cell, moment in zip(distinct, moments, strict=True):
                if moment is None and parse_date(cell, "day-first"):
                    row = (text == cell).arg_true()[0]
                    self._refuse_ambiguous(text, row, "may have the day or the month first", "date_order")
        values = pl.Series(moments, dtype=pl.Datetime("us"))
        return text.replace_strict(distinct, values, default=None, return_dtype=values.dtype)

    def _refuse_ambiguous(self, text: pl.Series, row: int, doubt: str, option: str) -> None:
        """Refuses the source for an ambiguous cell in its first batch, naming the `option` that settles it.

        In a later batch work is under way, so this does nothing and only the cell fails.
        """
        if self.start == 0:
            raise DataError(
                f"{self.name}, row {row + 1}, column {shown(text.name)}: {shown(text[row])} is ambiguous: "
                f"it {doubt}. {remedy(option)}"
            )


def _text_or_typed(column: pl.Series) -> pl.Series:
    """The column with categories turned into plain text, and any other type as it is."""
    return column.cast(pl.String) if isinstance(column.dtype, pl.Categorical | pl.Enum) else column
