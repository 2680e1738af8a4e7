"""Times and schedules as a spec writes them: years, dates, date-times, tenors and counts."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Annotated, Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, PlainValidator, WithJsonSchema
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from optframe.errors import shown, suggest
from optframe.spec.model import fault, refuse
from optframe.spec.numbers import Number, numbers_are_checked

MAX_YEARS = 100
MAX_DATES = 10_000
SAME_DATE = 1e-12
"""Dates this close, in years, differ by rounding alone and share a node."""

_TENOR = re.compile(r"(\d{1,9}(?:\.\d{1,9})?)\s*([dwmy])", re.ASCII)
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?)? ?(?P<half>[ap]m)?"
    r"(?: ?(?P<offset>z|[+-]\d\d:\d\d)| (?P<zone>[a-z][\w/+-]{1,60}))?",
    re.ASCII | re.IGNORECASE,
)
_FORMS = 'a number of years, a date such as 2026-06-19, or a tenor such as "27d", "3m" or "1y"'


class Tenor(str):
    """A length of time such as "3m"."""

    __slots__ = ()

    @property
    def length(self) -> float:
        return float(self[:-1])

    @property
    def unit(self) -> str:
        return self[-1]


class Dates(tuple[Any, ...]):
    """A schedule given as a list. Its dates before the valuation date are past."""

    __slots__ = ()


class Recurring(dict[str, Any]):
    """A schedule given as a rule: `every`, and perhaps `from` and `to`."""

    __slots__ = ()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def as_date(given: Any) -> date:
    """A date or date-time, also from the ISO text that JSON stores it as."""
    if type(given).__name__ == "datetime64" and not given.dtype.name.endswith("[D]"):
        given = given.astype("datetime64[us]").item()
    elif type(given).__name__ == "datetime64":
        given = given.item()
    if isinstance(given, date):
        return with_fixed_offset(given) if isinstance(given, datetime) else given
    if isinstance(given, str) and re.match(r"\d{4}-\d\d-\d\d", text := given.strip()):
        try:
            return date.fromisoformat(text) if len(text) == 10 else datetime.fromisoformat(text)
        except ValueError as problem:
            raise fault(f"{shown(given)} is not a date: {problem}") from None
    raise fault(f"expected a date such as 2026-06-19, not {shown(given)}")


def with_fixed_offset(moment: datetime) -> datetime:
    """The same instant, with the UTC offset that its zone has then, which is all that TOML can hold.

    Python subtracts two date-times of one zone by the wall clock, and so loses the hour of a change to
    summer time. With fixed offsets it gives the time that really passes.
    """
    try:
        offset = moment.utcoffset()
        plain = datetime.combine(moment.date(), moment.time())
        if offset is None:
            return plain
        fixed = plain.replace(tzinfo=timezone(offset))
        return fixed.astimezone(UTC) if offset % timedelta(minutes=1) else fixed
    except (ValueError, TypeError, OverflowError):
        raise fault(f"{shown(moment)} is not a date") from None


def is_bare_date(when: object) -> bool:
    return isinstance(when, date) and not isinstance(when, datetime)


def as_time_of_day(given: object) -> str:
    """A time of day as a spec keeps it: "16:00:00", with a UTC offset or a zone's name if it has one."""
    if isinstance(given, time):
        zone = getattr(given.tzinfo, "key", None)
        given = f"{given:%H:%M:%S} {zone}" if zone else given.isoformat("seconds")
    match = _TIME_OF_DAY.fullmatch(given.strip()) if isinstance(given, str) else None
    if match is None or not (match["minute"] or match["half"]):
        raise fault(f'expected a time of day such as "16:00" or "16:00 America/New_York", not {shown(given)}')
    hour, zone = int(match["hour"]), match["zone"]
    half = (match["half"] or "").lower()
    if (half == "am" and hour > 12) or (half == "pm" and hour == 0):
        raise fault(f"{shown(given)} is not a time of day. Leave out the {half}, or correct the hour")
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "pm" else 0)
    text = f"{hour:02}:{match['minute'] or '00'}:{match['second'] or '00'}"
    text += f" {zone}" if zone else (match["offset"] or "").upper()
    try:
        at_time_of_day(date(2000, 1, 1), text)
    except ValueError as problem:
        raise fault(f"{shown(given)} is not a time of day: {problem}") from None
    except (LookupError, OSError):
        raise fault(f"unknown time zone {shown(zone)}. Write a name such as America/New_York") from None
    return text


def at_time_of_day(day: date, time_of_day: str) -> datetime:
    """The date-time on `day` at `time_of_day`, which is spelt as `as_time_of_day` gives it."""
    clock, _, zone = time_of_day.partition(" ")
    moment = datetime.combine(day, time.fromisoformat(clock))
    if not zone:
        return moment
    from zoneinfo import ZoneInfo

    return with_fixed_offset(moment.replace(tzinfo=ZoneInfo(zone)))


@dataclass(frozen=True)
class Years(Number):
    """Marks a time field, whose range holds once the time is in years."""

    @property
    def requirement(self) -> str:
        return f"must lie between the valuation date and the limit of {self.high:g} years after it"

    def validate(self, given: object) -> Any:
        """The given time as a `Tenor`, a date or a number of years. A `Clock` later makes years of all."""
        if isinstance(given, str) and (tenor := _TENOR.fullmatch(given.strip().lower())):
            return Tenor("".join(tenor.groups()))
        is_date = isinstance(given, date) or type(given).__name__ == "datetime64"
        if is_date or (isinstance(given, str) and re.match(r"\s*\d{4}-", given)):
            return as_date(given)
        if isinstance(given, numbers.Real) and given < 0 and numbers_are_checked():
            raise fault(f"a number of years cannot be negative; got {shown(given)}")
        return super().validate(given)

    @property
    def _forms(self) -> str:
        return _FORMS

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return _TIME_SCHEMA


_TIME_SCHEMA = {
    "anyOf": [
        {"type": "number", "minimum": 0, "maximum": MAX_YEARS},
        {"type": "string", "pattern": r"^([0-9.]+\s*[dwmyDWMY]|\d{4}-\d\d-\d\d.*)$"},
    ]
}
FUTURE = Years(0, MAX_YEARS)

RULE_FIELDS = ("every", "from", "to")
_RULE_SCHEMA = {
    "type": "object",
    "properties": {
        "every": {"type": "string", "pattern": r"^\d+\s*[dwmyDWMY]$"},
        "from": _TIME_SCHEMA,
        "to": _TIME_SCHEMA,
    },
    "required": ["every"],
    "additionalProperties": False,
}


def _as_rule(given: Mapping[Any, Any]) -> Recurring:
    """Validates a schedule that is written as a table of `every`, `from` and `to`."""
    if unknown := [str(key) for key in given if key not in RULE_FIELDS]:
        refuse((key, f"unknown field. {suggest(key, RULE_FIELDS)}") for key in unknown[:20])
    if given.get("every") is None:
        refuse([("every", 'missing. Add the step between the dates, such as every = "1m"')])
    rule = Recurring()
    for name in RULE_FIELDS:
        try:
            if given.get(name) is not None:
                rule[name] = (_as_step if name == "every" else FUTURE.validate)(given[name])
        except PydanticCustomError as problem:
            refuse([(name, problem.message())])
    return rule


def _as_step(given: object) -> Tenor:
    """Validates a rule's `every`, which is a whole number of days, weeks, months or years."""
    step = _TENOR.fullmatch(given.strip().lower()) if isinstance(given, str) else None
    if step is None or not step[1].isdecimal() or not 1 <= int(step[1]) <= MAX_DATES:
        raise fault(f'expected a whole step such as "1d", "2w", "3m" or "1y", not {shown(given)}')
    return Tenor(f"{int(step[1])}{step[2]}")


@dataclass(frozen=True)
class ScheduleField:
    """Marks a schedule field: a count, a list of times, a rule, or "continuous" where that is allowed."""

    continuous: bool = False

    def validate(self, given: Any) -> Any:
        """The given schedule as "continuous", a `Recurring` rule, a count or `Dates`."""
        if self.continuous and isinstance(given, str) and given.strip().lower() == "continuous":
            return "continuous"
        if isinstance(given, Mapping):
            return _as_rule(given)
        given = given.item() if getattr(given, "ndim", None) == 0 else given
        if isinstance(given, numbers.Integral) and not isinstance(given, bool):
            if not 1 <= int(given) <= MAX_DATES:
                raise fault(f"a count must be from 1 to the limit of {MAX_DATES:,} dates; got {shown(given)}")
            return int(given)
        if not isinstance(given, list | tuple) and getattr(given, "ndim", 0) != 1:
            word = ', "continuous"' if self.continuous else ""
            rule = 'A rule is written { every = "1m" }'
            raise fault(f"expected a whole count{word} or a list of times, not {shown(given)}. {rule}")
        if len(given) > MAX_DATES:
            raise fault(f"{len(given):,} dates are over the limit of {MAX_DATES:,} in a schedule")
        times = []
        for index, when in enumerate(given):
            try:
                times.append(FUTURE.validate(when))
            except PydanticCustomError as problem:
                refuse([(str(index), problem.message())])
        return Dates(times)

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.validate)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        options: list[Any] = [
            {"type": "integer", "minimum": 1, "maximum": MAX_DATES},
            {"type": "array", "items": _TIME_SCHEMA, "maxItems": MAX_DATES},
            _RULE_SCHEMA,
        ]
        return {"anyOf": options + ([{"const": "continuous"}] if self.continuous else [])}


# A part sees these as years and arrays once resolved, so their static type stays open.
Time = Annotated[Any, FUTURE]
PastOrFutureTime = Annotated[Any, Years(-MAX_YEARS, MAX_YEARS)]
Schedule = Annotated[Any, ScheduleField()]
ScheduleOrContinuous = Annotated[Any, ScheduleField(continuous=True)]
TimeOfDay = Annotated[
    Any, PlainValidator(as_time_of_day), WithJsonSchema({"type": "string", "pattern": r"^\d\d?(:| ?[apAP])"})
]
DATE_SCHEMA = {"type": "string", "pattern": r"^\d{4}-\d\d-\d\d"}
Date = Annotated[Any, PlainValidator(as_date), WithJsonSchema(DATE_SCHEMA)]
