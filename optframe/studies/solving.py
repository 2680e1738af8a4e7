"""Finds the value of one number, such as a coupon or a barrier, that gives a contract a wanted price."""

import contextlib
import math
from numbers import Real

from optframe.errors import SpecError, shown
from optframe.solver.interface import Solver
from optframe.spec.history import HistorySource
from optframe.spec.loading import MarketSource, in_market
from optframe.spec.root import Spec
from optframe.studies.search import Search, Solution
from optframe.studies.simulated_search import SearchOnFewPaths, TooFewPathsError


def solve(
    spec: Spec,
    path: str,
    price: float,
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    *,
    between: tuple[float, float] | None = None,
    market: MarketSource | None = None,
    history: HistorySource | None = None,
) -> Solution:
    """The number at a dotted path that makes the contract worth `price`, with a bound on its error.

    The search spreads out from the spec's own value, or covers the range `between`. It takes the solution
    nearest the spec's value, and the result warns of any others that it sees. `tolerance` is that of each
    price.
    """
    if not _is_finite(price):
        raise SpecError(f"price: expected a finite number, not {shown(price)}")
    if between is not None and not (len(between) == 2 and all(map(_is_finite, between))):
        raise SpecError("between: expected two finite numbers, a low one and a high one")
    search = Search(in_market(spec, market, history), path, float(price), solver, tolerance)
    within = None if between is None else (min(between), max(between))
    if simulation := search.simulation():
        with contextlib.suppress(TooFewPathsError):
            return SearchOnFewPaths(search, simulation).solution(within)
    return search.solution(within)


def _is_finite(number: object) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and math.isfinite(number)
