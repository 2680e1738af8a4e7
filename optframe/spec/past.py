"""What the dates before `valuation_date` would have done. Pricing skips them, and must say so."""

import functools
import operator
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from optframe.spec.clock import Clock
from optframe.spec.contract import Contract
from optframe.spec.contract_dates import knows_its_past, named, written_times
from optframe.spec.deal import Deal
from optframe.spec.events import Event, PackagedContract, expressions_of
from optframe.spec.expressions import EXTREMES, Node, parse
from optframe.spec.model import Rule
from optframe.spec.packaging import asset_names, named_numbers
from optframe.spec.schedules import dated, payment_dates, written_out
from optframe.spec.times import Dates

# A past fixing has its price in `past_fixings`, and an option that is still held was not exercised.
_ACCOUNTED_FOR = ("contract.averaging.fixings", "contract.exercise.dates")


def past_cautions(deal: Deal, clock: Clock) -> Iterator[str]:
    """Warnings that name the skipped dates which could have changed the price."""
    if deal.contract.has_events:
        yield from _PastEvents(deal, clock).cautions()
        return
    for path, schedule in written_times(dated(deal.contract, clock)):
        if path not in _ACCOUNTED_FOR and (past := _passed(schedule, clock)):
            assumed = "Check that nothing happened then"
            if path == "contract.barrier.monitoring":
                if knows_its_past(deal.contract):
                    continue
                assumed = "The barrier is taken not to have been hit. Say which with contract.barrier.hit"
            yield f"{path}: {_skipped(past)}. {assumed}"


def past_faults(deal: Deal, clock: Clock, numbers: Mapping[str, Any]) -> Iterator[Rule]:
    """Where no price could be right without the past. `numbers` may hold a book's columns."""
    if deal.contract.has_events:
        yield from _PastEvents(deal, clock).faults(numbers)
    else:
        yield from fixing_faults(deal.contract, clock)


def fixing_faults(contract: Contract, clock: Clock) -> list[Rule]:
    """A broken rule if fixing dates have passed, and `past_fixings` does not have one price for each."""
    if contract.averaging is None:
        return []
    averaging: Any = dated(contract, clock).averaging
    past, given = len(_passed(averaging.fixings, clock)), len(averaging.past_fixings)
    if past in (0, given):
        return []
    cause = f"has {given} prices for {past} fixing dates before valuation_date"
    return [Rule(True, "contract.averaging.past_fixings", f"{cause}. Give one price for each")]


def _passed(schedule: Any, clock: Clock) -> list[date]:
    """The schedule's dates that are before the valuation date, in order. Only a list can have any."""
    listed = schedule if isinstance(schedule, Dates) else ()
    dates = [when for when in listed if isinstance(when, date) and clock.contract_years(when) < 0]
    return sorted(dates, key=clock.contract_years)


def _skipped(dates: Sequence[date]) -> str:
    return f"{named(dates)} {'is' if len(dates) == 1 else 'are'} before valuation_date, and skipped"


class _PastEvents:
    """A contract's events, sorted into what has passed and what is to come."""

    def __init__(self, deal: Deal, clock: Clock) -> None:
        self.clock, self.package = clock, deal.contract.payoff
        self.assets = asset_names(deal.contract, deal.underlyings)
        contract = written_out(deal.contract, deal.underlyings, clock)
        self.events, self.terms = contract.events or (), named_numbers(contract).terms
        self.past = [_passed(event.dates, clock) for event in self.events]
        self.contract, self.expiry = contract, clock.contract_years(contract.expiry)

    @functools.cached_property
    def to_come(self) -> list[Event]:
        """The events that have a date left, in the order in which they next happen."""
        pairs = zip(self.events, self.past, strict=True)
        left = [event for event, past in pairs if not past or len(past) < len(event.dates or ())]
        return sorted(left, key=lambda event: round(min(self._next_time(event), self.expiry), 12))

    def cautions(self) -> Iterator[str]:
        """A warning for each list of skipped dates, with what the price assumes, and for unused fields."""
        by_dates: dict[tuple[date, ...], list[tuple[str, str]]] = {}
        for index, (event, past) in enumerate(zip(self.events, self.past, strict=True)):
            for assumption in self._assumptions(event) if past else ():
                by_dates.setdefault(tuple(past), []).append((self._place(index), assumption))
        for dates, found in by_dates.items():
            places, assumptions = map(dict.fromkeys, zip(*found, strict=True))
            yield f"{', '.join(places)}: {_skipped(dates)}. {'. '.join(assumptions)}"
        yield from self._unused_field_cautions()

    def _unused_field_cautions(self) -> Iterator[str]:
        """Warns of a package's field that is given, but that a date to come sets before it is read."""
        if self.package is None:
            return
        for name in _set_by(self.to_come):
            is_given = name in self.package.model_fields_set and getattr(self.package, name) is not None
            if is_given and not self._is_read_as_it_stands(name):
                yield f"contract.payoff.{name}: is not used, since the date that sets it is still to come"

    def faults(self, numbers: Mapping[str, Any]) -> Iterator[Rule]:
        """Rules against a contract that has surely ended, or whose state cannot be up to date."""
        for index, event in enumerate(self.events):
            if self.past[index] and event.end and event.when is None:
                ended = self.past[index][0].isoformat()
                cause = f"the contract ended on {ended}, before valuation_date"
                yield Rule(True, self._place(index), f"{cause}. Check both, or take it out of the book")
                return
        for name in self._live_state:
            yield from self._state_faults(name, numbers)

    def _assumptions(self, event: Event) -> Iterator[str]:
        """Sentences that say what the price assumes by skipping this event's past dates."""
        if event.end or event.choice:
            yield "The contract is taken not to have ended then"
        elif event.paid == "expiry":
            yield "What was earned then is not in the price. Add what is still owed as an event at expiry"
        elif self._is_not_yet_paid(event):
            yield "What was earned then and is not yet paid is not in the price"
        if not set(self._live_state).isdisjoint(event.set or ()):
            yield self._state_assumption()
        # A package's history says how far the path has gone.
        calls = {node.value for each in self.to_come for node in _nodes(each) if node.kind == "call"}
        if not calls.isdisjoint(EXTREMES) and not self._history:
            yield "The contract has begun, but lowest and highest see only the path from today"

    def _is_not_yet_paid(self, event: Event) -> bool:
        """Whether the event has a date that is past, but whose payment is not."""
        if event.pay is None or not self.contract.pays_later:
            return False
        dates: Any = event.dates
        pairs = zip(dates, payment_dates(self.contract, self.clock, dates, event.paid), strict=True)
        years = self.clock.contract_years
        return any(years(observed) < 0 <= years(paid) for observed, paid in pairs)

    def _state_assumption(self) -> str:
        """A sentence that says which fields must account for the past, or which state is taken as 0."""
        if self.package is None:
            fields = [f"contract.state.{name}" for name in self._live_state]
        else:
            given = [name for name in self._live_state if getattr(self.package, name, None) is not None]
            fields = self._history or given
            if missing := [name for name in self._live_state if name not in fields and not self._history]:
                return f"The price is as if {', '.join(missing)} stood at 0 after them"
        return f"Check that the past is counted in {', '.join(fields)}"

    def _state_faults(self, name: str, numbers: Mapping[str, Any]) -> Iterator[Rule]:
        """Refuses a state of 0 if the last past date to set it surely made it positive."""
        _, index, day = max(
            (self.clock.contract_years(day), index, day)
            for index, event in enumerate(self.events)
            if name in (event.set or ())
            for day in self.past[index]
        )
        event, table = self.events[index], "state" if self.package is None else "payoff"
        path = f"contract.{table}.{name}"
        # A package may hold its past in fields of other names.
        if event.when is not None or event.set is None or (path not in numbers and self._history):
            return
        stale = self._is_positive(parse(event.set[name]), numbers) & (numbers.get(path, 0.0) == 0)
        cause = f"it was set on {day.isoformat()}, before valuation_date"
        if path in numbers:
            yield Rule(stale, path, f"cannot be 0, since {cause}. Give the {name} as it stands")
        elif hasattr(self.package, name):
            yield Rule(stale, path, f"missing, and {cause}. Give the {name} as it stands")
        else:
            remedy = "Write the contract as events, with that in its state"
            yield Rule(stale, "contract.payoff", f"has no field for its {name}, and {cause}. {remedy}")

    def _is_positive(self, node: Node, numbers: Mapping[str, Any]) -> Any:
        """Whether the expression is above 0 at any prices and state: a boolean, or one for each row."""
        if node.kind == "number":
            return node.value > 0
        if node.kind == "name":
            return node.value in self.assets or self._is_positive_term(node.value, numbers)
        each = [self._is_positive(operand, numbers) for operand in node.operands]
        if node.kind == "call" and node.value == "max":
            return functools.reduce(operator.or_, each)
        if (node.kind == "arithmetic" and "-" not in node.value) or node.value in ("min", "sqrt", *EXTREMES):
            return functools.reduce(operator.and_, each)
        return False

    def _is_positive_term(self, name: str, numbers: Mapping[str, Any]) -> Any:
        path = f"contract.{'terms' if self.package is None else 'payoff'}.{name}"
        is_one_number = isinstance(self.terms.get(name), float)
        return is_one_number and numbers[path] > 0

    def _is_read_as_it_stands(self, name: str) -> bool:
        """Whether a date to come reads this state before it has been set afresh."""
        for event in self.to_come:
            if name in _names(event):
                return True
            if event.when is None and name in (event.set or ()):
                break
        return False

    def _next_time(self, event: Event) -> float:
        """The years until the event's next date. A count spreads its dates evenly up to expiry."""
        if isinstance(event.dates, Dates):
            return min(years for years in map(self.clock.contract_years, event.dates) if years >= 0)
        return float(self.expiry / (event.dates or 1))

    @functools.cached_property
    def _live_state(self) -> list[str]:
        """The state variables that a past date may have set, and that the price depends on."""
        past = [event for event, dates in zip(self.events, self.past, strict=True) if dates]
        return list(filter(self._is_read_as_it_stands, _set_by(past)))

    @property
    def _history(self) -> list[str]:
        """The fields in which a packaged contract says what has happened so far."""
        return list(self.package.history()) if isinstance(self.package, PackagedContract) else []

    def _place(self, index: int) -> str:
        """The dotted path at which to report on the event with that index."""
        return f"contract.events.{index}.dates" if self.package is None else "contract.payoff"


def _set_by(events: Sequence[Event]) -> list[str]:
    """The names of the state variables that the events set, each once and in order."""
    return list(dict.fromkeys(name for event in events for name in event.set or ()))


def _nodes(event: Event) -> list[Node]:
    return [node for _, _, tree in expressions_of(event) for node in tree.walk()]


def _names(event: Event) -> set[str]:
    return {node.value for node in _nodes(event) if node.kind == "name"}
