"""What `risk` and `pnl` share: several tables, printed or written side by side."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optframe.cli.output import print_table, printable
from optframe.summary import TextTable

if TYPE_CHECKING:
    import polars as pl

_FAILURES_SHOWN = 10

ReportOption = Annotated[
    str | None, typer.Option("--report", metavar="FILE.html", help="Write one self-contained page.")
]
TablesOption = Annotated[
    str | None,
    typer.Option(
        "--output", "-o", metavar="OUT", help="Write the trades there, and the other tables beside it."
    ),
]


def beside(output: str, table: str) -> str:
    """The path for one table of a report: risk.csv holds the trades, risk-vega.csv the vega, and so on."""
    path = Path(output)
    return output if table == "trades" else str(path.parent / f"{path.stem}-{table}{path.suffix}")


def print_data(found: object, tables: Sequence[str], form: Any) -> None:
    """Prints the frames of `found` that `tables` names: all as one JSON object, or the first alone as CSV."""
    from optframe.tables import stream_writer

    for place, name in enumerate(tables if form == "json" else tables[:1]):
        if form == "json":
            print(f'{"," if place else "{"}"{name}": ', end="")
        with stream_writer(sys.stdout, form) as write:
            write(getattr(found, name))
    if form == "json":
        print("}")


def print_tables(tables: Iterable[TextTable]) -> None:
    for title, headers, rows in tables:
        print(printable(title))
        print_table(headers, rows, right=headers[1:])
        print()


def print_verdict(headline: str, trades: pl.DataFrame) -> None:
    """Prints the headline, and the first trades that failed with their reasons."""
    from optframe.books.outcome import OK
    from optframe.risks.display import failed_trades

    print(printable(headline))
    for name, reason in failed_trades(trades, _FAILURES_SHOWN):
        print(printable(f"  {name}: {reason}"))
    if (more := int((trades["status"] != OK).sum()) - _FAILURES_SHOWN) > 0:
        print(f"  and {more:,} more, which -o lists")
