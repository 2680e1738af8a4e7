"""Moves of the market: a grid of them, and named ones from a file."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from pydantic import PlainValidator
from pydantic_core import PydanticCustomError

from optframe.errors import SpecError, shown, suggest
from optframe.pricing.rows import Floats
from optframe.spec.loading import read_toml
from optframe.spec.messages import validated
from optframe.spec.model import Model, fault, refuse
from optframe.spec.numbers import Number

ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Mapping[str, Any]]

SPOT_MOVES = (-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2)
VOLATILITY_MOVES = (-0.05, 0.0, 0.05, 0.1)
MAX_SCENARIOS = 2_500

# The limits also catch a percentage that has lost its sign, such as 10 for "10%".
_SPOT = Number(-1, 3, percent=True)
_VOLATILITY = Number(-1, 1, percent=True)
_RATE = Number(-0.5, 0.5, percent=True)


def _for_all_or_by_name(number: Number, key: Callable[[str], str] = str) -> PlainValidator:
    """A validator of one move for all, or of a table of moves by name. `key` normalises each name."""

    def validate(given: object) -> Any:
        if not isinstance(given, Mapping):
            return number.validate(given)
        moves = {}
        for name, move in given.items():
            try:
                if (named := key(str(name))) in moves:
                    raise fault("is given twice, in two spellings. Keep one of them")
                moves[named] = number.validate(move)
            except PydanticCustomError as problem:
                refuse([(str(name), problem.message())])
        return moves

    return PlainValidator(validate)


def pair_name(names: Iterable[str]) -> str:
    """Names a pair of assets, as "ACME, BOLT", in whichever order they are given."""
    return ", ".join(sorted(name.strip() for name in names))


def _written_pair(text: str) -> str:
    if len(names := text.split(",")) != 2:
        raise fault('is no pair. Name two assets, as in { "ACME, BOLT" = 0.1 }')
    return pair_name(names)


class Target(NamedTuple):
    """One thing that scenarios may move in a trade's market."""

    field: str
    """The field of `Scenario` that moves it."""
    path: str
    """The dotted path of what is moved, in the trade's spec."""
    name: str = ""
    """What a scenario calls it: an underlying, a pair or a currency."""
    moves_with_all: bool = True
    """False for what a scenario moves only if it names it, such as a correlation with the short rate."""


class Scenario(Model):
    """`spot` is a relative move, and the others are added. All but `days` may be given by name."""

    spot: Annotated[Any, _for_all_or_by_name(_SPOT)] = 0.0
    volatility: Annotated[Any, _for_all_or_by_name(_VOLATILITY)] = 0.0
    rate: Annotated[Any, _for_all_or_by_name(_RATE)] = 0.0
    dividend_yield: Annotated[Any, _for_all_or_by_name(_RATE)] = 0.0
    skew: Annotated[Any, _for_all_or_by_name(Number(-0.25, 0.25, percent=True))] = 0.0
    correlation: Annotated[Any, _for_all_or_by_name(Number(-2, 2, percent=True), _written_pair)] = 0.0
    days: Annotated[float, Number(0, 3660)] = 0.0

    def move_of(self, target: Target) -> float:
        """How far the scenario moves that target, which is 0 if it does not reach it."""
        move = getattr(self, target.field)
        return float(move.get(target.name, 0.0) if isinstance(move, dict) else move * target.moves_with_all)


@dataclass(frozen=True)
class Scenarios:
    """Holds every scenario in which a book is revalued."""

    named: Mapping[str, Scenario]
    grid: Sequence[Scenario]
    past: Sequence[Scenario] = ()
    """The moves of past days, for value at risk."""

    @classmethod
    def of(
        cls, source: ScenarioSource | None, spots: Iterable[Any], volatilities: Iterable[Any]
    ) -> Scenarios:
        """Reads the named scenarios in `source`, and makes the grid of spot and volatility moves."""
        axes = _axis("spots", spots, _SPOT), _axis("volatilities", volatilities, _VOLATILITY)
        named = {} if source is None else _named(source)
        if len(axes[0]) * len(axes[1]) + len(named) > MAX_SCENARIOS:
            raise SpecError(f"there are more scenarios than the limit of {MAX_SCENARIOS:,}. Ask for fewer")
        return cls(named, [Scenario(spot=spot, volatility=move) for spot, move in itertools.product(*axes)])

    def __len__(self) -> int:
        return len(self.named) + len(self.grid) + len(self.past)

    def moves(self, targets: Sequence[Target]) -> Floats:
        """The moves as (scenarios, targets), with the named scenarios, then the grid, then the past days."""
        every = itertools.chain(self.named.values(), self.grid, self.past)
        moves = [[scenario.move_of(target) for target in targets] for scenario in every]
        return np.reshape(moves, (len(self), len(targets)))

    def cautions(self, targets: Collection[Target]) -> Iterator[str]:
        """Warns of each named scenario's move that reaches none of the priced trades' `targets`."""
        for title, scenario in self.named.items():
            for field, move in scenario:
                own = [target for target in targets if target.field == field]
                names = sorted({target.name for target in own if target.name})
                for name in move if isinstance(move, dict) else ():
                    if name not in names:
                        cause = f"moves the {field} of {shown(name)}, and no priced trade depends on it"
                        remedy = suggest(name, names[:30]) if names else "Check it"
                        yield f"scenario {shown(title)} {cause}. {remedy}"
                if move and not isinstance(move, dict) and not any(each.moves_with_all for each in own):
                    yield f"scenario {shown(title)} moves `{field}`, and no priced trade has one"


def _axis(name: str, moves: Iterable[Any], number: Number) -> list[float]:
    """Validates one axis of the grid, and gives its distinct moves in order."""
    if isinstance(moves, str) or not isinstance(moves, Iterable):
        raise SpecError(f'{name}: expected a list of moves, such as ["-10%", 0, "10%"], not {shown(moves)}')
    try:
        return sorted({number.validate(move) + 0.0 for move in itertools.islice(moves, MAX_SCENARIOS + 1)})
    except PydanticCustomError as problem:
        raise SpecError(f"{name}: {problem.message()}") from None


def _named(source: ScenarioSource) -> dict[str, Scenario]:
    """Reads and validates the named scenarios of a TOML file or a dict."""
    if isinstance(source, str | os.PathLike):
        place, tables = os.fspath(source), read_toml(os.fspath(source), "scenario file")
    elif isinstance(source, Mapping):
        place, tables = "scenarios", dict(source)
    else:
        raise SpecError(
            f"scenarios: expected a TOML file's path or a dict of them by name, not {shown(source)}"
        )
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            remedy = 'Write its name in brackets, as in [crash], and below that spot = "-20%"'
            raise SpecError(f"{place}: {shown(name)} is no scenario. {remedy}")
    return {str(name): validated(Scenario, table, f"{place}: {name}") for name, table in tables.items()}
