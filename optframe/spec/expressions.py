"""The language of an event's expressions: its grammar, and messages that point at a mistake.

An expression is parsed into a tree of the operations listed here. Nothing in it is ever run as Python.
The parser climbs by operator precedence (Pratt, 1973), with Python's order of operators.
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from optframe.errors import SpecError, suggest

MAX_CHARACTERS = 2000
MAX_LEVELS = 50

EXTREMES = ("lowest", "highest")
INITIAL = "initial"
"""A function only where a bracket follows, so that a term may have this name too."""
OF_AN_ASSET = (*EXTREMES, INITIAL)
FUNCTIONS = ("min", "max", "abs", "exp", "log", "sqrt", *EXTREMES)
KEYWORDS = ("and", "or", "not", "if", "else")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_CONDITIONAL, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(9)
_PRECEDENCE = {"if": _CONDITIONAL, "or": _OR, "and": _AND, "**": _POWER}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, _COMPARISON) | {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_CHAINS = {_OR: "or", _AND: "and", _COMPARISON: "comparison", _SUM: "arithmetic", _PRODUCT: "arithmetic"}

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*(?:\.\w+)*|`[^`]+`)
      | (?P<symbol>\*\*|[<>=!]=|[-+*/<>(),])
      | (?P<stray>\S)""",
    re.VERBOSE,
)
_INSTEAD_OF = {
    "^": "Write ** for a power",
    "=": "Write == to compare. State changes in the event's `set`",
    "&": "Write `and`",
    "|": "Write `or`",
    "!": "Write `not`",
    "?": "Write `a if condition else b`",
    "%": "Write a percentage as a fraction, such as 0.05",
    "[": "A list of terms needs no index, since each date reads its own value",
    "×": "Write *",
    "−": "Write - with the keyboard's hyphen",
    "≥": "Write >=",
    "≤": "Write <=",
}
_SHOWN_EITHER_SIDE = 45


class Node(NamedTuple):
    """One operation of an expression.

    `kind` is "number" or "name", with that as the `value`; "arithmetic" or "comparison", a chain whose
    `value` lists the operators between its operands; "call", with the function as the `value`; or one of
    "negative", "power", "not", "and", "or" and "if". The operands of "if" are the condition, the
    value where it holds and the value elsewhere.
    """

    kind: str
    value: Any
    operands: tuple[Node, ...]
    position: int

    def walk(self) -> Iterator[Node]:
        """This node and all those below it, from left to right."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += reversed(node.operands)

    def shape(self) -> tuple[Any, ...]:
        """A key that is equal for expressions that differ only in spacing and in their place in the text."""
        return tuple((node.kind, node.value, len(node.operands)) for node in self.walk())

    def names(self) -> list[Node]:
        return [node for node in self.walk() if node.kind == "name"]


class ExpressionError(SpecError):
    """A mistake in an expression. Its message ends with the expression, and a caret under the place."""

    def __init__(self, cause: str, text: str, position: int) -> None:
        super().__init__(pointed(cause, text, position))


def pointed(cause: str, text: str, position: int) -> str:
    """The cause, then the part of the text around `position`, with a caret beneath it."""
    start, end = max(position - _SHOWN_EITHER_SIDE, 0), position + _SHOWN_EITHER_SIDE
    before, after = ("..." if start else "") + text[start:position], text[position:end]
    line = "".join(c if c.isprintable() else " " for c in before + after) + ("..." if text[end:] else "")
    return f"{cause}\n    {line}\n    {' ' * len(before)}^"


@functools.lru_cache(maxsize=4096)
def parse(text: str, condition: bool = False) -> Node:
    """The expression's tree. Raises `ExpressionError` at its first mistake."""
    if len(text) > MAX_CHARACTERS:
        cause = f"has {len(text):,} characters, over the limit of {MAX_CHARACTERS:,}"
        raise ExpressionError(f"{cause}. Keep a part of it in the state", text, MAX_CHARACTERS)
    return _Parser(text).as_condition(tree_of(text)) if condition else tree_of(text)


@functools.lru_cache(maxsize=4096)
def tree_of(text: str) -> Node:
    """Parses as `parse` does but at any length, for text that has been checked or that optframe wrote."""
    parser = _Parser(text)
    tree = parser.expression(_CONDITIONAL, 0)
    parser.expect("", "an operator or the end")
    return tree


def substituted(text: str, name_for: Callable[[str], str], term_for: Callable[[float], str | None]) -> str:
    """The text with each name replaced by `name_for(name)`, and each number by `term_for(number)`.

    A number stays as it is if it directly follows `**`, or if `term_for` gives None.
    """
    tokens, written = _Parser(text).tokens[:0:-1], []
    for before, token in zip(["", *(token.text for token in tokens)], tokens, strict=False):
        name = None
        if token.kind == "name" and token.text not in (*KEYWORDS, *FUNCTIONS):
            name = name_for(token.text.strip("`"))
        elif token.kind == "number" and before != "**":
            name = term_for(float(token.text))
        written.append(token.text if name is None else f"`{name}`")
    return " ".join(written)


def with_asset_calls(text: str, text_for: Callable[[str, str], str | None]) -> str:
    """The text with each call such as `lowest(A)` replaced by `text_for(function, asset)`, unless None."""
    calls = [node for node in tree_of(text).walk() if node.kind == "call" and node.value in OF_AN_ASSET]
    for call in sorted(calls, key=lambda node: -node.position):
        asset = call.operands[0]
        if (new := text_for(call.value, asset.value)) is not None:
            end = asset.position + len(asset.value) + (text[asset.position] == "`")
            for _ in range(text.count("(", call.position, asset.position)):
                end = text.index(")", end) + 1
            text = text[: call.position] + new + text[end:]
    return text


def is_plain_name(name: str) -> bool:
    """Whether a term or a state variable may be called this."""
    return re.fullmatch(r"[^\W\d]\w*", name) is not None and name not in (*KEYWORDS, *FUNCTIONS)


class _Token(NamedTuple):
    kind: str | None
    text: str
    position: int


class _Parser:
    """Reads one expression. `tokens` is a stack with the next on top, and `level` counts the nesting."""

    def __init__(self, text: str) -> None:
        self.text = text
        found = [_Token(match.lastgroup, match.group(), match.start()) for match in _TOKEN.finditer(text)]
        self.tokens = [_Token("end", "", len(text.rstrip())), *reversed(found)]

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def expression(self, precedence: int, level: int) -> Node:
        """Reads on for as long as the operators bind at least as tightly as `precedence`."""
        if level > MAX_LEVELS:
            raise self.mistake(f"is nested past the limit of {MAX_LEVELS} levels. Simplify it", self.next)
        left = self.operand(precedence, level)
        while (binding := _PRECEDENCE.get(self.next.text, -1)) >= precedence:
            if binding == _CONDITIONAL:
                left = self.conditional(left, level)
            elif binding == _POWER:
                self.tokens.pop()
                left = Node("power", None, (left, self.expression(_SIGN, level + 1)), left.position)
            else:
                left = self.chain(left, binding, level)
        return left

    def chain(self, first: Node, binding: int, level: int) -> Node:
        """Reads a run of operators of the one precedence `binding`, such as a + b − c, as a single node."""
        operators, operands = [], [first]
        while _PRECEDENCE.get(self.next.text) == binding:
            operators.append(self.tokens.pop().text)
            operands.append(self.expression(binding + 1, level))
        if binding in (_AND, _OR):
            operands = [self.as_condition(operand) for operand in operands]
        return Node(_CHAINS[binding], tuple(operators), tuple(operands), first.position)

    def conditional(self, chosen: Node, level: int) -> Node:
        """Reads the rest of `chosen if condition else otherwise`, from the `if` on."""
        self.tokens.pop()
        condition = self.as_condition(self.expression(_OR, level))
        self.expect("else", "`else`, as in `a if condition else b`")
        otherwise = self.expression(_CONDITIONAL, level + 1)
        return Node("if", None, (condition, chosen, otherwise), chosen.position)

    def operand(self, precedence: int, level: int) -> Node:
        """Reads a number, a name, a call, a bracketed expression, or what follows a sign or a `not`."""
        token = self.next
        is_value = token.kind in ("number", "name") and token.text not in KEYWORDS
        if not (is_value or token.text in ("(", "+", "-") or (token.text == "not" and precedence <= _NOT)):
            raise self.unexpected("a number, a name or a bracket")
        self.tokens.pop()
        if token.text == "(":
            inner = self.expression(_CONDITIONAL, level + 1)
            self.expect(")", "an operator or a closing bracket")
            return inner
        if token.text == "not":
            return Node("not", None, (self.as_condition(self.expression(_NOT, level + 1)),), token.position)
        if token.text in ("+", "-"):
            signed = self.expression(_SIGN, level + 1)
            return Node("negative", None, (signed,), token.position) if token.text == "-" else signed
        if token.kind == "number":
            if not math.isfinite(number := float(token.text)):
                raise self.mistake("this number is too large. Check its exponent", token)
            return Node("number", number, (), token.position)
        if self.next.text == "(":
            return self.call(token, level)
        return Node("name", token.text.strip("`"), (), token.position)

    def call(self, function: _Token, level: int) -> Node:
        """Reads the bracketed arguments of a function, and checks that they suit it."""
        name = function.text
        if name not in (known := (*FUNCTIONS, INITIAL)):
            raise self.mistake(f"unknown function {name[:60]!r}. {suggest(name, known)}", function)
        arguments: list[Node] = []
        while not arguments or self.next.text == ",":
            self.tokens.pop()
            arguments.append(self.expression(_CONDITIONAL, level + 1))
        self.expect(")", "an operator, a comma or a closing bracket")
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise self.mistake(f"{name} takes two or more values, as in {name}(A, 100)", function)
        elif len(arguments) > 1:
            raise self.mistake(f"{name} takes one value, not {len(arguments)}", function)
        elif name in OF_AN_ASSET and arguments[0].kind != "name":
            raise self.mistake(f"{name} takes the name of an asset, as in {name}(A)", arguments[0])
        return Node("call", name, tuple(arguments), function.position)

    def as_condition(self, node: Node) -> Node:
        """Gives the node back if it can stand as a condition, and raises otherwise.

        A bare name or number holds where it is not 0. A sum is likelier an unfinished comparison.
        """
        if node.kind in ("arithmetic", "power", "negative", "call"):
            raise self.mistake(
                "this is an amount, where a condition is needed. Compare it, as in `> 0`", node
            )
        return node

    def expect(self, text: str, wanted: str) -> None:
        """Consumes the token `text`, or raises an error that says what was `wanted`. The end is ""."""
        if self.next.text != text:
            raise self.unexpected(wanted)
        self.tokens.pop()

    def unexpected(self, wanted: str) -> ExpressionError:
        token = self.next
        if token.kind == "stray":
            remedy = _INSTEAD_OF.get(token.text, "Remove it")
            return self.mistake(f"{token.text!r} has no meaning in an expression. {remedy}", token)
        found = repr(token.text[:60]) if token.text else "the end"
        return self.mistake(f"expected {wanted}, but found {found}", token)

    def mistake(self, cause: str, place: _Token | Node) -> ExpressionError:
        return ExpressionError(cause, self.text, place.position)
