"""Works out an expression on arrays of prices, with every condition as written.

A division by zero, or the logarithm of a negative number, gives a finite stand-in and is marked as
undefined. So the fault is not lost, a branch that is not taken spoils nothing, and no NaN reaches a Greek.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from optframe.form.expressions import (
    Arithmetic,
    Comparison,
    Constant,
    Expression,
    Function,
    Logic,
    Operation,
    Payout,
)
from optframe.lazy import jnp

if TYPE_CHECKING:
    from jax import Array

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_LARGEST_WHOLE_POWER = 16
_LARGEST_EXPONENT = 709.0  # past it, e to that power is no float

Branch = Callable[[Operation, "Array", "Array"], "Array"]
"""A hook that may override which side each comparison, `min`, `max` and `abs` takes.

It is given the operation, the gap whose sign settles it and the side as written, and returns a side.
"""


def as_written(operation: Operation, gap: Array, side: Array) -> Array:
    """The `Branch` that changes nothing."""
    return side


class Value(NamedTuple):
    """What an expression comes to, and where it is undefined. A condition's `amount` is boolean."""

    amount: Array
    undefined: Any = False

    @property
    def number(self) -> Array:
        """The amount, with a condition as 1 or 0."""
        return self.amount.astype(float)


class Evaluation(NamedTuple):
    """Works out expressions at one moment, given a way to read their inputs."""

    read: Callable[[Expression], Any]
    """Gives the value of a term, a state variable or an observable."""
    payout: Callable[[Array], Array] | None = None
    branch: Branch = as_written
    arrays: Any = jnp
    """The module that does the arithmetic: `jax.numpy`, or NumPy itself."""
    known: dict[Expression, Value] | None = None
    """If this is given, it keeps each expression's value, so that none is worked out twice."""

    def of(self, expression: Expression) -> Value:
        """The expression's value, from `known` if it has been worked out already."""
        if self.known is None:
            return self._worked_out(expression)
        if expression not in self.known:
            self.known[expression] = self._worked_out(expression)
        return self.known[expression]

    def _worked_out(self, expression: Expression) -> Value:
        """Works out the operands and then the operation, and passes on where either is undefined."""
        xp = self.arrays
        if isinstance(expression, Constant):
            return Value(xp.asarray(expression.value, float))
        if not isinstance(expression, Operation):
            return Value(xp.asarray(self.read(expression), float))
        values = [self.of(operand) for operand in expression.operands]
        if isinstance(expression, Logic):
            return _logic(expression.name, values)
        numbers = [value.number for value in values]
        if isinstance(expression, Arithmetic):
            found = _arithmetic(xp, expression, numbers)
        elif isinstance(expression, Function):
            found = self._function(expression, *numbers)
        elif isinstance(expression, Comparison):
            holds = COMPARISONS[expression.operator](*numbers)
            found = Value(self.branch(expression, numbers[0] - numbers[1], holds))
        elif isinstance(expression, Payout):
            assert self.payout is not None
            found = Value(xp.asarray(self.payout(*numbers)))
        else:
            return _selected(xp, *values)
        return Value(found.amount, either(found.undefined, *(value.undefined for value in values)))

    def _function(self, function: Function, first: Array, *rest: Array) -> Value:
        """Applies a `Function` to its operands' values. `branch` picks the side of each kink."""
        xp = self.arrays
        if function.name in ("min", "max"):
            for other in rest:
                side = self.branch(function, first - other, written := first > other)
                if side is not written:
                    first = xp.where(side == (function.name == "max"), first, other)
                else:
                    first = xp.minimum(first, other) if function.name == "min" else xp.maximum(first, other)
            return Value(first)
        if function.name == "abs":
            side = self.branch(function, first, written := first > 0)
            return Value(xp.abs(first) if side is written else xp.where(side, first, -first))
        if function.name == "negative":
            return Value(-first)
        if function.name == "exp":
            return Value(xp.exp(xp.minimum(first, _LARGEST_EXPONENT)), first > _LARGEST_EXPONENT)
        if function.name == "log":
            return Value(xp.log(_nonzero(xp, xp.abs(first))), first <= 0)
        if function.name == "sqrt":
            return Value(xp.where(first == 0, 0.0, xp.sqrt(_nonzero(xp, xp.abs(first)))), first < 0)
        return _power(xp, first, rest[0], function.operands[1])


def either(*flags: Any) -> Any:
    """Where any of the flags is set. It stays a plain False if none can be, which compiles to nothing."""
    return functools.reduce(operator.or_, [flag for flag in flags if flag is not False], False)


def _arithmetic(xp: Any, chain: Arithmetic, numbers: list[Array]) -> Value:
    """Works out a chain from left to right. A division by 0 divides by 1, and is marked undefined."""
    result, undefined = numbers[0], False
    for symbol, number in zip(chain.operators, numbers[1:], strict=True):
        if symbol == "/":
            undefined, number = either(undefined, number == 0), _nonzero(xp, number)
        result = _ARITHMETIC[symbol](result, number)
    return Value(result, undefined)


def _power(xp: ModuleType, base: Array, exponent: Array, written: Expression) -> Value:
    """Raises `base` to `exponent`, whose expression is `written`, as ±exp(exponent·log|base|).

    A small whole constant is multiplied out instead. The result is undefined for a fractional power of a
    negative base, for a negative power of 0, and on overflow.
    """
    if isinstance(written, Constant) and written.value in range(1, _LARGEST_WHOLE_POWER + 1):
        return Value(base ** int(written.value))
    logarithm = exponent * xp.log(_nonzero(xp, xp.abs(base)))
    size = xp.where((base == 0) & (exponent > 0), 0.0, xp.exp(xp.minimum(logarithm, _LARGEST_EXPONENT)))
    undefined = ((base < 0) & (exponent % 1 != 0)) | ((base == 0) & (exponent < 0))
    sign = xp.where((base < 0) & (exponent % 2 == 1), -1.0, 1.0)
    return Value(sign * size, undefined | (logarithm > _LARGEST_EXPONENT))


def _logic(name: str, conditions: list[Value]) -> Value:
    """Works out an `and`, an `or` or a `not`. As in Python, an operand that is not needed cannot spoil it."""
    holds, undefined = conditions[0]
    for other in conditions[1:]:
        if other.undefined is not False:
            undefined = either(undefined, other.undefined & (holds if name == "and" else ~holds))
        holds = holds & other.amount if name == "and" else holds | other.amount
    return Value(~holds if name == "not" else holds, undefined)


def _selected(xp: ModuleType, condition: Value, chosen: Value, otherwise: Value) -> Value:
    """Works out a `Select`, which is undefined only where its condition or the side taken is."""
    undefined = condition.undefined
    if chosen.undefined is not False or otherwise.undefined is not False:
        undefined = either(undefined, xp.where(condition.amount, chosen.undefined, otherwise.undefined))
    return Value(xp.where(condition.amount, chosen.amount, otherwise.amount), undefined)


def _nonzero(xp: Any, number: Array) -> Any:
    """The number with 1 in place of 0, so that it is safe to divide by."""
    return xp.where(number == 0, 1.0, number)
