"""Implied volatilities of an option chain, on the forwards that the chain itself implies."""

import numpy as np
import polars as pl

from optframe.chains.chain import Chain
from optframe.implied.parity import find_forwards

_USUAL = 0.25  # the largest rate or yield that a book takes without a warning
RESULTS = ("implied_volatility", "implied_volatility_error", "status")


def as_book(chain: Chain) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Every contract with its forward, discount factor and middle price; and the usable ones as a book."""
    forwards, years = find_forwards(chain), np.where(chain["years"] > 0, chain["years"], np.nan)
    forward, rate = forwards.forward(years), forwards.rate(years)
    added = {"forward": forward, "discount": forwards.discount(years)}
    added["market_price"] = np.where(chain.usable, chain.mid, np.nan)
    contracts = chain.contracts.select(
        "symbol", "type", "strike", "expiry", "years", "bid", "ask"
    ).with_columns(pl.Series(name, values, nan_to_null=True) for name, values in added.items())
    # A huge yield to a near expiry is really a spot of another moment, and is moved back into the spot.
    dividend_yield = np.clip(forwards.dividend_yield(years), -_USUAL, _USUAL)
    book = contracts.select("type", "strike", "market_price", expiry="years").with_columns(
        spot=forward * np.exp((dividend_yield - rate) * years),
        rate=rate,
        dividend_yield=dividend_yield,
        exercise=pl.lit(chain.exercise),
    )
    return contracts, book.filter(chain.usable)


def with_results(chain: Chain, contracts: pl.DataFrame, inverted: pl.DataFrame) -> pl.DataFrame:
    """`inverted` is the book of `as_book`, with its results."""
    places = pl.Series(np.where(chain.usable, np.cumsum(chain.usable) - 1, np.nan), nan_to_null=True)
    results = inverted.select(pl.col(RESULTS).gather(places.cast(pl.UInt32)))
    reasons = pl.Series(chain.status.tolist(), dtype=pl.String)
    return contracts.hstack(results.with_columns(pl.col("status").fill_null(reasons)))
