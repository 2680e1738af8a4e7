"""Business days: those of a market or a country in the `holidays` package, less a spec's own holidays."""

import functools
import re
import warnings
from bisect import bisect_left
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from difflib import get_close_matches
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from optframe.errors import SpecError, shown, suggest
from optframe.spec.model import fault, normal_kind

if TYPE_CHECKING:
    from holidays import HolidayBase

WEEKDAYS = "weekdays"
MAX_LAG = 999

Convention = Literal["following", "modified-following", "preceding", "none"]

_MOST_CODES = 20
_LAG = re.compile(r"(\d{1,3})\s*d", re.ASCII)
_USUAL_NAMES = {"TARGET": "XECB", "TARGET2": "XECB", "NASDAQ": "XNAS"}


@dataclass(frozen=True)
class Calendar:
    """The days on which all of `codes` are open, other than `holidays`. A date-time keeps its time of day."""

    codes: tuple[str, ...] = (WEEKDAYS,)
    holidays: frozenset[date] = frozenset()

    def is_open(self, when: date) -> bool:
        days, day = _business_days(self, when.year), when.toordinal()
        place = bisect_left(days, day)
        return place < len(days) and days[place] == day

    def rolled(self, when: date, convention: Convention = "following") -> date:
        """The date itself if it is a business day, and otherwise the one that the convention moves it to."""
        if convention == "none" or self.is_open(when):
            return when
        if convention == "preceding":
            return self._next_open(when, -1)
        following = self._next_open(when, 1)
        if convention == "modified-following" and following.month != when.month:
            return self._next_open(when, -1)
        return following

    def after(self, when: date, days: int) -> date:
        """The date `days` business days after `when`. With 0, the first business day from `when` on."""
        for _ in range(days):
            when = self._next_open(when, 1)
        return self.rolled(when)

    def count(self, first: date, end: date) -> int:
        """The business days from `first` up to `end`, which is not counted and must not be earlier."""
        years = (_business_days(self, year) for year in range(first.year, end.year + 1))
        return sum(
            bisect_left(days, end.toordinal()) - bisect_left(days, first.toordinal()) for days in years
        )

    def _next_open(self, when: date, direction: int) -> date:
        """The nearest business day after `when` if `direction` is 1, or before it if −1."""
        try:
            while not self.is_open(when := when + timedelta(days=direction)):
                pass
        except OverflowError:
            raise SpecError(f"there is no business day beyond {when.isoformat()}. Check the year") from None
        return when


def day_of(when: date) -> date:
    return when.date() if isinstance(when, datetime) else when


@functools.lru_cache(maxsize=4096)
def _business_days(calendar: Calendar, year: int) -> tuple[int, ...]:
    """The year's business days as sorted ordinals, which can be searched by bisection."""
    days = map(date.fromordinal, range(date(year, 1, 1).toordinal(), date(year, 12, 31).toordinal() + 1))
    tests = [
        _is_weekday if code == WEEKDAYS else _known_holidays(code, year).is_working_day
        for code in calendar.codes
    ]
    return tuple(
        day.toordinal() for day in days if day not in calendar.holidays and all(test(day) for test in tests)
    )


def _is_weekday(day: date) -> bool:
    return day.weekday() < 5


@functools.cache
def named_days(code: str, year: int, category: str = "public") -> "HolidayBase":
    """A market's or a country's holidays of that year, or its days of another category, with their names."""
    import holidays  # which takes a tenth of a second, and most specs have no need of it

    if code in _markets():
        return holidays.financial_holidays(code, years=year, categories=category, language="en_US")
    country, _, region = code.partition("-")
    return holidays.country_holidays(country, region or None, years=year, categories=category)


@functools.cache
def _known_holidays(code: str, year: int) -> "HolidayBase":
    """The year's holidays. Refuses a year beyond the package's data, where it would silently give none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found = named_days.__wrapped__(code, year)
    if not found.start_year <= year <= found.end_year or any(x.category is UserWarning for x in caught):
        raise SpecError(
            f"the holidays of {code} are not known for {year}. Check the date, or write "
            f'calendar = "{WEEKDAYS}" and list the holidays yourself in the top-level `holidays`'
        )
    return found


@functools.cache
def _markets() -> frozenset[str]:
    from holidays.registry import EntityLoader

    return frozenset(EntityLoader.get_financial_codes())


def _as_code(given: object) -> str:
    """Validates one calendar's name, and gives its code in the `holidays` package, or "weekdays"."""
    if not isinstance(given, str):
        raise fault(
            f'expected a code such as "XNYS", not {shown(given)}. Dates go in the top-level `holidays`'
        )
    code = given.strip().upper()
    if code == WEEKDAYS.upper():
        return WEEKDAYS
    if (code := _USUAL_NAMES.get(code, code)) in _markets() or _is_country(code):
        return code
    near = ", ".join(get_close_matches(code[:20], [*_markets(), WEEKDAYS.upper()], n=5))
    raise fault(
        f"unknown calendar {shown(given)}{near and f', which is near to {near}'}. "
        f'Write the code of a market such as "XNYS", of a country such as "US" or "GB-ENG", or "{WEEKDAYS}"'
    )


def _is_country(code: str) -> bool:
    if not re.fullmatch(r"[A-Z]{2,3}(-\w{1,9})?", code):
        return False
    try:
        named_days(code, 2025)
    except NotImplementedError:
        return False
    return True


def _as_codes(given: object) -> str | tuple[str, ...]:
    if not isinstance(given, list | tuple):
        return _as_code(given)
    if not 1 <= len(given) <= _MOST_CODES:
        raise fault(f"a list needs from 1 to the limit of {_MOST_CODES} calendars; got {len(given):,}")
    return tuple(map(_as_code, given))


def calendar_of(codes: str | tuple[str, ...] | None, holidays: tuple[date, ...] = ()) -> Calendar:
    """The calendar that a spec's codes and holidays describe. With no code, it is open on weekdays."""
    listed = (codes,) if isinstance(codes, str) else codes or (WEEKDAYS,)
    return Calendar(listed, frozenset(map(day_of, holidays)))


def as_lag(given: object) -> str:
    """A lag as a spec keeps it, such as "3d"."""
    match = _LAG.fullmatch(given.strip().lower()) if isinstance(given, str) else None
    if match is None:
        raise fault(f'expected from 0 to {MAX_LAG} business days, written as "3d", not {shown(given)}')
    return f"{int(match[1])}d"


def _as_convention(given: object) -> str:
    if (name := normal_kind(str(given))) not in get_args(Convention):
        raise fault(f"unknown roll {shown(given)}. {suggest(name, get_args(Convention))}")
    return name


LAG_SCHEMA = {"type": "string", "pattern": r"^\d{1,3}\s*[dD]$"}
_CODES_SCHEMA = {"type": "array", "items": {"type": "string"}, "minItems": 1, "maxItems": _MOST_CODES}

Codes = Annotated[
    Any, PlainValidator(_as_codes), WithJsonSchema({"anyOf": [{"type": "string"}, _CODES_SCHEMA]})
]
Lag = Annotated[str, PlainValidator(as_lag), WithJsonSchema(LAG_SCHEMA)]
Roll = Annotated[Convention, BeforeValidator(_as_convention)]
