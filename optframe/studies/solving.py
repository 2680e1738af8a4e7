"""Finds the value of one number, such as a coupon or a barrier, that gives a contract a wanted price."""

import math
from collections.abc import Iterator
from numbers import Real

from pydantic import BaseModel, ConfigDict

from optframe.errors import NoSolverError, SpecError, shown, suggest
from optframe.pricing import single
from optframe.pricing.result import Result
from optframe.pricing.rows import Rows
from optframe.solver.interface import Solver
from optframe.spec.editing import replace
from optframe.spec.layout import is_date
from optframe.spec.loading import MarketSource, in_market
from optframe.spec.root import Spec, resolve

_COARSE = 1e-2  # of the contract's size: the tolerance of a price that need only be above or below
_FIRST_MOVE, _GROWTH, _MOVES = 0.05, 2.0, 10
_HALVINGS = 8  # toward the end of a number's range
_CLOSE_ENOUGH = 0.1  # of the price's error


class Solution(BaseModel):
    """The value at `path` that gives the wanted price."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    path: str
    value: float
    error: float | None
    """The prices this far either side of the value lie either side of the wanted one, errors included."""
    result: Result
    """The contract, priced with that value."""


def solve(
    spec: Spec,
    path: str,
    price: float,
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    *,
    between: tuple[float, float] | None = None,
    market: MarketSource | None = None,
) -> Solution:
    """The number at a dotted path that makes the contract worth `price`, with a bound on its error.

    The search spreads out from the spec's own value and takes the first solution that it meets, unless
    `between` gives two values with the solution between them. `tolerance` is that of each price.
    """
    from scipy.optimize import brentq

    if not _is_finite(price):
        raise SpecError(f"price: expected a finite number, not {shown(price)}")
    if between is not None and not (len(between) == 2 and all(map(_is_finite, between))):
        raise SpecError("between: expected two finite numbers, a low one and a high one")
    search = _Search(in_market(spec, market), path, float(price), solver, tolerance)
    low, high = search.bracket() if between is None else search.checked(*sorted(between))
    value = min(low, high, key=lambda end: abs(search.excess(end)))
    if search.excess(low) * search.excess(high) < 0:
        value = brentq(search.excess, low, high, xtol=1e-14 * (high - low), disp=False)
    result = search.priced(value)
    if abs(result.price - price) > 2 * (result.error or 0) + 1e-9 * search.size:
        raise SpecError(f"{path}: no value gives {price:g}, because the price jumps past it at {value:.6g}")
    error = None if result.error is None else search.error_at(value, high - low)
    return Solution(path=path, value=value, error=error, result=result)


class _Search:
    def __init__(
        self, spec: Spec, path: str, wanted: float, solver: str | Solver | None, tolerance: float | None
    ) -> None:
        rows = Rows(*resolve(spec))
        self.spec, self.path, self.wanted, self.solver, self.tolerance = spec, path, wanted, solver, tolerance
        self.start, self.size = _value_at(rows, path), float(rows.size)
        self._known: dict[tuple[float, bool], Result] = {}

    def priced(self, value: float, coarsely: bool = False) -> Result:
        if (value, coarsely) not in self._known:
            tolerance = max(_COARSE * self.size, self.tolerance or 0) if coarsely else self.tolerance
            self._known[value, coarsely] = single.price(
                replace(self.spec, {self.path: value}), self.solver, tolerance
            )
        return self._known[value, coarsely]

    def side(self, value: float) -> int:
        """1 if the price is surely above the wanted one, −1 if it is surely below, and otherwise 0."""
        for coarsely in (True, False):
            result = self.priced(value, coarsely)
            if abs(result.price - self.wanted) > (result.error or 0):
                return 1 if result.price > self.wanted else -1
        return 0

    def excess(self, value: float) -> float:
        result = self.priced(value)
        excess = result.price - self.wanted
        return 0.0 if abs(excess) <= _CLOSE_ENOUGH * (result.error or 0) else excess

    def checked(self, low: float, high: float) -> tuple[float, float]:
        if self.excess(low) * self.excess(high) > 0:
            prices = " and ".join(f"{self.priced(x).price:.6g} at {x:g}" for x in (low, high))
            raise SpecError(f"{self.path}: the price is {prices}, both on one side of {self.wanted:g}")
        return low, high

    def bracket(self) -> tuple[float, float]:
        """Two values whose prices lie either side of the wanted one."""
        if not (first := self.side(self.start)):
            return self.start, self.start
        tried, walks = [self.start], {direction: self._walk(direction) for direction in (1, -1)}
        behind = dict.fromkeys(walks, self.start)
        while walks:
            for direction, walk in list(walks.items()):
                if (value := next(walk, None)) is None:
                    del walks[direction]
                    continue
                if (side := self.side(value)) == -first:
                    return min(behind[direction], value), max(behind[direction], value)
                behind[direction] = value if side else behind[direction]
                tried.append(value)
        prices = [self.priced(value, True).price for value in tried]
        raise SpecError(
            f"{self.path}: no value from {min(tried):.4g} to {max(tried):.4g} gives {self.wanted:g}. "
            f"The prices there run from {min(prices):.4g} to {max(prices):.4g}. If you know of a range that "
            "holds it, give that as `between`"
        )

    def _walk(self, direction: int) -> Iterator[float]:
        """Ever longer moves from the start, which close in on the first value that cannot be priced."""
        reached, move = self.start, direction * _FIRST_MOVE * (abs(self.start) or 1.0)
        halvings = 0
        for _ in range(_MOVES + _HALVINGS):
            if self._can_price(reached + move):
                yield (reached := reached + move)
            else:
                halvings += 1
            if halvings > _HALVINGS:
                return
            move = move / 2 if halvings else move * _GROWTH

    def error_at(self, value: float, width: float) -> float:
        """Widens from what the slope suggests, until the prices at both ends are surely on opposite sides."""
        result, scale = self.priced(value), abs(value) or width or 1.0
        doubt, nudge = (result.error or 0) + abs(result.price - self.wanted), 0.01 * scale
        beside = [x for x in (value + nudge, value - nudge) if self._can_price(x)]
        slope = abs(self.priced(beside[0]).price - result.price) / nudge if beside else 0.0
        error = max(1.5 * doubt / slope, 1e-15 * scale) if slope > 1e-6 * doubt / scale else nudge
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


def _is_finite(number: object) -> bool:
    return isinstance(number, Real) and not isinstance(number, bool) and math.isfinite(number)
