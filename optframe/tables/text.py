"""Reads delimited text block by block: clean blocks through polars, untidy ones line by line."""

import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import polars as pl

from optframe.encoding import detect_encoding
from optframe.errors import DataError, OptframeWarning, shown
from optframe.tables.header import ROWS_SEARCHED, Header, find_header
from optframe.tables.options import ReadOptions, remedy
from optframe.tables.records import MAX_LINES_IN_CELL, records
from optframe.tables.table import Conventions, Table

_SEPARATORS = ",;\t|"
_HEAD_CHARACTERS = 1 << 18
_MAX_LINE = 1 << 24
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f\ufffd]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_CODE_FENCE = re.compile(r"\A\s*```\w*\n|^```\s*\Z", re.MULTILINE)


@dataclass(frozen=True)
class _Layout:
    header: Header
    separator: str
    fields: int  # more than the names where lines end in a separator
    padded: bool  # a space follows each separator


def text_batches(file: io.BufferedReader, name: str, options: ReadOptions, rows: int) -> Iterator[Table]:
    """The file in batches of about `rows` rows, every column as text."""
    size = os.fstat(file.fileno()).st_size
    stream = _decoded(file, name, options.get("encoding"))
    head = stream.read(_HEAD_CHARACTERS)
    if len(_CONTROL.findall(head)) > max(0.03 * len(head), 0.5):
        raise _not_text(name)
    block_length = rows * len(head) // (head.count("\n") + 1) + 1
    head = head.lstrip("\ufeff")
    if head.lstrip().startswith("```"):
        head = _CODE_FENCE.sub("", head)
    layout, body = _layout(_repaired(head + stream.readline(_MAX_LINE), name), name)
    conventions, start = Conventions(options, layout.separator, layout.header), 0
    pieces = chain([body], iter(lambda: stream.read(1 << 20), ""))
    for block in _blocks(pieces, block_length, name):
        block = _repaired(block, name)
        frame = None if layout.padded else _parse_clean(block, layout)
        faults: dict[int, str] = {}
        if frame is None:
            frame, faults = _parse_untidy(block, layout, name, start)
        if frame.height:
            yield Table(frame, name, conventions, faults, start, file.tell() / size if size else 0.0)
            start += frame.height
    if start == 0:
        yield Table(pl.DataFrame(schema=dict.fromkeys(layout.header.names, pl.String)), name, conventions)


def _not_text(name: str) -> DataError:
    return DataError(f"{name} is a binary file, not a table. Save it as CSV, Parquet or Excel")


def _decoded(file: io.BufferedReader, name: str, encoding: str | None) -> io.TextIOWrapper:
    """The file as a stream of text, in the given encoding or else the one that its first bytes show."""
    if encoding is None:
        encoding = detect_encoding(file.peek(4096)[:4096])
        # Bytes that are not UTF-8 are repaired one by one, wherever in the file they turn up.
        if encoding in (None, "utf-8", "utf-8-sig", "cp1252"):
            return io.TextIOWrapper(file, "utf-8", errors="surrogateescape")
    try:
        return io.TextIOWrapper(file, encoding)
    except LookupError:
        raise DataError(f"unknown encoding {shown(encoding)}. Try utf-8, utf-16, cp1252 or cp1251") from None


def _repaired(text: str, name: str) -> str:
    """The text without NULs, and with any bytes that were not UTF-8 read as Windows-1252, under a warning."""
    text = text.replace("\0", "")
    if text.isascii() or not _UNDECODED.search(text):
        return text
    warnings.warn(
        f"{name} is not UTF-8 and was read as Windows-1252, but it may be in another code page. "
        + remedy("encoding"),
        OptframeWarning,
        stacklevel=2,
    )
    return _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _layout(head: str, name: str) -> tuple[_Layout, str]:
    """How the file is laid out, and what is left of `head` below the column names."""
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<(!doctype|html|\?xml)', head, re.IGNORECASE):
        raise DataError(f"{name} holds JSON or markup, not a table. Save it as CSV, Parquet or Excel")
    declared = re.match(r'"?sep=(.)"?[,;]*\n', head, re.IGNORECASE)
    lines = head[declared.end() if declared else 0 :].split("\n")
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _separator(lines)
    widths = Counter(line.count(separator) + 1 for line in _unquoted(lines) if separator in line)
    usual_width = max(widths, key=widths.__getitem__, default=1)
    top = list(islice(records(lines, separator, usual_width), ROWS_SEARCHED))
    header = find_header([record.cells for record in top], name)
    names, start = header.names, header.start
    if top[start - 1].fault or top[start - 1].stray_quote:
        raise DataError(
            f"{name}, line {top[start - 1].lines_read}: the column names have a misplaced or unclosed quote. "
            "Remove it, or close it"
        )
    first_line = top[start - 1].lines_read
    counts = Counter(len(record.cells) for record in top[start:] if not any(record.cells[len(names) :]))
    fields = max(len(names), *(count for count, _ in counts.most_common(1)), 1)
    padded = any(separator + " " in re.sub('"[^"]*"', "", line) for line in lines[first_line - 1 :][:1])
    return _Layout(header, separator, fields, padded), "\n".join(lines[first_line:])


def _unquoted(lines: Sequence[str]) -> list[str]:
    """The first lines without their quoted text, so that only true separators are counted."""
    return [re.sub('"[^"]*"', "", line) for line in lines[:ROWS_SEARCHED]]


def _separator(lines: Sequence[str]) -> str:
    """The character that splits the most lines into the same number of cells."""
    unquoted = _unquoted(lines)

    def agreement(separator: str) -> tuple[float, bool]:
        """A score for the separator, and a tie-break that goes against the comma."""
        counts = Counter(line.count(separator) for line in unquoted if separator in line)
        # Decimal commas can agree as well as the separator does, but the header has none of them.
        headed = any(separator in line and "," not in line for line in unquoted)
        return max(counts.values(), default=0) * (1.4 if headed else 1), separator != ","

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best)[0] else ","


def _blocks(pieces: Iterator[str], characters: int, name: str) -> Iterator[str]:
    """The text in blocks of about `characters` that end where a row does."""
    held: list[str] = []
    length = unbroken = 0
    for piece in pieces:
        unbroken = 0 if "\n" in piece else unbroken + len(piece)
        if unbroken > _MAX_LINE:
            raise DataError(f"{name} has a line of over {_MAX_LINE >> 20} MB. Check that it is a table")
        held.append(piece)
        length += len(piece)
        if length < characters:
            continue
        text, start = "".join(held), 0
        while len(text) - start >= characters and (end := _row_end(text, start, start + characters)):
            yield text[start:end]
            start = end
        held, length = [text[start:]], len(text) - start
    yield "".join(held)


def _row_end(text: str, start: int, target: int) -> int:
    """The first end of a line from `target` on that is outside quotes, or 0 if more text is needed."""
    nearest = end = text.find("\n", target) + 1
    quotes = text.count('"', start, end) if text.find('"', start, end) >= 0 else 0
    for _ in range(MAX_LINES_IN_CELL):
        if end == 0 or quotes % 2 == 0:
            return end
        start, end = end, text.find("\n", end) + 1
        quotes += text.count('"', start, end)
    return nearest  # a stray quote, not a long cell


def _parse_clean(block: str, layout: _Layout) -> pl.DataFrame | None:
    """The block as polars reads it, or None unless each line is one row and has the expected cells."""
    separator, width = layout.separator, len(layout.header.names)
    # polars would drop a byte-order mark or decompress, going by the first bytes, so we supply them.
    header = separator.join(f"c{place}" for place in range(layout.fields))
    try:
        frame = pl.read_csv(f"{header}\n{block}".encode(), separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    if '"' in block and frame.height != block.count("\n") + (not block.endswith("\n")):
        return None
    columns = frame.get_columns()
    if any(spare.null_count() < frame.height for spare in columns[width:]) or layout.fields == 1:
        return None
    if columns[-1].has_nulls():  # polars pads a short row with nulls, so count the separators
        quoted = sum(int(cells.str.count_matches(separator, literal=True).sum()) for cells in columns)
        if block.count(separator) - quoted != frame.height * (layout.fields - 1):
            return None
    frame = pl.DataFrame(dict(zip(layout.header.names, columns, strict=False)))
    if (columns[0].str.strip_chars() != "").fill_null(False).all():
        return frame
    return frame.filter(pl.any_horizontal(pl.all().str.strip_chars() != ""))


def _parse_untidy(block: str, layout: _Layout, name: str, start: int) -> tuple[pl.DataFrame, dict[int, str]]:
    """The block read line by line, and the fault of each row that could not be split, by its index.

    `start` counts the rows of earlier blocks, so that a warning can give a row's number in the whole table.
    """
    width = len(layout.header.names)
    rows: list[list[str]] = []
    faults, strays = {}, []
    for cells, _, fault, stray_quote in records(block.split("\n"), layout.separator, width):
        if not "".join(cells).strip():
            continue
        if len(cells) < width or "".join(cells[width:]).strip():
            advice = "Quote a cell that holds the separator" if len(cells) > width else "Add those missing"
            fault = fault or f"the row has {len(cells)} cells under {width} column names. {advice}"
        if fault:
            faults[len(rows)] = fault
        if stray_quote:
            strays.append(start + len(rows) + 1)
        rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    if strays:
        where = f"row {strays[0]}" + (f" and {len(strays) - 1:,} more" if len(strays) > 1 else "")
        message = f"{name}, {where}: a quote in the last cell does not close on its line, and is kept as text"
        warnings.warn(message, OptframeWarning, stacklevel=2)
    frame = pl.DataFrame(rows, schema=dict.fromkeys(layout.header.names, pl.String), orient="row")
    text = pl.all().str.strip_chars(" ") if layout.padded else pl.all()
    return frame.select(text.replace("", None)), faults
