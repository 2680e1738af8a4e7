"""The tables that say how a market fits its chain."""

import numpy as np
import polars as pl

from optframe.calibration.targets import Fitted, Quoted, Targets, Valuation
from optframe.chains.chain import Chain
from optframe.implied.parity import Forwards

_ROUNDING = 1e-9


def quote_table(chain: Chain, fitted: Fitted, valuation: Valuation, quoted: Quoted) -> pl.DataFrame:
    """`implied_volatility` is that of the quote's middle."""
    prices = valuation.prices(fitted.at(valuation.years, valuation.moneyness))
    volatility = quoted.mid / np.sqrt(valuation.years)
    sound = (chain["bid"] > 0) & (chain["ask"] >= chain["bid"]) & (volatility > 0) & np.isfinite(volatility)
    return chain.contracts.select("symbol", "type", "strike", "expiry", "years", "bid", "ask").with_columns(
        model_price=pl.Series(prices, nan_to_null=True),
        implied_volatility=pl.Series(np.where(sound, volatility, np.nan), nan_to_null=True),
        status=pl.Series(chain.status.tolist(), dtype=pl.String),
    )


def expiry_table(
    quotes: pl.DataFrame, targets: Targets, forwards: Forwards, fitted: Fitted, stale: pl.Series
) -> pl.DataFrame:
    """`inside` also counts the quotes that were left out as stale, so that leaving out cannot flatter it."""
    times, price = targets.times, pl.col("model_price")
    inside = (price >= pl.col("bid") * (1 - _ROUNDING)) & (price <= pl.col("ask") * (1 + _ROUNDING))
    judged = quotes.filter(((quotes["status"] == "ok") | stale) & quotes["years"].is_in(times.tolist()))
    counts = judged.group_by("years").agg(pl.col("expiry").first(), quotes=pl.len(), inside=inside.sum())
    years = times[targets.expiry]
    squares = (fitted.at(years, targets.moneyness) - targets.mid) ** 2 / years
    at_the_money = np.concatenate([fitted.deviation(time, np.zeros(1)) for time in times])
    return counts.sort("years").select(
        "expiry",
        "years",
        pl.Series("forward", forwards.forward(times)),
        pl.Series("discount", forwards.discount(times)),
        pl.Series("volatility", at_the_money / np.sqrt(times)),
        "quotes",
        "inside",
        pl.Series("rms_miss", np.sqrt(np.bincount(targets.expiry, squares) / np.bincount(targets.expiry))),
    )
