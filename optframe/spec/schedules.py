"""Writes a contract's dates out as its term sheet means them: by rule, rolled, and with their payment dates.

With a `start`, nothing here depends on the valuation date, and the past dates are listed with the rest.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, NamedTuple

from optframe.errors import SpecError
from optframe.spec.calendars import Calendar, Convention, calendar_of, day_of
from optframe.spec.clock import Clock, months_after
from optframe.spec.contract import Contract
from optframe.spec.contract_dates import time_fields, written_times
from optframe.spec.layout import PlacedError
from optframe.spec.model import Model
from optframe.spec.packaging import unpackaged
from optframe.spec.times import MAX_DATES, MAX_YEARS, Dates, Recurring, Tenor

EXPIRY = "expiry"


class Scheduled(NamedTuple):
    """A schedule's dates, and for each the date on which what it gives is paid."""

    dates: tuple[Any, ...]
    paid: tuple[Any, ...]


def written_out(contract: Contract, underlyings: Sequence[str], clock: Clock) -> Contract:
    """The contract as `dated` gives it, with the events that a packaged payoff stands for."""
    if not has_dates_to_write(contract):
        contract = unpackaged(contract, underlyings)
        # A package may give its own events a rule.
        return dated(contract, clock) if contract.has_events else contract
    writer = _writer_of(contract, clock)
    listed = writer.table(contract)
    events = unpackaged(listed, underlyings)
    return listed if events is listed else writer.table(events)


def dated(contract: Contract, clock: Clock) -> Contract:
    """The contract with each rule as a list of dates, and every date rolled, `start` and expiry included.

    With a rule, a `start`, a calendar or a lag, tenors and counts become dates too.
    """
    return _writer_of(contract, clock).table(contract) if has_dates_to_write(contract) else contract


def schedules(contract: Contract, clock: Clock) -> dict[str, Scheduled]:
    """The listed schedules of a contract that has been `written_out`, past dates included.

    The names are the timeline's: "fixings", "monitoring", "exercise", "events.0"... and "expiry". An event
    with no dates of its own has the date of expiry. Fixings, and events with no `pay`, have no payment dates.
    """
    found = {
        EXPIRY: Dates([contract.expiry]),
        "fixings": contract.averaging and contract.averaging.fixings,
        "monitoring": contract.barrier and contract.barrier.monitoring,
        "exercise": getattr(contract.exercise, "dates", None),
    }
    paid = {}
    for place, event in enumerate(contract.events or ()):
        found[f"events.{place}"] = found[EXPIRY] if event.dates is None else event.dates
        paid[f"events.{place}"] = event.paid
    unpaid_events = (f"events.{k}" for k, event in enumerate(contract.events or ()) if event.pay is None)
    pays_nothing = {"fixings", *unpaid_events}
    listed = {}
    for name, dates in found.items():
        if isinstance(dates, Dates) and name in pays_nothing:
            listed[name] = Scheduled(dates, ())
        elif isinstance(dates, Dates):
            own = paid.get(name)
            with placed(f"contract.{name}.paid" if own else "contract.payment_lag"):
                listed[name] = Scheduled(dates, payment_dates(contract, clock, dates, own))
    return listed


def payment_date(contract: Contract, clock: Clock, when: Any, lag: str | None = None) -> Any:
    """When what is observed at that time is paid: after the contract's own lag, unless one is given."""
    lag = lag or contract.payment_lag or (contract.payment_calendar and "0d")
    if not lag:
        return when
    if when == 0 and clock.today is not None:
        when = clock.today
    if not isinstance(when, date):
        raise SpecError(
            f"counts business days, so it needs dates, and {when!r} is none. "
            "Give a valuation_date, and write the contract's times as dates or tenors"
        )
    return _payment_calendar(contract, clock).after(when, int(lag[:-1]))


def _payment_calendar(contract: Contract, clock: Clock) -> Calendar:
    return calendar_of(contract.payment_calendar or contract.calendar, clock.holidays)


def payment_dates(contract: Contract, clock: Clock, dates: Dates, paid: Any) -> tuple[Any, ...]:
    """The payment date of each observation in `dates`.

    `paid` is an event's "expiry", lag or list of dates, or None for the contract's own lag.
    """
    if paid == EXPIRY:
        return (payment_date(contract, clock, contract.expiry),) * len(dates)
    if not isinstance(paid, tuple):
        return tuple(payment_date(contract, clock, when, paid) for when in dates)
    if len(paid) != len(dates):
        raise SpecError(
            f"has {len(paid)} dates for the event's {len(dates)}. Give one for each, past ones too"
        )
    if contract.payment_calendar or contract.calendar:
        calendar = _payment_calendar(contract, clock)
        paid = tuple(calendar.rolled(when, contract.roll or "following") for when in paid)
    for observed, when in zip(dates, paid, strict=True):
        early = day_of(when) < day_of(observed) if isinstance(observed, date) else clock.years(when) < 0
        if early or (not isinstance(observed, date) and clock.contract_years(when) < clock.years(observed)):
            raise SpecError(f"{when} is before its observation, {observed}. List both in the same order")
    return tuple(paid)


def has_dates_to_write(contract: Contract) -> bool:
    """Whether the contract has a `start`, a calendar, a lag or a rule, and so needs writing out as dates."""
    return contract.runs_on_dates or any(isinstance(value, Recurring) for _, value in written_times(contract))


@contextmanager
def placed(path: str) -> Iterator[None]:
    """Names the field in any `SpecError` that is raised inside."""
    try:
        yield
    except PlacedError:
        raise
    except SpecError as problem:
        raise PlacedError(path, str(problem)) from None


@dataclass(frozen=True)
class _Writer:
    """Turns one contract's times into dates. `start` and `expiry` are as written, and not yet rolled."""

    start: date | None
    expiry: Any
    calendar: Calendar
    roll: Convention
    origin: date | None
    """The day that tenors and counts run from, or None if they are to stay as they are."""
    tenors_in_business_days: bool

    def table(self, table: Model, path: str = "contract") -> Any:
        """The table, with its own times and those of the tables below it written out."""
        own, changes = time_fields(type(table)), dict[str, Any]()
        for name, value in table:
            place = f"{path}.{name}"
            if value is not None and (name in own or isinstance(value, date)):
                with placed(place):
                    changes[name] = self._field(value)
            elif isinstance(value, Model):
                changes[name] = self.table(value, place)
            elif isinstance(value, tuple) and value and isinstance(value[0], Model):
                changes[name] = tuple(self.table(each, f"{place}.{k}") for k, each in enumerate(value))
        return table.model_copy(update=changes)

    def _field(self, value: object) -> Any:
        """Writes out one field, which holds a schedule, a single time or the word "continuous"."""
        if isinstance(value, Recurring | Dates) or type(value) is int:
            # As text, since date-times that differ in their offset alone are equal.
            return _schedule(self, value, repr((self.expiry, value)))
        return value if value == "continuous" else self.time(value)

    def time(self, when: Any) -> Any:
        """One time as a rolled date, if it stands for one."""
        when = self._unrolled(when)
        return self.calendar.rolled(when, self.roll) if isinstance(when, date) else when

    def _unrolled(self, when: Any) -> Any:
        """The date that a time stands for, before rolling. Tenors run from `origin`; 0 years is `start`.

        A time that stands for no date is returned as it is.
        """
        if isinstance(when, date) or self.origin is None:
            return when
        if isinstance(when, Tenor):
            if when.unit == "d" and self.tenors_in_business_days and when.length.is_integer():
                return self.calendar.after(self.origin, min(int(when.length), 366 * MAX_YEARS))
            return _tenors_after(self.origin, when, 1)
        if self.start is not None and when != 0:
            raise SpecError(
                f"{when:g} years is no day on which a close is seen. In a contract with a start, "
                'write a date, or a tenor from start such as "18m"'
            )
        return self.start or when

    def listed(self, schedule: Any) -> Any:
        """A count, a rule or a list as rolled `Dates`. Dates that roll to one day become one."""
        if isinstance(schedule, int):
            return self._spread(schedule)
        if isinstance(schedule, Recurring):
            return Dates(dict.fromkeys(self._recurring(schedule)))
        times = map(self.time, schedule)
        return Dates(times if self.roll == "none" else dict.fromkeys(times))

    def _recurring(self, rule: Recurring) -> list[date]:
        """The rolled dates of a rule, which always end on its `to`, or else on expiry.

        They begin on its `from`, or else one step after the contract's `start`.
        """
        first, last = (
            self._unrolled(rule.get("from", self.start)),
            self._unrolled(rule.get("to", self.expiry)),
        )
        if not isinstance(first, date):
            raise SpecError(
                "a rule needs a day to count from. Give it a date as `from`, or give contract.start"
            )
        if not isinstance(last, date):
            raise SpecError("a rule needs a day to end on. Write expiry as a date, or give it a date as `to`")
        end = self.time(last)
        if day_of(first) > max(day_of(last), day_of(end)):
            raise SpecError(f"begins on {first}, after it ends on {last}. Check `from`, `to` and expiry")
        dates = []
        for when in itertools.islice(self._steps(first, rule["every"]), "from" not in rule, None):
            if day_of(when) >= day_of(last) or day_of(rolled := self.time(when)) >= day_of(end):
                break
            dates.append(rolled)
            if len(dates) >= MAX_DATES:
                raise SpecError(f"makes more than the limit of {MAX_DATES:,} dates. Lengthen `every`")
        return [*dates, end]

    def _steps(self, first: date, every: Tenor) -> Iterator[date]:
        """Yields `first` and the dates at each step after it, without end. Days are business days."""
        if every.unit != "d":
            yield from (_tenors_after(first, every, k) for k in itertools.count())
        when = self.calendar.rolled(first, "following" if self.roll == "none" else self.roll)
        while True:
            yield when
            when = self.calendar.after(when, int(every.length))

    def _spread(self, count: int) -> Any:
        """Spreads `count` dates evenly from the origin to expiry, each on the nearest day.

        The count is returned as it is if there is no origin, or if expiry is no date.
        """
        end = self.time(self.expiry)
        if self.origin is None or not isinstance(end, date):
            return count
        first = day_of(self.time(self.start) if self.start else self.origin)
        days = [first + timedelta(days=k) for k in range(1, (day_of(end) - first).days + 1)]
        # Where rolling would make two dates one, the count is kept by spreading it over the business days.
        for among in (days, [day for day in days if self.roll == "none" or self.calendar.is_open(day)]):
            if len(among) >= count - 1:
                # The k-th date is day k·len(among)/count, rounded to the nearest and counted from 1.
                places = [(2 * k * len(among) + count) // (2 * count) - 1 for k in range(1, count)]
                dates = [self.time(among[place]) for place in places]
                if len({*dates, day_of(end), first}) == count + 1 or count == 1:
                    return Dates([*dates, end])
        raise SpecError(
            f'{count:,} dates do not fit from {first} to {end}. Give fewer, or {{ every = "1d" }}'
        )


@functools.lru_cache(maxsize=1024)
def _schedule(writer: _Writer, schedule: Any, spelling: str) -> Any:
    """Caches `writer.listed`. `spelling` is only for the key, to tell apart schedules that compare equal.

    A contract is written out several times for one price, and a book's trades share rules.
    """
    return writer.listed(schedule)


def _writer_of(contract: Contract, clock: Clock) -> _Writer:
    return _Writer(
        start=contract.start,
        expiry=contract.expiry,
        calendar=calendar_of(contract.calendar, clock.holidays),
        roll=(contract.roll or "following") if contract.calendar else "none",
        origin=contract.start or clock.today,
        tenors_in_business_days=clock.day_count == "BUS/252",
    )


def _tenors_after(day: date, tenor: Tenor, count: int) -> date:
    """The date `count` tenors after `day`, in calendar days or months and not rolled."""
    length = count * tenor.length * {"d": 1, "w": 7, "m": 1, "y": 12}[tenor.unit]
    if not length.is_integer():
        raise SpecError(f"{tenor!r} is no whole number of days or months. Give a date")
    try:
        return months_after(day, int(length)) if tenor.unit in "my" else day + timedelta(days=length)
    except OverflowError:
        raise SpecError(f"{tenor!r} from {day} ends after the year {date.max.year}. Check both") from None
