"""Runs a contract's own function, `BoundContract.run`, on the closes of its past dates."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optframe.form.clauses import CONTINUOUSLY, EXPIRY, Clause, Form
from optframe.form.evaluation import COMPARISONS
from optframe.form.expressions import Comparison, Expression, Extreme, Observable, Operation, Price
from optframe.form.running import BoundContract, Observation
from optframe.live.binding import bound, path_observables, reads_ranges, whole_form
from optframe.live.diary import Diary, Floats, Source, trading_days
from optframe.spec.calendars import day_of
from optframe.spec.clock import Clock
from optframe.spec.contract import Contract
from optframe.spec.contract_dates import first_day
from optframe.spec.layout import PlacedError
from optframe.spec.packaging import named_numbers
from optframe.spec.schedules import Scheduled, payment_date, schedules

_TIE = 1e-11
_OTHER_DAYS = "other days"
_LONGEST_WEEKEND = 5  # days from one close to the next, over Easter


class Payment(NamedTuple):
    """Holds an amount that was fixed at a node, for a quantity of 1, and the date on which it is paid."""

    node: int
    amount: float
    paid: date
    deferred: bool
    """Whether the contract's terms put it off until expiry."""


class Horizon(NamedTuple):
    """Where the past stops."""

    last_day: date
    """The last day that is over."""
    has_passed: Callable[[date], bool]
    spots: Sequence[float] | None = None
    """The spots, which stand in for the closes of the day after `last_day`."""
    has_closed: bool = False
    """Whether the history's closes of that next day, if it has them, are taken before the spots."""


@dataclass
class Replay:
    """What a contract did, node by node. The nodes from `reached` on came after its end."""

    contract: Contract
    schedules: Mapping[str, Scheduled]
    diary: Diary
    function: BoundContract
    prices: Floats
    """The closes, as (assets, nodes), with NaN where the history has none."""
    path: Mapping[Observable, Floats]
    opening_state: Mapping[str, float]
    states: dict[str, Floats]
    """Each state variable's value after each node."""
    notes: list[str]
    reads_spot: bool
    """Whether a spot stood in for a close."""
    payments: list[Payment] = field(default_factory=list)
    reached: int = 0
    ended: bool = False

    @property
    def state(self) -> dict[str, float]:
        """The state variables as they stand after the last node that was reached."""
        if not self.reached:
            return dict(self.opening_state)
        return {name: float(values[self.reached - 1]) for name, values in self.states.items()}

    def day(self, node: int) -> date:
        day: date = self.diary.days[node].item()
        return day

    def seen(self, nodes: Any) -> Observation:
        """What the market showed at those nodes, in the form that the contract's function reads."""
        return Observation(nodes, self.prices[:, nodes], {key: x[nodes] for key, x in self.path.items()})

    def values(self, expression: Expression) -> Floats:
        """What an expression came to on each node that was reached."""
        nodes = slice(self.reached)
        with np.errstate(all="ignore"):
            found = self.function.value(
                expression, self.seen(nodes), {k: x[nodes] for k, x in self.states.items()}
            )
        return np.broadcast_to(found, self.reached)

    def due(self, clause: Clause) -> NDArray[np.bool_]:
        """Marks the nodes on which the clause is due."""
        return np.broadcast_to(
            self.function.is_due(clause, Observation(slice(None), None)), len(self.diary.days)
        )


def replayed(
    contract: Contract, clock: Clock, source: Source, horizon: Horizon, every_day: bool = False
) -> Replay:
    """Runs a written-out contract on its closes, up to the horizon, and gives what it did.

    `every_day` gives each of the history's days a node, whether or not the contract observes it.
    """
    if contract.averaging is not None and contract.averaging.continuous:
        cause = "a continuous average cannot be worked out from closes"
        raise PlacedError("contract.averaging.fixings", f'{cause}. Write {{ every = "1d" }}')
    form, listed = whole_form(contract, source.names), schedules(contract, clock)
    watched, notes = _watched_assets(form, len(source.names)), list[str]()
    last = min(horizon.last_day, day_of(contract.expiry))
    extra_days = {}
    if watched:
        extra_days[CONTINUOUSLY] = trading_days(contract, clock, last)
    if watched or every_day:
        extra_days[_OTHER_DAYS] = source.days_between(first_day(contract), last)
    everything = listed | {name: Scheduled(tuple(days), ()) for name, days in extra_days.items()}
    diary = Diary.of(contract, clock, everything, horizon.has_passed)

    closes, lows, highs = source.on(diary.days)
    closes = np.where(closes > 0, closes, np.nan)
    today = diary.days > np.datetime64(horizon.last_day)
    from_spot = today & (np.isnan(closes) | (not horizon.has_closed))
    if horizon.spots is not None:
        closes = np.where(from_spot, np.array(horizon.spots)[:, None], closes)
    # The contract begins at the close of its first day, so that day's range is none of its business.
    has_range = (diary.days > np.datetime64(first_day(contract))) & ~from_spot
    usable = has_range & reads_ranges(contract) & ~np.isnan(lows + highs)
    function = bound(contract, form, diary)
    path = path_observables(function, np.where(usable, lows, closes), np.where(usable, highs, closes))

    opening = named_numbers(contract).state if contract.has_events else function.state_today
    states = {name: np.full(len(diary.days), value, float) for name, value in opening.items()}
    replay = Replay(
        contract, listed, diary, function, closes, path, opening, states, notes, bool(from_spot.any())
    )
    _run(replay, clock, source, watched)
    if watched:
        without_range = (has_range & ~usable & ~np.isnan(closes))[watched, : replay.reached]
        notes += _watch_notes(
            replay, [source.names[asset] for asset in watched], watched, without_range, last
        )
    return replay


def _watched_assets(form: Form, count: int) -> list[int]:
    """The places of the assets whose continuous path the contract reads, among `count` underlyings."""
    if form.is_continuous:
        return list(range(count))
    return sorted({each.asset for each in form.observables if isinstance(each, Extreme)})


def _run(replay: Replay, clock: Clock, source: Source, watched: list[int]) -> None:
    """Advances the replay over its nodes. A missing close is an error, unless the contract ends before it."""
    needed = np.zeros(replay.prices.shape, bool)
    for clause in replay.function.form.clauses:
        for asset in {part.asset for part in clause.walk() if isinstance(part, Price)}:
            needed[asset] |= replay.due(clause)
    if watched:
        needed[watched] |= replay.diary.total(CONTINUOUSLY) > 0
    lacking = np.argwhere((needed & np.isnan(replay.prices)).T)
    stop = int(lacking[0, 0]) if len(lacking) else len(replay.diary.days)
    expiry = int(replay.diary.nodes[EXPIRY][0])
    # Expiry goes alone, so that its clauses are worked out once.
    with np.errstate(all="ignore"):
        if 0 <= expiry < stop:
            _advance(replay, expiry, clock)
            _advance(replay, expiry + 1, clock)
            replay.ended = True
        else:
            _advance(replay, stop, clock)
    if len(lacking) and not replay.ended:
        raise PlacedError("history", source.lack(int(lacking[0, 1]), replay.day(stop)))


def _advance(replay: Replay, stop: int, clock: Clock) -> None:
    """Runs the nodes before `stop`.

    They are run all at once on the state as it stands. That is right up to the first node that changes the
    state or ends the contract, so those are kept and the rest are run again.
    """
    clauses = tuple(x for x in replay.function.form.clauses if replay.due(x)[replay.reached : stop].any())
    function = replay.function._replace(form=Form(clauses))
    while replay.reached < stop and not replay.ended:
        first, before = replay.reached, replay.state
        outcome = function.run(replay.seen(slice(first, stop)), before, lambda place: _with_ties)
        goes_on, amounts = np.ones(stop - first, bool), []
        for clause, happens, amount in zip(clauses, outcome.happens, outcome.amounts, strict=True):
            takes_effect = goes_on & (np.asarray(happens) != 0)
            amounts.append(np.where(takes_effect, amount, 0.0))
            goes_on = goes_on & ~takes_effect if clause.end else goes_on
        changes = ~goes_on
        for name in function.form.state:
            changes = changes | (outcome.state[name] != before[name])
        count = int(changes.argmax()) + 1 if changes.any() else stop - first

        for name, value in outcome.state.items():
            replay.states[name][first : first + count] = value[:count] if np.ndim(value) else value
        for clause, paid in zip(clauses, amounts, strict=True):
            for at in paid[:count].nonzero()[0].tolist():
                replay.payments.append(_payment(replay, clause, first + at, float(paid[at]), clock))
        replay.reached, replay.ended = first + count, not goes_on[count - 1]


def _with_ties(operation: Operation, gap: Any, side: Any) -> Any:
    """Decides a comparison as a tie if its two sides are within rounding, and otherwise keeps `side`.

    So a close that is on a level in decimals, as 63.21 is 75% of 84.28, is not put off it.
    """
    if not isinstance(operation, Comparison):
        return side
    return np.where(np.abs(gap) < _TIE, COMPARISONS[operation.operator](0, 0), side)


def _payment(replay: Replay, clause: Clause, node: int, amount: float, clock: Clock) -> Payment:
    """The clause's payment at that node, with its payment date. An amount that is not finite is refused."""
    if not np.isfinite(amount):
        cause = f"an expression gives no finite number on {replay.day(node)}"
        raise PlacedError(
            "contract", f"{cause}. Check that day's closes, and each division, power and logarithm"
        )
    if clause.dates == CONTINUOUSLY:
        return Payment(node, amount, payment_date(replay.contract, clock, replay.day(node)), False)
    # The events at expiry share one name in the form, but each has its own payment date.
    events, schedule = replay.contract.events, clause.dates
    if events is not None:
        place = next(k for k, each in enumerate(replay.function.form.clauses) if each is clause)
        place = [k for k, event in enumerate(events) if not event.choice][place]
        schedule = f"events.{place}"
    paid = replay.schedules[schedule].paid[int((replay.diary.nodes[schedule] == node).argmax())]
    return Payment(node, amount, paid, events is not None and events[place].paid == EXPIRY)


def _watch_notes(
    replay: Replay, names: list[str], assets: list[int], without_range: NDArray[np.bool_], last: date
) -> Iterator[str]:
    """Warns where a continuous watch may have missed a touch: on days with no range, or in long gaps.

    `names` and `assets` are the watched ones. `without_range` marks those days, as (watched, nodes).
    """
    if closes_only := [name for name, days in zip(names, without_range, strict=True) if days.any()]:
        cause = (
            "has no highs and lows for"
            if reads_ranges(replay.contract)
            else "cannot combine the highs and lows of"
        )
        yield (
            f"history: {cause} {', '.join(closes_only)}, so the past was watched on closes alone. "
            "A level may have been touched between them"
        )
    end = [] if replay.ended else [np.datetime64(last) + 1]
    for name, asset in zip(names, assets, strict=True):
        known = ~np.isnan(replay.prices[asset, : replay.reached])
        days = np.array([*replay.diary.days[: replay.reached][known], *end], "datetime64[D]")
        gaps = np.diff(days).astype(int)
        if not replay.contract.calendar and len(gaps) and gaps.max() > _LONGEST_WEEKEND:
            at = gaps.argmax()
            yield (
                f"history: {name} has no close between {days[at]} and {days[at + 1]}, so those days were not "
                "watched. Add them"
            )
