"""Splits vega by expiry and rho by pillar.

Shifting a curve moves the value at each pillar, so by the chain rule the Greek is a sum over the pillars of
the price's derivative to that value. Each term is one rung. What has no curve has one rung, at expiry.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from optframe.books.grouping import Group
from optframe.pricing.derivatives import Axis
from optframe.pricing.greeks import parameter_axes
from optframe.pricing.rows import Floats, Rows
from optframe.risks.shifting import own_number, slopes
from optframe.spec.editing import as_data, changed
from optframe.spec.root import prototype

TENORS = {"1w": 7 / 365, "1m": 1 / 12, "3m": 0.25, "6m": 0.5, "1y": 1.0, "2y": 2.0, "5y": 5.0, "10y": 10.0}
_MOST_COSTLY_RUNGS = 12


class Rung(NamedTuple):
    """One entry a row."""

    years: Floats
    value: Floats
    error: Floats


@dataclass(frozen=True)
class Pillar:
    axis: Axis
    """Of the derivative to the curve's value there."""
    years: Floats
    weight: Floats
    """How fast that value rises with the shift."""


def pillars(rows: Rows, asset: int | None) -> list[Pillar]:
    """Those that matter to that asset's vega, or with None to rho. Empty where the model has no curve."""
    found, moved = [], slopes(rows, asset)
    for path, weights in moved.items():
        times_path = f"{path.rpartition('.')[0]}.times"
        if times_path not in rows.layout.places or own_number(rows, times_path).shape != weights.shape:
            return []
        times, axes = own_number(rows, times_path), parameter_axes(rows)
        # Curves are interpolated between neighbours, so nothing past the first pillar after expiry counts.
        count = 1 + int((times <= own_number(rows, "contract.expiry")[:, None]).sum(axis=1).max())
        times, weights, first = times[:, :count], weights[:, :count], axes[f"{path}.0"]
        alike = (times == times[0]).all() and (weights == weights[:, :1]).all()
        if rows.problem.has_events and alike and times.shape[1] > _MOST_COSTLY_RUNGS:
            # Each rung of a contract of events costs several prices, so neighbouring pillars share one.
            ends = np.unique([*np.searchsorted(times[0], list(TENORS.values()), "right"), 0, times.shape[1]])
            found += [
                Pillar(range(first + start, first + stop), times[:, stop - 1], weights[:, start])
                for start, stop in itertools.pairwise(ends.tolist())
            ]
        else:
            found += [Pillar(first + k, times[:, k], weights[:, k]) for k in range(times.shape[1])]
    return found


def with_surface_pillars(group: Group) -> Group:
    """The same contracts, with each surface's one shift written as a curve, so that vega has pillars."""
    changes: dict[str, Any] = {}
    rows = group.rows
    for name in group.spec.underlyings:
        path, times = f"assets.{name}.shifts", rows.numbers.get(f"assets.{name}.surface.times")
        if times is not None and path in rows.numbers and path not in rows.columns:
            times = _thinned(times)
            changes[path] = {"times": times, "values": [rows.numbers[path]] * len(times)}
    if not changes:
        return group
    spec, layout, numbers = prototype(changed(as_data(group.spec), changes))
    return replace(group, spec=spec, rows=Rows(layout, numbers, rows.columns, rows.count))


def _thinned(times: Floats) -> list[float]:
    """Of a long list of expiries, those nearest to the usual tenors: each rung costs a derivative."""
    if len(times) <= _MOST_COSTLY_RUNGS:
        return list(map(float, times))
    return sorted({float(times[np.abs(times - tenor).argmin()]) for tenor in TENORS.values()})
