"""The typed expressions of the contract form: what a contract observes, and what it makes of that.

They hold no name of an asset, no date and no level of a term sheet. Those are numbers, in `Terms`.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

KINKS = ("min", "max", "abs")


@dataclass(frozen=True)
class Expression:
    """An amount or a condition. Two that are written alike are equal."""

    @property
    def operands(self) -> tuple[Expression, ...]:
        """The expressions that are worked out, on the same date, to give this one."""
        return ()

    def walk(self) -> Iterator[Expression]:
        """This expression and all those inside it, from left to right."""
        waiting = [self]
        while waiting:
            yield (found := waiting.pop())
            waiting += reversed(found.operands)

    def reads(self, *kinds: type[Expression]) -> bool:
        """Whether any part of it is of one of those kinds."""
        return any(isinstance(part, kinds) for part in self.walk())

    @property
    def is_linear_in_prices(self) -> bool:
        """Whether scaling every price by λ gives a·λ + b, as it does for min(A, B) − K."""
        return _powers_of_prices(self) <= {0, 1}

    def rewritten(self, change: Callable[[Expression], Expression]) -> Expression:
        """The expression with `change` applied to each of its parts, from the inside out."""
        if not isinstance(self, Operation):
            return change(self)
        return change(dataclasses.replace(self, of=tuple(each.rewritten(change) for each in self.of)))


@dataclass(frozen=True)
class Constant(Expression):
    value: float


@dataclass(frozen=True)
class Term(Expression):
    """A number of the term sheet. With a `schedule`, it has its own value on each of those dates."""

    name: str
    schedule: str | None = None


@dataclass(frozen=True)
class State(Expression):
    """A number that the contract remembers from one date to the next."""

    name: str


# What the market shows on a date.


@dataclass(frozen=True)
class Observable(Expression):
    """Something that the market shows. A simulation, a grid or a history supplies its value."""


@dataclass(frozen=True)
class Price(Observable):
    """The price of the underlying at that place, after the date's dividend."""

    asset: int


@dataclass(frozen=True)
class Extreme(Observable):
    """The lowest or the highest price on the continuous path since today."""

    side: Literal["lowest", "highest"]
    asset: int


@dataclass(frozen=True)
class Years(Observable):
    """The time for which a continuous average has run."""


@dataclass(frozen=True)
class Accrual(Observable):
    """The integral over time of an expression in the prices, since the last observation."""

    integrand: Expression


@dataclass(frozen=True)
class Touch(Observable):
    """The chance that the prices have met the condition at some moment since the last observation."""

    crossed: Expression


@dataclass(frozen=True)
class InterestSinceTouch(Observable):
    """What 1 has earned by now, in expectation, if it was paid at that `Touch`."""

    touch: Touch


@dataclass(frozen=True)
class LagRatio(Observable):
    """What a payment that waits is multiplied by, where the rate moves. `Problem.lags` works it out."""

    event: int | None
    """The place of its event among those to come, or None for an option's."""
    dated: bool = True
    """False for a payment that may arise at any moment, and not only on dates."""


# What is made of it.


@dataclass(frozen=True)
class Operation(Expression):
    """An expression that is worked out from others, its operands, which are held in `of`."""

    of: tuple[Expression, ...]

    @property
    def operands(self) -> tuple[Expression, ...]:
        return self.of


@dataclass(frozen=True)
class Arithmetic(Operation):
    """A chain such as a + b − c or a × b / c, with one of "+", "-", "*" and "/" between each two operands."""

    operators: tuple[str, ...]


@dataclass(frozen=True)
class Function(Operation):
    """One of "min", "max", "abs", "exp", "log", "sqrt", "power" and "negative"."""

    name: str


@dataclass(frozen=True)
class Payout(Operation):
    """What a built-in or a plugin's payoff gives at that price, less its jumps, which are conditions."""


@dataclass(frozen=True)
class Comparison(Operation):
    """A condition on two amounts, and the only place where a contract's value can jump.

    Its gap is the first operand less the second.
    """

    operator: str


@dataclass(frozen=True)
class Logic(Operation):
    """One of "and", "or" and "not", of conditions."""

    name: str


@dataclass(frozen=True)
class Select(Operation):
    """The second operand where the first, a condition, holds, and the third elsewhere."""


def arithmetic(first: Expression, operator: str, second: Expression) -> Expression:
    return Arithmetic((first, second), (operator,))


def compared(first: Expression, operator: str, second: Expression) -> Comparison:
    return Comparison((first, second), operator)


def _powers_of_prices(expression: Expression) -> set[float]:
    """The powers of λ in the expression when every price is scaled by λ: {1, 0} for A − K, {2} for A × B.

    NaN stands for a part that is not known to scale as a power.
    """
    if not expression.reads(Observable, State):
        return {0}
    if isinstance(expression, Price):
        return {1}
    first, *rest = [*map(_powers_of_prices, expression.operands)] or [{math.nan}]
    if isinstance(expression, Arithmetic):
        for symbol, powers in zip(expression.operators, rest, strict=True):
            if symbol in "+-":
                first = first | powers
            elif symbol == "*" or len(powers) == 1:
                first = {a + b if symbol == "*" else a - b for a in first for b in powers}
            else:
                return {math.nan}
        return first
    if isinstance(expression, Function) and expression.name == "negative":
        return first
    alike = len(first.union(*rest)) == 1
    return first if isinstance(expression, Function) and expression.name in KINKS and alike else {math.nan}
