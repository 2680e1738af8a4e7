"""The whole spec, as a TOML file holds it."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictStr, ValidationInfo, model_validator

from optframe.errors import SpecError, shown, suggest
from optframe.spec import cir, gbm  # noqa: F401  (importing them makes their kinds valid)
from optframe.spec.checks import all_rules
from optframe.spec.clock import DAYS_A_YEAR, Clock
from optframe.spec.deal import Deal
from optframe.spec.event_checks import event_faults
from optframe.spec.layout import Layout, Numbers, PlacedError, split
from optframe.spec.model import Model, Slot, fault, refuse
from optframe.spec.numbers import numbers_are_checked, structure_only
from optframe.spec.packaging import unpackaged
from optframe.spec.settings import Automatic, SolverSettings
from optframe.spec.times import MAX_DATES, Date, Dates, TimeOfDay, is_bare_date

FORMAT_VERSION = 1


def _day_count_in_any_case(given: Any) -> str:
    if (name := str(given).strip().upper()) not in DAYS_A_YEAR:
        raise fault(f"unknown day count {shown(given)}. {suggest(name, DAYS_A_YEAR)}")
    return name


DayCount = Annotated[Literal["ACT/365F", "ACT/360", "BUS/252"], BeforeValidator(_day_count_in_any_case)]


def check_version(data: Any) -> Any:
    """Runs before any other check, since a later format may well have fields that we do not know."""
    version = data.get("version", FORMAT_VERSION) if isinstance(data, dict) else FORMAT_VERSION
    if type(version) is not int or version != FORMAT_VERSION:
        later = type(version) is int and version > FORMAT_VERSION
        remedy = "Upgrade optframe to read it" if later else f"Write version = {FORMAT_VERSION}"
        refuse([("version", f"this release reads format {FORMAT_VERSION}, not {shown(version)}. {remedy}")])
    return data


class Spec(Deal):
    """A contract, its market and how to solve it."""

    version: Literal[1] = 1
    name: StrictStr | None = None
    valuation_date: Date | None = None
    day_count: DayCount = "ACT/365F"
    holidays: tuple[Date, ...] = Field(
        default=(), max_length=MAX_DATES, description="Weekdays that BUS/252 skips."
    )
    expiry_time: TimeOfDay | None = Field(default=None, description="The time of day of a bare expiry date.")
    solver: Annotated[SolverSettings, Slot(SolverSettings, Automatic)] = Field(default_factory=Automatic)

    @property
    def clock(self) -> Clock:
        return Clock(self.valuation_date, self.day_count, self.holidays, self.expiry_time)

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, data: Any) -> Any:
        return check_version(data)

    @model_validator(mode="after")
    def _check_rules(self, info: ValidationInfo) -> Self:
        if self.holidays and self.day_count != "BUS/252":
            refuse([("holidays", 'only day_count = "BUS/252" skips holidays. Set that, or remove them')])
        try:
            self.clock.years_to_expiry(self.contract.expiry)
        except SpecError as problem:
            refuse([("contract.expiry", str(problem))])
        try:
            layout, numbers = resolve(self)
        except PlacedError as problem:
            refuse([(problem.path, problem.message)])
        if not numbers_are_checked() and info.context is not None:  # for `prototype`
            info.context.update(layout=layout, numbers=numbers)
        if faults := list(event_faults(_timed(self), self.clock)):
            refuse(faults[:20])
        self._check_past_fixings()
        rules = all_rules(layout, numbers) if numbers_are_checked() else ()
        if faults := [(rule.path, rule.message) for rule in rules if rule.broken and not rule.caution]:
            refuse(faults[:20])
        return self

    def _check_past_fixings(self) -> None:
        averaging, clock = _timed(self).contract.averaging, self.clock
        if averaging is not None and isinstance(averaging.fixings, Dates):
            past = sum(clock.years(time) < 0 for time in averaging.fixings)
            if past and past != len(averaging.past_fixings):
                cause = (
                    f"has {len(averaging.past_fixings)} prices for {past} fixing dates before valuation_date"
                )
                refuse([("contract.averaging.past_fixings", f"{cause}. Give one price for each")])


def resolve(spec: Spec) -> tuple[Layout, Numbers]:
    """The spec's structure and its numbers, with times in years."""
    if not isinstance(spec, Spec):
        raise SpecError(f"expected a Spec, not {shown(spec)}. Use optframe.load or Spec.model_validate")
    timed = _timed(spec)
    if (contract := unpackaged(timed.contract, spec.underlyings)) is not timed.contract:
        timed = timed.model_copy(update={"contract": contract})
    return split(timed, spec.clock)


def prototype(data: Mapping[str, Any]) -> tuple[Spec, Layout, Numbers]:
    """A spec and what `resolve` gives for it. Its numbers are left for a book to check by column."""
    resolved: dict[str, Any] = {}
    with structure_only():
        spec = Spec.model_validate(data, context=resolved)
    return spec, resolved["layout"], resolved["numbers"]


def date_cautions(spec: Spec) -> list[str]:
    """Warnings about how the spec writes its dates, which no longer shows once they are years."""
    caution = spec.clock.expiry_caution(spec.contract.expiry)
    return [f"contract.expiry: {caution}"] if caution else []


def has_dates_to_time(spec: Spec) -> bool:
    """Whether `expiry_time` could move one of the contract's other dates, were expiry on that day."""

    def has_bare_date(value: Any) -> bool:
        if isinstance(value, Model):
            return any(has_bare_date(held) for _, held in value)
        return any(map(has_bare_date, value)) if isinstance(value, tuple) else is_bare_date(value)

    return spec.expiry_time is not None and has_bare_date(spec.contract)


def _timed(spec: Spec) -> Spec:
    """The spec with `expiry_time` on a bare expiry, and on the contract's other dates of that same day."""
    if spec.expiry_time is None or not is_bare_date(day := spec.contract.expiry):
        return spec
    return spec.model_copy(update={"contract": _with_day(spec.contract, day, spec.clock.at_expiry(day))})


def _with_day(value: Any, day: date, moment: Any) -> Any:
    if isinstance(value, Model):
        return value.model_copy(update={name: _with_day(held, day, moment) for name, held in value})
    if isinstance(value, tuple):
        return type(value)(_with_day(item, day, moment) for item in value)
    return moment if is_bare_date(value) and value == day else value
