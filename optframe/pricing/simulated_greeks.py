"""Gives a simulation's Greeks more and more paths, until each one's noise meets its target.

The constants here were chosen to balance time against the width of a bound, and no script fits them. They
decide only how many paths are drawn: the bound itself is measured on those paths.
"""

import functools
from collections.abc import Callable

import numpy as np

from optframe.pricing.adjoint import Adjoint
from optframe.pricing.axes import (
    Axis,
    Wanted,
    reaches_parameters,
    shift_count,
)
from optframe.pricing.derivatives import Differentiation
from optframe.pricing.evidence import scatter, unflattened
from optframe.pricing.extrapolation import likely_paths
from optframe.pricing.kernels import evaluate
from optframe.pricing.measures import price_with_evidence
from optframe.pricing.own_errors import carried_errors, own_errors, positive_or_one
from optframe.pricing.rows import FinishedParts, Floats, PerRow, Rows
from optframe.solver.ladder import Ladder
from optframe.solver.matching import Candidate

# The terms of `_usual_targets`.
_TOLERANCES_OF_ITSELF, _TOLERANCES_OVER_SCALE = 100, 5
_LOOSEST = 2e-4  # a looser tolerance counts as this share of the contract's size

# A note's deltas and vegas are good enough to hedge by at 5% of the largest. The target is a little under
# that, plus a share of the contract's size over their natural scale.
_HEDGING_SHARE, _HEDGING_FLOOR = 0.045, 8e-4
_HEDGING_EFFORT = 4  # the most paths that they may take, as a multiple of the price's

# The most paths that a finite difference of events may take, as a multiple of the price's, by what it moves.
_SPOT_EFFORT, _SHIFT_EFFORT, _NUMBER_EFFORT = 2.0, 1 / 4, 1 / 16
_FEWEST_PATHS = 2**12  # it may always take this many, if the price has as many

_MARGIN = 1.2  # each round aims this much past its target, since one that falls short may be wasted
_DONE = 2**62  # stands for the next count of paths of a derivative that needs no more

_Targets = Callable[[Rows, Wanted, Floats, PerRow], Floats]


def by_adjoint(
    candidate: Candidate, rows: Rows, price_level: int, top: int, wanted: Wanted, tolerance: PerRow | None
) -> tuple[Floats, Floats]:
    """The values and the error bounds, each (wanted, rows), for a simulation that has an adjoint.

    The first derivatives share their paths, since one reverse pass gives them all. So do the second ones that
    shift the same axis. `top` is the usual number of paths for Greeks, and `price_level` is the level of the
    ladder at which the price stopped. All get exactly `top` paths if there is no `tolerance`, or if the
    ladder does not say how noise falls with paths.
    """
    ladder, adjoint = candidate.ladder, Adjoint(candidate, rows, top)
    # More paths do not remove the price's other errors, such as its steps', so each Greek carries its share.
    priced = unflattened(evaluate(candidate, rows, ladder.resolutions[price_level], price_with_evidence))
    error_besides_noise = np.maximum(priced.error - scatter(priced), 0.0).ravel()
    carried = np.array(carried_errors(rows, priced.value.ravel(), error_besides_noise, wanted))

    def refined(shifted: int | None, group: Wanted) -> tuple[Floats, Floats]:
        """`shifted` is the axis that the group's second derivatives share, or None for first derivatives."""
        if ladder.noise_order is None or tolerance is None:
            return adjoint.measured(shifted, group, top)
        # A small first round measures the noise, from which the paths that are needed can be foretold.
        paths = min(top, max(ladder.resolutions[0], ladder.least_for_greeks // 16))
        values, noise = adjoint.measured(shifted, group, paths)
        for targets, most_paths in _stages(ladder, rows, shifted, top, price_level):
            while paths < most_paths:
                excess = np.max(noise / targets(rows, group, values, tolerance))
                if not excess > 1:  # a NaN stops it too
                    break
                paths = min(int(likely_paths(ladder, paths, _MARGIN * excess)), most_paths)
                values, noise = adjoint.measured(shifted, group, paths)
        return values, noise

    values, noise = np.zeros((2, len(wanted), rows.count))
    shifted_by_place = [axes[0] if len(axes) == 2 else None for axes in wanted]
    for shifted in dict.fromkeys(shifted_by_place):
        assert not isinstance(shifted, range)  # a range occurs in first derivatives only
        places = [place for place, each in enumerate(shifted_by_place) if each == shifted]
        values[places], noise[places] = refined(shifted, [wanted[place] for place in places])
    return values, noise + carried


def each_on_its_own_paths(
    candidate: Candidate, rows: Rows, top: int, wanted: Wanted, tolerance: PerRow | None
) -> tuple[Floats, Floats]:
    """The values and the error bounds, each (wanted, rows), for a simulation with no adjoint.

    Its Greeks differ widely in their noise, so each has its own next count of paths. A round takes those
    whose count is the least. `top` is the usual count. With no `tolerance`, each gets the most that it may.
    """
    ladder, parts, on_parameters = candidate.ladder, FinishedParts(), reaches_parameters(rows, wanted)
    most_paths = np.array([_most_paths(rows, axes, top) for axes in wanted])
    next_paths = most_paths.copy() if tolerance is None else np.minimum(most_paths, ladder.resolutions[0])
    values, errors = np.zeros((2, len(wanted), rows.count))
    while (paths := int(next_paths.min())) < _DONE:
        due = next_paths == paths
        # A second derivative along one axis brings the first with it.
        free = [axes[:1] for axes, is_due in zip(wanted, due, strict=True) if is_due and axes[1:] == axes[:1]]
        places = np.flatnonzero(due | [axes in free for axes in wanted])
        group = [wanted[place] for place in places.tolist()]
        resolution = top if tolerance is None else min(paths, top)
        found = Differentiation(candidate, rows, resolution, group, on_parameters, parts, paths).run()
        values[places], errors[places] = found.values, own_errors(candidate, rows, resolution, group, found)
        next_paths[places] = _DONE
        if tolerance is not None:
            excess = np.max(errors[places] / _usual_targets(rows, group, values[places], tolerance), axis=1)
            goes_on = (excess > 1) & (paths < most_paths[places])
            likely = likely_paths(ladder, paths, _MARGIN * excess[goes_on])
            next_paths[places[goes_on]] = np.minimum(likely, most_paths[places[goes_on]])
    return values, errors


def _stages(
    ladder: Ladder, rows: Rows, shifted: int | None, top: int, price_level: int
) -> list[tuple[_Targets, int]]:
    """The targets that a group of derivatives works towards in turn, each with the most paths it is worth.

    A second derivative costs four gradients, so it gets fewer paths. A note's first derivatives go on until a
    trader can hedge by them.
    """
    assets = len(rows.problem.assets)
    if shifted is not None:
        return [(_usual_targets, top // (assets if shifted < assets else 8 * assets))]
    if not rows.problem.has_events:
        return [(_usual_targets, top)]
    usual = max(top, ladder.resolutions[price_level])
    return [
        (_usual_targets, usual),
        (_hedging_targets, min(_HEDGING_EFFORT * usual, 2 * ladder.resolutions[-1])),
    ]


def _usual_targets(rows: Rows, wanted: Wanted, values: Floats, tolerance: PerRow) -> Floats:
    """(wanted, rows): the errors at which simulated Greeks are about as well known as the price.

    With ε for the price's tolerance as a share of the contract's size, a first derivative's target is

        100·ε·|Greek| + 5·ε·size / its natural scale

    and a second derivative's is twice that.
    """
    share = np.minimum(tolerance / rows.size, _LOOSEST)
    floors = carried_errors(rows, np.zeros(rows.count), _TOLERANCES_OVER_SCALE * share * rows.size, wanted)
    orders = np.array([[len(axes)] for axes in wanted])
    return np.asarray(orders * (_TOLERANCES_OF_ITSELF * share * np.abs(values) + floors))


def _hedging_targets(rows: Rows, wanted: Wanted, values: Floats, tolerance: PerRow) -> Floats:
    """(wanted, rows): the errors at which deltas and vegas can be hedged by. Other Greeks have no target.

    A delta's is a share of the largest delta, and a vega's of the largest vega.
    """
    assets, targets = len(rows.problem.assets), np.full(values.shape, np.inf)
    spots: list[PerRow] = [asset.spot for asset in rows.problem.assets]
    floors = np.array(carried_errors(rows, np.zeros(rows.count), _HEDGING_FLOOR * rows.size, wanted))
    # Deltas are compared in cash, since the assets' prices may be of any size.
    for first, units in ((0, spots), (assets, [1.0] * assets)):
        unit_at = {wanted.index((first + k,)): unit for k, unit in enumerate(units) if (first + k,) in wanted}
        largest = functools.reduce(np.maximum, (np.abs(values[at]) * x for at, x in unit_at.items()), 0.0)
        for place, unit in unit_at.items():
            targets[place] = _HEDGING_SHARE * largest / positive_or_one(unit) + floors[place]
    return targets


def _most_paths(rows: Rows, axes: tuple[Axis, ...], top: int) -> int:
    """The most paths that one derivative may take, where a usual one takes `top`.

    Among the finite differences of events, gamma is by far the noisiest, whereas the sensitivities are many.
    """
    if not rows.problem.has_events:
        return top
    assets, last = len(rows.problem.assets), max(int(np.max(axis)) for axis in axes)
    if last < assets:
        effort = _SPOT_EFFORT
    elif last < shift_count(assets):
        # Paths that meet a choice are not smoothed, and cost little beside fitting the policy.
        effort = _SPOT_EFFORT if rows.problem.script.has_choice else _SHIFT_EFFORT
    else:
        effort = _NUMBER_EFFORT
    if axes[0] != axes[-1]:  # a mixed difference takes three times as many prices
        effort = min(effort, _SPOT_EFFORT / 4)
    return max(int(top * effort), min(top, _FEWEST_PATHS))
