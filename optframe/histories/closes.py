"""Each asset's daily closes as they were quoted, which is what a contract observes."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from optframe.errors import DataError, shown
from optframe.histories.bars import Floats
from optframe.histories.columns import is_adjusted, range_columns
from optframe.histories.series import Dates, History, histories
from optframe.tables import ReadOptions, Source, Table, read_table


@dataclass(frozen=True)
class Closes:
    """Holds one asset's close, low and high by day, oldest first. An unknown low or high is NaN."""

    name: str
    days: Dates
    closes: Floats
    lows: Floats
    highs: Floats
    named_by_file: bool = False
    """Whether nothing in the file says what the asset is."""
    notes: tuple[str, ...] = ()
    """What had to be guessed in reading it."""

    @classmethod
    def of_table(cls, name: str, by_day: Mapping[date, float]) -> "Closes":
        """Makes a series from closes by date, with no lows or highs."""
        days = sorted(by_day)
        unknown = np.full(len(days), np.nan)
        return cls(
            name, np.array(days, "datetime64[D]"), np.array([by_day[day] for day in days]), unknown, unknown
        )

    def on(self, days: Dates) -> Floats:
        """The close, low and high on those days, as (3, days), with NaN on a day that the history lacks."""
        at = np.minimum(np.searchsorted(self.days, days), len(self.days) - 1)
        return np.where(self.days[at] == days, [self.closes[at], self.lows[at], self.highs[at]], np.nan)


def read_closes(source: Source, options: ReadOptions) -> list[Closes]:
    """Reads the closes of each asset in a file or a frame. A file is read again only once it has changed."""
    if not isinstance(source, str):
        return _closes_in(read_table(source, **options))
    try:
        status = Path(source).expanduser().stat()
    except (OSError, ValueError):
        return _closes_in(read_table(source, **options))  # which says what is wrong with the path
    return _read_once(source, (status.st_ino, status.st_mtime_ns, status.st_size), tuple(options.items()))


@functools.lru_cache(maxsize=256)
def _read_once(path: str, version: object, options: tuple[tuple[str, str], ...]) -> list[Closes]:
    """Reads a file through a cache. `version` serves only as a key, which changes with the file."""
    return _closes_in(read_table(path, **dict(options)))  # type: ignore[arg-type]


def by_asset(found: Iterable[Closes]) -> dict[str, Closes]:
    """Joins the stretches of one asset that several files hold."""
    joined: dict[str, Closes] = {}
    for each in found:
        joined[each.name] = _joined(joined[each.name], each) if each.name in joined else each
    return joined


def _joined(first: Closes, second: Closes) -> Closes:
    """Merges two stretches of one asset's closes, and refuses a day on which they disagree."""
    days = np.union1d(first.days, second.days)
    one, other = first.on(days), second.on(days)
    for at in np.flatnonzero(np.abs(one[0] - other[0]) > 1e-6 * one[0]):
        raise DataError(
            f"{shown(first.name)} has two closes on {days[at]}, {one[0, at]:g} and {other[0, at]:g}. "
            "Remove one"
        )
    closes, lows, highs = np.where(np.isnan(one), other, one)
    return replace(first, days=days, closes=closes, lows=lows, highs=highs, notes=first.notes + second.notes)


def _closes_in(table: Table) -> list[Closes]:
    notes: list[str] = []
    series = histories(table, (), notes, as_quoted=True)
    return [_daily(each, tuple(notes)) for each in series if len(each.dates)]


def _daily(series: History, notes: tuple[str, ...]) -> Closes:
    """Reduces a series to one close, low and high a day. Of several prices in a day, the last closes it."""
    table, column = series.table, series.columns.spot
    if is_adjusted(column):
        raise DataError(
            f"{table.name}: {shown(column)} is adjusted for dividends, and a contract observes the close as "
            "it was quoted. Download the plain closes. If nothing was adjusted, name the column 'close'"
        )
    days, firsts = np.unique(series.dates.astype("datetime64[D]"), return_index=True)
    closes = series.values[np.append(firsts[1:], len(series.dates)) - 1]
    lows = highs = np.full(len(days), np.nan)
    if ends := range_columns(table, series.columns):
        lows, highs = (table.numbers(end).values[series.rows] for end in ends)
        # Vendors write 0 for a low that they lack.
        lows = np.minimum.reduceat(np.where(lows > 0, np.minimum(lows, series.values), np.nan), firsts)
        highs = np.maximum.reduceat(np.where(highs > 0, np.maximum(highs, series.values), np.nan), firsts)
    named_by_file = series.columns.symbol is None and table.symbol_column() is None
    return Closes(series.name, days, closes, lows, highs, named_by_file, notes)
