"""Scans a sheet of an .xls workbook. The records are those of Microsoft's [MS-XLS]."""

import io
import struct
from collections.abc import Iterator

import olefile

from optframe.tables.workbooks.marks import Marks, percent_styles

_FORMULA, _END, _SHEET, _MANY_RK, _STYLE, _CALCULATED_BY = 0x06, 0x0A, 0x85, 0xBD, 0xE0, 0x1C1
_NUMBER, _BOOLEAN_OR_ERROR, _RK, _FORMAT = 0x203, 0x205, 0x27E, 0x41E
_EXCEL_97 = 0x600
# A formula's result is a float, unless it ends in two full bytes: then its first byte says what it is.
_NO_FLOAT, _IS_ERROR, _IS_EMPTY = b"\xff\xff", 2, 3


def scan(content: bytes, sheet_number: int) -> Marks:
    """Finds the percentages, errors and uncalculated formulas of the sheet with that index."""
    with olefile.OleFileIO(io.BytesIO(content)) as container:
        stream = container.openstream("Workbook" if container.exists("Workbook") else "Book").read()
    (version,) = struct.unpack_from("<H", stream, 4)
    starts, formats, codes, calculated = [], [], {}, False
    for kind, body in _records(stream, 0):
        if kind == _SHEET:
            starts.append(struct.unpack_from("<I", body)[0])
        elif kind == _STYLE:
            formats.append(struct.unpack_from("<H", body, 2)[0])
        elif kind == _FORMAT:
            codes[struct.unpack_from("<H", body)[0]] = _format_code(body, version)
        elif kind == _CALCULATED_BY:  # written by spreadsheet programs, and not by libraries
            calculated = True
    styles, marks = percent_styles(formats, codes), Marks()
    for kind, body in _records(stream, starts[sheet_number]):
        if kind not in (_FORMULA, _MANY_RK, _NUMBER, _BOOLEAN_OR_ERROR, _RK):
            continue
        row, column = place = struct.unpack_from("<HH", body)
        result = body[6:14] if kind == _FORMULA else b""
        holds = result[0] if result.endswith(_NO_FLOAT) else None
        if kind == _BOOLEAN_OR_ERROR and body[7]:
            marks.add_error(place, body[6])
        elif holds == _IS_ERROR:
            marks.add_error(place, result[2])
        elif kind == _FORMULA and not calculated and (holds == _IS_EMPTY or not any(result)):
            marks.add_uncalculated(place)
        else:
            for offset, at in enumerate(range(4, len(body) - 2, 6) if kind == _MANY_RK else [4]):
                if percent := styles.get(struct.unpack_from("<H", body, at)[0]):
                    marks.percents[row, column + offset] = percent
    return marks


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Yields the type and body of each record from byte `at` to the end of that sheet or workbook part."""
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _format_code(body: bytes, version: int) -> str:
    """The code in a record of a number format, such as 0.00%."""
    if version < _EXCEL_97:
        return body[3:].decode("latin-1")
    return body[5:].decode("utf-16-le" if body[4] & 1 else "latin-1", "replace")
