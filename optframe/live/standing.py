"""Where a contract with a `start`, or a barrier that says whether it was hit, stands today."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from optframe.live.cautions import split_cautions, spot_cautions
from optframe.live.diary import Source
from optframe.live.opening import initial_name, refuse_a_written_past, with_initial_prices
from optframe.live.remainder import past_the_barrier, remainder, settled, still_owed
from optframe.live.replaying import Horizon, Replay, replayed
from optframe.spec.calendars import day_of
from optframe.spec.clock import Clock
from optframe.spec.contract import Contract
from optframe.spec.contract_dates import first_day
from optframe.spec.events import expressions_of
from optframe.spec.exercise import American
from optframe.spec.expressions import EXTREMES
from optframe.spec.layout import PlacedError
from optframe.spec.root import Spec
from optframe.spec.schedules import written_out
from optframe.spec.times import Dates


class Standing(NamedTuple):
    """Holds what is left of a contract today, with the warnings and the replay that led there."""

    contract: Contract
    """What is left to price, written out."""
    notes: Sequence[str] = ()
    spot_notes: Sequence[str] = ()
    """Warnings that hold at the spec's own spots only."""
    replay: Replay | None = None
    reads_spot: bool = False
    """Whether today's spots have become part of the contract, as its initial prices or an observation."""


def standing(spec: Spec) -> Standing:
    """Brings the spec's contract to its valuation date, by replaying whatever has passed since `start`."""
    clock, names = spec.clock, spec.underlyings
    contract = written_out(spec.contract, names, clock)
    if contract.start is None:
        return _as_the_barrier_says(contract, clock)
    contract = with_initial_prices(contract, names)
    assert clock.today is not None
    today, spots = day_of(clock.today), [spec.assets[name].spot for name in names]
    if first_day(contract) > today:
        for path, what, remedy in _watched_from_today(contract):
            raise PlacedError(path, f"{what} cannot be priced before contract.start. {remedy}")
    years_to_start = clock.contract_years(contract.start or today)
    if years_to_start > 0 or first_day(contract) > today:  # not yet started, so there is no past
        early = [
            f"{path}: {what} runs from now, a few hours before start"
            for path, what, _ in _watched_from_today(contract)
        ]
        return Standing(contract, early)
    if years_to_start == 0:
        contract = _struck_now(contract, spots)
        if not contract.has_events:
            return Standing(contract)
    else:
        refuse_a_written_past(spec.contract, contract.events)

    source = Source.of(spec.history, names)
    replay = replayed(contract, clock, source, _horizon(contract, clock, spots))
    notes = [*source.notes(), *replay.notes]
    if replay.reached:
        notes += split_cautions(
            source, first_day(contract), replay.day(replay.reached - 1) if replay.ended else today
        )
    if replay.ended:
        notes.append(_ending(replay, today))
    spot_notes = [] if replay.ended else list(spot_cautions(source, spots, today))
    return Standing(
        remainder(replay, names, clock), notes, spot_notes, replay, years_to_start == 0 or replay.reads_spot
    )


def _horizon(contract: Contract, clock: Clock, spots: Sequence[float]) -> Horizon:
    """Where the past stops: yesterday is over, and `spots` stand in for today's closes."""
    assert clock.today is not None
    today, end = clock.today.toordinal(), clock.contract_years(contract.expiry)

    def has_passed(when: date) -> bool:
        # The clock is slow to ask, and only near today do the hour and the zone matter.
        days = when.toordinal() - today
        return days < 0 if abs(days) > 2 else min(clock.contract_years(when), end) < 0

    yesterday = day_of(clock.today) - timedelta(days=1)
    return Horizon(yesterday, has_passed, spots, has_closed=clock.expiry_time is not None)


def _struck_now(contract: Contract, spots: Sequence[float]) -> Contract:
    """The contract on `start` itself, with the spots as initial prices that the Greeks will not move."""
    initial = {initial_name(place): spot for place, spot in enumerate(spots)}
    if contract.events is None or not (struck := initial.keys() & (contract.state or {})):
        return contract
    strike, *events = contract.events
    state = (contract.state or {}) | {name: initial[name] for name in sorted(struck)}
    # The event stays, with no date left, as it does on every later day.
    return contract.model_copy(
        update={"events": (strike.model_copy(update={"dates": Dates()}), *events), "state": state}
    )


def _watched_from_today(contract: Contract) -> Iterator[tuple[str, str, str]]:
    """Yields the path, name and remedy of each feature that solvers run from today, not from `start`."""
    daily = 'Write its dates as { every = "1d" }'
    if contract.barrier is not None and contract.barrier.continuous:
        yield "contract.barrier.monitoring", "a continuous barrier", daily
    if contract.averaging is not None and contract.averaging.continuous:
        yield "contract.averaging.fixings", "a continuous average", daily
    if isinstance(contract.exercise, American):
        yield "contract.exercise", "American exercise", 'Make it Bermudan, with dates = { every = "1d" }'
    trees = [tree for event in contract.events or () for _, _, tree in expressions_of(event)]
    if any(node.kind == "call" and node.value in EXTREMES for tree in trees for node in tree.walk()):
        yield "contract", "a continuous extreme", 'Watch the price on dates, such as { every = "1d" }'


def _ending(replay: Replay, today: date) -> str:
    """The note that says when the contract ended, and what it is still worth."""
    ended = f"the contract ended on {replay.day(replay.reached - 1)}"
    if not (owed := still_owed(replay, today)):
        return f"{ended} and has nothing left to pay, so it is worth 0"
    last = max(day_of(payment.paid) for payment in owed)
    return f"{ended}, and is worth only what it has still to pay, by {last}"


def _as_the_barrier_says(contract: Contract, clock: Clock) -> Standing:
    """The standing of a barrier option with no `start`, from its barrier's `hit` alone."""
    barrier = contract.barrier
    assert barrier is not None
    if barrier.hit and not barrier.knocks_in:
        note = (
            "contract.barrier.hit: the contract has ended and any rebate is taken as paid, so it is worth 0"
        )
        return Standing(settled(contract, (), clock), [note])
    listed = isinstance(barrier.monitoring, Dates)
    is_watched = not listed or any(clock.contract_years(when) >= 0 for when in barrier.monitoring)
    return Standing(past_the_barrier(contract, bool(barrier.hit), is_watched))
