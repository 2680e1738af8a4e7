"""The search for a simulated contract, on the fewest paths, so that it seldom needs a full price."""

import itertools
import math
import statistics

import numpy as np

from optframe.pricing import single
from optframe.pricing.refinement import DEFAULT_TOLERANCE
from optframe.pricing.result import Result
from optframe.solver.interface import Solver
from optframe.solver.matching import Candidate
from optframe.studies.search import FEWEST_MOVES, FIRST_MOVE, GROWTH, Bracket, Search, Solution

_AIMING = 2.5  # times the tolerance: that of the price which says where to take the full one
_CHORD = 6  # errors of a price on few paths: its change each way, along the chord that gives the slope
_STRAIGHT = 3  # the most by which the slopes of that chord's pieces may differ, as a ratio
_SAME_SLOPE = 1e-9  # two slopes this close, as a share of either, differ by rounding alone
_FULL_PRICES = 3


class TooFewPathsError(Exception):
    """Few paths cannot settle the solution, so it must be searched for with full prices."""


class SearchOnFewPaths(Search):
    """Searches on a simulation's fewest paths, always the same ones, and usually takes one full price.

    Where the price is not far from straight about the solution, the bound is the full price's error over the
    least slope there.
    """

    _ROUGH_ROOT = 1e-3

    def __init__(self, search: Search, simulation: Candidate) -> None:
        super().__init__(search.spec, search.path, search.wanted, search.solver, search.tolerance)
        self._simulation, setting = simulation, str(simulation.ladder.setting)
        self._unpinned = simulation.solver.model_copy(update={setting: None})
        self._fewest = min(
            self._unpinned.ladder(self.rows.problem).resolutions[0], simulation.ladder.resolutions[0]
        )
        self._on_fewest = simulation.solver.model_copy(update={setting: self._fewest})
        self._line: dict[float, Result] = {}

    def priced(self, value: float, coarsely: bool = False) -> Result:
        """As `Search.priced`, but a coarse price is read off the straight line, where there is one."""
        if not (coarsely and self._line and min(self._line) <= value <= max(self._line)):
            return super().priced(value, coarsely)
        self._spec_at(value)  # which refuses a value that the spec cannot have
        values, results = list(self._line), list(self._line.values())
        price = np.interp(value, values, [each.price for each in results])
        error = np.interp(value, values, [each.error or 0 for each in results])
        return results[0].model_copy(update={"price": float(price), "error": float(error)})

    def _straight_line(self, between: Bracket | None) -> dict[float, Result]:
        """Prices at the ends and the middle of the search, if they lie on one slope to within rounding.

        On the same paths they do for a number that only scales a payment, as a coupon does. The rest of the
        search then needs no prices.
        """
        if between is None:
            reach = FIRST_MOVE * (GROWTH**FEWEST_MOVES - 1) * (abs(self.start) or 1.0)
            lowest = next(filter(self._can_price, (self.start - reach, 0.0)), self.start)
            values = [lowest, self.start, self.start + reach]
        else:
            values = [between[0], statistics.mean(between), between[1]]
        if not (values[0] < values[1] < values[2] and all(map(self._can_price, values))):
            return {}
        first, second = self._slopes(values)
        is_straight = abs(second - first) < _SAME_SLOPE * abs(first)
        return {value: self.priced(value, True) for value in values} if is_straight else {}

    def _coarse_settings(self) -> tuple[Solver, None]:
        return self._on_fewest, None

    def side(self, value: float) -> int:
        return self._side_of(self.priced(value, True))

    def solution(self, between: Bracket | None) -> Solution:
        """Finds a root on few paths, and corrects it by Newton steps along the slope that they give."""
        self._line = self._straight_line(between)
        (low, high), *others = self.brackets(between)
        roots = self.rough_roots([(low, high)])
        if not roots or any(a == b for a, b in others):  # a jump, or a price that may only come close
            raise TooFewPathsError
        middle = value = roots[0]
        reach, slopes = self._chord(middle, high - low)
        slope, least = statistics.median(slopes), min(map(abs, slopes))
        first, last = between or (-math.inf, math.inf)
        result = single.price(self._spec_at(middle), self._unpinned, self._aiming_tolerance(middle))
        for _ in range(_FULL_PRICES):
            value -= (result.price - self.wanted) / slope
            if abs(value - middle) > reach or not first <= value <= last:
                break
            result = self.priced(value)
            # The prices at both ends of the chord have errors, so the true slope may be less.
            error = ((result.error or 0) + abs(result.price - self.wanted)) / (least * (1 - 2 / _CHORD))
            if self._gives_wanted(result) and abs(value - middle) + error <= reach:
                return self._reported(value, error, others)
        raise TooFewPathsError

    def _chord(self, middle: float, width: float) -> tuple[float, list[float]]:
        """How far each way the price must be followed to stand out of its noise, and its slopes there."""
        rise = _CHORD * (self.priced(middle, True).error or 0)
        nudge = FIRST_MOVE * (abs(middle) or width or 1.0)
        (slope,) = self._slopes([middle - nudge, middle + nudge])
        if not rise or not slope:
            raise TooFewPathsError
        reach = rise / abs(slope)
        slopes = self._slopes([middle + share * reach for share in (-1, -0.25, 0, 0.25, 1)])
        ratios = [each / slope for each in slopes] + [1.0]
        if max(ratios) > _STRAIGHT * min(ratios):
            raise TooFewPathsError
        return reach, slopes

    def _slopes(self, values: list[float]) -> list[float]:
        """The coarse price's slope from each value to the next, skipping values that cannot be priced."""
        pairs = list(itertools.pairwise(filter(self._can_price, values)))
        if not pairs:
            raise TooFewPathsError
        return [(self._rough_excess(b) - self._rough_excess(a)) / (b - a) for a, b in pairs]

    def _aiming_tolerance(self, value: float) -> float:
        """The tolerance of the price that says where to take the full one.

        It is a few times the full price's error, and so takes a small share of its paths.
        """
        solver, ladder = self._simulation.solver, self._simulation.ladder
        quantity = abs(self.rows.numbers["contract.quantity"]) or 1.0  # a tolerance is for one unit
        error = (self.priced(value, True).error or 0) / quantity
        on_most_paths = error * math.sqrt(self._fewest / ladder.resolutions[-1])
        if ladder.pinned:
            return _AIMING * on_most_paths
        default = (ladder.default_tolerance or DEFAULT_TOLERANCE) * self.size
        return _AIMING * (solver.tolerance or max(default, on_most_paths))
