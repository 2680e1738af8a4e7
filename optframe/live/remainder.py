"""What is left of a contract after its past: the same contract, with its state as if written by hand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from optframe.form.clauses import EXPIRY
from optframe.form.expressions import Extreme
from optframe.form.from_parts import combined_price
from optframe.live.diary import as_days
from optframe.live.opening import with_calls_replaced
from optframe.live.replaying import Payment, Replay
from optframe.spec.calendars import day_of
from optframe.spec.clock import Clock
from optframe.spec.contract import Contract
from optframe.spec.events import Event
from optframe.spec.exercise import European
from optframe.spec.expressions import EXTREMES
from optframe.spec.numbers import Real
from optframe.spec.packaging import asset_names, named_numbers
from optframe.spec.payoffs import Payoff
from optframe.spec.times import Dates

if TYPE_CHECKING:
    from jax import Array


class Cash(Payoff):
    """Pays `amount` at any price. It is what an option leaves once nothing more can happen to it."""

    kind: Literal["cash"] = "cash"
    amount: Real

    def value(self, price: Array) -> Array:
        return self.amount + 0.0 * price

    def expected(self, forward: Array, variance: Array) -> Array:
        return self.value(forward + variance)


def still_owed(replay: Replay, today: date) -> list[Payment]:
    """The payments that the past has fixed, and that are paid today or later."""
    return [payment for payment in replay.payments if day_of(payment.paid) >= day_of(today)]


def remainder(replay: Replay, underlyings: Sequence[str], clock: Clock) -> Contract:
    """The contract from the clock's today on. Its past dates stay, and are dropped as they become years."""
    assert clock.today is not None
    owed = still_owed(replay, clock.today)
    if replay.ended:
        return settled(replay.contract, owed, clock)
    if replay.contract.has_events:
        return _events_left(replay, underlyings, owed, clock)
    return _parts_left(replay, len(underlyings))


def settled(contract: Contract, owed: Sequence[Payment], clock: Clock) -> Contract:
    """What is left of a contract that has ended: only the payments that are `owed`.

    A contract of events pays each on its own date. Any other becomes `Cash` for their sum.
    """
    by_date = _by_date(owed, clock) or {0.0: 0.0}
    ended = {"expiry": [*by_date][-1], "payment_lag": None, "payment_calendar": None}
    if not contract.has_events:
        return _as_cash(contract, sum(by_date.values())).model_copy(update=ended)
    terms = {name: value for name, value in named_numbers(contract).terms.items() if name == "notional"}
    terms |= {f"_owed{k}": amount for k, amount in enumerate(by_date.values())}
    events = tuple(
        Event.model_construct(dates=Dates([when]), pay=f"_owed{k}") for k, when in enumerate(by_date)
    )
    return contract.model_copy(
        update=ended | {"payoff": None, "events": events, "terms": terms, "state": None}
    )


def past_the_barrier(contract: Contract, hit: bool, is_watched: bool) -> Contract:
    """What is left of a barrier option that was not knocked out.

    It keeps a barrier that was not `hit` and `is_watched` on some date to come. Otherwise it is the plain
    option, or only the rebate if it can no longer knock in.
    """
    barrier = contract.barrier
    assert barrier is not None
    if not hit and is_watched:
        return contract.model_copy(update={"barrier": barrier.model_copy(update={"hit": None})})
    if not hit and barrier.knocks_in:
        return _as_cash(contract, barrier.rebate)
    return contract.model_copy(update={"barrier": None})


def _as_cash(contract: Contract, amount: float) -> Contract:
    parts = {"payoff": Cash(amount=amount), "exercise": European(), "averaging": None, "barrier": None}
    return contract.model_copy(update=parts)


def _by_date(owed: Sequence[Payment], clock: Clock) -> dict[Any, float]:
    """The sum for each payment date, in order. One whose hour has passed today is paid now."""
    sums: dict[Any, float] = {}
    for payment in sorted(owed, key=lambda payment: clock.contract_years(payment.paid)):
        when = payment.paid if clock.contract_years(payment.paid) >= 0 else clock.today
        sums[when] = sums.get(when, 0.0) + payment.amount
    return sums


def _parts_left(replay: Replay, assets: int) -> Contract:
    """What is left of an option without events, with its past fixings and its barrier's state written in."""
    contract, nodes = replay.contract, replay.diary.nodes
    if contract.averaging is not None:
        prices = replay.values(combined_price(contract, assets))
        fixed = prices[np.sort(nodes["fixings"][nodes["fixings"] >= 0])]
        averaging = contract.averaging.model_copy(update={"past_fixings": tuple(fixed.tolist())})
        contract = contract.model_copy(update={"averaging": averaging})
    if contract.barrier is None:
        return contract
    is_watched = contract.barrier.continuous or bool((nodes["monitoring"] < 0).any())
    return past_the_barrier(contract, bool(replay.state.get("hit")), is_watched)


def _events_left(
    replay: Replay, underlyings: Sequence[str], owed: Sequence[Payment], clock: Clock
) -> Contract:
    """What is left of a contract of events, with today's state, its extremes so far, and what it owes."""
    contract, terms = replay.contract, dict(replay.contract.terms or {})
    assets = asset_names(contract, underlyings)

    def since_start(function: str, asset: str) -> str | None:
        """Rewrites `lowest(A)` or `highest(A)` to take in the past's extreme, which becomes a term."""
        place = assets.index(asset)
        extreme = Extreme(function, place)  # type: ignore[arg-type]
        if function not in EXTREMES or not replay.reached:
            return None
        terms[name := f"_{function}{place}"] = float(replay.path[extreme][replay.reached - 1])
        return f"{'min' if function == 'lowest' else 'max'}({function}(`{asset}`), {name})"

    events = [with_calls_replaced(event, since_start) for event in contract.events or ()]
    # What is owed goes first, so that nothing that happens today can cancel it.
    assert clock.today is not None
    now = Dates([clock.today if isinstance(clock.today, datetime) else datetime.combine(clock.today, time())])
    debts = []
    for place, (amount, paid) in enumerate(_debts(replay, owed, clock)):
        terms[name := f"_owed{place}"] = amount
        debts.append(Event.model_construct(dates=now, pay=name, paid=paid))
    changes = {"events": (*debts, *events), "terms": terms or None, "state": replay.state or None}
    return contract.model_copy(update=changes)


def _debts(replay: Replay, owed: Sequence[Payment], clock: Clock) -> Iterator[tuple[float, Any]]:
    """Yields each amount that is owed, with the `paid` of the event that will pay it.

    There are as many on every day of the contract's life, some of them 0, so that it keeps its program.
    """
    contract = replay.contract
    if any(event.paid == EXPIRY for event in contract.events or ()):
        yield sum((payment.amount for payment in owed if payment.deferred), 0.0), EXPIRY
    by_date = _by_date([payment for payment in owed if not payment.deferred], clock)
    for when, amount in by_date.items():
        yield amount, (when,) if contract.pays_later else None
    for _ in range(len(by_date), _most_on_their_way(replay)):
        yield 0.0, replay.schedules[EXPIRY].paid


def _most_on_their_way(replay: Replay) -> int:
    """The most payment dates that are awaited at once, before expiry."""
    first_observed: dict[date, date] = {}
    for place, event in enumerate(replay.contract.events or ()):
        if event.pay is not None and event.paid != EXPIRY and event.dates and not event.choice:
            for observed, paid in zip(*replay.schedules[f"events.{place}"], strict=True):
                observed, paid = day_of(observed), day_of(paid)
                if observed < min(paid, day_of(replay.contract.expiry)):
                    first_observed[paid] = min(observed, first_observed.get(paid, observed))
    paid_on, observed_on = as_days(first_observed), as_days(first_observed.values())
    # On each payment date, those awaited are the ones observed before it, less the ones paid before it.
    awaited = np.searchsorted(np.sort(observed_on), paid_on) - np.searchsorted(np.sort(paid_on), paid_on)
    return int(awaited.max(initial=0))
