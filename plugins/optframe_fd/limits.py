"""What the grid declines, and what it warns of. Needs no JAX, and works on a book's columns."""

from collections.abc import Iterator
from typing import Any

from optframe import European
from optframe.plugin import LognormalAsset, Objection, Problem, ShortRate
from optframe_fd.mesh import (
    axis_count,
    follows_average,
    has_second_factor,
    is_american,
    is_piecewise_linear,
    is_plane,
    is_vanilla,
)

# In volatility × √expiry. Past this, a coarse grid misses the prices that the value comes from.
_WIDEST = 2.5
_NARROWEST = 0.005  # for events, whose levels the grid does not know in advance
_MOST_FLAGS = 3
_SMALLEST_SHARE = 1e-4


def objections(problem: Problem) -> Iterator[Objection]:
    axes = axis_count(problem)
    if problem.has_events:
        yield from _event_objections(problem)
    yield Objection(axes > 2, f"its grid has at most two axes, and this needs {axes}. Use monte-carlo")
    yield Objection(
        problem.combine is not None and len(problem.assets) == 1,
        "it does not price a basket of one asset. Remove `combine`, and scale the strike and the quantity",
    )
    if problem.averaging is not None:
        yield from _asian_objections(problem)
    if is_plane(problem):
        where = "under a random rate" if isinstance(problem.rates, ShortRate) else "on two assets"
        if has_second_factor(problem):
            where = "with a second factor"
        else:
            yield Objection(problem.barrier is not None, f"it does not price a barrier {where}")
        yield Objection(problem.dividend_count > 0, f"it does not price cash dividends {where}")
        yield Objection(
            is_american(problem) and not is_vanilla(problem),
            f"{where}, its Americans are calls and puts only. Give bermudan dates instead",
        )
    if len(problem.assets) == 2 or problem.averaging is not None or not is_piecewise_linear(problem):
        for asset in range(len(problem.assets)):
            yield Objection(
                problem.highest_volatility(asset) ** 2 * problem.expiry > _WIDEST**2,
                f"volatility × √expiry is over {_WIDEST}, too wide for its grid on this contract",
            )


def _event_objections(problem: Problem) -> Iterator[Objection]:
    script, remedy = problem.script, "Use monte-carlo"
    yield Objection(
        is_plane(problem), f"its events are on one asset with one factor, under known rates. {remedy}"
    )
    yield Objection(bool(script.extremes), f"it does not follow lowest() or highest(). {remedy}")
    only_flags = (
        f"its state is at most {_MOST_FLAGS} flags, which start at 0 or 1 and are set to 0 or 1. {remedy}"
    )
    yield Objection(len(script.changing) > _MOST_FLAGS or not script.has_only_flags, only_flags)
    for name in script.changing:
        yield Objection((script.state[name] != 0) & (script.state[name] != 1), only_flags)
    if isinstance(asset := problem.assets[0], LognormalAsset):
        still = (problem.highest_volatility() ** 2 * problem.expiry < _NARROWEST**2) | (asset.spot == 0)
        yield Objection(still, f"the price hardly moves, so its cells would blur the conditions. {remedy}")


def _asian_objections(problem: Problem) -> Iterator[Objection]:
    assert problem.averaging is not None
    plain = is_vanilla(problem) and isinstance(problem.exercise, European) and problem.barrier is None
    yield Objection(not plain, "its Asians are European calls and puts with no barrier")
    yield Objection(
        axis_count(problem) > 1 + follows_average(problem) or problem.dividend_count > 0,
        "its Asians are on one asset with one factor and no cash dividends, under a flat rate or a curve",
    )
    yield Objection(
        not (problem.fixing_count or problem.averaging.continuous),
        "every fixing is past, so there is no average for a grid to carry. Use analytic",
    )


def greek_cautions(problem: Problem) -> Iterator[Objection]:
    yield Objection(
        is_plane(problem) and is_american(problem),
        "on a grid of two axes, an American's volga leaves out the motion of the exercise boundary, as do "
        "its gammas at almost no volatility or at a correlation of ±1. Take volga from two vegas",
    )
    if len(problem.assets) == 2:
        first, second = (asset.spot for asset in problem.assets)
        tiny: Any = False
        for other in (first, second, *problem.payoff.breakpoints()):
            tiny = tiny | (first < _SMALLEST_SHARE * abs(other)) | (second < _SMALLEST_SHARE * abs(other))
        yield Objection(tiny, "a spot is so small beside the other prices that the grid loses its gamma")
