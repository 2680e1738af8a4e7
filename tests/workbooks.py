"""Builds small workbooks in every format that is read, with the cells that libraries and programs write."""

import struct
import zipfile
from dataclasses import dataclass
from xml.sax.saxutils import escape

import xlsxwriter
import xlwt

ERROR_CODES = {"#DIV/0!": 7, "#REF!": 23, "#N/A": 42}


@dataclass
class Percent:
    value: float


@dataclass
class Error:
    text: str


@dataclass
class Formula:
    """`value` is None if it was never calculated."""

    value: float | None = None


def cells(rows):
    return ((r, c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row) if cell is not None)


def xlsx(path, rows):
    with xlsxwriter.Workbook(path) as workbook:
        workbook.add_worksheet("Notes")
        sheet, percent = workbook.add_worksheet("Book"), workbook.add_format({"num_format": "0.0%"})
        for r, c, cell in cells(rows):
            if isinstance(cell, Percent):
                sheet.write_number(r, c, cell.value, percent)
            elif isinstance(cell, Error):
                sheet.write_formula(r, c, "=1/0", None, cell.text)
            elif isinstance(cell, Formula):
                sheet.write_formula(r, c, "=B2", None, cell.value or 0)
            else:
                sheet.write(r, c, cell)


def xls(path, rows):
    workbook = xlwt.Workbook()
    workbook.add_sheet("Notes")
    sheet, results = workbook.add_sheet("Book"), []
    for r, c, cell in cells(rows):
        if isinstance(cell, Percent):
            sheet.write(r, c, cell.value, xlwt.easyxf(num_format_str="0.0%"))
        elif isinstance(cell, Error):
            sheet.row(r).set_cell_error(c, ERROR_CODES[cell.text])
        elif isinstance(cell, Formula):
            sheet.write(r, c, xlwt.Formula("B2"))
            results.append(cell.value)
        else:
            sheet.write(r, c, cell)
    workbook.save(path)
    # xlwt gives every formula the empty text as its result, so the calculated ones are put in afterwards.
    empty = struct.pack("<Q", 0xFFFF000000000003)
    first, *rest = path.read_bytes().split(empty)
    stored = [empty if value is None else struct.pack("<d", value) for value in results]
    path.write_bytes(first + b"".join(value + after for value, after in zip(stored, rest, strict=True)))


def ods(path, rows):
    def element(cell):
        if cell is None:
            return "<table:table-cell/>"
        if isinstance(cell, Percent):
            attributes, text = f'office:value-type="percentage" office:value="{cell.value}"', "5%"
        elif isinstance(cell, Error):
            attributes = 'table:formula="of:=1/0" office:value-type="string" office:string-value=""'
            attributes, text = attributes + ' calcext:value-type="error"', cell.text
        elif isinstance(cell, Formula) and cell.value is None:
            return '<table:table-cell table:formula="of:=[.B2]"/>'
        elif isinstance(cell, str):
            attributes, text = 'office:value-type="string"', escape(cell)
        else:
            text = getattr(cell, "value", cell)
            attributes = f'office:value-type="float" office:value="{text}"'
            attributes += ' table:formula="of:=[.B2]"' * isinstance(cell, Formula)
        return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext")
    )
    body = "".join(f"<table:table-row>{''.join(map(element, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Book">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def xlsb(path, rows):
    def record(kind, body=b""):
        kind_bytes = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return kind_bytes + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def entry(column, cell):
        head = struct.pack("<II", column, isinstance(cell, Percent))
        if isinstance(cell, Error):
            return record(3, head + bytes([ERROR_CODES[cell.text]]))
        if isinstance(cell, Formula):
            return record(9, head + struct.pack("<d", cell.value or 0) + bytes(10))
        if isinstance(cell, str):
            return record(6, head + text(cell))
        return record(5, head + struct.pack("<d", getattr(cell, "value", cell)))

    data = b"".join(
        record(0, struct.pack("<I", r) + bytes(13))
        + b"".join(entry(c, cell) for c, cell in enumerate(row) if cell is not None)
        for r, row in enumerate(rows)
    )
    size = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
    sheets = record(143) + record(156, bytes(8) + text("rId1") + text("Book")) + record(144)
    styles = b"".join(record(47, struct.pack("<HH", 0, code) + bytes(12)) for code in (0, 10))
    link = '<Relationship Id="rId1" Type="{}" Target="{}"/>'
    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    parts = {
        "_rels/.rels": link.format(schema + "officeDocument", "xl/workbook.bin"),
        "xl/_rels/workbook.bin.rels": link.format(schema + "worksheet", "worksheets/sheet1.bin"),
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, links in parts.items():
            archive.writestr(name, f"<Relationships>{links}</Relationships>")
        archive.writestr("xl/workbook.bin", sheets + record(157, bytes(24) + b"\x01\x00") + record(132))
        archive.writestr("xl/styles.bin", record(617, struct.pack("<I", 2)) + styles + record(618))
        archive.writestr("xl/worksheets/sheet1.bin", record(129) + size + record(145) + data + record(146))


BUILDERS = {"xlsx": xlsx, "xls": xls, "ods": ods, "xlsb": xlsb}
