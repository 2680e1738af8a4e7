"""A contract as a list of clauses. Each may pay, set the state, end the contract or offer a choice."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from optframe.form.expressions import (
    KINKS,
    Arithmetic,
    Comparison,
    Expression,
    Function,
    Observable,
    Payout,
    Price,
    State,
    Term,
)

if TYPE_CHECKING:
    from jax import Array

EXPIRY, CONTINUOUSLY = "expiry", "continuously"


@dataclass(frozen=True)
class Clause:
    """What a contract does on each of `dates`, where `when` holds.

    Every expression reads the state from before the clause.
    """

    dates: str
    """The name of one of the timeline's schedules, or "expiry", or "continuously"."""
    when: Expression | None = None
    pay: Expression | None = None
    paid: Literal["expiry"] | None = None
    """With "expiry", the payment waits until then."""
    sets: tuple[tuple[str, Expression], ...] = ()
    end: bool = False
    choice: Literal["holder", "issuer"] | None = None
    """That side may take `pay` and end the contract."""

    @property
    def expressions(self) -> list[Expression]:
        """The condition and the payment, where given, and then each new value of the state."""
        given = (self.when, self.pay, *(value for _, value in self.sets))
        return [each for each in given if each is not None]

    def walk(self) -> Iterator[Expression]:
        """Every part of every one of its expressions."""
        return (part for expression in self.expressions for part in expression.walk())

    def rewritten(self, change: Callable[[Expression], Expression]) -> Clause:
        """The clause with `change` applied to each part of each expression."""
        return replace(
            self,
            when=self.when and self.when.rewritten(change),
            pay=self.pay and self.pay.rewritten(change),
            sets=tuple((name, value.rewritten(change)) for name, value in self.sets),
        )


@dataclass(frozen=True)
class Form:
    """The structure of a contract. On a date, the clauses that are due run in this order."""

    clauses: tuple[Clause, ...]
    never_negative: bool = False
    """Whether the contract is sure to be worth 0 or more to its holder, on every date."""

    def walk(self) -> Iterator[Expression]:
        return (part for clause in self.clauses for part in clause.walk())

    @functools.cached_property
    def state(self) -> tuple[str, ...]:
        """The names of the variables that some clause sets. Any other is read as a `Term`."""
        return tuple(dict.fromkeys(name for clause in self.clauses for name, _ in clause.sets))

    @functools.cached_property
    def observables(self) -> tuple[Observable, ...]:
        """Everything that the clauses read from the market, each once."""
        return tuple(dict.fromkeys(part for part in self.walk() if isinstance(part, Observable)))

    @property
    def has_choice(self) -> bool:
        return any(clause.choice for clause in self.clauses)

    @property
    def is_continuous(self) -> bool:
        """Whether some clause is due at every moment, and not only on dates."""
        return any(clause.dates == CONTINUOUSLY for clause in self.clauses)

    @property
    def has_branches(self) -> bool:
        """Whether any expression can jump or kink."""
        return any(
            isinstance(part, Comparison | Payout) or (isinstance(part, Function) and part.name in KINKS)
            for part in self.walk()
        )

    @functools.cached_property
    def combinations(self) -> tuple[Expression, ...]:
        """The innermost amounts that mix several prices and are the same on every date, as min(A, B) is."""
        innermost = (part for part in self.walk() if _mixes(part) and not any(map(_mixes, part.operands)))
        return tuple(dict.fromkeys(filter(_reads_prices_alone, innermost)))

    def follows_the_market(self, expression: Expression) -> bool:
        """Whether the expression's value moves as a price moves a little. Flags and counts only jump."""
        return _follows(expression, self._state_that_follows)

    @functools.cached_property
    def _state_that_follows(self) -> frozenset[str]:
        """The state variables that follow the market, directly or through other state variables."""
        settings = [setting for clause in self.clauses for setting in clause.sets]
        found: frozenset[str] = frozenset()
        while (more := frozenset(name for name, value in settings if _follows(value, found))) != found:
            found = more
        return found


def _mixes(expression: Expression) -> bool:
    """Whether the expression reads the prices of more than one asset."""
    return len({part for part in expression.walk() if isinstance(part, Price)}) > 1


def _reads_prices_alone(expression: Expression) -> bool:
    """Whether the expression is arithmetic or a function of just prices and numbers that never change."""
    parts = list(expression.walk())
    by_date = any(isinstance(part, Term) and part.schedule for part in parts)
    others = any(isinstance(part, State | Observable) and not isinstance(part, Price) for part in parts)
    return isinstance(expression, Arithmetic | Function) and not (by_date or others)


def _follows(expression: Expression, state: frozenset[str]) -> bool:
    """Whether the expression moves with the market, given the names of the `state` variables that do."""
    if isinstance(expression, State):
        return expression.name in state
    if isinstance(expression, Observable | Comparison):
        return isinstance(expression, Observable)
    return any(_follows(operand, state) for operand in expression.operands)


class Terms(NamedTuple):
    """The numbers that a form reads. What varies by date has an entry for each node of a timeline."""

    numbers: Mapping[str, Any]
    """The single numbers, by name. The state is among them, as it stands today."""
    by_date: Mapping[str, Mapping[str, Array]]
    """The terms that vary by date, by schedule and then by name."""
    due: Mapping[str, Array]
    """For each schedule, whether it has a date on each node."""

    def value(self, term: Term, node: Any) -> Any:
        """The term's number, taken at that node of the timeline if it varies by date."""
        if term.schedule is None:
            return self.numbers[term.name]
        return self.by_date[term.schedule][term.name][node]
