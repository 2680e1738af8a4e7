"""Signs that a history is not the one that a contract observed."""

import math
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from optframe.histories.jumps import jumps
from optframe.live.diary import Source

# A log price seldom moves by more than _SUDDEN_MOVE + _DAILY_MOVE·√days.
_SUDDEN_MOVE, _DAILY_MOVE = 0.1, 0.02
_NEXT_CLOSE = np.timedelta64(5, "D")


def split_cautions(source: Source, first: date, last: date) -> Iterator[str]:
    """Warns of jumps from one close to the next, within those days, that look like splits or bad prices."""
    for name, series in zip(source.names, source.series, strict=True):
        if series is None:
            continue
        within = (
            (series.days >= np.datetime64(first)) & (series.days <= np.datetime64(last)) & (series.closes > 0)
        )
        days, closes = series.days[within], series.closes[within]
        for at, guess in jumps(closes):
            if days[at + 1] - days[at] <= _NEXT_CLOSE:
                yield (
                    f"history: {name} jumps from {closes[at]:g} to {closes[at + 1]:g} on {days[at + 1]}, "
                    f"which looks like {guess}. After a split, restate the earlier closes and any strike "
                    "in today's shares"
                )


def spot_cautions(source: Source, spots: Sequence[float], today: date) -> Iterator[str]:
    """Warns of each asset whose latest close is further from its spot than a price is likely to move."""
    for name, series, spot in zip(source.names, source.series, spots, strict=True):
        if series is None:
            continue
        known = np.flatnonzero((series.days <= np.datetime64(today)) & (series.closes > 0))
        if not len(known):
            continue
        day, close = series.days[known[-1]].item(), series.closes[known[-1]]
        reach = math.exp(_SUDDEN_MOVE + _DAILY_MOVE * math.sqrt((today - day).days))
        if not close / reach <= spot <= close * reach:
            yield (
                f"history: {name} closed at {close:g} on {day}, which is far from its spot of {spot:g}. "
                "Check that both are of the same asset, in the same units, and on the same side of any split"
            )
