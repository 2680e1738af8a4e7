"""Dated series from a table, aligned with each other, and how often they were observed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from optframe.errors import DataError, shown
from optframe.histories.columns import Quoted, date_column, placeholders, price_columns
from optframe.tables import Table

Dates = NDArray[np.datetime64]
Floats = NDArray[np.float64]

_DAY = np.timedelta64(1, "D")
_LONGEST_HOLIDAY_DAYS = 12
# The usual gap in days, and the observations that it makes in a year.
_CALENDAR = {(5, 9): 52, (13, 16): 26, (27, 34): 12, (85, 96): 4, (175, 190): 2, (355, 375): 1}


@dataclass(frozen=True)
class History:
    """One asset's or rate's observations, oldest first, one for each date."""

    name: str
    table: Table
    columns: Quoted
    dates: Dates
    values: Floats
    """The observations that returns are taken from, which are the adjusted closes if those were read."""
    spots: Floats
    """The same observations as they were quoted."""
    rows: NDArray[np.intp]
    """Where each observation is in the table."""

    def at(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "History":
        """The history with only the observations that a mask or indices pick."""
        return replace(
            self,
            dates=self.dates[rows],
            values=self.values[rows],
            spots=self.spots[rows],
            rows=self.rows[rows],
        )


def day(moment: np.datetime64) -> str:
    """A date for a message, with its time only if it has one."""
    return str(np.datetime_as_string(moment, unit="auto"))


def histories(
    table: Table, chosen: Sequence[str], warnings: list[str], *, rate: bool = False, as_quoted: bool = False
) -> list[History]:
    """Each series in a file of one asset, a wide file or a long one. Missing values are left out.

    The values are the adjusted closes where there are any, unless they are wanted `as_quoted`.
    """
    if table.frame.is_empty():
        raise DataError(f"{table.name} has column names but no rows. Add the history below them")
    dates = _dates(table, warnings)
    dated = ~np.isnat(dates)
    symbols = table.symbol_column()
    quoted = price_columns(table, chosen, warnings)
    if as_quoted:
        quoted = [replace(columns, returns=columns.spot) for columns in quoted]
    found = []
    for columns in quoted:
        values = _values(table, columns.returns, dates, rate)
        spots = values if columns.spot == columns.returns else _values(table, columns.spot, dates, rate)
        groups = {columns.symbol or PurePath(table.name).stem.replace("the table", "asset"): dated}
        if symbols and len(quoted) == 1:
            groups = _by_symbol(table, symbols, dated)
        for name, rows in groups.items():
            history = History(name, table, columns, dates, values, spots, np.arange(len(dates)))
            found.append(_ordered(history.at(rows & np.isfinite(values))))
    return found


def aligned(series: Sequence[History], warnings: list[str]) -> list[History]:
    """Cuts the series to the dates that they all have, with a warning for any that loses many."""
    shared = reduce(np.intersect1d, (history.dates for history in series))
    for history in series:
        if len(history.dates) > 1.1 * len(shared) > 0:
            warnings.append(
                f"only {len(shared)} of the {len(history.dates)} dates of {history.name} are in every "
                "history, and only those are used"
            )
    return [history.at(np.isin(history.dates, shared)) for history in series]


def observations_per_year(dates: Dates) -> float:
    """Infers the observations in a year: 252 for trading days, 365 with weekends, 52 for weeks and so on."""
    gap = float(np.median(np.diff(dates) / _DAY))
    if gap < 1.6:  # daily, or several times a day
        days, counts = np.unique(dates.astype("datetime64[D]"), return_counts=True)
        by_weekday = np.bincount(days.astype(int) % 7, minlength=7)
        days_a_year = 365 if 2 * by_weekday.min() >= by_weekday.max() else 252
        return days_a_year * float(np.median(counts))
    for (shortest, longest), count in _CALENDAR.items():
        if shortest <= gap <= longest:
            return count
    raise DataError(
        f"the dates are usually {gap:g} days apart, which is no frequency that we know. "
        "Say how many make a year with --periods-per-year N (periods_per_year= in Python)"
    )


def gap_warnings(dates: Dates) -> list[str]:
    """Warns of gaps longer than both a holiday and the usual step, since each counts as one period."""
    gaps = np.diff(dates) / _DAY
    long = np.flatnonzero(gaps > max(1.6 * float(np.median(gaps)), _LONGEST_HOLIDAY_DAYS))
    if not len(long):
        return []
    at = long[gaps[long].argmax()]
    return [
        f"the dates have {len(long)} long gap(s), the longest from {day(dates[at])} to {day(dates[at + 1])}. "
        "Each counts as one period, which overstates the volatility; --from or --to can leave it out"
    ]


def _dates(table: Table, warnings: list[str]) -> Dates:
    """Each row's date; NaT for the notes, units and totals above and below the data."""
    cells = table.dates(date_column(table))
    dated = np.flatnonzero(np.isfinite(cells.values))
    if not len(dated):
        raise DataError(f"{table.name}, row 1: {cells.reason(0)}. Write dates as 2024-01-31")
    for row, fault in table.faults.items():
        if dated[0] <= row <= dated[-1]:
            raise DataError(f"{table.name}, row {row + 1}: {fault}")
    for row in np.flatnonzero(np.isnat(cells.values)).tolist():
        if dated[0] < row < dated[-1]:
            raise DataError(f"{table.name}, row {row + 1}: {cells.reason(row)}. Correct or remove the row")
    if skipped := len(cells.values) - len(dated):
        first = int(np.isnat(cells.values).argmax())
        warnings.append(
            f"{table.name}: {skipped} row(s) above or below the data left out; in row {first + 1}, "
            + cells.reason(first)
        )
    return cells.values


def _values(table: Table, column: str, dates: Dates, rate: bool) -> Floats:
    """A column's numbers, with NaN where there is none. An unreadable cell in a dated row is refused."""
    cells = table.numbers(column, rate=rate)
    for row in np.flatnonzero(cells.failed & ~np.isnat(dates) & ~placeholders(table, column)).tolist():
        raise DataError(
            f"{table.name}, row {row + 1} ({day(dates[row])}): {cells.reason(row)}. Correct or empty the cell"
        )
    return cells.values


def _by_symbol(table: Table, column: str, dated: NDArray[np.bool_]) -> dict[str, NDArray[np.bool_]]:
    """Marks each asset's dated rows in a long table, by its name in the `column` of symbols."""
    keys = table.words(column)
    for row in np.flatnonzero(keys.is_null().to_numpy() & dated):
        raise DataError(f"{table.name}, row {row + 1}: {column} is empty. Name the asset")
    firsts = np.flatnonzero(dated)[keys.filter(dated).arg_unique()]
    return {
        str(table.frame[column][int(row)]).strip(): dated
        & (keys == keys[int(row)]).fill_null(False).to_numpy()
        for row in firsts
    }


def _ordered(history: History) -> History:
    """Sorts a history by date and drops repeats. Two different values on one date are refused."""
    history = history.at(np.argsort(history.dates, kind="stable"))
    repeats = np.flatnonzero(history.dates[1:] == history.dates[:-1])
    for row in repeats[history.values[repeats] != history.values[repeats + 1]]:
        raise DataError(
            f"{history.table.name}: {shown(history.name)} has two values on {day(history.dates[row])}, "
            f"{history.values[row]:g} and {history.values[row + 1]:g}. "
            "Remove one, or tell assets apart with a column named 'symbol'"
        )
    history = history.at(np.delete(np.arange(len(history.dates)), repeats))
    # Daily closes stamped with each exchange's closing time still belong to the same day.
    days = history.dates.astype("datetime64[D]")
    return replace(history, dates=days.astype(history.dates.dtype)) if np.diff(days).all() else history
