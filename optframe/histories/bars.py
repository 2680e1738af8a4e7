"""Recognises one asset's open, high, low, close and volume from their numbers, whatever their names."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_FEWEST_ROWS = 4
_NEARLY_ALWAYS = 0.95  # vendors' highs and lows have their slips
_WIDEST_RANGE = 8  # in typical moves from one row to the next; a random walk's range is about 2
_CLEARLY_NEARER = 0.6


@dataclass(frozen=True)
class Bars:
    """Names one asset's close, which is None if it cannot be told from the open, and any adjusted close."""

    close: str | None
    adjusted: str | None = None


def find_bars(prices: Mapping[str, Floats]) -> Bars | None:
    """Finds the close among columns that are one asset's bars. Gives None unless two are a high and a low.

    `prices` has the columns in the file's order, each with its oldest row first.
    """
    complete = np.all([values > 0 for values in prices.values()], axis=0)
    if not 3 <= len(prices) <= 12 or complete.sum() < _FEWEST_ROWS:
        return None
    logs = {name: np.log(values[complete]) for name, values in prices.items()}
    ranges = [(high, low, _inside(logs, high, low)) for high, low in permutations(logs, 2)]
    high, low, inside = max(ranges, key=lambda found: len(found[2]))
    # Three columns in a fixed order may well be three assets, unless the middle one touches the others.
    if not inside or (len(inside) == 1 and not any((logs[inside[0]] == logs[e]).any() for e in (high, low))):
        return None
    # An adjusted close is the close times a factor that seldom changes, and stands after it.
    adjusted_from = {
        later: name
        for name in inside
        for later in list(logs)[list(logs).index(name) + 1 :]
        if later not in (high, low) and _is_scaled(logs[later], logs[name])
    }
    open_and_close = [name for name in inside if name not in adjusted_from]
    close = _close(logs, open_and_close, high, low)
    return Bars(close, next((later for later, name in adjusted_from.items() if name == close), None))


def is_volume(values: Floats) -> bool:
    """Whether the values look like volumes: whole numbers that jump from row to row as no price does."""
    counts = values[values > 0]
    whole = len(counts) >= _FEWEST_ROWS and bool((counts == np.round(counts)).all())
    return whole and bool(np.median(np.abs(np.diff(np.log(counts)))) > 0.12)


def _inside(logs: Mapping[str, Floats], high: str, low: str) -> list[str]:
    """The columns between two others, if those are as close together as a high and a low are."""
    width = logs[high] - logs[low]
    if not 0 < width.mean() < _WIDEST_RANGE * np.abs(np.diff(logs[high])).mean():
        return []
    others = (name for name in logs if name not in (high, low))
    return [n for n in others if np.mean((logs[low] <= logs[n]) & (logs[n] <= logs[high])) >= _NEARLY_ALWAYS]


def _is_scaled(one: Floats, other: Floats) -> bool:
    """Whether two series of log prices differ by an amount that seldom changes."""
    steps = np.abs(np.diff(one - other))
    return bool(np.median(steps) <= 1e-3 * np.median(np.abs(np.diff(other))))


def _close(logs: Mapping[str, Floats], ends: list[str], high: str, low: str) -> str | None:
    """Tells which of the two `ends` is the close and not the open, or gives None if that is unclear."""
    if len(ends) != 2:
        return None
    first, second = ends
    # An open is near the close before it, while a close is two sessions away from the open before it.
    gaps = {c: np.abs(logs[o][1:] - logs[c][:-1]).mean() for o, c in ((first, second), (second, first))}
    nearest = min(gaps, key=gaps.__getitem__)
    if gaps[nearest] < _CLEARLY_NEARER * max(gaps.values()):
        return nearest
    # Failing that, trust the usual order of open, high, low and close.
    order = [name for name in logs if name in (*ends, high, low)]
    return second if order == [first, high, low, second] else None
