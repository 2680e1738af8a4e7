"""What the commands that read a book share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from optframe.cli.options import changes_from
from optframe.cli.output import note, warn
from optframe.errors import DataError, shown

if TYPE_CHECKING:
    from optframe.books.book import BookPricing
    from optframe.books.template import Template
    from optframe.spec.loading import MarketSource

BookArguments = Annotated[
    list[str],
    typer.Argument(
        metavar="BOOK...", help="A CSV, Parquet or Excel table; TOML specs, or folders of them; or both."
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="THEIRS=OURS", help="What a column stands for, as in 'Basis=strike'. Repeatable."
    ),
]
ExpiryTimeOption = Annotated[
    str | None,
    typer.Option("--expiry-time", metavar="HH:MM", help="The time of day that bare expiry dates take."),
]
MultiplierOption = Annotated[
    str | None,
    typer.Option(
        "--multiplier", metavar="N|COLUMN", help="The units of the underlying in one option, such as 100."
    ),
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster.")
]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", min=1, max=256, help="Start local Dask workers.")
]


def book_source(files: list[str]) -> str | list[str]:
    """The BOOK arguments as a reader takes them: one path by itself, or else the list."""
    return files[0] if len(files) == 1 else files


def load_template(
    path: str | None,
    market: MarketSource | None,
    assignments: Sequence[str] | None,
    solver: str | None,
    expiry_time: str | None,
    history: list[str] | None,
) -> Template:
    """The spec that each row of a book starts from: `--template`, in the market and after each `--set`."""
    from optframe.books.template import Template
    from optframe.spec.loading import with_history

    return Template.of(
        path, market, with_history(changes_from(assignments, solver), history or None), expiry_time
    )


def given_columns(pairs: Sequence[str] | None) -> dict[str, str]:
    """The `--column THEIRS=OURS` options as a dict from the file's name for a column to ours."""
    given: dict[str, str] = {}
    for pair in pairs or ():
        theirs, equals, ours = (part.strip() for part in pair.rpartition("="))
        if not (theirs and equals):
            raise DataError(f"--column {shown(pair)}: write THEIRS=OURS, as in 'Their name=strike'")
        if given.setdefault(theirs, ours) != ours:
            raise DataError(f"--column names {shown(theirs)} twice. Give it once")
    return given


def print_remarks(pricing: BookPricing) -> None:
    """Prints to standard error the notes on how a book was read, and the warnings from pricing it."""
    for line in pricing.reader.notes:
        note(line)
    for line in pricing.cautions.lines():
        warn(line)
