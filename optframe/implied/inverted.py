"""What inverting a piece of a book gives, and the wording of a quote that has no solution."""

from dataclasses import dataclass, field

from optframe.books.outcome import Remarks
from optframe.pricing.rows import Floats

INSENSITIVE = "no solution: this contract's price does not depend on the volatility"
NO_TIME = "no solution: no time is left to expiry, so the price does not depend on the volatility"


@dataclass
class Inverted:
    """Each row's implied volatility and its error. The volatility is NaN where `failures` says why."""

    volatility: Floats
    error: Floats
    failures: dict[int, str]
    remarks: Remarks = field(default_factory=Remarks)


def broken_bound(relation: str, bound: float, volatility: float, error: float = 0.0) -> str:
    """Words the status of a quote that is at or beyond a bound on the price.

    `relation` is as in "below the lower", and `bound` is the price at `volatility`, within `error`.
    """
    within = f" ± {error:.2g}" if error > 1e-6 * abs(bound) + 1e-9 else ""
    at = {0: "zero volatility", float("inf"): "unlimited volatility"}.get(volatility)
    where = at or f"a volatility of {volatility:g}"
    return f"no solution: market_price is {relation} bound {bound + 0.0:.6g}{within}, the price at {where}"
