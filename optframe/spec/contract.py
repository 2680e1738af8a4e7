"""The contract: a payoff with the parts that go with it, or a list of events."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from pydantic import Field, StrictStr

from optframe.lazy import np
from optframe.spec.assets import CurrencyCode
from optframe.spec.averaging import Averaging, Geometric
from optframe.spec.barriers import Barrier
from optframe.spec.calendars import Codes, Lag, Roll
from optframe.spec.combine import Basket, Combine, Spread
from optframe.spec.events import MAX_EVENTS, MAX_STATE, MAX_TERMS, Event, PackagedContract, PayoffSlot, Term
from optframe.spec.exercise import American, Bermudan, European, Exercise
from optframe.spec.model import Model, Rule, Slot, refuse
from optframe.spec.numbers import Rate, Real
from optframe.spec.payoffs import Digital, Payoff, Vanilla
from optframe.spec.times import Date, Time

# A last date that is computed, such as 3 × 0.1, may pass an expiry of 0.3 by a rounding error.
_ROUNDING = 1e-12

_AS_EVENTS = {
    "exercise": 'early exercise is choice = "holder"',
    "averaging": "an average is a sum that is kept in the state",
    "combine": "an expression combines the assets, as in min(A, B)",
    "barrier": "a barrier is a `when`, on dates or on lowest(A) or highest(A)",
}


class Contract(Model):
    """What is paid, and when."""

    underlyings: tuple[StrictStr, ...] | None = Field(default=None, min_length=1)
    start: Date | None = Field(default=None, description="The day on which it begins, past or to come.")
    expiry: Time
    calendar: Codes | None = Field(default=None, description="Whose business days its dates are rolled to.")
    roll: Roll | None = Field(default=None, description='How they are rolled. Left out, "following".')
    payment_calendar: Codes | None = Field(default=None, description="Left out, it is `calendar`.")
    payment_lag: Lag | None = Field(
        default=None, description="Business days from each observation or exercise to its payment."
    )
    currency: CurrencyCode | None = Field(
        default=None, description="What it pays in. Left out, the one its underlyings share, or the market's."
    )
    funding_spread: Rate | None = Field(
        default=None, description="Added to the rate that discounts the payments, and not to growth."
    )
    payoff: Annotated[Any, PayoffSlot(Payoff)] | None = None
    exercise: Annotated[Exercise, Slot(Exercise)] = Field(default_factory=European)
    averaging: Annotated[Averaging, Slot(Averaging)] | None = None
    combine: Annotated[Combine, Slot(Combine)] | None = None
    barrier: Annotated[Barrier, Slot(Barrier)] | None = None
    quantity: Real = 1.0
    terms: dict[StrictStr, Term] | None = Field(
        default=None, max_length=MAX_TERMS, description="Named numbers, for the events to read."
    )
    state: dict[StrictStr, Real] | None = Field(
        default=None, max_length=MAX_STATE, description="Named numbers that events change, as they are today."
    )
    events: tuple[Event, ...] | None = Field(default=None, min_length=1, max_length=MAX_EVENTS)

    @property
    def has_events(self) -> bool:
        """Whether it is written as events, or packaged as a payoff that stands for them."""
        return self.events is not None or isinstance(self.payoff, PackagedContract)

    @property
    def pays_later(self) -> bool:
        """Whether a lag or a list of dates may put a payment after its observation."""
        own = self.events is not None and any(event.paid not in (None, "expiry") for event in self.events)
        return own or self.payment_lag is not None or self.payment_calendar is not None

    @property
    def has_business_days(self) -> bool:
        return self.calendar is not None or self.pays_later

    @property
    def runs_on_dates(self) -> bool:
        """Whether it needs the day on which each of its times falls, and not only the years until then."""
        return self.start is not None or self.has_business_days

    def model_post_init(self, _: object, /) -> None:
        # Not a validator, which would make a book check each row's expiry on its own.
        if faults := list(self._form_faults()):
            refuse(faults)

    def _form_faults(self) -> Iterator[tuple[str, str]]:
        """The path and the message for each field that is missing, or that does not go with another."""
        if self.payoff is None and self.events is None:
            yield "payoff", "missing. Add it, or write the contract as [[contract.events]]"
            return
        if self.payoff is not None and self.events is not None:
            yield "events", "a contract has a payoff or events, not both. Remove one"
            return
        if self.roll not in (None, "none") and self.calendar is None:
            yield "roll", 'there is no calendar to roll on. Add one, such as calendar = "weekdays"'
        if self.start is not None and self.barrier is not None and self.barrier.hit is not None:
            yield "barrier.hit", "the history since contract.start says this. Remove it, or remove start"
        for name in ("terms", "state"):
            if self.events is None and getattr(self, name):
                yield name, "only [[contract.events]] read this. Remove it, or write the contract as events"
        if self.has_events:
            owner = "events" if self.payoff is None else f"the kind {self.payoff.kind!r}"
            for name, remedy in _AS_EVENTS.items():
                if not isinstance(getattr(self, name), European | None):
                    yield name, f"does not go with {owner}. Remove it. In events, {remedy}"

    def rules(self) -> Iterable[Rule]:
        yield from self._event_rules()
        yield from self._strike_rules()
        if self.payment_lag is not None:
            yield self._lag_caution()
        if isinstance(self.averaging, Geometric) and self.combine is not None:
            yield Rule(
                self._can_be_negative(),
                "averaging",
                "a geometric mean needs positive prices, which this `combine` does not give. Use arithmetic",
            )
        if isinstance(self.exercise, Bermudan):
            yield from self._schedule_rules("exercise.dates", self.exercise.dates)
        if self.averaging is not None:
            yield from self._schedule_rules("averaging.fixings", self.averaging.fixings)
        if self.barrier is not None:
            yield from self._schedule_rules("barrier.monitoring", self.barrier.monitoring)

    def _lag_caution(self) -> Rule:
        """Warns that a lag is approximate for payments that can arise between the contract's dates."""
        between_dates: Any = isinstance(self.exercise, American)
        if (barrier := self.barrier) is not None and barrier.continuous and not barrier.knocks_in:
            between_dates = between_dates | (barrier.rebate > 0)
        message = (
            "an American's exercise and a continuous barrier's rebate are taken to wait for as long as the "
            "payment of expiry does. Across a weekend or a holiday, that may be out by a few days' interest"
        )
        return Rule(between_dates, "payment_lag", message, caution=True)

    def _can_be_negative(self) -> Any:
        """Whether the combined price can be below 0, as a spread's or a long-short basket's can."""
        if isinstance(self.combine, Basket):
            return np.any(np.less(self.combine.weights, 0), axis=-1)
        return isinstance(self.combine, Spread)

    def _never_negative(self) -> Any:
        return np.logical_not(self._can_be_negative()) if self.combine is not None else True

    def _strike_rules(self) -> Iterable[Rule]:
        if isinstance(self.payoff, Vanilla) and self.payoff.floating:
            yield Rule(
                self.averaging is None, "payoff.strike", '"average" needs a [contract.averaging] table'
            )
        elif isinstance(self.payoff, Vanilla | Digital):
            yield Rule(
                (self.payoff.strike < 0) & self._never_negative(),
                "payoff.strike",
                "must be at least 0, except on a spread or a basket with a negative weight",
            )

    def _schedule_rules(self, path: str, times: Any) -> Iterable[Rule]:
        """Checks listed times for one after expiry or a repeat. Counts, words and `()` need no check."""
        if not isinstance(times, int | str | tuple):
            yield self._expiry_rule(path, times)
            repeated = np.any(np.diff(times, axis=-1) == 0, axis=-1)
            yield Rule(repeated, path, "lists the same time twice, and both count", caution=True)

    def _event_rules(self) -> Iterable[Rule]:
        """Checks that each event's dates are distinct, and that none is after expiry."""
        for index, event in enumerate(self.events or ()):
            path = f"events.{index}.dates" if self.payoff is None else "payoff"
            if isinstance(event.dates, int) and event.dates > 1:
                crowded = self.expiry / event.dates <= 2 * _ROUNDING
                yield Rule(crowded, path, "spreads several dates over no time. Give one date, or move expiry")
            elif not isinstance(event.dates, int | tuple | None):
                yield self._expiry_rule(path, event.dates)
                repeated = np.any(np.diff(event.dates, axis=-1) <= 2 * _ROUNDING, axis=-1)
                yield Rule(repeated, path, "has two dates at the same time. Keep one, or give each an event")

    def _expiry_rule(self, path: str, times: Any) -> Rule:
        late = np.max(times, axis=-1) > self.expiry + _ROUNDING
        return Rule(late, path, "has a date after expiry. Remove it, or move expiry")
