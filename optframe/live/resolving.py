"""Turns a spec into the structure and the numbers that are priced on its valuation date."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING

from optframe.errors import SpecError, shown
from optframe.spec.checks import mended
from optframe.spec.contract import Contract
from optframe.spec.contract_dates import knows_its_past, missing_time_cautions
from optframe.spec.layout import Layout, Numbers, PlacedError
from optframe.spec.model import Rule
from optframe.spec.past import past_cautions, past_faults
from optframe.spec.root import Spec, split_with
from optframe.spec.schedules import dated, written_out

if TYPE_CHECKING:
    from optframe.live.standing import Standing


def resolve(spec: Spec) -> tuple[Layout, Numbers]:
    """The structure and the numbers of what is left of the contract, with times in years.

    A spec that lacks a part of its past is valid, since it was right on an earlier day. It is refused here.
    """
    if not isinstance(spec, Spec):
        raise SpecError(f"expected a Spec, not {shown(spec)}. Use optframe.load or Spec.model_validate")
    layout, numbers = split_with(spec, contract_today(spec), spec.clock)
    for rule in date_faults(spec, numbers):
        if rule.broken:
            raise PlacedError(rule.path, rule.message)
    return mended(layout, numbers), numbers


def contract_today(spec: Spec) -> Contract:
    """What is left of the contract, written out, with its dates still as dates."""
    found = standing_of(spec)
    return found.contract if found else written_out(spec.contract, spec.underlyings, spec.clock)


def standing_of(spec: Spec) -> Standing | None:
    """Where the spec's contract stands after its past, or None if it is priced as it is written."""
    return _standing(_Same(spec)) if knows_its_past(spec.contract) else None


def date_faults(spec: Spec, numbers: Numbers) -> Iterable[Rule]:
    """Why a spec with no `start` cannot be priced today. `numbers` may hold a book's columns."""
    if spec.valuation_date is None or spec.contract.start is not None:
        return ()
    return past_faults(spec, spec.clock, numbers)


def date_cautions(spec: Spec, own_spots: bool = True) -> list[str]:
    """Warnings about the spec's dates and its past, which no longer show once it is resolved.

    `own_spots` is False where the spec stands for rows that have other spots.
    """
    found, clock = standing_of(spec), spec.clock
    notes = [*found.notes, *(found.spot_notes if own_spots else ())] if found else []
    if spec.valuation_date is None:
        return notes
    if spec.contract.start is None:
        notes += past_cautions(spec, clock)
    return [*missing_time_cautions(dated(spec.contract, clock), clock), *notes]


class _Same:
    """A key for one spec object, since specs cannot be hashed."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def __hash__(self) -> int:
        return id(self.spec)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.spec is other.spec


@functools.lru_cache(maxsize=8)
def _standing(key: _Same) -> Standing:
    """Caches `standing`, since one price asks for it several times."""
    from optframe.live.standing import standing  # which needs NumPy, as a plain spec's check does not

    return standing(key.spec)
