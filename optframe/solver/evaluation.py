"""Works out an expression's tree on arrays of prices, with every condition as written.

A condition is 1 or 0. It is NaN if it compares something that is not finite, so that the fault is not
lost; and what an `if`, an `and` or an `or` does not look at cannot spoil its result.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from optframe.lazy import jnp
from optframe.spec.expressions import EXTREMES, Node

if TYPE_CHECKING:
    from jax import Array

_OPERATORS = {
    "+": "add",
    "-": "subtract",
    "*": "multiply",
    "/": "divide",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
}
_LARGEST_WHOLE_POWER = 16


class Evaluation:
    """`read(name, extreme)` gives a name's value. `extreme` is "lowest", "highest" or None.

    `margins` gathers what decides each comparison, `min`, `max` and `abs`: the node, its operands, the
    difference whose sign settles it, and the side that was taken.
    """

    def __init__(self, read: Callable[[str, str | None], Any]) -> None:
        self._read = read
        self.margins: list[tuple[Node, Sequence[Node], Array, Array]] = []

    def value(self, node: Node) -> Array:
        if node.kind == "number":
            return jnp.asarray(node.value, float)
        if node.kind == "name":
            return jnp.asarray(self._read(node.value, None), float)
        if node.kind == "call" and node.value in EXTREMES:
            return jnp.asarray(self._read(node.operands[0].value, node.value))
        result: Array = getattr(self, f"_{node.kind}")(node, *[self.value(each) for each in node.operands])
        return result

    def _arithmetic(self, node: Node, result: Array, *rest: Array) -> Array:
        for operator, operand in zip(node.value, rest, strict=True):
            result = getattr(jnp, _OPERATORS[operator])(result, operand)
        return result

    def _negative(self, node: Node, operand: Array) -> Array:
        return -operand

    def _power(self, node: Node, base: Array, exponent: Array) -> Array:
        written = node.operands[1]
        if written.kind == "number" and written.value in range(1, _LARGEST_WHOLE_POWER + 1):
            return base ** int(written.value)
        return base**exponent

    def _call(self, node: Node, result: Array, *rest: Array) -> Array:
        if node.value == "abs":
            self.margins.append((node, node.operands, result, result > 0))
        for operand in rest:
            self.margins.append((node, node.operands, result - operand, result > operand))
            result = jnp.minimum(result, operand) if node.value == "min" else jnp.maximum(result, operand)
        return result if rest else jnp.asarray(getattr(jnp, node.value)(result))

    def _comparison(self, node: Node, *operands: Array) -> Array:
        links = []
        for link, operator in enumerate(node.value):
            left, right = operands[link : link + 2]
            holds = getattr(jnp, _OPERATORS[operator])(left, right)
            self.margins.append((node, node.operands[link : link + 2], left - right, holds))
            links.append(jnp.where(jnp.isfinite(left - right), holds, jnp.nan))
        return functools.reduce(_both, links)

    def _and(self, node: Node, *conditions: Array) -> Array:
        return functools.reduce(_both, map(_truth, node.operands, conditions))

    def _or(self, node: Node, *conditions: Array) -> Array:
        return functools.reduce(lambda a, b: choose(a, 1.0, b), map(_truth, node.operands, conditions))

    def _not(self, node: Node, condition: Array) -> Array:
        return choose(condition, 0.0, 1.0)

    def _if(self, node: Node, condition: Array, chosen: Array, otherwise: Array) -> Array:
        return choose(condition, chosen, otherwise)


def choose(condition: Array, chosen: Any, otherwise: Any) -> Array:
    """`chosen` where the condition is not 0, `otherwise` where it is, and NaN where it is NaN."""
    return jnp.where(condition == 0, otherwise, jnp.where(jnp.isnan(condition), jnp.nan, chosen))


def _both(first: Array, second: Array) -> Array:
    return choose(first, second, 0.0)


def _truth(node: Node, value: Array) -> Array:
    """A name or a number that stands as a condition may be neither 0 nor 1."""
    return choose(value, 1.0, 0.0) if node.kind in ("name", "number", "if") else value
