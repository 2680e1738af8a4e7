"""Changes a spec by dotted path, and writes one back as TOML."""

import functools
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

from optframe.errors import SpecError, shown, suggest
from optframe.spec.market import Market
from optframe.spec.messages import validated
from optframe.spec.model import normal_kind
from optframe.spec.root import Spec

SpecOrMarket = TypeVar("SpecOrMarket", Spec, Market)

_PLAIN = (float, int, str, bool)


def as_data(value: object) -> Any:
    """A spec or part as plain dicts and lists, without the fields that are at their default."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, tuple | list):
        return [as_data(item) for item in value]
    if isinstance(value, BaseModel):
        return {
            name: as_data(held)
            for name, default in _defaults(type(value))
            if (held := getattr(value, name)) is not None and (name == "kind" or held != default)
        }
    if isinstance(value, Mapping):
        return {key: as_data(item) for key, item in value.items()}
    return str(value) if isinstance(value, str) else value


@functools.cache
def _defaults(model: type[BaseModel]) -> list[tuple[str, Any]]:
    fields = model.__pydantic_fields__.items()
    return [(name, info.get_default(call_default_factory=True)) for name, info in fields]


def to_toml(spec: Spec | Market) -> str:
    """TOML text that `load` reads back as an equal spec, or `load_market` as an equal market."""
    import tomli_w

    data = as_data(spec)
    return tomli_w.dumps(data if spec.history is None else data | {"history": spec.history.written})


def replace(spec: SpecOrMarket, changes: Mapping[str, Any]) -> SpecOrMarket:
    """A validated copy of a spec or a market, with a new value at each dotted path. None removes a field."""
    if not isinstance(spec, Spec | Market):
        raise SpecError(f"expected a Spec or a Market, not {shown(spec)}. Use optframe.load or load_market")
    return validated(type(spec), changed(as_data(spec), changes))


def changed(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A spec's raw data with a new value at each dotted path. It shares the tables that do not change."""
    copy = dict(data)
    for path, value in changes.items():
        _assign(copy, path_steps(path, copy), as_data(value), path)
    return copy


def parse_value(text: str) -> object:
    """A value as TOML would read it; a bare word such as `american` or `5%` is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(text)  # ".5", which TOML refuses
    except ValueError:
        return text.strip()


def path_steps(path: str, data: Mapping[str, Any]) -> list[str]:
    """Splits a dotted path into its keys, keeping whole the name of any asset in the raw `data`."""
    assets = data.get("assets")
    # An asset's own name may hold dots, as BRK.B does.
    for name in sorted(assets, key=len, reverse=True) if isinstance(assets, dict) else ():
        if path == f"assets.{name}" or path.startswith(f"assets.{name}."):
            return ["assets", name, *path[len(f"assets.{name}") :].split(".")[1:]]
    steps = path.split(".")
    if steps[0] == "assets" and len(steps) > 2 and isinstance(assets, dict) and assets:
        raise SpecError(f"{path}: no asset {steps[1]!r} is declared. {suggest(steps[1], assets)}")
    return steps


def _assign(table: Any, steps: list[str], value: object, path: str) -> None:
    """Sets the value at the keys `steps`, copying the tables below `table` on the way. None removes a field.

    A bare kind on the way, such as "call", becomes a table. `path` is only for messages.
    """
    for depth, step in enumerate(steps, start=1):
        key: Any = step
        if isinstance(table, list):
            if not (step.isdecimal() and len(step) < 9 and int(step) < len(table)):
                raise SpecError(f"{path}: {shown(step)} is no place in a list of {len(table)}; count from 0")
            key = int(step)
        held = table[key] if isinstance(table, list) else table.get(key)
        if depth < len(steps):
            if held is None or isinstance(held, str):
                held = table[key] = {} if held is None else {"kind": held}
            elif isinstance(held, dict | list):
                held = table[key] = held.copy()
            else:
                raise SpecError(
                    f"{path}: {'.'.join(steps[:depth])} is a single value, with no fields below it"
                )
            table = held
        elif value is None and isinstance(table, dict):
            table.pop(key, None)
        elif not _names_same_kind(held, value):
            table[key] = value


def _names_same_kind(held: object, value: object) -> bool:
    """Whether `value` just names the kind that the part `held` already has, which then keeps its fields."""
    return isinstance(held, dict) and isinstance(value, str) and normal_kind(value) == held.get("kind")
