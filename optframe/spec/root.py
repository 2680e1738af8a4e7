"""The whole spec, as a TOML file holds it."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictStr, ValidationInfo, model_validator

from optframe.errors import SpecError, shown, suggest
from optframe.spec import cir, gbm  # noqa: F401  (importing them makes their kinds valid)
from optframe.spec.calendars import day_of
from optframe.spec.checks import all_rules, mended
from optframe.spec.clock import DAYS_A_YEAR, Clock
from optframe.spec.contract import Contract
from optframe.spec.contract_dates import first_day, timed, written_dates
from optframe.spec.deal import Deal
from optframe.spec.event_checks import event_faults
from optframe.spec.history import History
from optframe.spec.lags import with_delays
from optframe.spec.layout import Layout, Numbers, PlacedError, split
from optframe.spec.model import Slot, fault, refuse
from optframe.spec.numbers import numbers_are_checked, structure_only
from optframe.spec.past import fixing_faults
from optframe.spec.schedules import dated, has_dates_to_write, written_out
from optframe.spec.settings import Automatic, SolverSettings
from optframe.spec.times import MAX_DATES, Date, TimeOfDay

FORMAT_VERSION = 1


def _day_count_in_any_case(given: object) -> str:
    if (name := str(given).strip().upper()) not in DAYS_A_YEAR:
        raise fault(f"unknown day count {shown(given)}. {suggest(name, DAYS_A_YEAR)}")
    return name


DayCount = Annotated[Literal["ACT/365F", "ACT/360", "BUS/252"], BeforeValidator(_day_count_in_any_case)]


def check_version(data: object) -> object:
    """Gives the raw data back, unless its `version` is not the format that this release reads.

    This runs before any other check, since a later format may well have fields that we do not know.
    """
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
        default=(), max_length=MAX_DATES, description="Further days that the calendars and BUS/252 skip."
    )
    expiry_time: TimeOfDay | None = Field(
        default=None, description="The time of day of the contract's bare dates."
    )
    history: History | None = Field(default=None, description="The closes since the contract's start.")
    solver: Annotated[SolverSettings, Slot(SolverSettings, Automatic)] = Field(default_factory=Automatic)

    @property
    def clock(self) -> Clock:
        return Clock(
            self.valuation_date, self.day_count, self.holidays, self.expiry_time, self.contract.calendar
        )

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, data: object) -> object:
        return check_version(data)

    @model_validator(mode="after")
    def _check_rules(self, info: ValidationInfo) -> Self:
        """Writes the contract's dates out and turns them into years, then checks its events and numbers."""
        if self.holidays and self.day_count != "BUS/252" and not self.contract.has_business_days:
            cause = 'only day_count = "BUS/252" skips holidays, or a contract with a calendar or a lag'
            refuse([("holidays", f"{cause}. Set one of those, or remove them")])
        if self.valuation_date is not None and not isinstance(self.as_of, date | None):
            refuse([("as_of", "must be a date, as valuation_date is")])
        try:
            clock = _checking_clock(self)
            clock.years_to_expiry(dated(self.contract, clock).expiry)
        except PlacedError as problem:
            refuse([(problem.path, problem.message)])
        except SpecError as problem:
            refuse([("contract.expiry", str(problem))])
        try:
            layout, numbers = split_with(self, written_out(self.contract, self.underlyings, clock), clock)
        except PlacedError as problem:
            refuse([(problem.path, problem.message)])
        if not numbers_are_checked() and info.context is not None:  # for `prototype`
            info.context.update(layout=layout, numbers=numbers)
        if faults := list(event_faults(self, clock)):
            refuse(faults[:20])
        # A stored spec may list today's fixing as past, where `expiry_time` has it still to come. It opens.
        unpaired = fixing_faults(self.contract, clock)
        if unpaired and fixing_faults(self.contract, replace(clock, expiry_time=None)):
            refuse((rule.path, rule.message) for rule in unpaired)
        rules = all_rules(mended(layout, numbers), numbers) if numbers_are_checked() else ()
        if faults := [(rule.path, rule.message) for rule in rules if rule.broken and not rule.caution]:
            refuse(faults[:20])
        return self


def _checking_clock(spec: Spec) -> Clock:
    """The clock on which a spec is validated. Refuses a date that is before the contract's `start`.

    A contract that has begun is checked as on its first day, and so stays valid after its last.
    """
    clock = spec.clock
    if spec.contract.start is None or clock.today is None:
        return clock
    contract = dated(spec.contract, clock)
    first = first_day(contract)
    for path, when in written_dates(contract):
        if day_of(when) < first:
            raise PlacedError(path, f"{when} is before contract.start, {first}. Check both")
    return replace(clock, today=first) if first <= day_of(clock.today) else clock


def split_with(spec: Spec, contract: Contract, clock: Clock) -> tuple[Layout, Numbers]:
    """The layout and numbers of the spec's market with `contract`, whose times are read on `clock`.

    The contract must have been `written_out`. Its lags become delays in years, and its calendars go.
    """
    contract = with_delays(contract, clock)
    if contract.runs_on_dates:
        contract = contract.model_copy(
            update=dict.fromkeys(("start", "calendar", "roll", "payment_calendar"))
        )
    if (contract := timed(contract, clock)) is not spec.contract:
        spec = spec.model_copy(update={"contract": contract})
    return split(spec, spec.clock, clock)


def prototype(data: Mapping[str, Any]) -> tuple[Spec, Layout, Numbers]:
    """A spec, with its layout and numbers as written. Its numbers are left for a book to check by column."""
    resolved: dict[str, Any] = {}
    with structure_only():
        spec = Spec.model_validate(data, context=resolved)
    return spec, resolved["layout"], resolved["numbers"]


def dates_depend_on_expiry(spec: Spec) -> bool:
    """Whether the contract's other dates must be worked out anew for each expiry.

    If so, a book's rows that differ in their expiry cannot share one prototype. A schedule that is given by
    a rule ends at expiry, and a calendar or a payment lag needs to know its day. A written date may fall on
    the day of expiry, and then takes its hour. With events, the expiry also decides which are still to come.
    """
    if has_dates_to_write(spec.contract):
        return True
    return (spec.expiry_time is not None or spec.contract.has_events) and any(written_dates(spec.contract))
