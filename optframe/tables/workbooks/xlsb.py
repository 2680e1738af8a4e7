"""Scans a sheet of an .xlsb workbook. The records are those of Microsoft's [MS-XLSB]."""

import struct
from collections.abc import Iterator
from zipfile import ZipFile

from optframe.tables.workbooks.marks import Marks, Percent, percent_styles
from optframe.tables.workbooks.package import linked_part, read_part

_ROW, _RK, _ERROR, _REAL, _FORMULA_NUMBER, _FORMULA_ERROR = 0, 2, 3, 5, 9, 11
_FORMAT, _STYLE, _SHEET, _CALCULATION, _BEGIN_CELL_STYLES = 44, 47, 156, 157, 617


def scan(archive: ZipFile, sheet: str) -> Marks:
    """Finds the sheet's percentages, errors and uncalculated formulas."""
    links, zero_stands_in = {}, False
    for kind, body in _records(read_part(archive, "xl/workbook.bin")):
        if kind == _SHEET:
            link, end = _text(body, 8)
            links[_text(body, end)[0]] = link
        elif kind == _CALCULATION:
            zero_stands_in = len(body) > 24 and bool(body[24] & 1)  # fFullCalcOnLoad, as in an .xlsx
    styles, marks, row = _styles(archive), Marks(), 0
    for kind, body in _records(linked_part(archive, "workbook.bin", links[sheet])):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind in (_RK, _ERROR, _REAL, _FORMULA_NUMBER, _FORMULA_ERROR):
            column, style = struct.unpack_from("<IH", body)
            if kind in (_ERROR, _FORMULA_ERROR):
                marks.add_error((row, column), body[8])
            elif kind == _FORMULA_NUMBER and zero_stands_in and not any(body[8:16]):
                marks.add_uncalculated((row, column))
            elif style in styles:
                marks.percents[row, column] = styles[style]
    return marks


def _styles(archive: ZipFile) -> dict[int, Percent]:
    """The cell styles that show a percentage, by index."""
    formats: list[int] = []
    codes = {}
    for kind, body in _records(read_part(archive, "xl/styles.bin")):
        if kind == _FORMAT:
            codes[struct.unpack_from("<H", body)[0]] = _text(body, 2)[0]
        elif kind == _BEGIN_CELL_STYLES:
            formats.clear()  # those before were named styles, which cells do not refer to
        elif kind == _STYLE:
            formats.append(struct.unpack_from("<H", body, 2)[0])
    return percent_styles(formats, codes)


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Yields the type and the body of each record in a binary part."""
    at = 0
    while at < len(part):
        kind, at = _variable_integer(part, at)
        size, at = _variable_integer(part, at)
        yield kind, part[at : at + size]
        at += size


def _variable_integer(part: bytes, at: int) -> tuple[int, int]:
    """The integer that begins at byte `at`, and where it ends.

    It has seven bits a byte, lowest first. A byte's top bit says that another follows.
    """
    value = 0
    for place in range(4):
        value |= (part[at + place] & 0x7F) << (7 * place)
        if part[at + place] < 0x80:
            break
    return value, at + place + 1


def _text(body: bytes, at: int) -> tuple[str, int]:
    """The UTF-16 text whose length is at `at`, and where it ends. A length of −1 is no text."""
    end = at + 4 + 2 * max(struct.unpack_from("<i", body, at)[0], 0)
    return body[at + 4 : end].decode("utf-16-le", "replace"), end
