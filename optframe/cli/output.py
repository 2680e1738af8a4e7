"""Printing. Results go to standard output, the rest to standard error, and users' text stays text."""

import io
import json
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from optframe.encoding import use_utf8

_GAP = "  "
_LEAST_ROOM = 24
_LONGEST_RULE = 60


def tolerate_any_text() -> None:
    """Makes output escape what it cannot encode, so that a sign such as ± never ends the run."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def printable(text: str) -> str:
    """`text` with the characters that would steer a terminal written as escapes."""
    if text.isprintable():
        return text
    return "".join(repr(c)[1:-1] if unicodedata.category(c)[0] == "C" else c for c in text)


def note(message: str) -> None:
    """Prints a message to standard error, so that it stays out of the results."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def warn(message: str) -> None:
    note(f"warning: {message}")


def complain(message: str) -> None:
    note(f"error: {message}")


def print_table(headers: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[str] = ()) -> None:
    """Prints a plain table; the columns named in `right` hold numbers. No cell is ever cut short.

    On a terminal, a last column of text is wrapped to fit.
    """
    lines = [[printable(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    indent = sum(widths[:-1]) + len(_GAP) * (len(widths) - 1)
    room = shutil.get_terminal_size().columns - indent if sys.stdout.isatty() else 0
    if _LEAST_ROOM <= room < widths[-1]:
        widths[-1] = room
        for line in lines:
            line[-1] = ("\n" + " " * indent).join(textwrap.wrap(line[-1], room, break_on_hyphens=False))
    lines.insert(1, ["-" * min(width, _LONGEST_RULE) for width in widths])
    aligns = [str.rjust if header in right else str.ljust for header in headers]
    for line in lines:
        cells = (align(cell, width) for align, cell, width in zip(aligns, line, widths, strict=True))
        print(_GAP.join(cells).rstrip())


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def print_toml(text: str) -> None:
    use_utf8(sys.stdout)
    print(text, end="")


def print_csv(records: Sequence[Mapping[str, Any]]) -> None:
    """Prints the records as CSV, one a line, with a column for every key that any has."""
    import polars as pl

    from optframe.tables import stream_writer

    with stream_writer(sys.stdout, "csv") as write:
        write(pl.DataFrame(records, infer_schema_length=None))
