"""Value at risk by historical simulation: today's book, revalued under each past day's moves of the spots."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl
from pydantic_core import PydanticCustomError

from optframe.errors import DataError, SpecError, shown
from optframe.live.cautions import split_cautions
from optframe.live.diary import Source, as_days
from optframe.pricing.rows import Floats
from optframe.risks.scenarios import Scenario
from optframe.spec.history import History
from optframe.spec.numbers import Number

Levels: TypeAlias = float | str | Iterable[float | str]

_LONGEST_WEEKEND = 5  # days from one close to the next, over Easter
_COLUMNS = {
    "level": pl.Float64,
    "days": pl.Int64,
    "value_at_risk": pl.Float64,
    "expected_shortfall": pl.Float64,
    "error": pl.Float64,
    "days_left_out": pl.Int64,
    "missing": pl.Int64,
}


class PastDays(NamedTuple):
    """The days on which every spot's move is known."""

    dates: Sequence[date] = ()
    scenarios: Sequence[Scenario] = ()
    left_out: int = 0
    cautions: Sequence[str] = ()


def confidence_levels(given: Levels | None) -> list[float]:
    """Validates one level or several, such as 0.99 or "99%", and gives them as fractions in order."""
    if given is None:
        return []
    levels = []
    for each in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        try:
            level = Number(-math.inf, math.inf, percent=True).validate(each)
        except PydanticCustomError:
            level = math.nan
        if not 0.5 <= level < 1:
            cause = f"expected a level of confidence from 50% to under 100%, not {shown(each)}"
            raise SpecError(f'var: {cause}. Write 0.99 or "99%"')
        levels.append(level)
    return sorted(set(levels))


def past_days(history: History, names: Sequence[str], today: date | None) -> PastDays:
    """Turns each day of the history, up to `today`, into a scenario of the named spots' relative moves.

    A move runs from the close before. A day is left out if a name lacks either close, or after a long gap.
    """
    source, last = Source.of(history, names), today or date.max
    if absent := [name for name, series in zip(names, source.series, strict=True) if series is None]:
        cause = f"the book depends on {', '.join(absent[:10])}, and there are closes only of"
        remedy = f'Add them, or name the file: history = {{ {absent[0]} = "FILE" }}'
        raise DataError(f"var: {cause} {', '.join(list(history.closes)[:10])}. {remedy}")
    days = as_days(source.days_between(date.min, last))
    closes = source.on(days)[0]
    closes = np.where(closes > 0, closes, np.nan)
    moves = closes[:, 1:] / closes[:, :-1] - 1
    lacking, is_gap = np.isnan(moves), np.diff(days).astype(int) > _LONGEST_WEEKEND
    kept = ~lacking.any(axis=0) & ~is_gap
    reasons = [f"{name} lacks {n:,}" for name, n in zip(names, lacking.sum(axis=1), strict=True) if n][:10]
    if is_gap.any():
        reasons.append(f"{is_gap.sum():,} come over {_LONGEST_WEEKEND} days after the close before")
    if not kept.any():
        cause = f"the history has no day's move of every spot, up to {today or 'its end'}"
        raise DataError(f"var: {'; '.join([cause, *reasons])}. Give daily closes of the same days")
    cautions = [*source.notes(), *split_cautions(source, date.min, last)]
    if left_out := int((~kept).sum()):
        cautions.append(f"var: {left_out:,} of {len(kept):,} days' moves are left out: {'; '.join(reasons)}")
    scenarios = [Scenario.model_construct(spot=dict(zip(names, day, strict=True))) for day in moves.T[kept]]
    return PastDays(days[1:][kept].tolist(), scenarios, left_out, cautions)


def thin_tails(levels: Sequence[float], days: int) -> list[str]:
    """Warns of each level whose tail holds less than one of that many days."""
    return [
        f"var: {days:,} days are too few for a level of {100 * level:g}%, so it is only the worst day's loss"
        for level in levels
        if 0 < round(days * (1 - level), 9) < 1
    ]


def value_at_risk(levels: Sequence[float], outcomes: pl.DataFrame, left_out: int) -> pl.DataFrame:
    """Value at risk and expected shortfall at each level, from each day's `change`, `error` and `missing`.

    Of n days, they are the least and the mean of the ⌈n·(1 − level)⌉ largest losses. Both rise with every
    loss, so they are bounded by those of the losses less and plus their errors.
    """
    losses, errors = 0.0 - outcomes["change"].to_numpy(), outcomes["error"].to_numpy()
    rows = []
    for level in levels if len(losses) else ():
        count = max(math.ceil(round(len(losses) * (1 - level), 9)), 1)  # 500 × (1 − 0.99) is just over 5
        low, found, high = (_tail(losses + sign * np.nan_to_num(errors), count) for sign in (-1, 0, 1))
        error = None if np.isnan(errors).any() else np.max([high - found, found - low])
        rows.append((level, len(losses), *found, error, left_out, outcomes["missing"].max()))
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def _tail(losses: Floats, count: int) -> Floats:
    """The least and the mean of that many of the largest losses."""
    largest = np.sort(losses)[-count:]
    return np.array([largest[0], largest.mean()])
