"""The one way in for tables: tells what a source is by its content, and reads it."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias, Unpack

import polars as pl

from optframe.errors import DataError
from optframe.tables.frames import from_mapping, from_pandas
from optframe.tables.header import refuse_repeats
from optframe.tables.options import ReadOptions, check_options, remedy
from optframe.tables.parquet import parquet_batches
from optframe.tables.table import IN_MEMORY, Conventions, Table
from optframe.tables.text import text_batches


class PandasFrame(Protocol):
    """A pandas frame or series, known by its `iloc` so that pandas need not be imported."""

    @property
    def iloc(self) -> Any: ...


Source: TypeAlias = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | PandasFrame | Mapping[str, Any]

_BATCH_ROWS = 250_000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ARCHIVES = (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ")


def read_table(source: Source, **options: Unpack[ReadOptions]) -> Table:
    """All of a CSV, Parquet or Excel file, a polars or pandas frame, or a dict of arrays."""
    return without_repeats(read_with_repeats(source, options))


def read_batches(source: Source, rows: int = _BATCH_ROWS, **options: Unpack[ReadOptions]) -> Iterator[Table]:
    """The source in batches of about `rows` rows and one schema; one empty batch if it has no rows.

    Text and Parquet files are never in memory whole.
    """
    return map(without_repeats, batches_with_repeats(source, options, rows))


def read_with_repeats(source: Source, options: ReadOptions) -> Table:
    """As `read_table`, but a file may use a name twice, as calls and puts side by side do."""
    if isinstance(source, str | os.PathLike):
        return joined(_read_file(os.fspath(source), options, _BATCH_ROWS, trial=False))
    check_options(options)
    return Table(_in_memory(source), IN_MEMORY, Conventions(options))


def batches_with_repeats(source: Source, options: ReadOptions, rows: int = _BATCH_ROWS) -> Iterator[Table]:
    """As `read_batches`, but a file may use a name twice."""
    if isinstance(source, str | os.PathLike):
        yield from _read_file(os.fspath(source), options, rows, trial=True)
    else:
        yield from _slices(read_with_repeats(source, options), rows)


def without_repeats(table: Table) -> Table:
    """The table as it is, or a refusal if its file gave one name to several columns."""
    refuse_repeats(table.conventions.header.repeats, table.name)
    return table


def joined(batches: Iterable[Table]) -> Table:
    """The batches as one table, with their faults numbered by its rows."""
    parts = list(batches)
    faults = {part.start + row: fault for part in parts for row, fault in part.faults.items()}
    return replace(parts[0], frame=pl.concat(part.frame for part in parts), faults=faults, progress=1.0)


def _read_file(name: str, options: ReadOptions, rows: int, *, trial: bool) -> Iterator[Table]:
    """Yields a file's batches, and turns a failure to open or decode it into a `DataError`.

    With `trial`, a Parquet file is first checked for damage in another process.
    """
    check_options(options)
    try:
        with _opened(name) as file:
            yield from _file_batches(file, name, options, rows, trial)
    except OSError as error:
        raise DataError(f"cannot read {name}: {error.strerror or error}. Check the path") from None
    except UnicodeError:
        encoding = options.get("encoding") or "the encoding that it begins in"
        raise DataError(f"{name} is not text in {encoding}, so is in another. {remedy('encoding')}") from None


def _opened(name: str) -> io.BufferedReader:
    """The file, opened as bytes. A malformed path raises `OSError`, as a missing file does."""
    try:
        return Path(name).expanduser().open("rb")
    except (ValueError, RuntimeError) as error:
        raise OSError(str(error)) from None


def _file_batches(
    file: io.BufferedReader, name: str, options: ReadOptions, rows: int, trial: bool
) -> Iterator[Table]:
    """Yields the batches of a workbook, a Parquet file or text, whichever the first bytes show it to be."""
    magic = file.peek(8)
    if magic.startswith(_WORKBOOKS):
        from optframe.tables.workbooks.sheets import read_sheet

        yield from _slices(read_sheet(file.read(), name, options), rows)
    elif magic.startswith(b"PAR1"):
        yield from parquet_batches(Path(file.name).absolute(), name, Conventions(options), rows, trial)
    elif magic.startswith(_ARCHIVES):
        raise DataError(f"{name} is compressed. Unpack it first")
    else:
        yield from text_batches(file, name, options, rows)


def _slices(table: Table, rows: int) -> Iterator[Table]:
    """Yields a table that is already in memory in batches of at most `rows` rows."""
    height = table.frame.height
    if height <= rows:
        yield table
        return
    for start in range(0, height, rows):
        progress = min(start + rows, height) / height
        yield replace(table, frame=table.frame.slice(start, rows), start=start, progress=progress)


def _in_memory(source: object) -> pl.DataFrame:
    if isinstance(source, pl.DataFrame):
        return source
    if isinstance(source, pl.LazyFrame):
        return source.collect()
    if isinstance(source, Mapping):
        return from_mapping(source, IN_MEMORY)
    if hasattr(source, "iloc"):
        return from_pandas(source, IN_MEMORY)
    raise DataError(
        f"cannot read a table from {type(source).__name__}. "
        "Give a file's path, a polars or pandas frame, or a dict of arrays"
    )
