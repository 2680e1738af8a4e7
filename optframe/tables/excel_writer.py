"""Writes an .xlsx workbook batch by batch, so that each cell keeps its meaning."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import cache, partial
from typing import Any

import polars as pl
import xlsxwriter

from optframe.errors import DataError, shown
from optframe.tables.atomic import Outlet
from optframe.tables.numbers import ambiguous_numbers, decimal_mark

_MOST_ROWS = 1_048_576
_MOST_CHARACTERS = 32_767
_FIRST_DAY = date(1900, 3, 1)  # Excel's calendar is wrong before it
# No leading zero and few enough digits, so that nothing is lost where text becomes a number.
_PLAIN_NUMBER = re.compile(r"(-?(?:0|[1-9][0-9]{0,14})(\.[0-9]{1,25})?)(%?)")
_FLOAT_DIGITS = 17
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?")


class ExcelWriter:
    """Writes frames to one sheet. Rows wait in the folder `spool` until `finish` packs them into `outlet`."""

    def __init__(self, outlet: Outlet, spool: str) -> None:
        self._workbook = xlsxwriter.Workbook(outlet, {"constant_memory": True, "tmpdir": spool})
        self._sheet = self._workbook.add_worksheet()
        self._format: Callable[[str], Any] = cache(
            lambda code: self._workbook.add_format({"num_format": code})
        )
        self._rows = 0

    def write(self, frame: pl.DataFrame) -> None:
        """Appends the frame's rows, below the column names if it is the first frame."""
        if self._rows == 0:
            for place, name in enumerate(frame.columns):
                self._sheet.write_string(0, place, name)
            self._sheet.freeze_panes(1, 0)
            self._rows = 1
        if self._rows + frame.height > _MOST_ROWS:
            raise DataError(f"Excel holds at most {_MOST_ROWS - 1:,} rows. Write .csv or .parquet")
        writers = [
            partial(self._write_text, doubtful=_doubtful(column))
            if column.dtype == pl.String
            else self._write
            for column in frame
        ]
        for row in frame.iter_rows():
            for place, value in enumerate(row):
                if value is not None:
                    writers[place](place, value)
            self._rows += 1

    def finish(self) -> None:
        try:
            self._workbook.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None

    def abandon(self) -> None:
        """Closes the scratch files, which would otherwise complain of a full disk when collected."""
        for file in (self._sheet.row_data_fh, self._sheet.fh):
            with suppress(OSError):
                file.close()

    def _write_text(self, place: int, text: str, doubtful: frozenset[str]) -> None:
        """Writes text to column `place` of the current row.

        Text that can only be one number or date is stored as that, and shown as it was written. `doubtful`
        holds the cells that could be either of two numbers, and so stay text.
        """
        number = _PLAIN_NUMBER.fullmatch(text)
        if number and text not in doubtful and len(number[1].replace(".", "").strip("-0")) <= _FLOAT_DIGITS:
            digits, decimals, percent = number[1], number[2] or "", number[3]
            value = float(Decimal(digits).scaleb(-2 if percent else 0))
            general = not (percent or decimals.endswith("0") or abs(value) >= 1e11)
            code = "General" if general else "0" + re.sub(r"\d", "0", decimals) + percent
            self._sheet.write_number(self._rows, place, value, self._format(code))
        elif len(text) > _MOST_CHARACTERS:
            raise DataError(
                f"{shown(text)} is longer than the {_MOST_CHARACTERS:,} characters that a cell of Excel "
                "holds. Write .csv or .parquet"
            )
        else:
            self._write(place, _iso_date(text) or text)

    def _write(self, place: int, value: object) -> None:
        """Writes a value to column `place` of the current row, as text if Excel has no type that holds it."""
        if isinstance(value, bool):
            self._sheet.write_boolean(self._rows, place, value)
        elif isinstance(value, int) and abs(value) >= 10**15:
            self._sheet.write_string(self._rows, place, str(value))  # Excel would drop its last digits
        elif isinstance(value, int | float) and math.isfinite(value):
            self._sheet.write_number(self._rows, place, value)
        elif isinstance(value, date) and _fits_excel(value):
            code = "yyyy-mm-dd hh:mm:ss" if isinstance(value, datetime) else "yyyy-mm-dd"
            self._sheet.write_datetime(self._rows, place, value, self._format(code))
        else:
            self._sheet.write_string(self._rows, place, str(value))


def _doubtful(column: pl.Series) -> frozenset[str]:
    """The cells such as 7.050, which is 7050 in Germany, unless the column's other cells settle it."""
    distinct = column.drop_nulls().unique()
    doubtful = distinct.filter(ambiguous_numbers(distinct))
    return frozenset() if doubtful.is_empty() or decimal_mark(distinct) == "point" else frozenset(doubtful)


def _iso_date(text: str) -> date | None:
    if _ISO_DATE.fullmatch(text):
        with suppress(ValueError):
            return date.fromisoformat(text) if len(text) == 10 else datetime.fromisoformat(text)
    return None


def _fits_excel(moment: date) -> bool:
    """Whether Excel can hold this as a date. It has no UTC offsets, and no sound dates before March 1900."""
    return getattr(moment, "tzinfo", None) is None and moment.toordinal() >= _FIRST_DAY.toordinal()
