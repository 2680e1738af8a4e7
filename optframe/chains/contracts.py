"""Turns the rows of a chain, long or with calls and puts side by side, into one row for each contract."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import PurePath

import numpy as np
import polars as pl

from optframe.books.symbols import as_names, read_symbols
from optframe.chains.captions import Captions, expiry_in, labelled_expiry_in, type_in
from optframe.chains.fields import BID_AND_ASK, PRICE, Fields
from optframe.errors import DataError, shown
from optframe.tables import Cells, Table
from optframe.tables.dates import parse_date
from optframe.tables.header import TENOR
from optframe.tables.numbers import has_percent_sign

_TYPES = dict.fromkeys(("call", "calls", "c", "ce"), "call") | dict.fromkeys(
    ("put", "puts", "p", "pe"), "put"
)
_NO_QUOTE = ["-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "<empty>"]
_DATE_IN_NAME = re.compile(r"\d\d?-[A-Za-z]{3}-\d{4}|\d{4}-\d\d-\d\d")
_FIRST_SERIAL_DAY = 10_000  # a larger number is a date, as a spreadsheet stores it
_UNITS_OF_TIME = {"day|dte": 1 / 365, "week": 7 / 365, "month": 1 / 12, "year": 1.0}


def read_contracts(
    fields: Fields, captions: Captions, notes: list[str]
) -> tuple[tuple[str, ...], pl.DataFrame]:
    """Gives the form of the quotes, which is one of `QUOTE_FORMS`, and a frame of the contracts.

    Its columns are `row` in the table, `symbol`, `root`, `type`, `strike`, `bid`, `ask` and `fault`. A
    single quote is both `bid` and `ask`. The expiry is in `expiry`, a date-time that is midnight for a bare
    date, or in `tenor` or `years`. Where `of_spot` is true, the strike is a share of the spot.
    """
    if (found := fields.quotes()) is None:
        raise _lacks(fields.table, "ask" if fields.find("bid") else "bid")
    form, sides = found
    if form != BID_AND_ASK:
        columns = [shown(columns[field]) for columns in sides.values() for field in form]
        what = "prices" if form == PRICE else "implied volatilities"
        notes.append(f"the quotes are the {what} in {' and '.join(columns)}")
    reader = _Reader(fields, captions, form, notes)
    parts = [reader.side(columns, side) for side, columns in sides.items()]
    return form, pl.concat(parts).sort("row", maintain_order=True)


@dataclass(frozen=True)
class _Reader:
    """Reads the terms of the contracts. In its methods, `spelt` is a term as the symbols spell it."""

    fields: Fields
    captions: Captions
    form: tuple[str, ...]
    notes: list[str]

    def side(self, columns: Mapping[str, str | None], side: str | None) -> pl.DataFrame:
        """Reads a contract from each row. `side` is "call" or "put", or None in a long table."""
        table, height = self.fields.table, self.fields.table.frame.height
        faults, symbols = dict(table.faults), self._text(columns["symbol"])
        spelt = read_symbols(symbols)
        roots = as_names(self._text(self.fields.find("root")))
        kinds = self._text(None).fill_null(side) if side else self._types(spelt["type"])
        strikes, of_spot = self._strikes(spelt["strike"], faults)
        expiries = self._expiries(spelt["expiry"], faults)
        are_volatilities = self.form not in (BID_AND_ASK, PRICE)
        quotes = [_numbers(table, str(columns[field]), faults, rate=are_volatilities) for field in self.form]
        return pl.DataFrame(
            {
                "row": np.arange(height),
                "symbol": symbols,
                "root": spelt["root"].fill_null(roots),
                "type": kinds,
                "strike": strikes,
                "of_spot": of_spot,
                **expiries,
                "bid": quotes[0],
                "ask": quotes[-1],
                "fault": pl.Series([faults.get(row) for row in range(height)], dtype=pl.String),
            }
        )

    def _text(self, column: str | None) -> pl.Series:
        """Gives a column as stripped text, with null for an empty cell; or all nulls for no column."""
        frame = self.fields.table.frame
        if column is None:
            return pl.repeat(None, frame.height, dtype=pl.String, eager=True)
        return frame[column].cast(pl.String).str.strip_chars().replace("", None)

    def _types(self, spelt: pl.Series) -> pl.Series:
        """Gives each row's "call" or "put", from a column, its symbol or its section's heading."""
        table = self.fields.table
        if column := self.fields.find("type"):
            return table.words(column).replace_strict(_TYPES, default=None).fill_null(spelt)
        kinds = spelt.fill_null(self.captions.headings(len(spelt), type_in))
        if not kinds.count() and self.form in (BID_AND_ASK, PRICE):  # a volatility is that of either type
            raise _lacks(table, "type")
        return kinds

    def _strikes(self, spelt: pl.Series, faults: dict[int, str]) -> tuple[pl.Series, pl.Series]:
        """Gives the strikes, and a mask of those that are shares of the spot."""
        table = self.fields.table
        if (column := self.fields.find("strike")) is None:
            if not spelt.count():
                raise _lacks(table, "strike")
            return spelt, pl.repeat(False, len(spelt), eager=True)
        strikes, of_spot = _numbers(table, column, faults), has_percent_sign(self._text(column))
        if re.search(r"(?i)moneyness|%", column):
            if (strikes <= 0).any():
                raise DataError(
                    f"{table.name}: {shown(column)} is not positive throughout. Give strikes, or their "
                    "shares of the spot, such as 90%"
                )
            in_percent = ~of_spot & bool(np.nanmedian(strikes.to_numpy()) > 10)
            strikes, of_spot = (strikes / 100).zip_with(in_percent, strikes), strikes.is_not_null()
        return strikes.fill_null(spelt), of_spot

    def _expiries(self, spelt: pl.Series, faults: dict[int, str]) -> dict[str, pl.Series]:
        """Gives the columns `expiry`, `tenor` and `years`, for dates, tenors and plain numbers."""
        table, dates, tenors = self.fields.table, spelt.cast(pl.Datetime("us")), self._text(None)
        years = tenors.cast(pl.Float64)
        if (column := self.fields.find("expiry")) is None:
            return {
                "expiry": dates if dates.count() else self._from_captions(),
                "tenor": tenors,
                "years": years,
            }
        if not table.frame[column].dtype.is_temporal():
            texts = self._text(column)
            tenors = texts.replace_strict(
                {text: _tenor(text) for text in texts.unique()}, return_dtype=pl.String
            )
            is_tenor, numbers = tenors.is_not_null().to_numpy(), table.numbers(column)
            is_duration = (numbers.values < _FIRST_SERIAL_DAY) | is_tenor
            if 2 * np.sum(is_duration) > np.sum(~numbers.empty):
                if dates.count() == len(dates):  # a symbol's date is better than a count of days
                    return {"expiry": dates, "tenor": self._text(None), "years": years}
                _add_faults(numbers, numbers.failed & ~is_tenor, faults)
                return {"expiry": dates.clear(len(dates)), "tenor": tenors, "years": _years(numbers, table)}
        cells = table.dates(column)
        _add_faults(cells, cells.failed & (dates.is_null() & tenors.is_null()).to_numpy(), faults)
        return {"expiry": pl.Series(cells.values).fill_null(dates), "tenor": tenors, "years": years}

    def _from_captions(self) -> pl.Series:
        """Reads each row's expiry from its heading or the title, or else, as for NSE, the file's name."""
        table, height = self.fields.table, self.fields.table.frame.height
        has_sections = self.captions.has_sections(expiry_in)
        texts = self.captions.headings(height, expiry_in if has_sections else labelled_expiry_in)
        if texts.count():
            self._note("expiries from the headings" if has_sections else f"expiry {texts[0]}, from the title")
            return pl.Series(replace(table, frame=texts.to_frame("heading")).dates("heading").values)
        found = _DATE_IN_NAME.findall(PurePath(table.name).name)
        expiry: datetime | None = parse_date(found[0], None) if len(found) == 1 else None
        if expiry is None:
            raise _lacks(table, "expiry", ", or keep the name of NSE's download, which has the date")
        self._note(f"expiry {expiry:%Y-%m-%d}, from the file's name")
        return pl.repeat(expiry, height, dtype=pl.Datetime("us"), eager=True)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _numbers(table: Table, column: str, faults: dict[int, str], *, rate: bool = False) -> pl.Series:
    """Reads a column of numbers. An unreadable cell is null, and joins `faults` unless it is like `n/a`."""
    cells = table.numbers(column, rate=rate)
    if cells.failed.any():
        absent = table.words(column).is_in(_NO_QUOTE).fill_null(False).to_numpy()
        _add_faults(cells, cells.failed & ~absent, faults)
    return pl.Series(np.where(cells.failed, np.nan, cells.values), nan_to_null=True)


def _tenor(text: str | None) -> str | None:
    """Spells a tenor as a spec does, such as 3m for `3 Months`. Any other text gives None."""
    match = TENOR.fullmatch(text or "")
    return "".join(filter(None, match.groups())).lower() if match else None


def _years(numbers: Cells, table: Table) -> pl.Series:
    """Converts times to expiry into years, from the unit in their column's name, or as years if none."""
    name, values = numbers.source.name, numbers.values[np.isfinite(numbers.values)]
    unit = next((unit for words, unit in _UNITS_OF_TIME.items() if re.search(words, name.lower())), None)
    if unit is None and (values == np.round(values)).all() and values.max(initial=0) > 10:
        raise DataError(
            f"{table.name}: {name} holds whole numbers up to {values.max():g}, which look like days. "
            "Name it days, months or years, or give expiries as dates or as tenors such as 30d"
        )
    return pl.Series(np.where(numbers.failed, np.nan, numbers.values * (unit or 1.0)), nan_to_null=True)


def _add_faults(cells: Cells, rows: np.ndarray, faults: dict[int, str]) -> None:
    for row in np.flatnonzero(rows).tolist():
        faults.setdefault(row, cells.reason(row))


def _lacks(table: Table, field: str, otherwise: str = "") -> DataError:
    """Builds the error for a column that is missing. `otherwise` adds a second remedy."""
    return DataError(
        f"{table.name} has no column for {field}. A chain needs type, strike, expiry, and a quote: bid and "
        f"ask, market_price or implied_volatility. Name it with --column 'Their name={field}'{otherwise}. "
        f"Its columns are: {', '.join(table.frame.columns[:40])}"
    )
