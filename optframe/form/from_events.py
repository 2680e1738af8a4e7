"""Lowers a contract that is written as events, or packaged as them, to the contract form."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from optframe.form.clauses import EXPIRY, Clause, Form
from optframe.form.expressions import (
    Arithmetic,
    Comparison,
    Constant,
    Expression,
    Extreme,
    Function,
    Logic,
    Price,
    Select,
    State,
    Term,
    compared,
)
from optframe.spec.events import Event, expressions_of
from optframe.spec.expressions import EXTREMES, Node


def events_to_come(events: Sequence[Event]) -> dict[int, Event]:
    """The events that have a date left, by their places in the contract's list.

    Resolved dates are an array, unless all have passed, which leaves an empty tuple.
    """
    return {place: event for place, event in enumerate(events) if not isinstance(event.dates, tuple)}


def form_of_events(events: Sequence[Event], assets: Sequence[str], listed: Collection[str]) -> Form:
    """The contract form of a list of events, with one clause for each that is still to come.

    `assets` holds the names by which the expressions read the underlyings, and `listed` the names of the
    terms that have a value for each date.
    """
    to_come = events_to_come(events)
    changing = {name for event in to_come.values() for name in event.set or ()}
    clauses = []
    for place, event in to_come.items():
        names = Names(assets, changing, listed, EXPIRY if event.dates is None else f"events.{place}")
        found = {field: names.lowered(tree) for field, _, tree in expressions_of(event)}
        when = _as_condition(found["when"]) if "when" in found else None
        sets = tuple((name, found[f"set.{name}"]) for name in event.set or ())
        clauses.append(
            Clause(names.schedule, when, found.get("pay"), event.paid, sets, event.end, event.choice)
        )
    return Form(tuple(clauses))


@dataclass(frozen=True)
class Names:
    """What the names in one event's expressions stand for."""

    assets: Sequence[str]
    changing: Collection[str]
    listed: Collection[str] = ()
    schedule: str = EXPIRY

    def lowered(self, node: Node) -> Expression:
        """The typed expression that a parsed tree stands for."""
        if node.kind == "number":
            return Constant(node.value)
        if node.kind == "name":
            return self._named(node.value)
        if node.kind == "call" and node.value in EXTREMES:
            return Extreme(node.value, self.assets.index(node.operands[0].value))
        operands = tuple(map(self.lowered, node.operands))
        if node.kind == "arithmetic":
            return Arithmetic(operands, node.value)
        if node.kind == "comparison":  # a < b < c is a < b and b < c
            links = tuple(Comparison(operands[k : k + 2], symbol) for k, symbol in enumerate(node.value))
            return links[0] if len(links) == 1 else Logic(links, "and")
        if node.kind in ("and", "or", "not"):
            return Logic(tuple(map(_as_condition, operands)), node.kind)
        if node.kind == "if":
            return Select((_as_condition(operands[0]), *operands[1:]))
        return Function(operands, node.value if node.kind == "call" else node.kind)

    def _named(self, name: str) -> Expression:
        """A name as a price, as state if some event changes it, or else as a term."""
        if name in self.assets:
            return Price(self.assets.index(name))
        if name in self.changing:
            return State(name)
        return Term(name, self.schedule if name in self.listed else None)


def _as_condition(expression: Expression) -> Expression:
    """The expression as a condition. An amount holds where it is not 0."""
    return (
        expression if isinstance(expression, Comparison | Logic) else compared(expression, "!=", Constant(0))
    )
