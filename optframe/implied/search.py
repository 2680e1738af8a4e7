"""Implied volatilities of any contract, by searching with the solver that prices it.

A coarse pass over fixed volatilities brackets each quote, and Chandrupatla's (1997) method closes in, on
all rows together. A price counts as above or below the quote only by more than its own error.
"""

from dataclasses import dataclass, replace

import numpy as np

from optframe.books.outcome import Remarks, index
from optframe.books.pieces import Order, price_piece
from optframe.implied.inverted import INSENSITIVE, Inverted, broken_bound
from optframe.pricing.rows import Floats, Indices, Rows
from optframe.spec.payoffs import Vanilla

_NODES = np.array([0, 0.005, 0.02, 0.05, 0.11, 0.19, 0.33, 0.55, 0.9, 1.5, 2.5, 5, 10])
_FIRST_NODE = 5
_COARSE_TOLERANCES = (1.0, 2e-3)  # of the contract's size; a node needs only the side that the quote is on
_CLOSE_ENOUGH = 0.01  # of the price's error
_NUDGE = 0.05


@dataclass(frozen=True)
class _Pricer:
    """Prices some of `rows` at trial volatilities, which it sets at `path` in the spec."""

    rows: Rows
    path: str
    order: Order

    def __call__(self, chosen: Indices, volatility: Floats | float) -> tuple[Floats, Floats, Remarks]:
        """Gives the chosen rows' prices, errors and remarks, with NaN where no solver gave a price."""
        price, error = np.full((2, len(chosen)), np.nan)
        if not len(chosen):
            return price, error, Remarks()
        rows = self.rows.take(chosen)
        columns = {**rows.columns, self.path: np.full(len(chosen), volatility)}
        priced = price_piece(replace(rows, columns=columns), self.order)
        if len(priced.places):
            places = index(priced.places)
            price[places], error[places] = priced.values[0], np.nan_to_num(priced.values[1])
        return price, error, priced.remarks


@dataclass
class _Scan:
    """The prices at the trial volatilities `_NODES`, in arrays of shape (rows, nodes).

    `sign` is that of price less quote, and 0 where that is not known. `refusals` says why a row has no price.
    """

    price: Floats
    error: Floats
    sign: Floats
    refusals: dict[int, str]


def invert_by_search(rows: Rows, quotes: Floats, path: str, order: Order) -> Inverted:
    """Finds each row's implied volatility with its own solver. `path` is the volatility's in the spec."""
    pricer, problem = _Pricer(rows, path, order), rows.problem
    # A convex payoff gains from volatility, unless a barrier or a correlated rate takes the gain away.
    rising = isinstance(problem.payoff, Vanilla) and not problem.barrier
    rising = rising and "rate-correlation" not in problem.terms
    scan = _scan(pricer, quotes, rising)
    found = Inverted(np.full(rows.count, np.nan), np.full(rows.count, np.nan), {})
    # Each node's latest known sign at or below it, and the node that it came from.
    latest = np.maximum.accumulate(np.where(scan.sign != 0, np.arange(len(_NODES)), 0), axis=1)
    crosses = np.take_along_axis(scan.sign, latest, axis=1)[:, :-1] * scan.sign[:, 1:] < 0
    for row in np.flatnonzero(crosses.sum(axis=1) != 1).tolist():
        brackets = [(_NODES[latest[row, node]], _NODES[node + 1]) for node in np.flatnonzero(crosses[row])]
        found.failures[row] = (
            _why_several_solutions(brackets) if brackets else _why_no_solution(scan, row, rising)
        )
    if len(solvable := np.flatnonzero(crosses.sum(axis=1) == 1)):
        high = crosses[solvable].argmax(axis=1) + 1
        _close_in(pricer, quotes, scan, solvable, (latest[solvable, high - 1], high), found)
    return found


def _scan(pricer: _Pricer, quotes: Floats, rising: bool) -> _Scan:
    """Prices the rows at the nodes, to find on which side of its quote each price lies.

    A tolerance is tightened only for rows whose side is still in doubt. If the price is `rising` in the
    volatility, a row goes no further down once it is below its quote, nor further up once above.
    """
    shape = (len(quotes), len(_NODES))
    scan = _Scan(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape), {})
    size = float(np.min(pricer.rows.size))
    loose = [max(pricer.order.tolerance or 0, share * size) for share in _COARSE_TOLERANCES]
    attempts = [*(replace(pricer, order=replace(pricer.order, tolerance=t)) for t in loose), pricer]
    for node in (*range(_FIRST_NODE, -1, -1), *range(_FIRST_NODE + 1, len(_NODES))):
        sought = -1 if node <= _FIRST_NODE else 1
        chosen = np.flatnonzero(~((scan.sign == sought).any(axis=1) & rising))
        for attempt in attempts:
            price, error, remarks = attempt(chosen, _NODES[node])
            scan.price[chosen, node], scan.error[chosen, node] = price, error
            excess = price - quotes[chosen]
            scan.sign[chosen, node] = np.where(np.abs(excess) > error, np.sign(excess), 0)
            for places, reason in remarks.faults if node == _FIRST_NODE else ():
                scan.refusals |= dict.fromkeys(chosen[places].tolist(), reason)
            chosen = chosen[np.abs(excess) <= error]
    return scan


def _close_in(
    pricer: _Pricer,
    quotes: Floats,
    scan: _Scan,
    rows: Indices,
    ends: tuple[Indices, Indices],
    found: Inverted,
) -> None:
    """Solves for the volatilities of `rows`, and writes them and their errors into `found`.

    `ends` holds the indices of the two nodes that bracket each root. The error is the price's error and miss
    over a cautious vega, or the distance to the bracket's further end where that vega is too small to trust.
    """
    from scipy.optimize.elementwise import find_root

    def excess(volatility: Floats, chosen: Floats) -> Floats:
        places = chosen.astype(np.intp)
        nodes = np.searchsorted(_NODES, volatility)
        price, error = scan.price[places, nodes], scan.error[places, nodes]
        fresh = (_NODES[nodes] != volatility) | np.isnan(price)
        price[fresh], error[fresh], _ = pricer(places[fresh], volatility[fresh])
        return np.where(np.abs(price - quotes[places]) <= _CLOSE_ENOUGH * error, 0.0, price - quotes[places])

    low, high = _NODES[ends[0]], _NODES[ends[1]]
    root = find_root(excess, (low, high), args=(rows,), tolerances={"xrtol": 1e-13}, maxiter=40).x
    root = np.where(np.isfinite(root), root, (low + high) / 2)
    price, error, remarks = pricer(rows, root)
    miss = np.abs(price - quotes[rows])
    nudged, nudged_error, _ = pricer(rows, root * (1 - _NUDGE))
    with np.errstate(divide="ignore", invalid="ignore"):
        # The margin allows for the slope at the root being less than the slope just below it.
        share = 1.2 * (error + miss) / np.maximum(np.abs(price - nudged) - error - nudged_error, 0)
    bracket = np.maximum(root - low, high - root)
    found.error[rows] = np.where(share <= 1, share * _NUDGE * root, bracket)
    found.volatility[rows] = root
    for place in np.flatnonzero(~(miss <= 2 * error + 1e-9 * np.abs(price))):
        row = int(rows[place])
        found.volatility[row] = found.error[row] = np.nan
        found.failures[row] = (
            f"a volatility from {low[place]:g} to {high[place]:g} fits, but the solver gave no steady "
            "price there. Name another solver"
        )
    # A volatility that we found ourselves is no slip of the user's.
    cautions = [(places, text) for places, text in remarks.cautions if not text.startswith(pricer.path)]
    found.remarks.absorb(Remarks(cautions=cautions), rows)
    if not all(candidate.ladder.bounded for candidate in pricer.order.fitting):
        found.error[rows] = np.nan


def _why_several_solutions(brackets: list[tuple[float, float]]) -> str:
    """Words the status of a quote that a volatility in each of several brackets would give."""
    ranges = ", ".join(f"one from {low:g} to {high:g}" for low, high in brackets)
    return f"no single solution: several volatilities give this price: {ranges}"


def _why_no_solution(scan: _Scan, row: int, rising: bool) -> str:
    """Words the status of a row whose quote no two nodes bracket."""
    priced = np.flatnonzero(np.isfinite(scan.price[row]))
    if not len(priced):
        return scan.refusals[row]
    sign, price = scan.sign[row], scan.price[row]
    if not sign.any() or (len(priced) > 2 and np.ptp(price[priced]) == 0 and priced[-1] > _FIRST_NODE):
        return INSENSITIVE
    too_low = sign.max() > 0
    if not rising:
        return (
            f"no solution: market_price is {'below' if too_low else 'above'} the prices, from "
            f"{np.nanmin(price):.4g} to {np.nanmax(price):.4g}, at {len(priced)} volatilities "
            f"from {_NODES[priced[0]]:g} to {_NODES[priced[-1]]:g}"
        )
    node = priced[0] if too_low else priced[-1]
    relation = ("below" if too_low else "above") if sign[node] else "at"
    side = "lower" if too_low else "upper"
    return broken_bound(f"{relation} the {side}", price[node], _NODES[node], scan.error[row, node])
