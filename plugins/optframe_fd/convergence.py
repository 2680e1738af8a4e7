"""How far the changes from one grid to the next are trusted, for each kind of contract."""

from typing import NamedTuple

from optframe import Basket, European, Spread
from optframe.plugin import LognormalAsset, Problem, ShortRate, SmileAsset, TwoFactorAsset
from optframe_fd.gaps import is_curved, operations_on_prices
from optframe_fd.mesh import (
    cut_count,
    follows_average,
    has_continuous_barrier,
    has_second_factor,
    is_american,
    is_exercised_on_dates,
    is_piecewise_linear,
    is_plain_option,
    is_plane,
    is_quanto,
    is_vanilla,
)


class Trust(NamedTuple):
    """The fields of a `Ladder` that turn the changes between grids into a bound. It describes each."""

    residual_order: float | None
    safety: float
    first_bound_weight: float = 1.0
    greek_safety: float | None = None
    greek_first_bound_weight: float = 1.0


def trust_in(problem: Problem, implicit: bool) -> Trust:
    """Chooses the factors of the error bound for this kind of contract and this scheme."""
    if not implicit and (fitted := _fitted_for_one_date(problem)):
        return fitted
    if is_plane(problem) and is_american(problem):  # the splitting leaves an error of order near 1.5
        return Trust(2, 2.0)
    if follows_average(problem):
        return Trust(None, 2.0) if implicit else Trust(4, 1.5, 0.25, 2.0, 1.0)
    if is_plane(problem) and len(problem.assets) == 1:  # the value is not smooth at a factor of zero
        if has_second_factor(problem) and not implicit:
            # Far from Feller's condition, extrapolation gains no order.
            return Trust(2, 2.5)
        measured = not implicit and _is_measured(problem)
        return Trust(None, 1.6, 0.25, 1.5, 2.0) if measured else Trust(None, 2.5)
    if implicit:
        return Trust(None, 2.0)
    if _is_measured(problem):
        return _fitted(problem)
    if is_american(problem):
        return Trust(None, 2.0)
    return Trust(4, 1.5 if is_plane(problem) else 1.2)


def _fitted_for_one_date(problem: Problem) -> Trust | None:
    """Gives the factors fitted for some contracts on one asset with one date, or None for any other.

    They are the families `heston`, `rough-table`, `power` and `narrow` of benchmarks/fit_safety.py.
    """
    if len(problem.assets) != 1 or isinstance(problem.rates, ShortRate) or problem.dividend_count:
        return None
    (asset,) = problem.assets
    if is_plain_option(problem) and is_vanilla(problem) and not is_quanto(problem):
        if isinstance(asset, TwoFactorAsset) and asset.square_root_factor:
            return Trust(3, 1.75, 0.25, 2.6, 1.0)
        return Trust(3, 0.4, 1.0, 2.0, 1.0) if isinstance(asset, SmileAsset) else None
    if not (problem.has_events and isinstance(asset, LognormalAsset) and problem.timeline_length() == 1):
        return None
    form = problem.script.form
    if form.has_choice or any(clause.when for clause in form.clauses) or is_curved(form):
        return None
    if operations_on_prices(form) <= {"*", "/", "power"}:
        return Trust(4, 0.3, 0.125, 1.2, 0.5)
    if operations_on_prices(form) <= {"+", "-", "*", "/", "min", "max", "abs"}:
        return Trust(4, 0.35, 1.0, 2.4, 1.0)
    return None


def _is_measured(problem: Problem) -> bool:
    """Whether benchmarks/fit_safety.py has a family of such contracts. The others keep a wide margin."""
    early = not isinstance(problem.exercise, European)
    features = [early, problem.barrier is not None, problem.dividend_count > 0, is_plane(problem)]
    steps_on_curves = problem.pillar_count > 0 and (is_american(problem) or has_continuous_barrier(problem))
    return (
        is_piecewise_linear(problem)
        and all(isinstance(asset, LognormalAsset) for asset in problem.assets)
        and (sum(features) <= 1 or (sum(features) == 2 and is_exercised_on_dates(problem)))
        and (is_vanilla(problem) or not early)
        and not steps_on_curves
    )


def _fitted(problem: Problem) -> Trust:
    """Gives a measured family's factors, which cover the error of over 99 random contracts in 100."""
    if is_exercised_on_dates(problem):
        return Trust(None, 0.5, 0.25, 0.9, 0.25)
    if is_american(problem):
        return Trust(None, 1.3, 0.125, 2.2, 1.0)
    if problem.averaging is not None:
        return Trust(4, 0.25, 0.25, 0.7, 0.5)
    if isinstance(problem.combine, Basket | Spread):
        return Trust(4, 0.25, 0.25, 1.5, 0.5)
    if is_plane(problem):  # where the leader changes at the strike, two kinks cross
        return Trust(4, 1.2, 0.25, 2.0, 1.0)
    if problem.barrier is not None and problem.monitoring_count:
        even = isinstance(problem.barrier.monitoring, int)
        return Trust(4, 0.5, 0.25, 1.3, 0.5) if even else Trust(4, 1.1, 0.25, 1.5, 1.0)
    if has_continuous_barrier(problem):
        return Trust(4, 0.45, 0.25, 0.9, 0.25)
    if cut_count(problem):
        return Trust(4, 0.3, 0.125, 0.8, 0.25)
    if problem.dividend_count:
        return Trust(4, 0.35, 0.25, 1.2, 0.5)
    return Trust(4, 0.48 if is_vanilla(problem) else 0.6, 0.125, 1.2, 0.5)
