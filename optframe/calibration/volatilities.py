"""Restates a chain of implied volatilities as European prices, on the forwards that came with it."""

import numpy as np
import polars as pl

from optframe.chains.chain import Chain
from optframe.errors import DataError
from optframe.implied.forwards import Forwards
from optframe.implied.smiles import Floats, intrinsic_value, time_value


def stated_forwards(chain: Chain) -> Forwards:
    """Builds the curves from each expiry's median rate, and its median yield or forward, as stated."""
    assert chain.spot is not None
    carry = pl.col("rate", "forward", "dividend_yield").median()
    expiries = chain.contracts.filter(chain.usable).group_by("years").agg(carry)
    times, rates, stated, yields = expiries.sort("years").to_numpy().T
    rates, exact = chain.curve.at(times) if chain.curve else rates, np.zeros(len(times))
    if np.isnan(rates).any():
        raise DataError(
            f"{chain.source} holds volatilities, which do not give the rates. Give --rate or --rates "
            "(the same names in Python), or add a column rate"
        )
    found = Forwards(
        chain.spot, times, rates, np.nan_to_num(yields), exact, exact, np.nan * exact, chain.dividends
    )
    return found.through(stated) if np.isnan(yields).any() else found


def restate_as_prices(chain: Chain, forwards: Forwards) -> None:
    """Replaces the volatilities in `bid` and `ask` with Black's prices, or null where there is none."""
    years = np.where(chain["years"] > 0, chain["years"], np.nan)
    forward = forwards.forward(years)
    moneyness = np.log(np.where(chain["strike"] > 0, chain["strike"], np.nan) / forward)

    def prices(volatility: Floats) -> pl.Series:
        deviation = np.where(volatility > 0, volatility, np.nan) * np.sqrt(years)
        undiscounted = forward * (intrinsic_value(chain.sign, moneyness) + time_value(moneyness, deviation))
        return pl.Series(forwards.discount(years) * undiscounted, nan_to_null=True)

    chain.contracts = chain.contracts.with_columns(bid=prices(chain["bid"]), ask=prices(chain["ask"]))
