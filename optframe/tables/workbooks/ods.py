"""Scans a sheet of an OpenDocument spreadsheet (OpenDocument 1.3, part 3, section 9)."""

import io
import itertools
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from optframe.tables.spoilt import is_error
from optframe.tables.workbooks.marks import Marks, Percent
from optframe.tables.workbooks.package import local_name, read_part

_VALUES = ("value", "string-value", "date-value", "time-value", "boolean-value")
_MOST_REPEATS = 1 << 21


def scan(archive: ZipFile, sheet: str) -> Marks:
    """Finds the sheet's percentages, errors, uncalculated formulas and times of day."""
    marks, row = Marks(), 0
    for element in _rows(read_part(archive, "content.xml"), sheet):
        rows, column = range(row, row + _repeats(element, "rows")), 0
        for cell in element:
            columns = range(column, column + _repeats(cell, "columns"))
            _mark(marks, cell, rows, columns)
            column = columns.stop
        row = rows.stop
    return marks


def _mark(marks: Marks, cell: ElementTree.Element, rows: range, columns: range) -> None:
    """Adds what one cell element needs to `marks`, at each of the rows and columns over which it repeats."""
    attributes = {local_name(key): value for key, value in cell.items()}
    # LibreOffice gives a second type, in a namespace of its own, which alone can say "error".
    kinds = {value for key, value in cell.items() if local_name(key) == "value-type"}
    text = "".join(piece for line in cell.iterfind("{*}p") for piece in line.itertext()).strip()
    formula = attributes.get("formula")
    is_labelled = "float" in kinds and "%" in text  # 5 under a format that only adds the sign
    if formula is None and not is_labelled and not kinds & {"error", "percentage", "time"}:
        return
    has_value = bool(text) or cell.find("{*}p") is not None or any(map(attributes.get, _VALUES))
    # A calculated number is also stored as the text that is shown.
    stands_in = not text and attributes.get("value") in ("0", "0.0")
    for place in itertools.islice(itertools.product(rows, columns), _MOST_REPEATS):
        if "error" in kinds or is_error(text):
            marks.add_error(place, text if is_error(text) else "")
        elif formula is not None and (stands_in or not has_value):
            marks.add_uncalculated(place, formula.removeprefix("of:"))
        elif "percentage" in kinds:
            marks.percents[place] = Percent.SCALED
        elif is_labelled:
            marks.percents[place] = Percent.LABELLED
        elif "time" in kinds:
            marks.texts[place] = _time_of_day(attributes.get("time-value", "")) or text


def _time_of_day(duration: str) -> str | None:
    """Turns a stored time such as PT16H00M00S into 16:00:00, since fastexcel reads it as an empty cell."""
    match = re.fullmatch(r"P(?:0D)?T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:\.\d+)?S)?", duration)
    return ":".join(f"{int(part):02}" for part in match.groups("0")) if match else None


def _rows(xml: bytes, sheet: str) -> Iterator[ElementTree.Element]:
    """Yields the named sheet's row elements. Each is cleared after use, to save memory."""
    inside = False
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        tag = local_name(element.tag)
        if tag == "table" and event == "start":
            inside = any(local_name(key) == "name" and value == sheet for key, value in element.items())
        elif tag == "table-row" and event == "end":
            if inside:
                yield element
            element.clear()


def _repeats(element: ElementTree.Element, what: str) -> int:
    """How many "rows" or "columns" an element stands for, since equal neighbours are stored once."""
    counts = (value for key, value in element.items() if local_name(key) == f"number-{what}-repeated")
    return int(next(counts, 1))
