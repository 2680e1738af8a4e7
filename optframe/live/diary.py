"""A contract's dates in order, with the closes on each: what a timeline and a path are to a simulation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from optframe.errors import nearest
from optframe.spec.calendars import calendar_of
from optframe.spec.clock import Clock
from optframe.spec.contract import Contract
from optframe.spec.contract_dates import first_day
from optframe.spec.history import History
from optframe.spec.schedules import Scheduled

if TYPE_CHECKING:
    from optframe.histories.closes import Closes

Floats = NDArray[np.float64]
Days = NDArray[np.datetime64]

_FIRST_DAY = date(1970, 1, 1).toordinal()  # from which NumPy counts


def as_days(dates: Iterable[date]) -> Days:
    """Converts dates to NumPy days, several times quicker than NumPy's own conversion."""
    return (np.array([when.toordinal() for when in dates], np.int64) - _FIRST_DAY).astype("datetime64[D]")


@dataclass(frozen=True)
class Source:
    """The closes of a contract's underlyings. An asset that the history lacks has None."""

    names: Sequence[str]
    series: Sequence[Closes | None]
    history: History | None

    @classmethod
    def of(cls, history: History | None, names: Sequence[str]) -> Source:
        """Finds each named asset's series in the history."""
        held = history.closes if history else {}
        return cls(names, [_series_of(name, held, alone=len(names) == 1) for name in names], history)

    def on(self, days: Days) -> Floats:
        """The close, low and high on those days, as (3, assets, days), with NaN where one is unknown."""
        unknown = np.full((3, len(days)), np.nan)
        return np.stack([unknown if each is None else each.on(days) for each in self.series], axis=1)

    def days_between(self, first: date, last: date) -> list[date]:
        """The days on which any of the assets has a close, both ends included."""
        days = np.unique(np.concatenate([as_days([]), *(each.days for each in self.series if each)]))
        return list(days[(days >= np.datetime64(first)) & (days <= np.datetime64(last))].tolist())

    def notes(self) -> Iterator[str]:
        """Yields a warning for each guess that was made in reading a series or matching it to its asset."""
        for name, each in zip(self.names, self.series, strict=True):
            if each is not None:
                yield from (f"history: {note}" for note in each.notes)
                if _ticker(each.name) != _ticker(name):
                    yield (
                        f"history: the one series, {each.name!r}, is taken to be {name}. To say so, name the "
                        f'file after the asset, or write history = {{ {name} = "FILE" }}'
                    )

    def lack(self, asset: int, day: date) -> str:
        """Why a close that is needed cannot be had, and the remedy."""
        name, series = self.names[asset], self.series[asset]
        needed = f"the contract needs the close of {name} on {day}"
        if self.history is None:
            remedy = "Give the closes as --history FILE, or as `history` in the spec or the market"
            return f"missing, and {needed}. {remedy}"
        if series is None:
            held = list(self.history.closes)
            guess = f"Is it {meant!r}? " if (meant := nearest(name, held)) else ""
            return (
                f"{needed}, and there are closes only of {', '.join(held[:10]) or 'nothing'}. "
                f'{guess}Add its own, or name its file: history = {{ {name} = "FILE" }}'
            )
        first, last = series.days[[0, -1]].tolist()
        if not first <= day <= last:
            return f"{needed}, and its closes run from {first} to {last}. Add the rest"
        if not np.isnan(close := series.on(as_days([day]))[0, 0]):
            return f"{needed}, and {close:g} is no price. Correct it"
        return (
            f"{needed}, and has none. Add it or, if the market was shut, set contract.calendar or `holidays`"
        )


def _ticker(name: str) -> str:
    """Reduces a symbol to capitals and digits, so that spellings such as BRK-B and brk.b match."""
    return "".join(filter(str.isalnum, name)).upper()


def _series_of(name: str, held: Mapping[str, Closes], alone: bool) -> Closes | None:
    """The series of that name, or else the only one with its ticker, or None.

    An asset that is `alone` in its contract also takes a lone series that only its file's name identifies.
    """
    if name in held:
        return held[name]
    alike = [each for key, each in held.items() if _ticker(key) == _ticker(name)]
    if not alike and alone and len(held) == 1:
        alike = [each for each in held.values() if each.named_by_file]
    return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True)
class Diary:
    """Holds the contract's past moments in order. Each is a node, and `days` has the day of each."""

    days: Days
    nodes: Mapping[str, NDArray[np.intp]]
    """By schedule: the node of each of its dates, or -1 for one that is still to come."""

    @classmethod
    def of(
        cls,
        contract: Contract,
        clock: Clock,
        schedules: Mapping[str, Scheduled],
        has_passed: Callable[[date], bool],
    ) -> Diary:
        """Merges the schedules' past dates into nodes. `clock` orders any times within one day."""
        dates = {name: each.dates for name, each in schedules.items()}
        timed = any(isinstance(when, datetime) for each in dates.values() for when in each)
        end = clock.contract_years(contract.expiry) if timed else 0.0
        moments = {
            when: (when.toordinal(), min(clock.contract_years(when), end) if timed else 0.0)
            for when in set().union(*dates.values())
            if has_passed(when)
        }
        places = {moment: node for node, moment in enumerate(sorted(set(moments.values())))}
        node_of = {when: places[moment] for when, moment in moments.items()}
        nodes = {
            name: np.array([node_of.get(when, -1) for when in each], np.intp) for name, each in dates.items()
        }
        return cls(as_days(date.fromordinal(day) for day, _ in places), nodes)

    def total(self, schedule: str, amounts: Any = 1.0) -> Floats:
        """Sums an amount for each of the schedule's past dates onto its node. By default it counts them."""
        nodes = self.nodes[schedule]
        past = nodes >= 0
        weights = np.broadcast_to(amounts, nodes.shape)[past]
        return np.bincount(nodes[past], weights, len(self.days)).astype(float)


def trading_days(contract: Contract, clock: Clock, last: date) -> list[date]:
    """The days up to `last` on which a continuous watch must have a close: `start`, and the calendar's."""
    first = first_day(contract)
    later = (first + timedelta(days=k) for k in range(1, (last - first).days + 1))
    is_open = calendar_of(contract.calendar, clock.holidays).is_open
    return [contract.start or first, *(filter(is_open, later) if contract.calendar else ())]
