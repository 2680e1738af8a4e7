"""Splits lines of delimited text into rows of cells, where quotes may be stray."""

import csv
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from optframe.tables.header import is_value

MAX_LINES_IN_CELL = 500


class Record(NamedTuple):
    """One row's cells, the count of lines read up to its end, and why it could not be split, if so."""

    cells: list[str]
    lines_read: int
    fault: str | None = None
    stray_quote: bool = False
    """Whether the last cell begins with a quote that does not close, and that is kept as text."""


def records(lines: Sequence[str], separator: str, width: int) -> Iterator[Record]:
    """Yields each row that the lines hold, in a table that has `width` cells to a row."""
    at = 0
    while at < len(lines):
        plain = '"' not in lines[at]
        record = Record(lines[at].split(separator), at + 1) if plain else _quoted(lines, at, separator, width)
        at = record.lines_read
        yield record


def _quoted(lines: Sequence[str], at: int, separator: str, width: int) -> Record:
    """The row that begins on line `at`, which has a quote in it and so may span several lines.

    If CSV's rules fail, or would swallow other rows, that line alone is split, and its quote is reported.
    """
    following = (lines[n] + "\n" for n in range(at, min(at + MAX_LINES_IN_CELL, len(lines))))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        pass
    else:
        if not _are_rows(lines[at : at + reader.line_num], separator, width):
            return Record(cells, at + reader.line_num)
    cells = _literal_cells(lines[at], separator)
    strays = [place for place, cell in enumerate(cells) if cell.lstrip().startswith('"')]
    if len(cells) == width and strays == [width - 1]:
        return Record(cells, at + 1, stray_quote=True)
    return Record(cells, at + 1, "the row has a misplaced or unclosed quote. Remove it, or close it")


def _are_rows(lines: Sequence[str], separator: str, width: int) -> bool:
    """Whether lines that a pair of quotes would join are rather rows of their own.

    They are if a later one has a row's cells, as the first has, and its numbers stand under the first's.
    """
    if len(lines) == 1:
        return False
    rows = [cells for line in lines if len(cells := _literal_cells(line, separator)) >= width]
    if len(rows) < 2:
        return False
    # For each row, the columns that hold a number or a date.
    first, *others = ({p for p, cell in enumerate(row) if is_value(cell.strip(' "'))} for row in rows)
    return any(first & other for other in others) if first else width > 2


def _literal_cells(line: str, separator: str) -> list[str]:
    """The line's cells, where a quote that does not close at the end of a cell is only a character."""
    cells, pieces = [], line.split(separator)
    at = 0
    while at < len(pieces):
        cell, end = pieces[at], at + 1
        if cell.lstrip().startswith('"'):
            closing = at
            while closing < len(pieces) and separator.join(pieces[at : closing + 1]).count('"') % 2:
                closing += 1
            whole = separator.join(pieces[at : closing + 1]).strip()
            if closing < len(pieces) and whole.endswith('"'):
                cell, end = whole[1:-1].replace('""', '"'), closing + 1
        cells.append(cell)
        at = end
    return cells
