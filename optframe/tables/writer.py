"""Writes tables batch by batch. Users' text never becomes a spreadsheet formula."""

import io
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, Literal, TextIO, TypeAlias, cast

import polars as pl

from optframe.encoding import use_utf8
from optframe.errors import DataError
from optframe.tables.atomic import Outlet, atomic_file

Write: TypeAlias = Callable[[pl.DataFrame], None]

_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx", ".json")
_FORMULA = r"^\s*[=+\-@＝＋－＠]|^[\t\r]"
_SIGNED_NUMBER = r"^ *[+-](?:[$€£]?[0-9.,][0-9., ]*(?:[eE][+-]?[0-9]+)?%?)?$"


@contextmanager
def table_writer(path: str | os.PathLike[str]) -> Iterator[Write]:
    """A function that appends a frame to `path`, which appears only when the block ends without error.

    The suffix chooses the format. A path that cannot be written is refused on entry.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise DataError(f"cannot tell the format of {os.fspath(path)}. End it in {', '.join(_SUFFIXES)}")
    with atomic_file(path) as file:
        writer: AbstractContextManager[Write]
        if suffix == ".parquet":
            writer = _parquet(file)
        elif suffix == ".xlsx":
            writer = _excel(file)
        elif suffix == ".json":
            writer = _json(lambda text: file.write(text.encode()))
        else:
            writer = _csv(lambda text: file.write(text.encode()), "\t" if suffix == ".tsv" else ",")
        with writer as write:
            yield write


def stream_writer(stream: TextIO, form: Literal["csv", "json"]) -> AbstractContextManager[Write]:
    """As `table_writer`, to an open text stream such as standard output, which is set to UTF-8."""
    use_utf8(stream)
    return _json(stream.write) if form == "json" else _csv(stream.write, ",")


@contextmanager
def _csv(emit: Callable[[str], object], separator: str) -> Iterator[Write]:
    """Gives a function that passes each frame to `emit` as delimited text, with the column names once."""
    started = False

    def write(frame: pl.DataFrame) -> None:
        nonlocal started
        lines = partial(pl.DataFrame.write_csv, include_header=False, separator=separator)
        if not started:
            names = _defused(pl.Series(frame.columns, dtype=pl.String))
            emit(lines(pl.DataFrame([names.to_list()], orient="row")))
            started = True
        emit(lines(pl.DataFrame([_defused(_flat(column)) for column in frame])))

    yield write


@contextmanager
def _json(emit: Callable[[str], object]) -> Iterator[Write]:
    """Gives a function that passes each frame's rows to `emit`, all as one JSON array of objects."""
    started = False

    def write(frame: pl.DataFrame) -> None:
        nonlocal started
        if frame.height:
            columns = [column if column.dtype.is_nested() else _flat(column) for column in frame]
            rows = pl.DataFrame(columns).write_ndjson().rstrip("\n").replace("\n", ",\n")
            emit((",\n" if started else "[\n") + rows)
            started = True

    yield write
    emit("\n]\n" if started else "[]\n")


@contextmanager
def _parquet(file: BinaryIO) -> Iterator[Write]:
    """Gives a function that collects frames, which are written to `file` as Parquet when the block ends."""
    # polars cannot append to a Parquet file, so batches wait on disk and are then streamed into it.
    with _spool(file) as spool:
        parts: list[Path] = []

        def write(frame: pl.DataFrame) -> None:
            parts.append(Path(spool, f"{len(parts)}.parquet"))
            columns = [_flat(column) if column.dtype == pl.Object else column for column in frame]
            pl.DataFrame(columns).write_parquet(part := io.BytesIO(), compression="lz4", statistics=False)
            parts[-1].write_bytes(part.getbuffer())

        yield write
        whole, outlet = pl.scan_parquet(parts, glob=False) if parts else pl.LazyFrame(), Outlet(file)
        whole.sink_parquet(cast(BinaryIO, outlet))
        outlet.check()


@contextmanager
def _excel(file: BinaryIO) -> Iterator[Write]:
    """Gives a function that collects frames, which go to `file` as a workbook when the block ends."""
    from optframe.tables.excel_writer import ExcelWriter

    with _spool(file) as spool:
        writer = ExcelWriter(outlet := Outlet(file), spool)
        try:
            yield lambda frame: writer.write(pl.DataFrame([_flat(column) for column in frame]))
            writer.finish()
        except BaseException:
            writer.abandon()
            raise
        outlet.check()


def _spool(file: BinaryIO) -> tempfile.TemporaryDirectory[str]:
    """Scratch space beside `file`, since the system's own may be held in memory."""
    return tempfile.TemporaryDirectory(prefix=".optframe-", dir=Path(file.name).parent)


def _flat(column: pl.Series) -> pl.Series:
    """The column in a type that a cell can hold."""
    if isinstance(column.dtype, pl.Categorical | pl.Enum) or column.dtype == pl.Null:
        return column.cast(pl.String)
    if column.dtype.is_decimal():
        return column.cast(pl.String if _has_more_digits_than_a_float(column) else pl.Float64)
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.Series(column.name, [None if v is None else str(v) for v in column.to_list()], pl.String)
    return column


def _has_more_digits_than_a_float(column: pl.Series) -> bool:
    digits = column.cast(pl.String).str.replace(".", "", literal=True).str.strip_chars("-0")
    return bool((digits.str.len_bytes() > 15).any())


def _defused(column: pl.Series) -> pl.Series:
    """The column with an apostrophe before any text that a spreadsheet would run as a formula."""
    if column.dtype != pl.String or not (risky := column.str.contains(_FORMULA)).any():
        return column
    risky = (risky & ~column.str.contains(_SIGNED_NUMBER)).fill_null(False)
    return ("'" + column).zip_with(risky, column).alias(column.name)
