"""The options that settle what a file leaves ambiguous."""

from collections.abc import Mapping
from typing import Literal, TypedDict, get_args

from optframe.errors import DataError, shown, suggest

DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["point", "comma"]
RateUnits = Literal["percent", "fraction"]


class ReadOptions(TypedDict, total=False):
    """Keyword arguments of every function that reads a table. None leaves the choice to the file."""

    date_order: DateOrder | None
    decimal: DecimalMark | None
    rate_units: RateUnits | None
    encoding: str | None
    sheet: str | None


_CHOICES = {
    "date_order": get_args(DateOrder),
    "decimal": get_args(DecimalMark),
    "rate_units": get_args(RateUnits),
}


def check_options(options: Mapping[str, object]) -> None:
    """Refuses a name that `ReadOptions` lacks, or a value that is not among its choices."""
    for name, value in options.items():
        if name not in ReadOptions.__annotations__:
            raise DataError(f"unknown option {shown(name)}. {suggest(name, ReadOptions.__annotations__)}")
        if value is not None and name in _CHOICES and value not in _CHOICES[name]:
            raise DataError(f"{name} cannot be {shown(value)}. {suggest(str(value), _CHOICES[name])}")


def remedy(option: str) -> str:
    """The end of a message about an ambiguity, for both the command line and Python."""
    flag = "--" + option.replace("_", "-")
    choices = " or ".join(f"{flag} {choice}" for choice in _CHOICES.get(option, ["NAME"]))
    return f"Say which with {choices} ({option}= in Python)"
