"""What inverting a piece of a book gives, and the wording of a quote that has no solution."""

from dataclasses import dataclass, field

from optframe.books.outcome import Remarks
from optframe.pricing.rows import Floats

INSENSITIVE = "no solution: this contract's price does not depend on the volatility"
NO_TIME = "no solution: no time is left to expiry, so the price does not depend on the volatility"


@dataclass
class Inverted:
    """One entry a row. `volatility` is NaN for the rows in `failures`, which says why."""

    volatility: Floats
    error: Floats
    failures: dict[int, str]
    remarks: Remarks = field(default_factory=Remarks)


def broken_bound(relation: str, bound: float, volatility: float, error: float = 0.0) -> str:
    """`relation` is as in "below the lower"; `bound` is the price at `volatility`, within `error`."""
    within = f" ± {error:.2g}" if error > 1e-6 * abs(bound) + 1e-9 else ""
    at = {0: "zero volatility", float("inf"): "unlimited volatility"}.get(volatility)
    where = at or f"a volatility of {volatility:g}"
    return f"no solution: market_price is {relation} bound {bound + 0.0:.6g}{within}, the price at {where}"
