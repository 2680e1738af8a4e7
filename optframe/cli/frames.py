"""Sends a command's frames to a file or to standard output."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optframe.cli.options import Format
from optframe.cli.output import print_table
from optframe.digits import error_text, greek_text, price_text

if TYPE_CHECKING:
    import polars as pl

OutputOption = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="OUT", help="Write a .csv, .tsv, .parquet, .xlsx or .json file."),
]

_GREEKS = ("delta", "gamma", "vega", "theta", "rho", "vanna", "volga")


def frame_writer(output: str | None, form: Format) -> AbstractContextManager[Callable[[pl.DataFrame], None]]:
    """Gives a function that writes frames to the file `output`, or else to standard output as `form`.

    A file is written whole or not at all, in the format of its suffix.
    """
    from optframe.tables import stream_writer, table_writer

    if output is not None:
        return table_writer(output)
    return nullcontext(print_frame) if form == "table" else stream_writer(sys.stdout, form)


def print_frame(frame: pl.DataFrame) -> None:
    """Prints a frame as a table, with no more digits than each error supports.

    Those digits stand for the Greeks' errors, whose columns are left out, as are Greeks with no values.
    """
    error_columns = {f"{greek}_error" for greek in _GREEKS} if "error" in frame.columns else set()
    empty = {c.name for c in frame if error_columns and _stem(c.name) in _GREEKS and not c.count()}
    shown = [name for name in frame.columns if _stem(name) not in error_columns and name not in empty]
    names = sorted(shown, key=lambda name: name == "status")  # last, where a long reason can wrap
    rows = [[_cell(name, row) for name in names] for row in frame.iter_rows(named=True)]
    print_table(names, rows, right=[column.name for column in frame if column.dtype.is_numeric()])


def _stem(column: str) -> str:
    """A column's name without its asset: `delta` for `delta.KO`."""
    return column.partition(".")[0]


def _cell(name: str, row: dict[str, Any]) -> str:
    """The text of a row's column `name`. A price, Greek or implied volatility is rounded to its error."""
    value, price, error = row[name], row.get("price"), row.get("error")
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if "implied_volatility_error" in row and name.startswith("implied_volatility"):
        bound = row["implied_volatility_error"]
        return error_text(bound) if name.endswith("error") else price_text(value, bound and max(bound, 1e-6))
    if "error" in row and isinstance(price, float) and isinstance(error, float | None):
        if name in ("price", "difference"):
            return price_text(value, error)
        if name == "error":
            return error_text(error)
        greek, dot, asset = name.partition(".")
        if greek in _GREEKS:
            return greek_text(value, row.get(f"{greek}_error{dot}{asset}"))
    return f"{value:.8g}"
