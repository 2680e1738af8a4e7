"""Moves of the market: a grid of them, and named ones from a file."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

from pydantic import PlainValidator
from pydantic_core import PydanticCustomError

from optframe.errors import SpecError, shown, suggest
from optframe.spec.loading import read_toml
from optframe.spec.messages import validated
from optframe.spec.model import Model, refuse
from optframe.spec.numbers import Number

ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Mapping[str, Any]]

SPOT_MOVES = (-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2)
VOLATILITY_MOVES = (-0.05, 0.0, 0.05, 0.1)
MAX_SCENARIOS = 2_500

# The limits also catch a percentage that has lost its sign, such as 10 for "10%".
_SPOT = Number(-1, 3, percent=True)
_VOLATILITY = Number(-1, 1, percent=True)


def _for_all_or_by_asset(number: Number) -> PlainValidator:
    def validate(given: Any) -> Any:
        if not isinstance(given, Mapping):
            return number.validate(given)
        moves = {}
        for name, move in given.items():
            try:
                moves[str(name)] = number.validate(move)
            except PydanticCustomError as problem:
                refuse([(str(name), problem.message())])
        return moves

    return PlainValidator(validate)


class Scenario(Model):
    """`spot` is a relative move; `volatility` and `rate` are added. The first two may be given by asset."""

    spot: Annotated[Any, _for_all_or_by_asset(_SPOT)] = 0.0
    volatility: Annotated[Any, _for_all_or_by_asset(_VOLATILITY)] = 0.0
    rate: Annotated[float, Number(-0.5, 0.5, percent=True)] = 0.0

    def moves(self, underlyings: Sequence[str]) -> list[float]:
        """Each spot's, each volatility's, and then the rate's."""
        by_asset = [
            move.get(name, 0.0) if isinstance(move, dict) else move
            for move in (self.spot, self.volatility)
            for name in underlyings
        ]
        return [*by_asset, self.rate]


@dataclass(frozen=True)
class Scenarios:
    named: Mapping[str, Scenario]
    grid: Sequence[Scenario]

    @classmethod
    def of(
        cls, source: ScenarioSource | None, spots: Iterable[Any], volatilities: Iterable[Any]
    ) -> Scenarios:
        axes = _axis("spots", spots, _SPOT), _axis("volatilities", volatilities, _VOLATILITY)
        named = {} if source is None else _named(source)
        if len(axes[0]) * len(axes[1]) + len(named) > MAX_SCENARIOS:
            raise SpecError(f"there are more scenarios than the limit of {MAX_SCENARIOS:,}. Ask for fewer")
        return cls(named, [Scenario(spot=spot, volatility=move) for spot, move in itertools.product(*axes)])

    def __iter__(self) -> Iterator[Scenario]:
        """The named ones come first."""
        return itertools.chain(self.named.values(), self.grid)

    @property
    def assets(self) -> list[tuple[str, str]]:
        """Each scenario's name with each asset that it singles out."""
        return [
            (name, asset)
            for name, scenario in self.named.items()
            for move in (scenario.spot, scenario.volatility)
            if isinstance(move, dict)
            for asset in move
        ]

    def cautions(self, underlyings: Sequence[str]) -> Iterator[str]:
        for name, asset in dict.fromkeys(self.assets):
            if asset not in underlyings:
                cause = f"scenario {shown(name)} moves {shown(asset)}, and no priced trade is on it"
                yield f"{cause}. {suggest(asset, underlyings[:30])}"


def _axis(name: str, moves: Iterable[Any], number: Number) -> list[float]:
    if isinstance(moves, str) or not isinstance(moves, Iterable):
        raise SpecError(f'{name}: expected a list of moves, such as ["-10%", 0, "10%"], not {shown(moves)}')
    try:
        return sorted({number.validate(move) + 0.0 for move in itertools.islice(moves, MAX_SCENARIOS + 1)})
    except PydanticCustomError as problem:
        raise SpecError(f"{name}: {problem.message()}") from None


def _named(source: ScenarioSource) -> dict[str, Scenario]:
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
