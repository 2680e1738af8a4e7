"""Whether a table's quotes hold an arbitrage of their own, whatever is drawn between them.

Take strikes and call prices as shares of their forwards. The quotes are free of arbitrage if each expiry's
lie on the lower convex hull of its own and all later ones (Davis and Hobson, 2007).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]

_NEGLIGIBLE = 1e-10  # of the forward: the price of an option about six standard deviations out


class _Call(NamedTuple):
    """A call's strike and price as shares of the forward, and its place in the table if it is quoted."""

    strike: float
    price: float
    row: int = -1
    column: int = -1


def quoted_arbitrage(times: Floats, strikes: Floats, volatilities: Floats, forwards: Floats) -> str:
    """Describes the worst calendar arbitrage, or else the worst butterfly. The text is empty if none."""
    relative = strikes / np.maximum(forwards, 1e-9)[:, None]
    deviations = np.maximum(volatilities, 1e-9) * np.sqrt(times)[:, None]
    d1 = -np.log(relative) / deviations + deviations / 2
    prices = ndtr(d1) - relative * ndtr(d1 - deviations)

    def place(call: _Call) -> str:
        return f"time {times[call.row]:.4g} and strike {strikes[call.column]:.6g}"

    hull, faults = [_Call(0.0, 1.0), _Call(1e15, 0.0)], []
    for row in reversed(range(len(times))):
        calls = [_Call(relative[row, j], prices[row, j], row, j) for j in range(len(strikes))]
        hull = _lower_hull(hull + calls)  # of this expiry and all later ones
        corners, heights = np.array([corner[:2] for corner in hull]).T
        excess = prices[row] - np.interp(relative[row], corners, heights)
        if excess.max() <= _NEGLIGIBLE:
            continue
        dear = calls[excess.argmax()]
        after = np.searchsorted(corners, dear.strike)
        if later := [call for call in hull[after - 1 : after + 1] if call.row > row]:
            cheap = min(later, key=lambda call: abs(call.strike - dear.strike))
            fault = (
                f"has a calendar arbitrage at {place(cheap)}: for its forward, an option there is cheaper "
                f"than at time {times[row]:.4g}. Raise the later volatility, or lower the earlier"
            )
        else:
            fault = (
                f"has a butterfly arbitrage at {place(dear)}: that quote is dearer than those beside it "
                "allow. Lower it, or raise them"
            )
        faults.append((bool(later), excess.max(), fault))
    return max(faults)[2] if faults else ""


def _lower_hull(calls: list[_Call]) -> list[_Call]:
    """Gives the corners of the calls' lower convex hull, by Andrew's (1979) monotone chain."""
    hull: list[_Call] = []
    for call in sorted(calls):
        while len(hull) > 1:
            first, middle = hull[-2:]
            rise, run = call.price - first.price, call.strike - first.strike
            if (middle.price - first.price) * run < rise * (middle.strike - first.strike):
                break
            hull.pop()
        hull.append(call)
    return hull
