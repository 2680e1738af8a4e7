"""Turns the rows of a chain, long or with calls and puts side by side, into one row for each contract."""

import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import PurePath

import numpy as np
import polars as pl

from optframe.books.symbols import read_symbols
from optframe.chains.fields import Fields
from optframe.errors import DataError
from optframe.tables import Cells, Table
from optframe.tables.dates import parse_date

_TYPES = dict.fromkeys(("call", "calls", "c", "ce"), "call") | dict.fromkeys(
    ("put", "puts", "p", "pe"), "put"
)
_NO_QUOTE = ["-", "--", "–", "na", "n/a", "nan", "null", "none"]
_DATE_IN_NAME = re.compile(r"\d\d?-[A-Za-z]{3}-\d{4}|\d{4}-\d\d-\d\d")
_FIRST_SERIAL_DAY = 10_000  # a larger number is a date, as a spreadsheet stores it


def read_contracts(fields: Fields, notes: list[str]) -> pl.DataFrame:
    """The columns are `row` in the table, `symbol`, `root`, `type`, `strike`, `bid`, `ask` and `fault`.

    The expiry is in `expiry`, a date-time that is midnight for a bare date, or in `years`.
    """
    table = fields.table
    if sides := fields.sides():
        parts = [_side(fields, columns, side, notes) for side, columns in sides.items()]
        return pl.concat(parts).sort("row", maintain_order=True)
    columns = {field: fields.find(field) for field in ("bid", "ask", "symbol")}
    if missing := [field for field in ("bid", "ask") if not columns[field]]:
        raise _lacks(table, missing[0])
    return _side(fields, columns, None, notes)


def _side(
    fields: Fields, columns: Mapping[str, str | None], side: str | None, notes: list[str]
) -> pl.DataFrame:
    table, height = fields.table, fields.table.frame.height
    faults = dict(table.faults)
    blank = pl.repeat(None, height, dtype=pl.String, eager=True)
    symbols = table.frame[columns["symbol"]].cast(pl.String).str.strip_chars() if columns["symbol"] else blank
    # Deribit's options that are settled in dollars are named as SOL_USDC-27JUN25-150-C.
    spelt = read_symbols(symbols.str.replace(r"_(USD[CT])-", "/${1}-"))
    has_symbols = spelt["type"].count() > 0
    if side:
        kinds = blank.fill_null(side)
    elif column := fields.find("type"):
        kinds = table.words(column).replace_strict(_TYPES, default=None).fill_null(spelt["type"])
    elif has_symbols:
        kinds = spelt["type"]
    else:
        raise _lacks(table, "type")
    if column := fields.find("strike"):
        strikes = _numbers(table, column, faults).fill_null(spelt["strike"])
    elif has_symbols:
        strikes = spelt["strike"]
    else:
        raise _lacks(table, "strike")
    expiry, years = _expiries(fields, spelt["expiry"], faults, notes)
    bids, asks = (_numbers(table, str(columns[field]), faults) for field in ("bid", "ask"))
    return pl.DataFrame(
        {
            "row": np.arange(height),
            "symbol": symbols,
            "root": spelt["root"],
            "type": kinds,
            "strike": strikes,
            "expiry": expiry,
            "years": years,
            "bid": bids,
            "ask": asks,
            "fault": pl.Series([faults.get(row) for row in range(height)], dtype=pl.String),
        }
    )


def _numbers(table: Table, column: str, faults: dict[int, str]) -> pl.Series:
    cells = table.numbers(column)
    if cells.failed.any():
        absent = table.words(column).is_in(_NO_QUOTE).fill_null(False).to_numpy()
        _add_faults(cells, cells.failed & ~absent, faults)
    return pl.Series(np.where(cells.failed, np.nan, cells.values), nan_to_null=True)


def _expiries(
    fields: Fields, spelt: pl.Series, faults: dict[int, str], notes: list[str]
) -> tuple[pl.Series, pl.Series]:
    """The dates, and the years where those are given instead."""
    table, dates = fields.table, spelt.cast(pl.Datetime("us"))
    years = pl.repeat(None, len(spelt), dtype=pl.Float64, eager=True)
    column = fields.find("expiry")
    if column is None:
        return dates if dates.count() else dates.fill_null(_expiry_of_the_file(table, notes)), years
    if not table.frame[column].dtype.is_temporal():
        numbers = table.numbers(column)
        if 2 * np.sum(numbers.values < _FIRST_SERIAL_DAY) > np.sum(~numbers.empty):
            return dates.clear(len(dates)), _years(numbers, table, faults)
    cells = table.dates(column)
    _add_faults(cells, cells.failed & dates.is_null().to_numpy(), faults)
    return pl.Series(cells.values).fill_null(dates), years


def _years(numbers: Cells, table: Table, faults: dict[int, str]) -> pl.Series:
    values = numbers.values[np.isfinite(numbers.values)]
    if (values == np.round(values)).all() and values.max() > 10:
        raise DataError(
            f"{table.name}: {numbers.source.name} holds whole numbers up to {values.max():g}, which look "
            "like days. Give expiries as dates or in years"
        )
    _add_faults(numbers, numbers.failed, faults)
    return pl.Series(np.where(numbers.failed, np.nan, numbers.values), nan_to_null=True)


def _expiry_of_the_file(table: Table, notes: list[str]) -> datetime:
    """NSE's download has one expiry, which only its name gives. Others have it in a title."""
    title = table.conventions.header.title
    stated = [" ".join(row) for row in title if row and row[0].lower().startswith("expir")]
    for text, where in [
        *((line, "the title") for line in stated),
        (PurePath(table.name).name, "the file's name"),
    ]:
        if len(found := _DATE_IN_NAME.findall(text)) == 1 and (expiry := parse_date(found[0], None)):
            if (note := f"expiry {expiry:%Y-%m-%d}, from {where}") not in notes:
                notes.append(note)
            return expiry
    raise _lacks(table, "expiry", ", or keep the name of NSE's download, which has the date")


def _add_faults(cells: Cells, rows: np.ndarray, faults: dict[int, str]) -> None:
    for row in np.flatnonzero(rows).tolist():
        faults.setdefault(row, cells.reason(row))


def _lacks(table: Table, field: str, otherwise: str = "") -> DataError:
    return DataError(
        f"{table.name} has no column for {field}. A chain needs type, strike, expiry, bid and ask. Name "
        f"it with --column 'Their name={field}'{otherwise}. "
        f"Its columns are: {', '.join(table.frame.columns[:40])}"
    )
