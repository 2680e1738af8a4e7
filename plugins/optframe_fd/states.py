"""What a contract remembers, as copies of the grid. This depends on its structure alone, and needs no JAX.

A flag or a counter has a copy for each whole number that it can reach. An amount that the value is a straight
line in, such as a memory coupon's, has copies at 0 and 1, and those give the value at any other.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

from optframe.form import Arithmetic, Comparison, Constant, Expression, Form, Function, Logic, Select, State
from optframe.plugin import Problem, kept_by_structure

MOST_COPIES = 32

_Range = tuple[float, float]
_ANY, _FLAG = (-math.inf, math.inf), (0.0, 1.0)


class Variable(NamedTuple):
    """One variable of the contract's state, as the grid holds it."""

    values: range
    """The values that have a copy of the grid."""
    starts: range | None
    """The values today from which it never leaves them. None for a linear amount, which may be anything."""


@kept_by_structure
def variables_of(problem: Problem) -> Mapping[str, Variable] | None:
    """Gives the state's variables by name, or None if one is not a flag, a counter or a linear amount.

    An average's running total is left out, since it has an axis instead.
    """
    form = problem.form
    names = [name for name in form.state if problem.averaging is None or name != "total"]
    flags = dict.fromkeys(names, _FLAG)
    while others := [name for name in flags if _after(form, name, flags) != _FLAG]:
        flags = {name: _FLAG for name in flags if name not in others}
    found = {}
    for name in names:
        if name in flags:
            found[name] = Variable(range(2), range(2))
        elif _is_linear_in(form, name):
            found[name] = Variable(range(2), None)
        elif counter := _counter(problem, name, flags):
            found[name] = counter
        else:
            return None
    return found


def copy_count(problem: Problem) -> int:
    return math.prod(len(variable.values) for variable in (variables_of(problem) or {}).values())


def _counter(problem: Problem, name: str, flags: Mapping[str, _Range]) -> Variable | None:
    """Finds the values that a counter can reach from 0 or 1 on its dates, or None if they are too many."""
    form, reached = problem.form, _FLAG
    changes = sum(
        max(problem.schedule_length(clause.dates), 1)
        for clause in form.clauses
        if any(key == name and State(name) in value.walk() for key, value in clause.sets)
    )
    for _ in range(changes + 1):
        earlier, reached = reached, _after(form, name, {**flags, name: reached})
        if reached[1] - reached[0] >= MOST_COPIES:
            return None
    values = range(int(reached[0]), int(reached[1]) + 1)
    return Variable(values, values if reached == earlier else range(2))


def _after(form: Form, name: str, ranges: Mapping[str, _Range]) -> _Range:
    """Gives the variable's range once any one clause may have set it."""
    settings = [value for clause in form.clauses for key, value in clause.sets if key == name]
    return _hull(ranges[name], *(_range_of(value, ranges) for value in settings))


def _range_of(expression: Expression, ranges: Mapping[str, _Range]) -> _Range:
    """Bounds an expression by interval arithmetic. What may not be a whole number is left unbounded."""
    if isinstance(expression, Constant) and expression.value % 1 == 0:
        return expression.value, expression.value
    if isinstance(expression, State):
        return ranges.get(expression.name, _ANY)
    if isinstance(expression, Comparison | Logic):
        return _FLAG
    parts = [_range_of(operand, ranges) for operand in expression.operands]
    if isinstance(expression, Select):
        return _hull(*parts[1:])
    if _ANY in parts:
        return _ANY
    if isinstance(expression, Function) and expression.name in ("min", "max"):
        low, high = map(min if expression.name == "min" else max, zip(*parts, strict=True))
        return low, high
    if isinstance(expression, Arithmetic) and "/" not in expression.operators:
        return functools.reduce(_combined, zip(expression.operators, parts[1:], strict=True), parts[0])
    return _ANY


def _combined(first: _Range, step: tuple[str, _Range]) -> _Range:
    """Gives the range of a sum, difference or product. `step` is the operator and the second range."""
    symbol, second = step
    ends = [{"+": a + b, "-": a - b, "*": a * b}[symbol] for a, b in itertools.product(first, second)]
    return min(ends), max(ends)


def _hull(*ranges: _Range) -> _Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _is_linear_in(form: Form, name: str) -> bool:
    """Whether the variable only scales payments and its own next value. A choice would bend the line."""
    allowed = [(clause.when, 0) for clause in form.clauses] + [(clause.pay, 1) for clause in form.clauses]
    allowed += [(value, key == name) for clause in form.clauses for key, value in clause.sets]
    return not form.has_choice and all(each is None or _degree(each, name) <= most for each, most in allowed)


def _degree(expression: Expression, name: str) -> float:
    """Gives the expression's degree as a polynomial in the variable, or infinity if it is not one."""
    degrees = [_degree(operand, name) for operand in expression.operands]
    if not any(degrees):
        return expression == State(name)
    if isinstance(expression, Arithmetic):
        degree = degrees[0]
        for symbol, other in zip(expression.operators, degrees[1:], strict=True):
            if symbol == "/" and other:
                return math.inf
            degree = degree + other if symbol == "*" else max(degree, other)
        return degree
    is_negation = isinstance(expression, Function) and expression.name == "negative"
    return max(degrees) if is_negation or isinstance(expression, Select) else math.inf
