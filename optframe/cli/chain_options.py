"""What the commands that read an option chain share."""

from collections.abc import Iterable
from typing import Annotated, Literal

import typer

from optframe.cli.output import note, warn
from optframe.errors import DataError, shown

ValuationDateOption = Annotated[
    str | None,
    typer.Option("--valuation-date", metavar="DATE", help="When a chain was quoted; a time may follow."),
]
SpotOption = Annotated[
    float | None, typer.Option("--spot", metavar="PRICE", help="A chain's underlying price.")
]
ExerciseOption = Annotated[
    Literal["european", "american"] | None, typer.Option("--exercise", help="The style of a chain's options.")
]
RateOption = Annotated[
    str | None, typer.Option("--rate", metavar="RATE", help="A flat rate for a chain, in place of parity's.")
]
DividendYieldOption = Annotated[
    str | None,
    typer.Option("--dividend-yield", metavar="RATE", help="For a chain of only calls or only puts."),
]


def fraction(flag: str, text: str | None) -> float | None:
    """The number in an option written as 0.05 or 5%, or None if not given. `flag` names it in a refusal."""
    if text is None:
        return None
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise DataError(f"{flag} {shown(text)}: write a number, such as 0.05 or 5%") from None


def print_notes(notes: Iterable[str], warnings: Iterable[str]) -> None:
    for line in notes:
        note(line)
    for line in warnings:
        warn(line)
