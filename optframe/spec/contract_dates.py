"""A contract's dates as the spec writes them, which no longer shows once they are years."""

import functools
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, get_args

from optframe.spec.calendars import day_of
from optframe.spec.clock import Clock
from optframe.spec.contract import Contract
from optframe.spec.model import Model
from optframe.spec.times import ScheduleField, Years, is_bare_date

_MOST_NAMED = 12


@functools.cache
def time_fields(table: type[Model]) -> tuple[str, ...]:
    """The names of a table's fields that hold a time or a schedule."""

    def holds_times(info: Any) -> bool:
        # An optional field keeps its marks inside the union.
        marks = [*info.metadata, *(x for arm in get_args(info.annotation) for x in get_args(arm))]
        return any(isinstance(mark, ScheduleField | Years) for mark in marks)

    return tuple(name for name, info in table.__pydantic_fields__.items() if holds_times(info))


def written_times(table: Model, path: str = "contract") -> Iterator[tuple[str, Any]]:
    """The dotted path and the value of each time and schedule, in this table and those below it."""
    own = time_fields(type(table))
    for name, value in table.__dict__.items():
        if name in own or isinstance(value, date):
            yield f"{path}.{name}", value
        elif isinstance(value, Model):
            yield from written_times(value, f"{path}.{name}")
        elif isinstance(value, tuple):
            for index, item in enumerate(value):
                if isinstance(item, Model):
                    yield from written_times(item, f"{path}.{name}.{index}")
                elif isinstance(item, date):
                    yield f"{path}.{name}.{index}", item


def written_dates(contract: Contract) -> Iterator[tuple[str, date]]:
    """Each time that is written as a date or a date-time, with the path of its field."""
    for path, value in written_times(contract):
        times = value if isinstance(value, tuple) else [value]
        yield from ((path, when) for when in times if isinstance(when, date))


def first_day(contract: Contract) -> date:
    """The day of `start`, for a contract that has one."""
    assert contract.start is not None
    return day_of(contract.start)


def knows_its_past(contract: Contract) -> bool:
    """Whether a contract has a `start` to be replayed from, or a barrier that says whether it was hit."""
    return contract.start is not None or (contract.barrier is not None and contract.barrier.hit is not None)


def timed(contract: Contract, clock: Clock) -> Contract:
    """The contract with `expiry_time` on every bare date."""
    if clock.expiry_time is None:
        return contract
    end = None if is_bare_date(contract.expiry) else clock.years(contract.expiry)

    def moment(day: date) -> Any:
        # A contract that names an earlier hour for its expiry is over by then.
        cut_short = end is not None and clock.today and clock.years(day) <= end < clock.contract_years(day)
        return contract.expiry if cut_short else clock.at_expiry(day)

    moved: Contract = _with_moments(contract, moment)
    return moved


def _with_moments(value: Any, moment: Callable[[date], Any]) -> Any:
    """A copy of a table, a tuple or a value, with `moment` applied to every bare date in it."""
    if isinstance(value, Model):
        return value.model_copy(update={name: _with_moments(held, moment) for name, held in value})
    if isinstance(value, tuple):
        return type(value)(_with_moments(item, moment) for item in value)
    return moment(value) if is_bare_date(value) else value


def missing_time_cautions(contract: Contract, clock: Clock) -> Iterator[str]:
    """A warning for a near expiry with no time of day, and one for the nearest other such date."""
    near = [(day, path) for path, day in written_dates(contract) if clock.expiry_caution(day)]
    others = [(day, path) for day, path in near if day != contract.expiry]
    for day, path in (*([min(others)] if others else []), (contract.expiry, "contract.expiry")):
        if caution := clock.expiry_caution(day):
            yield f"{path}: {caution}"


def moving_count_cautions(contract: Contract) -> Iterator[str]:
    """Warns if a schedule is a count with no `start`, since its dates then move with the valuation date.

    It is meant for a contract whose expiry is a date, in a market that sets the valuation date.
    """
    if contract.start is None and any(
        type(value) is int and value > 1 for _, value in written_times(contract)
    ):
        yield (
            "a count of dates is spread again from the market's valuation_date to expiry, so the dates move "
            "each day and none ever passes. For a live trade, give contract.start or list the dates"
        )


def named(dates: Sequence[date]) -> str:
    """The dates as a phrase for a message. A long list is cut to its first three and its last three."""
    texts = [day.isoformat() for day in dates]
    if len(texts) > _MOST_NAMED:
        texts = [*texts[:3], f"{len(texts) - 6:,} more", *texts[-3:]]
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
