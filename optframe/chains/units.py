"""Checks that a chain's strikes, prices and spot are in one unit, and converts those that surely are not."""

import numpy as np
import polars as pl

from optframe.books.venues import is_priced_in_coin
from optframe.chains.chain import Chain, Mask
from optframe.errors import DataError
from optframe.tables import Table
from optframe.tables.numbers import has_percent_sign
from optframe.tables.options import remedy

_SLOPES = (0.1, 3.0)  # that call − put can have against the strike, with room for noise and long rates
_FARTHEST = 20.0  # times the spot, for the strike that is nearest to it
_FARTHEST_OF_A_SMILE = 1.25  # volatilities have no prices to show that strikes such as 90 are percentages
_LARGEST_FRACTION, _SMALLEST_PERCENTAGE = 2.0, 4.0  # of a typical volatility


def from_coin(chain: Chain) -> None:
    """Converts the premiums that Deribit quotes in coin to the strikes' currency, at today's spot."""
    in_coin = np.zeros(len(chain.status), bool)
    ratios = chain["strike"] / (chain.spot or np.median(chain["strike"][chain.usable]))
    for root in chain.contracts["root"].drop_nulls().unique():
        rows = (chain.contracts["root"] == root).fill_null(False).to_numpy()
        judged = rows & chain.usable
        if judged.any() and is_priced_in_coin(
            root, chain["ask"][judged], chain.sign[judged] < 0, ratios[judged]
        ):
            in_coin |= rows
    if not in_coin.any():
        return
    if chain.spot is None:
        chain.spot = _nearest_forward_in_coin(chain, pairs_of(chain, in_coin))
        chain.warnings.append(
            f"the chain has no spot, so its first forward, {chain.spot:.7g}, stands in. Give --spot"
        )
    units = pl.Series(np.where(in_coin, chain.spot, 1.0))
    chain.contracts = chain.contracts.with_columns(pl.col("bid", "ask") * units)
    chain.notes.append("prices are in coin, and were multiplied by the spot")


def check_strikes(chain: Chain) -> None:
    """Refuses strikes that are not in the units of the spot and of the prices.

    By parity, call − put falls by the discount factor for each 1 of strike. Strikes in thousandths, as
    OptionMetrics has them, are converted where that mends both checks.
    """
    slope = None if chain.quoted_as == "volatility" else _slope(chain)
    strikes, (least, most) = chain["strike"][chain.usable], _SLOPES

    farthest = _FARTHEST_OF_A_SMILE if chain.quoted_as == "volatility" else _FARTHEST

    def is_near_spot(scale: float) -> bool:
        return chain.spot is None or np.abs(np.log(scale * strikes / chain.spot)).min() < np.log(farthest)

    if (slope is None or least < slope < most) and is_near_spot(1.0):
        return
    if is_near_spot(1e-3) and (0.5 < 1000 * slope < 1.1 if slope is not None else chain.spot is not None):
        chain.contracts = chain.contracts.with_columns(pl.col("strike") / 1000)
        chain.warnings.append(
            "the strikes are in thousandths, as the prices or the spot show, and were divided by 1,000"
        )
    elif slope is not None and not least < slope < most:
        raise DataError(
            f"{chain.source}: prices move by {slope:.2g} for each 1 of strike, where parity has about 1, so "
            "they are not in the same units, or not the prices of calls and puts. Check for strikes in "
            "thousandths, and for prices in cents, in coin or for a whole contract"
        )
    else:
        raise DataError(
            f"{chain.source}: the spot is {chain.spot:.7g}, but the strikes run from {strikes.min():.7g} to "
            f"{strikes.max():.7g}. Check that they are in the same units, or give --spot (spot= in Python). "
            "Write a strike that is a share of the spot as 90%"
        )


def as_fractions(chain: Chain, table: Table, columns: list[str]) -> None:
    """Converts volatilities written as 22 to 0.22, and refuses those that are unclear or like prices."""
    # A column that states its units was converted as it was read.
    signed = [has_percent_sign(table.frame[column].cast(pl.String)).any() for column in columns]
    if all(is_signed or table.rate_units(column) for is_signed, column in zip(signed, columns, strict=True)):
        return
    typical = float(np.median(chain.mid[chain.usable]))
    if typical >= _SMALLEST_PERCENTAGE and not _look_like_prices(chain):
        chain.contracts = chain.contracts.with_columns(pl.col("bid", "ask") / 100)
        chain.notes.append(f"volatilities such as {typical:.4g} are read as percentages")
    elif _look_like_prices(chain):
        raise DataError(
            f"{chain.source}: these numbers rise or fall with the strike as prices do. Give each price a row "
            "with type, strike, expiry and market_price. If volatilities, they may be percentages. "
            + remedy("rate_units")
        )
    elif typical > _LARGEST_FRACTION:
        raise DataError(
            f"{chain.source}: a volatility of {typical:.3g} may be {typical:.3g}% or {typical:.0%}. "
            + remedy("rate_units")
        )


def to_last_digit(chain: Chain) -> None:
    """Puts a bid and an ask round each single price, half of the prices' last digit to either side."""
    prices = chain.mid[chain.usable]
    ticks = (10.0**-digits for digits in range(2, 10))
    tick = next((tick for tick in ticks if np.allclose(prices / tick, np.round(prices / tick), 0, 1e-4)), 0.0)
    half = pl.Series(np.where(chain.usable, np.minimum(tick, chain.mid) / 2, 0.0))
    chain.contracts = chain.contracts.with_columns(pl.col("bid") - half, pl.col("ask") + half)


def _look_like_prices(chain: Chain) -> bool:
    """Whether the first expiry's quotes run one way with the strike, and by more than any smile does."""
    first = chain.usable & (chain["years"] == chain["years"][chain.usable].min())
    quotes = chain.mid[first][np.argsort(chain["strike"][first])]
    steps = np.diff(quotes)
    return bool(((steps <= 0).all() or (steps >= 0).all()) and quotes.max() > 6 * quotes.min())


def pairs_of(chain: Chain, rows: Mask | bool = True) -> pl.DataFrame:
    """Pairs the call and put of each strike and expiry, with a column `gap` for the call less the put."""
    quotes = chain.contracts.select("type", "years", "strike", mid=chain.mid).filter(chain.usable & rows)
    quotes = quotes.unique(["type", "years", "strike"], keep="last")
    pairs = quotes.filter(type="call").join(quotes.filter(type="put"), on=["years", "strike"], suffix="_put")
    return pairs.with_columns(gap=pl.col("mid") - pl.col("mid_put"))


def _slope(chain: Chain) -> float | None:
    """Estimates |∂(call − put)/∂strike| by medians, so that stale quotes do not move it.

    With no pairs, one type's slope between strikes that are in the money stands in: it is nearly as steep.
    """
    points = pairs_of(chain)
    if points.is_empty() and chain.spot is not None:
        inside = chain.usable & (chain.sign * (chain["strike"] - chain.spot) < 0)
        points = chain.contracts.select("type", "years", "strike", gap=chain.mid).filter(inside)
    slopes = []
    for _, expiry in points.unique(["type", "years", "strike"]).sort("strike").group_by("type", "years"):
        if half := expiry.height // 2:
            gaps, strikes = (expiry[name].to_numpy() for name in ("gap", "strike"))
            slopes.append(np.median((gaps[half:] - gaps[:-half]) / (strikes[half:] - strikes[:-half])))
    return float(np.median(np.abs(slopes))) if slopes else None


def _nearest_forward_in_coin(chain: Chain, pairs: pl.DataFrame) -> float:
    """Gives the first expiry's forward, from parity in coin: call − put = 1 − strike / forward."""
    if pairs.is_empty():
        raise DataError(f"{chain.source} has prices in coin, and no spot. Give --spot (spot= in Python)")
    nearest = (
        pairs.filter(pl.col("years") == pl.col("years").min()).sort(pl.col("gap").abs(), "strike").head(5)
    )
    return float(nearest.select((pl.col("strike") / (1 - pl.col("gap"))).median()).item())
