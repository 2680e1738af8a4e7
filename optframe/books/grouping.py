"""Sorts a book's rows into groups of one structure, each validated through one prototype spec."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError
from pydantic_core import PydanticCustomError

from optframe.books.cells import EMPTY, NUMBER, TIME, Column, Unreadable, read_column
from optframe.books.columns import Mapped
from optframe.books.outcome import Remarks, index, pick
from optframe.errors import SpecError
from optframe.pricing.rows import Floats, Indices, Rows
from optframe.spec.editing import as_data, changed
from optframe.spec.layout import Layout, Numbers
from optframe.spec.messages import described, validated
from optframe.spec.numbers import structure_only
from optframe.spec.root import Spec, resolve
from optframe.spec.times import FUTURE
from optframe.tables import Table

_AVERAGING, _FIXINGS = "contract.averaging.kind", "contract.averaging.fixings"


@dataclass(frozen=True)
class Group:
    """Rows of the table at `places`. Their numbers are not yet checked: see `screening`."""

    places: Indices | range
    spec: Spec
    rows: Rows

    def part(self, start: int, stop: int) -> Group:
        places = self.places[start:stop]
        columns = {path: column[start:stop] for path, column in self.rows.columns.items()}
        return Group(places, self.spec, Rows(self.rows.layout, self.rows.numbers, columns, len(places)))


def groups(table: Table, mapped: Mapped, remarks: Remarks, fixed: Mapping[str, Any] = {}) -> Iterator[Group]:
    """Every row is in one group or has a fault in `remarks`. `fixed` sets fields in all rows."""
    rows: Indices | range = range(table.frame.height)
    if faults := table.faults_in(name for path, name in mapped.columns.items() if path not in fixed):
        remarks.faults += [(np.array([row]), fault) for row, fault in faults.items()]
        rows = np.setdiff1d(np.arange(len(rows)), list(faults))
    if not len(rows):
        return
    columns = {p: read_column(table, name, p) for p, name in mapped.columns.items() if p not in fixed}
    grouper = _Grouper(mapped.base, columns, fixed, remarks)
    keys = [column.codes for column in columns.values() if not isinstance(column.codes, int)]
    for alike in _partition(rows, keys):
        yield from grouper.build(alike, frozenset())


def _partition(rows: Indices | range, keys: list[NDArray[Any]]) -> Iterator[Indices | range]:
    """The sets of rows that agree on every key."""
    keys = [own for key in keys if (own := key[index(rows)]).min() != own.max()]
    if not keys:
        yield rows
    elif len(keys) == 1 and keys[0].dtype.kind == "i" and keys[0].max() < 8:
        places = (np.flatnonzero(keys[0] == code) for code in range(keys[0].min(), keys[0].max() + 1))
        yield from (pick(rows, some) for some in places if len(some))
    else:
        order = np.lexsort(keys)
        changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        yield from (pick(rows, some) for some in np.split(order, np.flatnonzero(changes) + 1))


@dataclass
class _Grouper:
    base: dict[str, Any]
    columns: dict[str, Column]
    fixed: Mapping[str, Any]
    remarks: Remarks

    def build(self, rows: Indices | range, uniform: frozenset[str]) -> Iterator[Group]:
        """`rows` agree in their codes, and in the values of the `uniform` columns."""
        first = int(rows[0])
        varying = [p for p, c in self.columns.items() if c.code(first) in (NUMBER, TIME) and p not in uniform]
        cells = {p: value for p, column in self.columns.items() if (value := column.value(first)) is not None}
        # A time is converted by column below, so that one bad date does not fail the prototype.
        cells |= {path: 1.0 for path in varying if self.columns[path].code(first) == TIME}
        if reasons := [cell.reason for cell in cells.values() if isinstance(cell, Unreadable)]:
            return self._fail(rows, "; ".join(reasons))
        try:
            with structure_only():
                spec = Spec.model_validate(changed(self.base, _with_averaging(cells) | dict(self.fixed)))
            # Settings are structure, so no check by column would reach their numbers.
            validated(type(spec.solver), as_data(spec.solver), "solver")
        except SpecError as problem:
            return self._fail(rows, str(problem))
        except ValidationError as problem:
            if not (by_value := _implicated(problem, varying)):
                return self._fail(rows, self._in_book_terms("; ".join(described(problem))))
        else:
            layout, numbers = resolve(spec)
            if not (by_value := [path for path in varying if not _is_columnar(path, layout)]):
                self._warn_of_blanks(rows, layout)
                yield from self._group(rows, spec, layout, numbers, varying)
                return None
        # These numbers are structure, or a plugin checks them in a way of its own: one prototype a value.
        for alike in _partition(rows, [self._keys(path, first) for path in by_value]):
            yield from self.build(alike, uniform.union(by_value))
        return None

    def _group(
        self, rows: Indices | range, spec: Spec, layout: Layout, numbers: Numbers, varying: list[str]
    ) -> Iterator[Group]:
        columns: dict[str, Floats] = {}
        for path in varying:
            column = self.columns[path]
            if column.code(int(rows[0])) == TIME:
                values = self._years(column, rows, spec)
            else:
                values = self._keys(path, int(rows[0]))[index(rows)]
            if path in layout.places:
                columns[path] = values
            else:
                listed, _, item = path.rpartition(".")
                if listed not in columns:
                    columns[listed] = np.tile(numbers[listed], (len(rows), 1))
                columns[listed][:, int(item)] = values
        yield Group(rows, spec, Rows(layout, numbers, columns, len(rows)))

    def _years(self, column: Column, rows: Indices | range, spec: Spec) -> Floats:
        """NaN, which no range admits, where a time is unreadable; its own reason comes first."""
        assert column.times is not None
        places, times = column.times[0][index(rows)], column.times[1]
        years, clock = np.full(len(times), np.nan), spec.clock
        for place in np.unique(places):
            try:
                years[place] = clock.years(FUTURE.validate(times[place]))
            except (SpecError, PydanticCustomError) as problem:
                self._fail(pick(rows, np.flatnonzero(places == place)), f"{column.name}: {problem}")
        return years[places]

    def _keys(self, path: str, row: int) -> NDArray[Any]:
        column = self.columns[path]
        keys = column.times[0] if column.times and column.code(row) == TIME else column.numbers
        assert keys is not None
        return keys

    def _warn_of_blanks(self, rows: Indices | range, layout: Layout) -> None:
        for path, column in self.columns.items():
            if column.code(int(rows[0])) == EMPTY and path in layout.places:
                message = f"{column.name} is empty, so the template's value or the default was used"
                self.remarks.cautions.append((np.asarray(rows), message))

    def _in_book_terms(self, message: str) -> str:
        for path, column in self.columns.items():
            message = message.replace(f"{path}: missing. Add it", f"{column.name} is empty")
        return message

    def _fail(self, rows: Indices | range, reason: str) -> None:
        self.remarks.faults.append((np.asarray(rows), reason))


def _with_averaging(cells: dict[str, Any]) -> dict[str, Any]:
    """A mixed book marks its plain rows with "none" for the averaging, or 0 for the fixings."""
    if cells.get(_AVERAGING) == "none" or (_AVERAGING not in cells and cells.get(_FIXINGS) == 0):
        rest = {path: cell for path, cell in cells.items() if path not in (_AVERAGING, _FIXINGS)}
        return rest | ({"contract.averaging": None} if _AVERAGING in cells else {})
    return cells


def _implicated(problem: ValidationError, paths: list[str]) -> list[str]:
    """The columns whose values, and not just their presence, may have caused the error."""
    places = [
        ".".join(map(str, detail["loc"])) + "."
        for detail in problem.errors()
        if not detail["msg"].startswith("unknown field")
    ]
    return [path for path in paths if f"{path}.".startswith(tuple(places))]


def _is_columnar(path: str, layout: Layout) -> bool:
    listed, _, item = path.rpartition(".")
    place = layout.places.get(path) or (layout.places.get(listed) if item.isdecimal() else None)
    return place is not None and place.columnar and (place.length is None) == (path in layout.places)
