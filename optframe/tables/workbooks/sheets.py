"""Reads one sheet of a workbook as text, so that it is then treated as a CSV file is."""

import io
import zipfile
from decimal import Decimal

import fastexcel
import polars as pl

from optframe.errors import DataError, shown, suggest
from optframe.tables.header import MAX_COLUMNS, ROWS_SEARCHED, find_header
from optframe.tables.numbers import ambiguous_numbers
from optframe.tables.options import ReadOptions, remedy
from optframe.tables.panics import refusing_damage
from optframe.tables.spoilt import is_spoilt, why_spoilt
from optframe.tables.table import Conventions, Table
from optframe.tables.workbooks import ods, xls, xlsb, xlsx
from optframe.tables.workbooks.marks import Marks
from optframe.tables.workbooks.package import read_part

_MAX_UNPACKED_BYTES = 1 << 30
_MAX_ROWS = 1 << 20
# A time of day is stored as a part of day zero, in a count from 1900 or from 1904.
_TIME_ALONE = r"^(?:1899-12-3[01]|1904-01-01) (\d\d:\d\d:\d\d)(?:\.\d+)?$"


def read_sheet(content: bytes, name: str, options: ReadOptions) -> Table:
    """One sheet of the workbook whose bytes are `content`, as a table of text without its blank rows."""
    with refusing_damage(name, "workbook", "Save it again, or as CSV"):
        _check_size(content, name)
        workbook = fastexcel.read_excel(content)
        sheet = _chosen_sheet(workbook, name, options.get("sheet"))
        cells, typed_in = _cells(workbook, sheet, _marks(content, workbook, sheet))
    if cells.width:
        cells = cells.filter(pl.any_horizontal(pl.all().str.strip_chars() != ""))
    header = find_header(cells.head(ROWS_SEARCHED).fill_null("").rows(), name)
    names, start = header.names, header.start
    for heading in filter(is_spoilt, names):
        raise DataError(f"{name}: {why_spoilt('the name of a column', heading)}")
    frame = pl.DataFrame(dict(zip(names, cells.slice(start).get_columns(), strict=False)))
    texts = {heading: typed_in.get(key, []) for heading, key in zip(names, cells.columns, strict=False)}
    return Table(frame, name, Conventions(options, header=header, workbook=True, typed_as_text=texts))


def _check_size(content: bytes, name: str) -> None:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise DataError(f"{name} unpacks to over 1 GB. Save it as CSV or Parquet, which stream")


def _chosen_sheet(workbook: fastexcel.ExcelReader, name: str, wanted: str | None) -> str:
    """The name of the sheet to read: `wanted`, in any letter case, or else the only one with a table."""
    sheets = workbook.sheet_names
    if wanted is not None:
        for sheet in sheets:
            if sheet.casefold() == str(wanted).casefold():
                return sheet
        raise DataError(f"{name} has no sheet {shown(wanted)}. {suggest(str(wanted), sheets)}")
    if len(sheets) > 1:
        loaded = (workbook.load_sheet(sheet, header_row=None) for sheet in sheets)
        # A sheet of one column is taken for notes, where another holds more.
        widths = {sheet.name: min(sheet.width, 2) for sheet in loaded if sheet.visible == "visible"}
        sheets = [sheet for sheet, width in widths.items() if width == max(widths.values())] or sheets
    if len(sheets) != 1:
        raise DataError(
            f"{name} has {len(sheets)} sheets: {', '.join(map(shown, sheets))}. {remedy('sheet')}"
        )
    return sheets[0]


def _marks(content: bytes, workbook: fastexcel.ExcelReader, sheet: str) -> Marks:
    """The sheet's percentages and cells without a value, from the scanner for the workbook's format."""
    if not content.startswith(b"PK"):
        return xls.scan(content, workbook.sheet_names.index(sheet))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if read_part(archive, "xl/workbook.xml"):
            return xlsx.scan(archive, sheet)
        scan = xlsb.scan if read_part(archive, "xl/workbook.bin") else ods.scan
        return scan(archive, sheet)


def _cells(
    workbook: fastexcel.ExcelReader, sheet: str, marks: Marks
) -> tuple[pl.DataFrame, dict[str, list[str]]]:
    """Every cell as text, and each column's cells such as 7.050 that were typed as text, not as numbers."""
    as_text, as_numbers, as_flags = (
        workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind)
        for kind in ("string", "float", "boolean")
    )
    percents: dict[int, dict[int, int]] = {}
    for (row, column), percent in marks.percents.items():
        percents.setdefault(column, {})[row] = percent.value
    columns, typed_in = {}, {}
    readings = zip(as_text.to_polars(), as_numbers.to_polars(), as_flags.to_polars(), strict=True)
    for info, (text, exact, flags) in zip(as_text.selected_columns, readings, strict=True):
        column = info.absolute_index
        is_number = flags.is_not_null() & text.cast(pl.Float64, strict=False).is_not_null()
        worded = text.filter(~is_number).drop_nulls().unique()
        typed_in[str(column)] = worded.filter(ambiguous_numbers(worded)).to_list()
        # The text of a number is cut to nine decimals, so its digits come from the float.
        rounded = (text.cast(pl.Float64, strict=False) != exact).fill_null(False)
        whole = exact.cast(pl.String).zip_with(rounded, text)
        whole = _with_percent_signs(whole, is_number, percents.get(column, {}))
        whole = whole.str.replace(_TIME_ALONE, "${1}")
        columns[column] = whole.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")
    return _with_texts(columns, as_text.height, marks), typed_in


def _with_percent_signs(cells: pl.Series, is_number: pl.Series, powers: dict[int, int]) -> pl.Series:
    """The column with 5% where the sheet shows 5%, so that no name or option scales the cell again.

    `powers` gives, for each such row, the power of ten from the stored number to the shown one.
    """
    numeric = is_number.to_numpy()
    rows = sorted(row for row in powers if row < len(cells) and numeric[row])
    stored = zip(rows, cells.gather(rows), strict=True)
    signed = [f"{Decimal(number).scaleb(powers[row]):f}%" for row, number in stored]
    return cells.scatter(rows, signed) if rows else cells


def _with_texts(columns: dict[int, pl.Series], height: int, marks: Marks) -> pl.DataFrame:
    """The columns as a frame, with each of `marks.texts` in its cell, and grown to hold them all.

    fastexcel reads a cell without a value as empty or as 0, and may leave out its row or column.
    """
    marked: dict[int, dict[int, str]] = {}
    for (row, column), text in sorted(marks.texts.items()):
        if row >= _MAX_ROWS or len(marked) > MAX_COLUMNS:
            raise ValueError("it has cells beyond the edge of a table")
        marked.setdefault(column, {})[row] = text
        height = max(height, row + 1)
    filled = {}
    for column in sorted(columns.keys() | marked.keys()):
        cells = columns.get(column, pl.Series(dtype=pl.String))
        cells = cells.extend_constant(None, height - len(cells))
        texts = marked.get(column)
        filled[str(column)] = cells.scatter(list(texts), list(texts.values())) if texts else cells
    return pl.DataFrame(filled)
