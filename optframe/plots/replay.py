"""The plot of a replay: the prices against the contract's levels, and each payment."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optframe.form.clauses import Clause
from optframe.form.expressions import (
    Comparison,
    Constant,
    Expression,
    Extreme,
    Observable,
    Price,
    Term,
    Touch,
)
from optframe.form.from_parts import combined_price
from optframe.plots.canvas import COLOURS, plain, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from optframe.live.replaying import Replay

_MOST_TESTED = 2
_MOST_MARKED = 60  # dates; with more, a level is drawn as a line
_LEVEL_COLOURS = COLOURS[-2:0:-1]


class _Level(NamedTuple):
    """A barrier, strike or other level: its `values` on `days`, and the amount `tested` against it."""

    tested: Expression
    label: str
    days: Any
    values: Any


def draw_replay(figure: Figure, replay: Replay, underlyings: Sequence[str], title: str | None) -> None:
    """Draws the closes, up to two other amounts that are held against levels, and the payments."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    levels, days = list(_levels(replay, len(underlyings))), replay.diary.days[: replay.reached]
    others = [*dict.fromkeys(x.tested for x in levels if not isinstance(x.tested, Price))][:_MOST_TESTED]
    heights = [3] * (1 + len(others)) + [2]
    figure.set_size_inches(8.5, 0.8 * sum(heights) + 0.6)
    closes, *tests, payments = map(styled, figure.subplots(len(heights), sharex=True, height_ratios=heights))
    if title:
        figure.suptitle(plain(title))
    for name, prices in zip(underlyings, replay.prices, strict=True):
        _draw_line(closes, days, prices[: replay.reached], label=plain(name))
    closes.set_ylabel("close")
    _draw_levels(closes, [level for level in levels if isinstance(level.tested, Price)])
    for axes, tested in zip(tests, others, strict=True):
        _draw_line(axes, days, replay.values(tested), color=COLOURS[-1])
        axes.set_ylabel("what is tested")
        _draw_levels(axes, [level for level in levels if level.tested == tested])
    _draw_payments(payments, replay)
    payments.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
    payments.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _draw_line(axes: Axes, days: Any, values: Any, **style: Any) -> None:
    known = np.isfinite(values)
    axes.plot(
        days[known], values[known], linewidth=1.2, marker="." if len(days) < _MOST_MARKED else "", **style
    )


def _draw_levels(axes: Axes, levels: list[_Level]) -> None:
    """Draws each distinct level, as a tick on each of its dates, or as a dashed line if those are many."""
    distinct = {(level.label, level.days.tobytes()): level for level in levels}
    for place, level in enumerate(distinct.values()):
        style: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2}
        if len(level.days) <= _MOST_MARKED:
            style = {"linestyle": "", "marker": "_", "markersize": 11, "markeredgewidth": 2}
        colour = _LEVEL_COLOURS[(place + 1) % len(_LEVEL_COLOURS)]
        axes.plot(level.days, level.values, color=colour, label=plain(level.label), **style)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _draw_payments(axes: Axes, replay: Replay) -> None:
    """Draws the payments, for the contract's quantity, on the dates on which they were earned."""
    amounts = np.zeros(replay.reached)
    for payment in replay.payments:
        amounts[payment.node] += payment.amount * replay.contract.quantity
    days, amounts = replay.diary.days[: replay.reached][amounts != 0], amounts[amounts != 0]
    axes.vlines(days, 0, amounts, color=COLOURS[0], linewidth=3 if len(days) <= _MOST_MARKED else 0.8)
    for day, amount in zip(days, amounts, strict=True) if len(days) <= 16 else ():
        axes.annotate(f"{amount:.5g}", (day, amount), (0, 2), textcoords="offset points", ha="center", size=8)
    axes.axhline(0, color=COLOURS[-1], linewidth=0.6)
    axes.margins(y=0.2)
    axes.set_ylabel("payment")


def _levels(replay: Replay, assets: int) -> Iterator[_Level]:
    """Yields the levels to draw, and last a plain option's strike. `assets` counts the underlyings.

    A level is the side of a comparison that reads nothing from the market, where the other side does.
    """
    days = replay.diary.days[: replay.reached]
    for clause in replay.function.form.clauses:
        due = replay.due(clause)[: replay.reached]
        for comparison in _comparisons(clause) if due.any() else ():
            level, tested = sorted(comparison.operands, key=lambda side: side.reads(Observable))
            if tested.reads(Observable) and not level.reads(Observable):
                # An extreme crosses a level when the price does.
                tested = tested.rewritten(lambda x: Price(x.asset) if isinstance(x, Extreme) else x)
                shown = slice(None) if any(x.reads(Extreme) for x in comparison.operands) else due
                yield _Level(tested, _label(level), days[shown], replay.values(level)[shown])
    contract = replay.contract
    if not contract.has_events and isinstance(strike := dict(contract.payoff or ()).get("strike"), float):
        # One date more than are ever marked, so that the strike is drawn as a line.
        nodes = np.linspace(0, len(days) - 1, _MOST_MARKED + 1).astype(int)
        yield _Level(combined_price(contract, assets), "strike", days[nodes], np.full(len(nodes), strike))


def _comparisons(clause: Clause) -> Iterator[Comparison]:
    """Yields every comparison in a clause, including those by which a barrier is touched."""
    for part in clause.walk():
        inside = part.crossed.walk() if isinstance(part, Touch) else [part]
        yield from (each for each in inside if isinstance(each, Comparison))


def _label(level: Expression) -> str:
    """A level's name in the legend: its first named term, or else its first number."""
    names = [part.name for part in level.walk() if isinstance(part, Term)]
    numbers = [f"{part.value:g}" for part in level.walk() if isinstance(part, Constant)]
    return (names or numbers or ["level"])[0].replace("breakpoints.0", "strike")
