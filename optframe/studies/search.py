"""The search for the number that gives a wanted price: bracket each solution, refine it and bound it."""

import itertools
import math
from collections.abc import Iterator

from pydantic import BaseModel, ConfigDict

from optframe.errors import NoSolverError, SpecError, shown, suggest
from optframe.live.resolving import resolve
from optframe.pricing import single
from optframe.pricing.result import Result
from optframe.pricing.rows import Rows
from optframe.solver.interface import Solver
from optframe.solver.matching import Candidate, candidates, requested
from optframe.spec.editing import replace
from optframe.spec.layout import is_date
from optframe.spec.root import Spec

_COARSE = 1e-2  # of the contract's size: the tolerance of a price that need only be above or below
FIRST_MOVE, GROWTH, _MOVES = 0.05, 2.0, 10
FEWEST_MOVES = 7  # each way, to look for a second solution
_HALVINGS = 8  # toward the end of a number's range
_SAMPLES = 8  # intervals across a range that was given
_NARROWINGS = 16  # prices spent on a peak or a trough
_CLOSE_ENOUGH = 0.1  # of the price's error


Bracket = tuple[float, float]


class Solution(BaseModel):
    """The value at `path` that gives the wanted price."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    path: str
    value: float
    error: float | None
    """The value that gives exactly the wanted price lies within this, the prices' own errors included."""
    result: Result
    """The contract, priced with that value. Its warnings say if other values were seen to give the price."""


class Search:
    """Searches for the value at `path` that gives the `wanted` price.

    Coarse prices bracket the solutions, and full prices then refine the nearest to the spec's own value.
    """

    _ROUGH_ROOT = 1e-5  # the relative accuracy of a root from coarse prices

    def __init__(
        self, spec: Spec, path: str, wanted: float, solver: str | Solver | None, tolerance: float | None
    ) -> None:
        self.rows = rows = Rows(*resolve(spec))
        self.spec, self.path, self.wanted, self.solver, self.tolerance = spec, path, wanted, solver, tolerance
        self.start, self.size = _value_at(rows, path), float(rows.size)
        self._known: dict[tuple[float, bool], Result] = {}

    def simulation(self) -> Candidate | None:
        """The solver that would price the contract, if it draws paths."""
        fitting, _ = candidates(self.rows.problem, requested(self.spec.solver, self.solver, self.tolerance))
        first = next((each for each in fitting if not self.rows.objections(each.solver.objections)), None)
        if first is None or not (first.ladder.setting and first.ladder.bounded):
            return None
        return first if first.ladder.adjoint or first.ladder.noise_order else None

    def solution(self, between: Bracket | None) -> Solution:
        """Solves in the nearest bracket, and refuses a place where the price only jumps past `wanted`."""
        (low, high), *others = self.brackets(between)
        value = self.root(low, high)
        result = self.priced(value)
        if not self._gives_wanted(result):
            raise SpecError(
                f"{self.path}: no value gives {self.wanted:g}, because the price jumps past it at {value:.6g}"
            )
        return self._reported(
            value, None if result.error is None else self.error_at(value, high - low), others
        )

    def _gives_wanted(self, result: Result) -> bool:
        return abs(result.price - self.wanted) <= 2 * (result.error or 0) + 1e-9 * self.size

    def _reported(self, value: float, error: float | None, others: list[Bracket]) -> Solution:
        """The solution at that value, with a warning if the `others` brackets hold solutions too."""
        result = self.priced(value)
        if also := self.rough_roots(others):
            warning = (
                f"{self.path}: more than one value gives {self.wanted:g}. Besides {value:.6g}, there is one "
                f"near {' and '.join(f'{other:.4g}' for other in also)}. Choose with `between`"
            )
            result = result.model_copy(update={"warnings": [*result.warnings, warning]})
        return Solution(path=self.path, value=value, error=error, result=result)

    def priced(self, value: float, coarsely: bool = False) -> Result:
        """The contract's price with that value at the path, in full or `coarsely`. Prices are cached."""
        if (value, coarsely) not in self._known:
            solver, tolerance = self._coarse_settings() if coarsely else (self.solver, self.tolerance)
            self._known[value, coarsely] = single.price(self._spec_at(value), solver, tolerance)
        return self._known[value, coarsely]

    def _coarse_settings(self) -> tuple[str | Solver | None, float | None]:
        """The solver and the tolerance of a coarse price."""
        return self.solver, max(_COARSE * self.size, self.tolerance or 0)

    def _spec_at(self, value: float) -> Spec:
        return replace(self.spec, {self.path: value})

    def side(self, value: float) -> int:
        """1 if the price is surely above the wanted one, −1 if it is surely below, and otherwise 0."""
        return self._side_of(self.priced(value, True)) or self._side_of(self.priced(value))

    def _side_of(self, result: Result) -> int:
        if abs(result.price - self.wanted) <= (result.error or 0):
            return 0
        return 1 if result.price > self.wanted else -1

    def excess(self, value: float) -> float:
        """The full price less the wanted one. It is 0 when well within the error, so that `root` stops."""
        result = self.priced(value)
        excess = result.price - self.wanted
        return 0.0 if abs(excess) <= _CLOSE_ENOUGH * (result.error or 0) else excess

    def root(self, low: float, high: float) -> float:
        """Finds the root of `excess` by Brent's method or, with no change of sign, takes the better end."""
        from scipy.optimize import brentq

        if self.excess(low) * self.excess(high) < 0:
            return float(brentq(self.excess, low, high, xtol=1e-14 * (high - low), disp=False))
        return min(low, high, key=lambda end: abs(self.excess(end)))

    def rough_roots(self, brackets: list[Bracket]) -> list[float]:
        """Finds each bracket's solution from coarse prices, leaving out those that are only jumps."""
        from scipy.optimize import brentq

        roots = []
        for low, high in brackets:
            if self._rough_excess(low) * self._rough_excess(high) >= 0:
                roots.append(min(low, high, key=lambda end: abs(self._rough_excess(end))))
                continue
            root = float(
                brentq(self._rough_excess, low, high, xtol=1e-9 * (high - low), rtol=self._ROUGH_ROOT)
            )
            if abs(self._rough_excess(root)) <= 2 * (self.priced(root, True).error or 0) + 1e-3 * self.size:
                roots.append(root)
        return sorted(roots)

    def brackets(self, between: Bracket | None) -> list[Bracket]:
        """Pairs of values with a solution between them, the nearest to the spec's own value first."""
        if between is None:
            tried = self._spread()
        else:
            low, high = between
            inside = (low + (high - low) * place / _SAMPLES for place in range(1, _SAMPLES))
            tried = [low, high, *filter(self._can_price, inside)]
        tried = sorted(set(tried))
        # The price may reach the wanted one and turn back between two values that were tried.
        turns = [self._turn(*tried[max(place - 1, 0) : place + 2]) for place in self._closest(tried)]
        tried = sorted({*tried, *turns})
        if found := self._crossings(tried):
            return sorted(found, key=self._distance)
        prices = [self.priced(value, True).price for value in tried]
        if between is None:
            remedy = "If you know of a range that holds it, give that as `between`"
        else:
            remedy = f"The ends are both on one side of {self.wanted:g}, and so is all that was tried between"
        raise SpecError(
            f"{self.path}: no value from {tried[0]:.4g} to {tried[-1]:.4g} gives {self.wanted:g}. "
            f"The prices there run from {min(prices):.4g} to {max(prices):.4g}. {remedy}"
        )

    def _crossings(self, tried: list[float]) -> list[Bracket]:
        """Brackets each place where the prices of the sorted values `tried` cross the wanted one.

        A run of values whose prices cannot be told from the wanted one is a solution too, if no crossing
        holds it. Its bracket is a single point.
        """
        sure = [value for value in tried if self.side(value)]
        found = [(a, b) for a, b in itertools.pairwise(sure) if self.side(a) != self.side(b)]
        if self.start in tried and not self.side(self.start):
            found = [(a, b) for a, b in found if not a < self.start < b] + [(self.start, self.start)]
        for side, values in itertools.groupby(tried, self.side):
            run = list(values)
            # Far out, a price only tends to its limit, as a call's does to 0.
            is_inside = tried[0] < run[0] and run[-1] < tried[-1]
            is_new = not any(a <= value <= b for a, b in found for value in run)
            if not side and is_new and (is_inside or not found):
                found.append((nearest := min(run, key=lambda value: abs(value - self.start)), nearest))
        return found

    def _distance(self, bracket: Bracket) -> float:
        """How far the spec's own value is from where the bracket's chord meets the wanted price."""
        (low, high), (first, second) = bracket, map(self._rough_excess, bracket)
        share = first / (first - second) if first * second < 0 else 0.5
        return abs(low + share * (high - low) - self.start)

    def _closest(self, tried: list[float]) -> Iterator[int]:
        """Yields the places where the price is nearer the wanted one than beside them, on the same side."""
        gaps = [abs(self._rough_excess(value)) for value in tried]
        for place, value in enumerate(tried):
            around = slice(max(place - 1, 0), place + 2)
            dip = max(gaps[around]) - gaps[place] - (self.priced(value, True).error or 0)
            # A turn is not looked for where the price levels off, far from the wanted one.
            is_dip = gaps[place] == min(gaps[around]) and dip > 0.01 * gaps[place]
            if is_dip and {self.side(x) for x in tried[around]} in ({1}, {-1}):
                yield place

    def _turn(self, *values: float) -> float:
        """Seeks the value in this range whose price is furthest past the wanted one, or nearest to it."""
        from scipy.optimize import minimize_scalar

        side = self.side(values[0])

        def gap(value: float) -> float:
            return side * self._rough_excess(value) if self._can_price(value) else self.size

        options = {"maxiter": _NARROWINGS, "xatol": 1e-6 * (values[-1] - values[0])}
        best = float(minimize_scalar(gap, bounds=(values[0], values[-1]), options=options).x)
        return best if self._can_price(best) else values[0]

    def _rough_excess(self, value: float) -> float:
        return self.priced(value, True).price - self.wanted

    def _spread(self) -> list[float]:
        """Values to try on both sides of the start. Distant ones can be slow, so a solution ends the walk."""
        tried, last = [self.start], math.inf
        for move, pair in enumerate(itertools.zip_longest(self._walk(1), self._walk(-1)), 1):
            tried += [value for value in pair if value is not None]
            if {1, -1} <= set(map(self.side, tried)) or not self.side(self.start):
                last = min(last, max(move + 1, FEWEST_MOVES))
            if move >= last:
                break
        return tried

    def _walk(self, direction: int) -> Iterator[float]:
        """Yields values ever further from the start, and then closes in on the first that has no price."""
        reached, move = self.start, direction * FIRST_MOVE * (abs(self.start) or 1.0)
        halvings = 0
        for _ in range(_MOVES + _HALVINGS):
            if self._can_price(reached + move):
                yield (reached := reached + move)
            else:
                halvings += 1
            if halvings > _HALVINGS:
                return
            move = move / 2 if halvings else move * GROWTH

    def error_at(self, value: float, width: float) -> float:
        """Bounds the distance from `value` to the true solution. `width` is its bracket's, for a scale.

        The bound starts from the price's error over its slope, and doubles until the prices at that distance
        on each side are surely on opposite sides of the wanted one.
        """
        result, scale = self.priced(value), abs(value) or width or 1.0
        price_bound = (result.error or 0) + abs(result.price - self.wanted)
        nudge = 0.01 * scale
        beside = [x for x in (value + nudge, value - nudge) if self._can_price(x)]
        slope = abs(self.priced(beside[0]).price - result.price) / nudge if beside else 0.0
        error = max(1.5 * price_bound / slope, 1e-15 * scale) if slope > 1e-6 * price_bound / scale else nudge
        while error < 10 * scale:
            # Past the end of the number's range there is no solution to miss.
            sides = [self.side(x) for x in (value - error, value + error) if self._can_price(x)]
            if sides and 0 not in sides and len(set(sides)) == len(sides):
                return error
            error *= 2
        raise SpecError(
            f"{self.path}: near {value:.4g} the price changes by no more than its own error, so it does not "
            "settle this number. Solve for another, or ask for a smaller tolerance"
        )

    def _can_price(self, value: float) -> bool:
        try:
            self.priced(value, True)
        except (SpecError, NoSolverError):
            return False
        return True


def _value_at(rows: Rows, path: str) -> float:
    """The spec's own number at the path."""
    numbers: dict[str, float] = {}
    for name, place in rows.layout.places.items():
        if place.length is None:
            numbers[name] = rows.numbers[name]
        elif name == path:
            raise SpecError(
                f"{path}: is a list. Solve for one entry, as in {path}.0, or make it a single number"
            )
        elif not (is_date(name) or name.endswith((".fixings", ".monitoring"))):
            numbers |= {f"{name}.{index}": value for index, value in enumerate(rows.numbers[name].tolist())}
    if path not in numbers:
        raise SpecError(f"{shown(path)} is no number of this spec. {suggest(str(path), numbers)}")
    return float(numbers[path])
