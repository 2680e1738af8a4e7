"""The `history` field of a spec or a market: where the past closes are to be found."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from optframe.errors import DataError, SpecError, shown
from optframe.spec.model import fault, refuse
from optframe.spec.numbers import Number
from optframe.spec.times import as_date

if TYPE_CHECKING:
    from optframe.histories.closes import Closes

HistorySource: TypeAlias = Any
"""A file's path, a list of paths, a frame, or a table of each asset's closes by date, or of its file."""

_PRICE = Number(0, exclusive=True)
_READING = ("date_order", "decimal", "encoding", "sheet")
_FORMS = 'a file such as "closes.csv", a list of files, or a table such as { ACME = { 2026-01-15 = 101.2 } }'


class History:
    """Closes by asset. Files are read at first use, so that a spec with no past never waits for them.

    `written` is the field as TOML holds it. A file is a path, or a table of `file` and how to read it.
    """

    def __init__(self, written: object) -> None:
        self.written = written

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and self.written == other.written

    def __repr__(self) -> str:
        return f"History({self.written!r})"

    @functools.cached_property
    def closes(self) -> dict[str, Closes]:
        from optframe.histories.closes import by_asset

        try:
            return by_asset(_read(self.written))
        except DataError as problem:
            raise SpecError(f"history: {problem}") from None

    @classmethod
    def of(cls, given: HistorySource) -> History:
        """Validates any `HistorySource`. A frame is read at once, and files only when they are needed."""
        if isinstance(given, History):
            return given
        if hasattr(given, "columns"):
            return cls._of_frame(given)
        if not isinstance(given, Mapping) or _is_file(given):
            return cls(_as_files(given))
        if not given:
            raise fault(f"is empty. Give {_FORMS}")
        return cls({str(name): _as_asset(str(name), held) for name, held in given.items()})

    @classmethod
    def _of_frame(cls, frame: Any) -> History:
        from optframe.histories.closes import by_asset, read_closes

        try:
            found = by_asset(read_closes(frame, {}))
        except DataError as problem:
            raise fault(str(problem)) from None
        history = cls(
            {name: dict(zip(map(str, x.days), x.closes.tolist(), strict=True)) for name, x in found.items()}
        )
        history.closes = found
        return history

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        written = core_schema.plain_serializer_function_ser_schema(lambda history: history.written)
        return core_schema.no_info_plain_validator_function(cls.of, serialization=written)

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return {"anyOf": [{"type": "string"}, {"type": "array", "minItems": 1}, {"type": "object"}]}


def anchored(given: Any, folder: Path) -> Any:
    """A raw `history` field with its relative paths joined to `folder`, so that they hold from anywhere."""
    if isinstance(given, str):
        return os.fspath(folder / os.path.expanduser(given)) if given else given  # noqa: PTH111, never raises
    if isinstance(given, list):
        return [anchored(each, folder) for each in given]
    if _is_file(given):
        return {**given, "file": anchored(given["file"], folder)}
    if isinstance(given, dict):
        are_closes = {name for name, held in given.items() if isinstance(held, dict) and not _is_file(held)}
        return {name: held if name in are_closes else anchored(held, folder) for name, held in given.items()}
    return given


def _is_file(given: object) -> bool:
    """Whether this is a table that names a `file`, as against a table of assets or of closes."""
    return isinstance(given, Mapping) and isinstance(given.get("file"), str | os.PathLike)


def _as_files(given: object) -> Any:
    if isinstance(given, list | tuple) and given:
        return [_as_file(each) for each in given]
    return _as_file(given)


def _as_file(given: Any) -> Any:
    """Validates one file: a path, or a table of `file` and the options for reading it."""
    if _is_file(given):
        for key, value in given.items():
            if key != "file" and not (key in _READING and isinstance(value, str)):
                raise fault(f"beside `file` may stand {', '.join(_READING)}, in quotes; got {shown(key)}")
        return {**given, "file": _as_file(given["file"])}
    if not isinstance(given, str | os.PathLike) or not given:
        raise fault(f"expected {_FORMS}, not {shown(given)}")
    return os.fspath(given)


def _as_asset(name: str, given: object) -> Any:
    """Validates one asset's entry: its files, or its closes by date, whose keys become ISO text."""
    place = name
    try:
        if not isinstance(given, Mapping) or _is_file(given):
            return _as_files(given)
        closes = {}
        for written, close in given.items():
            place, day = f"{name}.{written}", as_date(written)
            closes[day.isoformat()[:10]] = _PRICE.validate(close)
        if len(closes) != len(given) or not closes:
            place = name
            raise fault("needs one close for each day, as in { 2026-01-15 = 101.2 }")
        return closes
    except PydanticCustomError as problem:
        refuse([(place, problem.message())])


def _read(written: Any) -> Iterator[Closes]:
    """Reads every series of closes that a validated `history` field holds or names."""
    from optframe.histories.closes import read_closes

    if isinstance(written, list):
        for each in written:
            yield from _read(each)
    elif isinstance(written, str):
        yield from read_closes(written, {})
    elif _is_file(written):
        options: Any = {key: value for key, value in written.items() if key != "file"}
        yield from read_closes(written["file"], options)
    else:
        for name, held in written.items():
            yield from _read_asset(name, held)


def _read_asset(name: str, held: object) -> list[Closes]:
    """Reads one asset's closes. A file with a single series is taken as that asset's, whatever its name."""
    from optframe.histories.closes import Closes

    if isinstance(held, dict) and not _is_file(held):
        return [Closes.of_table(name, {date.fromisoformat(day): close for day, close in held.items()})]
    found = []
    for file in held if isinstance(held, list) else [held]:
        series = list(_read(file))
        own = series if len(series) == 1 else [each for each in series if each.name == name]
        if not own:
            names = ", ".join(each.name for each in series[:10])
            raise DataError(f"the file of {shown(name)} holds {names}. Give it a file with that asset alone")
        found.append(replace(own[0], name=name, named_by_file=False))
    return found
