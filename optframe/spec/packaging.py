"""Writes a packaged contract out as events, and gathers the named numbers of either form."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from optframe.errors import SpecError
from optframe.spec.contract import Contract
from optframe.spec.contract_dates import time_fields
from optframe.spec.events import PackagedContract
from optframe.spec.layout import PlacedError
from optframe.spec.messages import described
from optframe.spec.model import Model


class Named(NamedTuple):
    """The numbers that a contract's expressions read, by name. State has its value today."""

    terms: dict[str, Any]
    state: dict[str, Any]


def asset_names(contract: Contract, underlyings: Sequence[str]) -> tuple[str, ...]:
    """What the expressions call the underlyings. A packaged contract's names never clash with its fields."""
    if isinstance(contract.payoff, PackagedContract):
        return tuple(f"_asset{place}" for place in range(len(underlyings)))
    return tuple(underlyings)


def unpackaged(contract: Contract, underlyings: Sequence[str]) -> Contract:
    """The contract with the events that its packaged payoff stands for. Any other contract is returned as is.

    The payoff stays, to hold the numbers under their own paths. Its dates move to the events.
    """
    if not isinstance(package := contract.payoff, PackagedContract):
        return contract
    if len(underlyings) > 1 and not package.several_assets:
        raise PlacedError("contract.underlyings", f"a {package.kind} has one underlying. Name only that")
    try:
        events = tuple(package.events(asset_names(contract, underlyings)))
    except SpecError as problem:
        raise PlacedError("contract.payoff", str(problem)) from None
    except ValidationError as problem:
        causes = "; ".join(described(problem))
        raise PlacedError("contract.payoff", f"it makes a faulty event: {causes}") from None
    undated = package.model_copy(update=dict.fromkeys(time_fields(type(package))))
    terms = dict(package.derived_terms()) or None
    return contract.model_copy(update={"payoff": undated, "events": events, "terms": terms})


def named_numbers(contract: Contract) -> Named:
    """The terms and the state of a contract that has been through `unpackaged`."""
    if not isinstance(package := contract.payoff, PackagedContract):
        return Named(contract.terms or {}, contract.state or {})
    numbers = {name: value for name, value in package if _is_numeric(value)}
    # Beside its fields, a package has its derived terms and whatever replay has found.
    numbers |= (contract.terms or {}) | (contract.state or {})
    state = {name: numbers.get(name, 0.0) for event in contract.events or () for name in event.set or ()}
    return Named({name: value for name, value in numbers.items() if name not in state}, state)


def _is_numeric(value: object) -> bool:
    """Words, switches and counts are structure. Anything else is a number, a list or JAX's trace of one."""
    if isinstance(value, tuple):
        return bool(value) and _is_numeric(value[0])
    return not isinstance(value, str | int | Model | dict | None)
