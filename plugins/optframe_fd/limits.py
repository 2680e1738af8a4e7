"""What the grid declines, and what it warns of. Needs no JAX, and works on a book's columns."""

from collections.abc import Iterator
from typing import Any

from optframe.form import Price
from optframe.plugin import LognormalAsset, Objection, Problem
from optframe_fd.mesh import (
    axis_count,
    follows_average,
    has_continuous_barrier,
    is_american,
    is_piecewise_linear,
    is_plane,
    is_vanilla,
)
from optframe_fd.states import MOST_COPIES, copy_count, variables_of

# In volatility × √expiry. Past this, a coarse grid misses the prices that the value comes from.
_WIDEST = 2.5
_NARROWEST = 0.005  # for events, whose levels the grid does not know in advance
_MOST_COPIES_OF_A_PLANE = 8
_SMALLEST_SHARE = 1e-4  # of the other spot or a strike, under which a spot's gamma is lost


def objections(problem: Problem) -> Iterator[Objection]:
    """Yields each reason that the grid may have to decline the problem, with whether it applies."""
    axes = axis_count(problem)
    yield Objection(axes > 2, f"its grid has at most two axes, and this needs {axes}. Use monte-carlo")
    if problem.has_events:
        yield from _event_objections(problem)
    yield Objection(
        problem.combine is not None and len(problem.assets) == 1,
        "it does not price a basket of one asset. Remove `combine`, and scale the strike and the quantity",
    )
    if problem.averaging is not None:
        yield from _asian_objections(problem)
    if len(problem.assets) == 2:
        yield Objection(
            has_continuous_barrier(problem),
            "on two assets a continuous barrier cuts across its cells. Give monitoring dates instead",
        )
        yield Objection(
            is_american(problem) and not is_vanilla(problem),
            "on two assets, its Americans are calls and puts only. Give bermudan dates instead",
        )
    if axes and (
        len(problem.assets) == 2 or problem.averaging is not None or not is_piecewise_linear(problem)
    ):
        for asset in range(len(problem.assets)):
            yield Objection(
                problem.highest_volatility(asset) ** 2 * problem.expiry > _WIDEST**2,
                f"volatility × √expiry is over {_WIDEST}, too wide for its grid on this contract",
            )


def _event_objections(problem: Problem) -> Iterator[Objection]:
    script, variables, remedy = problem.script, variables_of(problem), "Use monte-carlo"
    yield Objection(bool(script.extremes), f"lowest() or highest() would need an axis of its own. {remedy}")
    most = _MOST_COPIES_OF_A_PLANE if is_plane(problem) else MOST_COPIES
    few_values = (
        f"its state is flags, counters that start at 0 or 1, and amounts that only scale payments, "
        f"in at most {most} combinations. {remedy}"
    )
    yield Objection(variables is None or copy_count(problem) > most, few_values)
    for name, (_, starts) in (variables or {}).items():
        if starts is not None:
            today = script.state[name]
            yield Objection((today % 1 != 0) | (today < starts[0]) | (today > starts[-1]), few_values)
    for place, asset in enumerate(problem.assets):
        if isinstance(asset, LognormalAsset) and Price(place) in script.form.observables:
            still = (problem.highest_volatility(place) ** 2 * problem.expiry < _NARROWEST**2) | (
                asset.spot == 0
            )
            yield Objection(
                still, f"the price hardly moves, so its cells would blur the conditions. {remedy}"
            )


def _asian_objections(problem: Problem) -> Iterator[Objection]:
    assert problem.averaging is not None
    yield Objection(
        axis_count(problem) > 1 + follows_average(problem),
        "its Asians are on one asset with one factor, under a flat rate or a curve",
    )
    yield Objection(is_american(problem), "its Asians are European or Bermudan. Give bermudan dates instead")
    yield Objection(
        not (problem.fixing_count or problem.averaging.continuous),
        "every fixing is past, so there is no average for a grid to carry. Use analytic",
    )


def greek_cautions(problem: Problem) -> Iterator[Objection]:
    """Yields the warnings about Greeks that a grid of two axes does not get right."""
    yield Objection(
        is_plane(problem) and is_american(problem),
        "on a grid of two axes, an American's volga leaves out the motion of the exercise boundary, as do "
        "its gammas at almost no volatility or at a correlation of ±1. Take volga from two vegas",
    )
    if len(problem.assets) == 2:
        first, second = (asset.spot for asset in problem.assets)
        tiny: Any = False
        for other in (first, second, *(() if problem.has_events else problem.payoff.breakpoints())):
            tiny = tiny | (first < _SMALLEST_SHARE * abs(other)) | (second < _SMALLEST_SHARE * abs(other))
        yield Objection(tiny, "a spot is so small beside the other prices that the grid loses its gamma")
