"""Splits vega by expiry and rho by pillar.

Shifting a curve moves the value at each pillar, so by the chain rule the Greek is a sum over the pillars:

    Greek = Σ (∂price / ∂valueᵢ) · (∂valueᵢ / ∂shift)

Each term is one tenor bucket. What has no curve has one bucket, at expiry. On a smile, a tenor's bucket is
split again by strike. The model itself says which of its numbers a shift moves (see `shifting`).
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optframe.pricing.axes import Axis, parameter_axes
from optframe.pricing.rows import Floats, Indices, Mask, Rows
from optframe.risks.shifting import age_of, own_number, slopes

TENORS = {"1w": 7 / 365, "1m": 1 / 12, "3m": 0.25, "6m": 0.5, "1y": 1.0, "2y": 2.0, "5y": 5.0, "10y": 10.0}
MOST_COSTLY_TENORS = 12
"""Where each bucket is costly, a curve with more pillars than this is bucketed by `TENORS`."""
_ROUNDING = 1e-13


class Bucket(NamedTuple):
    """Holds one part of a Greek, with an entry for each row."""

    years: Floats
    value: Floats
    error: Floats
    strike: Floats | None = None


class Split(NamedTuple):
    """Holds a Greek by tenor, and by tenor and strike. Off a smile, the two lists are the same."""

    by_tenor: list[Bucket]
    by_strike: list[Bucket]

    def scaled(self, unit: float) -> "Split":
        """The same split in another unit, such as per volatility point."""
        by_tenor, by_strike = (
            [bucket._replace(value=bucket.value * unit, error=bucket.error * unit) for bucket in buckets]
            for buckets in self
        )
        return Split(by_tenor, by_strike)


@dataclass(frozen=True)
class Pillar:
    """Describes one time on a curve, or several neighbours that share a bucket."""

    axis: Axis
    """The axis of the derivative to the curve's value there."""
    years: Floats
    weight: Floats
    """How fast that value rises with the shift."""
    strikes: Floats | None = None
    """(buckets, rows), on a smile. `axis` is then the range of those buckets, which move together."""

    @property
    def buckets(self) -> Sequence[int]:
        """The axis of each strike's bucket. There are none off a smile."""
        return self.axis if self.strikes is not None and isinstance(self.axis, range) else ()


def pillars(rows: Rows, part: str) -> list[Pillar]:
    """The pillars that matter to the vega or the rho of the part at that path, or none if it has no curve."""
    found, moved = [], slopes(rows, part)
    for path, weights in moved.items():
        times_path = f"{path.rpartition('.')[0]}.times"  # every `Curve` has these beside its values
        if times_path not in rows.layout.places or own_number(rows, times_path).shape != weights.shape:
            return []
        times, axes = own_number(rows, times_path) - age_of(rows)[:, None], parameter_axes(rows)
        # Curves are interpolated between neighbours, so nothing past the first pillar after expiry counts.
        count = 1 + int((times <= own_number(rows, "contract.expiry")[:, None]).sum(axis=1).max())
        times, weights, first_axis = times[:, :count], weights[:, :count], axes[f"{path}.0"]
        can_merge = (times == times[0]).all() and (weights == weights[:, :1]).all()
        if rows.problem.has_events and can_merge and times.shape[1] > MOST_COSTLY_TENORS:
            # Each bucket of a contract of events costs several prices, so neighbouring pillars share one.
            ends = np.unique([*np.searchsorted(times[0], list(TENORS.values()), "right"), 0, times.shape[1]])
            found += [
                Pillar(range(first_axis + start, first_axis + stop), times[:, stop - 1], weights[:, start])
                for start, stop in itertools.pairwise(ends.tolist())
            ]
        else:
            found += [Pillar(first_axis + k, times[:, k], weights[:, k]) for k in range(times.shape[1])]
    return found


def pillars_or_numbers(rows: Rows, part: str) -> list[Pillar]:
    """As `pillars`, but with no curve each number that the shift moves is a pillar at expiry.

    This serves a part that has no Greek of its own to put there, such as a foreign rate that is flat.
    """
    axes, expiry = parameter_axes(rows), own_number(rows, "contract.expiry")
    return pillars(rows, part) or [Pillar(axes[path], expiry, x) for path, x in slopes(rows, part).items()]


def split_by_pillar(
    curve: list[Pillar],
    kept: Indices,
    found: Mapping[tuple[Axis, ...], Floats],
    whole: Floats | None,
    expiry: Floats,
) -> tuple[Split, Mask]:
    """Splits a Greek into buckets, and marks the rows in which those do not add up to it.

    `found` holds the derivatives, and `whole` the Greek, as (2, rows): values, then errors. These and
    `expiry` are for the rows that were `kept` of those that the pillars describe. With no `whole`, the Greek
    is the sum of its parts.
    """
    if not curve:
        alone = [Bucket(expiry, *(np.zeros((2, len(kept))) if whole is None else whole))]
        return Split(alone, alone), np.zeros(len(kept), bool)

    def weighted(pillar: Pillar, axis: Axis) -> Floats:
        weight = pillar.weight[kept]
        value, error = found[axis,]
        return np.array([weight * value, np.abs(weight) * error])

    parts = [weighted(pillar, pillar.axis) for pillar in curve]
    by_tenor, inconsistent = _adding_up(parts, np.sum(parts, axis=0) if whole is None else whole)
    split = Split([], [])
    for pillar, total in zip(curve, by_tenor, strict=True):
        bucket = Bucket(pillar.years[kept], total[0], total[1])
        split.by_tenor.append(bucket)
        if pillar.strikes is None:
            split.by_strike.append(bucket)
            continue
        by_strike, missed = _adding_up([weighted(pillar, axis) for axis in pillar.buckets], total)
        for (value, error), strike in zip(by_strike, pillar.strikes[:, kept], strict=True):
            split.by_strike.append(Bucket(bucket.years, value, error, strike))
        inconsistent |= missed
    return split, inconsistent


def _adding_up(parts: list[Floats], whole: Floats) -> tuple[Floats, Mask]:
    """Adjusts the parts to add up to the whole, and marks the rows in which their errors do not allow that.

    Parts that were found by differences or on a coarser grid miss the whole a little. Each takes a share of
    the gap in proportion to its error, and its error grows by as much, so that it is still a bound.
    """
    values, errors = np.stack(parts, axis=1)
    gap, slack = whole[0] - values.sum(axis=0), errors.sum(axis=0)
    inconsistent = np.abs(gap) > slack + whole[1]
    # An error is NaN where the solver has no bound. A gap of mere rounding would only spoil exact zeros.
    closed = ~inconsistent & (slack > 0) & (np.abs(gap) > _ROUNDING * np.abs(values).sum(axis=0))
    moves = np.divide(gap * errors, slack, out=np.zeros_like(errors), where=closed)
    return np.stack([values + moves, errors + np.abs(moves)], axis=1), inconsistent
