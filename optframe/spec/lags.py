"""Turns a contract's payment dates into the years for which each payment waits."""

from typing import Any

from optframe.spec.clock import Clock
from optframe.spec.contract import Contract
from optframe.spec.events import Event
from optframe.spec.exercise import American, Bermudan
from optframe.spec.model import Model
from optframe.spec.schedules import EXPIRY, payment_dates, placed
from optframe.spec.times import Dates


class Delays(Model):
    """What is observed at each of `times` is paid that entry of `delays` later. Both are in years."""

    times: Any
    delays: Any


class DelayedEvent(Event):
    """An event whose payments wait. Its `paid` is None."""

    payment_lag: Delays


def with_delays(contract: Contract, clock: Clock) -> Contract:
    """A contract that has been `written_out`, with `Delays` in place of each lag and list of payment dates.

    Its own `payment_lag` then holds those of its built-in parts' dates, and last that of expiry.
    """
    if not contract.pays_later:
        return contract
    schedules = [Dates([contract.expiry])]
    if isinstance(contract.exercise, Bermudan):
        schedules.append(contract.exercise.dates)
    # An American has one delay throughout, which is expiry's.
    if (barrier := contract.barrier) and not (barrier.continuous or isinstance(contract.exercise, American)):
        schedules.append(barrier.monitoring)
    with placed("contract.payment_lag"):
        listed = Dates(when for each in schedules for when in _listed(each, contract))
        changes: dict[str, Any] = {"payment_lag": _delays(contract, clock, listed, None)}
    if contract.events is not None:
        changes["events"] = tuple(_delayed(contract, clock, *each) for each in enumerate(contract.events))
    return contract.model_copy(update=changes)


def _delayed(contract: Contract, clock: Clock, place: int, event: Event) -> Event:
    """The event at that place with its payment's `Delays`, unless it pays nothing or pays at expiry."""
    if event.pay is None or event.paid == EXPIRY:
        return event
    with placed(f"contract.events.{place}.paid" if event.paid else "contract.payment_lag"):
        delays = _delays(contract, clock, _listed(event.dates, contract), event.paid)
    fields: dict[str, Any] = vars(event) | {"paid": None, "payment_lag": delays}
    return DelayedEvent.model_construct(**fields)


def _listed(schedule: Any, contract: Contract) -> Dates:
    """The schedule's dates if it is a list, and otherwise expiry alone.

    A count is still a count here only if expiry is no date, and a lag is then refused.
    """
    return schedule if isinstance(schedule, Dates) else Dates([contract.expiry])


def _delays(contract: Contract, clock: Clock, dates: Dates, paid: Any) -> Delays:
    """The years from each date to its payment, for the dates to come, or for the last if all are past.

    `paid` is an event's field of that name, or None for the contract's own lag.
    """
    paid_on = payment_dates(contract, clock, dates, paid)
    observed = list(map(clock.contract_years, dates))
    settled = list(map(clock.contract_years, paid_on))
    pairs = sorted({(time, max(later - time, 0.0)) for time, later in zip(observed, settled, strict=True)})
    to_come = [pair for pair in pairs if pair[0] >= 0]
    times, delays = zip(*(to_come or pairs[-1:]), strict=True)
    return Delays.model_construct(times=times, delays=delays)
