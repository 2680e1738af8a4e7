"""A trader's units: each Greek as the cash that a small, usual move makes or loses."""

import numpy as np
import polars as pl

from optframe.pricing.rows import Floats
from optframe.risks.positions import Position
from optframe.risks.totals import Part

PERCENT, POINT, BASIS_POINT = 0.01, 0.01, 0.0001


def part_for_a_trader(position: Position, part: Part) -> Part:
    """Restates a part's Greeks per 1% of each spot, per volatility point, per basis point and per day."""
    risk = part.risk.scaled(PERCENT * position.spots, 1 / position.days_a_year, POINT, BASIS_POINT)
    # In units of 1% of itself, any spot is 100.
    route = [each._replace(spot=np.full_like(each.spot, 1 / PERCENT)) for each in part.route]
    return part._replace(risk=risk, route=route)


def trades_for_a_trader(trades: pl.DataFrame, priced: list[tuple[Position, Part]]) -> pl.DataFrame:
    """Restates the table of trades in a trader's units, and in the book's currency."""
    factors: dict[str, Floats] = {}
    for position, part in priced:
        units: dict[str, Floats | float] = {
            "price": 1.0,
            "theta": 1 / position.days_a_year,
            "rho": BASIS_POINT,
        }
        for name, move in zip(position.spec.underlyings, PERCENT * position.spots, strict=True):
            suffix = "" if "delta_error" in trades.columns else f".{name}"
            units |= {f"delta{suffix}": move, f"gamma{suffix}": move**2, f"vega{suffix}": POINT}
        for column, unit in units.items():
            if column not in factors:
                factors[column] = np.ones(trades.height)
            factors[column][part.rows] = unit * position.exchange_rate

    def error_column(column: str) -> str:
        greek, dot, asset = column.partition(".")
        return "error" if column == "price" else f"{greek}_error{dot}{asset}"

    # Pricing puts these two columns after `error` in a market of several currencies.
    has_currencies = trades.columns[trades.columns.index("error") + 1] == "currency"
    currency_columns = ["currency", "exchange_rate"] if has_currencies else []
    return trades.drop(currency_columns).with_columns(
        trades[name] * pl.Series(factor)
        for column, factor in factors.items()
        for name in (column, error_column(column))
    )
