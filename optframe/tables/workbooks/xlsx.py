"""Scans a sheet of an .xlsx or .xlsm workbook (ECMA-376, part 1, section 18)."""

import io
import itertools
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from optframe.tables.workbooks.marks import Marks, Percent, Place, percent_styles
from optframe.tables.workbooks.package import linked_part, local_name, read_part

_FORMULA_OR_ERROR = re.compile(rb"""[<:]f[ >/]|t=["']e["']""")
_REFERENCE = re.compile(r"\$?([A-Z]{1,3})\$?(\d{1,7})")
_MOST_ARRAY_CELLS = 1 << 21


def scan(archive: ZipFile, sheet: str) -> Marks:
    """Finds the sheet's percentages, errors and uncalculated formulas."""
    workbook = ElementTree.fromstring(read_part(archive, "xl/workbook.xml"))
    entry = {entry.get("name"): entry for entry in workbook.iterfind(".//{*}sheet")}[sheet]
    link = {local_name(key): value for key, value in entry.items()}["id"]
    xml, styles, marks = linked_part(archive, "workbook.xml", link), _styles(archive), Marks()
    if not styles and not _FORMULA_OR_ERROR.search(xml):
        return marks
    # Libraries that cannot calculate store 0 for a formula, and ask whoever opens the file to calculate.
    zero_stands_in = any(c.get("fullCalcOnLoad") in ("1", "true") for c in workbook.iterfind("{*}calcPr"))
    for place, cell in _cells(xml):
        parts = {local_name(part.tag): part for part in cell}
        value = (parts["v"].text or "").strip() if "v" in parts else None
        if cell.get("t") == "e":
            marks.add_error(place, value or "")
        elif "f" in parts and "is" not in parts and _is_missing(value, cell.get("t"), zero_stands_in):
            formula = parts["f"]
            for filled in _range(formula.get("ref", "")) if formula.get("t") == "array" else [place]:
                marks.add_uncalculated(filled, formula.text or "")
        elif percent := styles.get(int(cell.get("s") or 0)):
            marks.percents[place] = percent
    return marks


def _is_missing(value: str | None, kind: str | None, zero_stands_in: bool) -> bool:
    """Whether a formula's stored `value` shows that it was never calculated. `kind` is the cell's type."""
    if value == "":
        return kind != "str" or zero_stands_in  # a formula may well give the empty text
    return value is None or (zero_stands_in and value in ("0", "0.0"))


def _styles(archive: ZipFile) -> dict[int, Percent]:
    """The cell styles that show a percentage, by index."""
    styles = ElementTree.fromstring(read_part(archive, "xl/styles.xml") or b"<none/>")
    codes = {
        int(entry.attrib["numFmtId"]): entry.get("formatCode", "")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    return percent_styles([int(xf.get("numFmtId") or 0) for xf in styles.iterfind("{*}cellXfs/{*}xf")], codes)


def _cells(xml: bytes) -> Iterator[tuple[Place, ElementTree.Element]]:
    """Yields each cell's place and element. A row or a cell that gives no place follows the one before."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if local_name(element.tag) == "row":
            row, column = int(element.get("r") or row + 2) - 1, -1
            for cell in element:
                row, column = _place(cell.attrib["r"]) if "r" in cell.attrib else (row, column + 1)
                yield (row, column), cell
            element.clear()


def _place(reference: str) -> Place:
    """The row and column, from zero, of a reference such as C2."""
    if not (match := _REFERENCE.fullmatch(reference.upper())):
        raise ValueError(f"{reference[:20]!r} is not the name of a cell")
    column = 0
    for letter in match[1]:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


def _range(reference: str) -> Iterator[Place]:
    """The cells of a range such as C2:C9, which an array formula fills."""
    first, _, last = reference.partition(":")
    (top, left), (bottom, right) = _place(first), _place(last or first)
    places = itertools.product(range(top, bottom + 1), range(left, right + 1))
    return itertools.islice(places, _MOST_ARRAY_CELLS)
