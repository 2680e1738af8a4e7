"""Turns a scenario's moves into a contract's numbers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optframe.books.outcome import Remarks
from optframe.pricing.rows import Floats, Rows
from optframe.risks.correlations import moved_correlations
from optframe.risks.scenarios import Target, pair_name
from optframe.risks.shifting import deal_of, own_number, part_at, shifted, slopes
from optframe.spec.buckets import SPACING, STRIKES, SmileBuckets
from optframe.spec.clock import Clock
from optframe.spec.contract_dates import written_times
from optframe.spec.currencies import currencies_used, exchange_rates, quanto_rates
from optframe.spec.deal import RATES, Deal
from optframe.spec.layout import is_date, split
from optframe.spec.surfaces import SmileAsset

_FLOORED = "a scenario takes {path} below its least value of {low:g}, so it was held there"
_NO_BUCKETS = (
    "a scenario moves the skew of {path}, whose model takes no buckets, so its smile stayed as it is"
)
_NO_DATES = "{path} is not a list of dates, so a scenario's `days` squeeze it into the time that is left"
# Dates that pass are brought this much nearer, not onto today, so that they stay apart and in order.
_PASSED = 1e-7


class Moves(NamedTuple):
    """Holds how far each scenario moves each target in the market of some trades."""

    targets: Sequence[Target]
    sizes: Floats
    """The moves, as (scenarios, targets)."""
    days_a_year: Floats
    """The days in each row's year, which turn a scenario's `days` into years."""

    def of(self, field: str) -> Floats:
        """The columns of `sizes` whose targets are of that field, such as "spot"."""
        return self.sizes[:, [target.field == field for target in self.targets]]


def targets_of(deal: Deal, labels: Sequence[str]) -> Iterator[Target]:
    """Yields all that a scenario may move in the deal. `labels` are what scenarios call its underlyings."""
    names = dict(zip(deal.underlyings, labels, strict=True))
    for name, label in names.items():
        asset, path = deal.assets[name], f"assets.{name}"
        yield Target("spot", f"{path}.spot", label)
        if asset.financed:
            yield Target("dividend_yield", f"{path}.dividend_yield", label, name not in exchange_rates(deal))
        if isinstance(asset, SmileAsset):
            yield Target("skew", path, label)
    every = names | {name: name for name in quanto_rates(deal)}
    yield from (Target("volatility", f"assets.{name}", label) for name, label in every.items())
    yield from (Target("rate", deal.rates_path(each), each or "") for each in currencies_used(deal))
    every[RATES] = RATES
    for place, entry in enumerate(deal.correlations):
        if every.keys() >= (pair := set(entry.between)):
            path = f"correlations.{place}.value"
            yield Target("correlation", path, pair_name(every[name] for name in pair), names.keys() >= pair)
    yield Target("days", "contract")


def contract_times(rows: Rows) -> list[str]:
    """The paths of the contract's numbers that are years from today."""
    written = {path for path, _ in written_times(deal_of(rows).contract)}
    return [
        path
        for path in rows.layout.places
        if path in written or (path.startswith("contract.") and is_date(path) and not path.endswith("delays"))
    ]


class MovedRows:
    """Holds the rows' numbers in each of some scenarios, and stacks them to be priced together."""

    def __init__(self, rows: Rows, moves: Moves, remarks: Remarks) -> None:
        self.rows = _ready_to_age(rows, remarks) if moves.of("days").any() else rows
        self.sizes, self._remarks, self._days_a_year = moves.sizes, remarks, moves.days_a_year
        # These are the numbers that each scenario changes, by path. Spots are moved later, in `take`.
        self._numbers: list[dict[str, Floats]] = [{} for _ in moves.sizes]
        for target, sizes in zip(moves.targets, moves.sizes.T, strict=True):
            if target.field not in ("spot", "correlation"):
                for size in np.unique(sizes[sizes != 0]).tolist():
                    changed = self._moved(target, size)
                    for scenario in np.flatnonzero(sizes == size):
                        self._numbers[scenario] |= changed
        pairs = [target.path for target in moves.targets if target.field == "correlation"]
        for numbers, sizes in zip(self._numbers, moves.of("correlation"), strict=True):
            if sizes.any():
                numbers |= moved_correlations(rows, dict(zip(pairs, sizes, strict=True)), remarks)
        spots = [target.path for target in moves.targets if target.field == "spot"]
        self._spots = dict(zip(spots, moves.of("spot").T, strict=True))
        paths = dict.fromkeys([*rows.columns, *spots, *(path for each in self._numbers for path in each)])
        self._today = {path: own_number(self.rows, path) for path in paths}

    def take(self, start: int, stop: int) -> Rows:
        """A moved copy of all the rows for each scenario from `start` up to `stop`, one after another."""
        scenarios = self._numbers[start:stop]
        columns = {
            path: np.concatenate([numbers.get(path, today) for numbers in scenarios])
            for path, today in self._today.items()
        }
        for path, relative_moves in self._spots.items():
            columns[path] = columns[path] * np.repeat(1 + relative_moves[start:stop], self.rows.count)
        return Rows(self.rows.layout, self.rows.numbers, columns, len(scenarios) * self.rows.count)

    def _moved(self, target: Target, size: float) -> dict[str, Floats]:
        """The numbers that change when the target moves by `size`, with their new values by path."""
        if target.field == "dividend_yield":
            path = target.path if target.path in self.rows.numbers else f"{target.path}.values"
            return {path: own_number(self.rows, path) + size}
        if target.field == "skew":
            return self._skewed(target.path, size)
        if target.field == "days":
            return self._aged(size / self._days_a_year)
        return self._within_range(target.path, size)

    def _skewed(self, asset: str, size: float) -> dict[str, Floats]:
        """The asset's bucket shifts, with `size` added for each standard deviation below the forward."""
        for field, value in part_at(deal_of(self.rows), asset):
            if isinstance(value, SmileBuckets):
                shifts = own_number(self.rows, path := f"{asset}.{field}.shifts")
                deviations = SPACING * (np.arange(shifts.shape[1]) % STRIKES - STRIKES // 2)
                return {path: shifts - size * deviations}
        self._remarks.cautions.append((np.arange(self.rows.count), _NO_BUCKETS.format(path=asset)))
        return {}

    def _aged(self, years: Floats) -> dict[str, Floats]:
        """The times as they stand `years` later. As in theta, pillars and dividends keep their days."""
        numbers = {"as_of": own_number(self.rows, "as_of") - years}
        for path in contract_times(self.rows):
            times = own_number(self.rows, path)
            numbers[path] = np.maximum((times.T - years).T, _PASSED * times)
        return numbers

    def _within_range(self, part: str, shift: float) -> dict[str, Floats]:
        """The numbers that a shift of a volatility or the rates changes, each floored at its least value."""
        numbers = shifted(self.rows, part, shift)
        if shift > 0:
            return numbers
        # A variance is a square, and would rise again once its volatility has fallen through zero.
        slope_before, slope_after = slopes(self.rows, part), slopes(self.rows, part, shift)
        for path, value in numbers.items():
            if (declared := self.rows.layout.places[path].range) is not None:
                too_low = value < declared.low
                turned = (slope_before.get(path, 0.0) > 0) & (slope_after.get(path, 0.0) < 0)
                through = too_low | turned
                if through.any():
                    numbers[path] = np.where(through, declared.low, value)
                    floored = np.flatnonzero(through.reshape(len(value), -1).any(axis=1))
                    self._remarks.cautions.append((floored, _FLOORED.format(path=path, low=declared.low)))
        return numbers


def _ready_to_age(rows: Rows, remarks: Remarks) -> Rows:
    """The same contracts, with an `as_of` that can be moved into the past."""
    deal = rows.layout.assemble(rows.numbers)
    for path, schedule in written_times(deal.contract):
        if isinstance(schedule, int) or (path.endswith("fixings") and isinstance(schedule, str)):
            remarks.cautions.append((np.arange(rows.count), _NO_DATES.format(path=path)))
    if deal.as_of is not None:
        return rows
    layout, numbers = split(deal.model_copy(update={"as_of": 0.0}), Clock(None, "ACT/365F"))
    return Rows(layout, numbers, rows.columns, rows.count)
