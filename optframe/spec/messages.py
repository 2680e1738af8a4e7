"""Turns pydantic's errors into sentences that name the field, the cause and the remedy."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from optframe.errors import SpecError, shown

_MOST = 20
_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "tuple_type": "a list in [square brackets]",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "bool_type": "true or false",
}

ModelType = TypeVar("ModelType", bound=BaseModel)


def validated(model: type[ModelType], data: Mapping[str, Any], source: str = "") -> ModelType:
    """Validates `data`, or raises a `SpecError` of one line a fault, each beginning with `source`."""
    try:
        return model.model_validate(data)
    except ValidationError as problem:
        prefix = f"{source}: " if source else ""
        raise SpecError("\n".join(prefix + line for line in described(problem))) from None


def described(problem: ValidationError) -> list[str]:
    """A line of "path: cause" for each of pydantic's errors, up to a limit."""
    details = problem.errors()
    # A list whose only item is wrong is also reported as too short, which misleads.
    details = [detail for detail in details if detail["type"] != "too_short"] or details
    lines = []
    for detail in details[:_MOST]:
        path = ".".join(str(step)[:60] for step in detail["loc"])
        lines.append(f"{path}: {_cause(detail)}" if path else _cause(detail))
    return lines + ([f"and {len(details) - _MOST} more"] if len(details) > _MOST else [])


def _cause(detail: ErrorDetails) -> str:
    """One of pydantic's errors, reworded for someone who writes TOML."""
    kind, context = detail["type"], detail.get("ctx", {})
    if kind == "optframe":
        return detail["msg"]
    if kind == "missing":
        return "missing. Add it"
    if kind in _EXPECTED:
        return f"expected {_EXPECTED[kind]}, not {shown(detail['input'])}"
    if kind == "too_long":
        return f"has more items than the limit of {context['max_length']:,}"
    if kind == "too_short":
        return "is empty. Give at least one item"
    message = detail["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    return message if kind == "value_error" else f"{message}; got {shown(detail['input'])}"
