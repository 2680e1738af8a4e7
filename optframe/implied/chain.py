"""Implied volatilities of an option chain, on the forwards that the chain itself implies."""

import numpy as np
import polars as pl

from optframe.chains.chain import Chain
from optframe.implied.parity import find_forwards
from optframe.implied.premium import as_european

_USUAL = 0.25  # the largest rate or yield that a book takes without a warning
_ERROR = "implied_volatility_error"
RESULTS = ("implied_volatility", _ERROR, "status")


class ChainBook:
    """A chain's usable quotes as a `book`, each with a flat rate and yield that give its forward."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._forwards = chain, find_forwards(chain)
        self._years = np.where(chain["years"] > 0, chain["years"], np.nan)
        self._middles = np.where(chain.usable, chain.mid, np.nan)
        self._tree_errors = np.zeros(len(self._years))
        self.book = self._book()

    def _book(self) -> pl.DataFrame:
        """Builds a row for each usable quote, with a spot, rate and yield that give its forward."""
        chain, forwards, years = self._chain, self._forwards, self._years
        prices, exercise = self._middles.copy(), np.full(len(years), chain.exercise)
        # No flat yield gives the early exercise before a dividend, so those quotes lose it here.
        first_dividend = forwards.ex_dates[forwards.ex_dates > 0].min(initial=np.inf)
        if (dated := chain.usable & (years > first_dividend)).any():
            quotes = (column[dated] for column in (chain.sign, chain["strike"], years, prices))
            prices[dated], self._tree_errors[dated] = as_european(forwards, *quotes)
            exercise[dated] = "european"
            chain.leave_out(
                np.isnan(prices), "no implied volatility: none gives the price, with the dividends"
            )
        # A spot of another moment, or a future's basis, is no yield, and is moved back into the spot.
        paying = forwards.on_quoted_spot() if forwards.ex_dates[0] == 0 else forwards
        rate, dividend_yield = forwards.rate(years), np.clip(paying.dividend_yield(years), -_USUAL, _USUAL)
        book = chain.contracts.select("type", "strike", expiry="years").with_columns(
            market_price=prices,
            spot=forwards.forward(years) * np.exp((dividend_yield - rate) * years),
            rate=rate,
            dividend_yield=dividend_yield,
            exercise=exercise,
        )
        return book.filter(chain.usable)

    def with_results(self, inverted: pl.DataFrame) -> pl.DataFrame:
        """Tabulates every contract with its curves and results. `inverted` is `book` with its results."""
        chain, forwards, years = self._chain, self._forwards, self._years
        places = pl.Series(np.where(chain.usable, np.cumsum(chain.usable) - 1, np.nan), nan_to_null=True)
        results = inverted.select(pl.col(RESULTS).gather(places.cast(pl.UInt32))).with_columns(
            pl.col(_ERROR) + pl.Series(self._tree_errors, nan_to_null=True),
            pl.col("status").fill_null(pl.Series(chain.status.tolist(), dtype=pl.String)),
        )
        terms = chain.contracts.select("symbol", "type", "strike", "expiry", "years", "bid", "ask")
        market = {
            "forward": forwards.forward(years),
            "discount": forwards.discount(years),
            "market_price": self._middles,
        }
        curves = {
            "forward_error": forwards.forward_error(years),
            "rate": forwards.rate(years),
            "rate_error": forwards.rate_error(years),
            "dividend_yield": forwards.dividend_yield(years),
        }
        before, after = (pl.DataFrame(columns, nan_to_null=True) for columns in (market, curves))
        return pl.concat([terms, before, results, after], how="horizontal")
