"""A replay as rows, one for each date on which something happened."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from pydantic import BaseModel, ConfigDict

from optframe.live.opening import initial_name
from optframe.live.replaying import Replay
from optframe.spec.averaging import Geometric
from optframe.spec.calendars import day_of


class PastDate(BaseModel):
    """A date on which the contract paid, changed its state or ended."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    day: date
    paid: date | None
    """When the amount is paid. A day whose amounts are paid on different dates has a row for each."""
    amount: float
    """What is paid, for the contract's quantity."""
    ends: bool
    prices: dict[str, float | None]
    """The closes, by underlying."""
    state: dict[str, float | None]
    """The state variables, as they stand after the date."""


def past_dates(replay: Replay, underlyings: Sequence[str]) -> list[PastDate]:
    """A row for each node on which the contract paid, changed its state or ended, in order."""
    amounts: dict[int, dict[date | None, float]] = {}
    for payment in replay.payments:
        by_date, paid = amounts.setdefault(payment.node, {}), day_of(payment.paid)
        by_date[paid] = by_date.get(paid, 0.0) + payment.amount * replay.contract.quantity
    nodes = set(amounts) | ({replay.reached - 1} if replay.ended else set())
    for name, values in replay.states.items():
        changes = np.diff(values[: replay.reached], prepend=replay.opening_state[name])
        nodes.update(np.flatnonzero(changes).tolist())
    state = _shown_state(replay, underlyings)
    rows = []
    for node in sorted(nodes):
        payments = sorted(amounts.get(node, {None: 0.0}).items())
        rows += [
            PastDate(
                day=replay.day(node),
                paid=when,
                amount=amount + 0.0,
                ends=replay.ended and node == replay.reached - 1 and when == payments[-1][0],
                prices=dict(zip(underlyings, map(_finite_or_none, replay.prices[:, node]), strict=True)),
                state={name: _finite_or_none(values[node]) for name, values in state.items()},
            )
            for when, amount in payments
        ]
    return rows


def state_names(replay: Replay, underlyings: Sequence[str]) -> list[str]:
    return list(_shown_state(replay, underlyings))


def _shown_state(replay: Replay, underlyings: Sequence[str]) -> dict[str, np.ndarray]:
    """The state at each node, under the spec's own names, with an Asian's average in place of its sum."""
    initials = {initial_name(place): f"initial({name})" for place, name in enumerate(underlyings)}
    state = {initials.get(name, name): values for name, values in replay.states.items()}
    if (averaging := replay.contract.averaging) is not None:
        count = replay.diary.total("fixings").cumsum()
        mean = state.pop("total") / np.where(count > 0, count, np.nan)
        state["average"] = np.exp(mean) if isinstance(averaging, Geometric) else mean
    return state


def _finite_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
