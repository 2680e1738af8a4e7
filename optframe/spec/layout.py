"""Splits a deal into its structure, which is compiled for, and its numbers, which are traced.

Numbers go by dotted path. A list of numbers is one array; an empty list stays `()`.
"""

from __future__ import annotations

import functools
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

from optframe.errors import SpecError
from optframe.lazy import np
from optframe.spec.clock import Clock
from optframe.spec.deal import Deal
from optframe.spec.model import Model
from optframe.spec.numbers import Number
from optframe.spec.times import FUTURE, Dates, ScheduleField, Tenor

Numbers = dict[str, Any]

_NUMERIC = (float, int, date, Tenor)
_LISTS = (tuple, list)


class _Leaf(NamedTuple):
    """Stands in a layout for the number at `path`, or for a list of `length` numbers."""

    path: str
    length: int | None


class _Table(NamedTuple):
    """A model, a dict or a tuple: `build` says which."""

    build: type
    children: tuple[tuple[Any, Any], ...]


@dataclass(frozen=True)
class Place:
    """Where a number sits in the packed vector, and the range that its field declares."""

    start: int
    length: int | None
    range: Number | None
    columnar: bool
    """`range` and the tables' `rules` are all its checks, so a whole column can be checked at once."""


class PlacedError(SpecError):
    """A time that cannot be turned into years."""

    def __init__(self, path: str, message: str) -> None:
        super().__init__(f"{path}: {message}")
        self.path, self.message = path, message


class Layout:
    """A deal without its numbers. Deals with equal layouts share compiled code."""

    def __init__(self, tree: _Table) -> None:
        self._tree, self._hash = tree, hash(tree)
        self.places: dict[str, Place] = {}
        self.size = 0
        self.terms: dict[str, Any] = {}
        """`Problem.terms`, kept here once known because they follow from the structure."""
        self._assembled = _builder(tree)
        self._place(tree, None)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Layout) and self._tree == other._tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self._tree,)  # the hash holds in one process only

    def _place(self, node: Any, field: _Field | None) -> None:
        """Gives each leaf under `node` its `Place` in the packed vector. `field` is the one that holds it."""
        if type(node) is _Leaf and field is not None:
            self.places[node.path] = Place(self.size, node.length, field.range, field.columnar)
            self.size += node.length or 1
        elif type(node) is _Table:
            for name, child in node.children:
                if issubclass(node.build, Model):
                    field = _fields(node.build)[name]
                self._place(child, field)

    def assemble(self, numbers: Mapping[str, Any]) -> Deal:
        """The deal with these numbers, unvalidated: they may be JAX tracers or a book's columns."""
        deal: Deal = self._assembled(numbers)
        return deal

    def pack(self, numbers: Mapping[str, Any]) -> Any:
        """The numbers as one vector, which is much quicker to hand to compiled code."""
        if not self._has_lists:
            return np.array([numbers[path] for path in self.places], float)
        vector = np.empty(self.size)
        for path, at in self.places.items():
            vector[at.start if at.length is None else slice(at.start, at.start + at.length)] = numbers[path]
        return vector

    def unpack(self, vector: Any) -> Numbers:
        """The numbers by dotted path, from a vector that `pack` made."""
        return {
            path: vector[at.start] if at.length is None else vector[at.start : at.start + at.length]
            for path, at in self.places.items()
        }

    @functools.cached_property
    def has_events(self) -> bool:
        return self.assemble(dict.fromkeys(self.places)).contract.has_events

    @functools.cached_property
    def _has_lists(self) -> bool:
        return any(at.length is not None for at in self.places.values())


_shared_layout = functools.lru_cache(maxsize=4096)(Layout)


def is_date(path: str) -> bool:
    """Whether the number at this path is a date of an event, a payment, a dividend or a curve."""
    named = path.startswith(("contract.terms.", "contract.state."))
    return path == "as_of" or (not named and path.endswith((".time", ".times", ".dates", ".delays")))


def split(deal: Deal, clock: Clock, contract_clock: Clock | None = None) -> tuple[Layout, Numbers]:
    """The layout and the numbers, with every time in years and past dates gone from schedules.

    The market's times are counted from `as_of`, which is left out if it is today.
    """
    clocks, fields = {"contract": contract_clock or clock, "as_of": clock}, deal.__dict__
    if isinstance(deal.as_of, date):
        if _years(deal.as_of, "as_of", clock) == 0:
            fields = fields | {"as_of": None}
        clock = replace(clock, today=deal.as_of)
    numbers: Numbers = {}
    children = tuple(
        (name, _split(fields[name], name, False, clocks.get(name, clock), numbers))
        for name in Deal.__pydantic_fields__
    )
    return _shared_layout(_Table(Deal, children)), numbers


def _split(value: Any, path: str, whole: bool, clock: Clock, numbers: Numbers) -> Any:
    """The structure of one value, with a `_Leaf` for each number, which is added to `numbers` by its path.

    With `whole`, an integer is a count, and stays in the structure.
    """
    kind: Any = type(value)
    if value is None or kind is str or kind is bool or (kind is int and whole):
        return value
    if kind is float or isinstance(value, _NUMERIC):
        numbers[path] = value if kind is float else _years(value, path, clock)
        return _Leaf(path, None)
    if kind.__name__ == "ndarray":  # by name, so that a spec with no lists need not import NumPy
        return _split_numbers(value.tolist(), path, clock, numbers)
    children: Iterable[tuple[Any, Any]]
    if isinstance(value, _LISTS):
        if not value:
            return ()
        if isinstance(value[0], float | date | Tenor) | (type(value[0]) is int and not whole):
            return _split_numbers(value, path, clock, numbers)
        kind, children = tuple, enumerate(value)
    elif isinstance(value, dict):
        children = value.items()
    elif hasattr(kind, "__pydantic_fields__"):
        held = value.__dict__
        parts = [
            (name, _split(held[name], f"{path}.{name}", field.whole, clock, numbers))
            for name, field in _fields(kind).items()
        ]
        return _Table(kind, tuple(parts))
    else:
        return value
    return _Table(kind, tuple([(k, _split(v, f"{path}.{k}", whole, clock, numbers)) for k, v in children]))


def _split_numbers(values: Any, path: str, clock: Clock, numbers: Numbers) -> Any:
    """Adds a list to `numbers` as one array, with times in years, and gives its leaf, or `()` if it is empty.

    A schedule is also sorted, and loses its past dates.
    """
    years = values
    if set(map(type, values)) != {float}:  # a surface holds thousands of plain numbers
        years = [_years(value, f"{path}.{index}", clock) for index, value in enumerate(values)]
    if isinstance(values, Dates):
        years = sorted(time for time in years if time >= 0)
    if not years:
        return ()
    numbers[path] = np.array(years)
    return _Leaf(path, len(years))


def _years(value: Any, path: str, clock: Clock) -> float:
    try:
        return clock.years(value)
    except SpecError as problem:
        raise PlacedError(path, str(problem)) from None


def _builder(table: _Table) -> Callable[[Mapping[str, Any]], Any]:
    """A function that rebuilds the table from numbers by path, without validating it.

    The children are sorted into leaves and tables here, once, since a deal is assembled on every call.
    """
    build, fixed = table.build, dict(table.children)
    leaves = [(name, child.path) for name, child in table.children if type(child) is _Leaf]
    tables = [(name, _builder(child)) for name, child in table.children if type(child) is _Table]
    names, assign = set(fixed), object.__setattr__

    def assembled(numbers: Mapping[str, Any]) -> Any:
        children = fixed.copy()
        for name, path in leaves:
            children[name] = numbers[path]
        for name, inner in tables:
            children[name] = inner(numbers)
        if build is dict or build is tuple:
            return children if build is dict else tuple(children.values())
        # This is what `model_construct` does, in a tenth of its time. A deal is assembled several times for
        # each price, so that would double the time of a closed form.
        model: Any = object.__new__(build)
        assign(model, "__dict__", children)
        assign(model, "__pydantic_fields_set__", names)
        assign(model, "__pydantic_extra__", None)
        assign(model, "__pydantic_private__", None)
        return model

    return assembled


class _Field(NamedTuple):
    range: Number | None
    whole: bool
    """An integer here is structure, such as a count of fixings, rather than a number to trace."""
    columnar: bool


@functools.cache
def _fields(model: type[Model]) -> dict[str, _Field]:
    """How each of a model's fields is split and checked, as read from its annotations."""
    found, checks = {}, model.__pydantic_decorators__
    own_checks = checks.field_validators or len(checks.model_validators) > 1  # one refuses unknown fields
    for name, info in model.__pydantic_fields__.items():
        marks = [*info.metadata, *_nested(info.annotation)]
        schedule = any(isinstance(mark, ScheduleField) for mark in marks)
        declared = next((mark for mark in marks if isinstance(mark, Number)), FUTURE if schedule else None)
        constrained = any(
            type(mark).__name__ not in ("Number", "Years", "MinLen", "MaxLen") for mark in info.metadata
        )
        columnar = declared is not None and not (own_checks or constrained)
        found[name] = _Field(declared, schedule or (declared is None and float not in marks), columnar)
    return found


def _nested(annotation: object) -> Iterator[Any]:
    """The annotation, and every type and mark inside it at any depth."""
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _nested(argument)
