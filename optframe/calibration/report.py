"""The tables and sentences that say how a market fits its chain."""

import numpy as np
import polars as pl

from optframe.calibration.targets import Fitted, Quoted, Targets, Valuation
from optframe.chains.chain import Chain
from optframe.errors import DataError
from optframe.implied.forwards import Forwards
from optframe.implied.smiles import Floats

_ROUNDING = 1e-9
_POOR_FIT = 0.9  # of the quotes inside their spreads
_HOPELESS = 0.5  # a miss, as a share of the volatility


def quote_table(chain: Chain, prices: Floats, valuation: Valuation, quoted: Quoted) -> pl.DataFrame:
    """Tabulates every contract with the model's price, from `prices`, and its mid's implied volatility."""
    volatility = quoted.mid / np.sqrt(valuation.years)
    sound = (chain["bid"] > 0) & (chain["ask"] >= chain["bid"]) & (volatility > 0) & np.isfinite(volatility)
    return chain.contracts.select("symbol", "type", "strike", "expiry", "years", "bid", "ask").with_columns(
        model_price=pl.Series(prices, nan_to_null=True),
        implied_volatility=pl.Series(np.where(sound, volatility, np.nan), nan_to_null=True),
        status=pl.Series(chain.status.tolist(), dtype=pl.String),
    )


def expiry_table(
    quotes: pl.DataFrame,
    deviations: Floats,
    targets: Targets,
    forwards: Forwards,
    fitted: Fitted,
    stale: pl.Series,
) -> pl.DataFrame:
    """Tabulates each fitted expiry's curves, at-the-money volatility and quality of fit.

    `deviations` holds the model's σ√T for every contract. The column `inside` counts the quotes priced within
    their spreads. Stale quotes are judged too, so that leaving them out cannot flatter the fit.
    """
    times, price = targets.times, pl.col("model_price")
    inside = (price >= pl.col("bid") * (1 - _ROUNDING)) & (price <= pl.col("ask") * (1 + _ROUNDING))
    judged = quotes.filter(((quotes["status"] == "ok") | stale) & quotes["years"].is_in(times.tolist()))
    counts = judged.group_by("years").agg(pl.col("expiry").first(), quotes=pl.len(), inside=inside.sum())
    years = times[targets.expiry]
    squares = (deviations[targets.rows] - targets.mid) ** 2 / years
    at_the_money = fitted.at(times, np.zeros(len(times)))
    return counts.sort("years").select(
        "expiry",
        "years",
        pl.Series("forward", forwards.forward(times)),
        pl.Series("discount", forwards.discount(times)),
        pl.Series("volatility", at_the_money / np.sqrt(times)),
        "quotes",
        "inside",
        pl.Series("rms_miss", np.sqrt(np.bincount(targets.expiry, squares) / np.bincount(targets.expiry))),
        pl.Series("forward_error", forwards.forward_error(times)),
        pl.Series("rate", forwards.rate(times)),
        pl.Series("rate_error", forwards.rate_error(times)),
        pl.Series("dividend_yield", forwards.dividend_yield(times)),
    )


def _typical_miss(expiries: pl.DataFrame) -> float:
    """Gives the root mean square of the misses in volatility, over all expiries."""
    return float(np.sqrt(np.average(expiries["rms_miss"] ** 2, weights=expiries["quotes"])))


def _share_inside(expiries: pl.DataFrame) -> float:
    return int(expiries["inside"].sum()) / int(expiries["quotes"].sum())


def refuse_nonsense(chain: Chain, expiries: pl.DataFrame) -> None:
    """Refuses a fit that misses so widely that the quotes cannot be one underlying's option prices."""
    miss = _typical_miss(expiries)
    if _share_inside(expiries) < 0.25 and miss > _HOPELESS * np.median(expiries["volatility"]):
        raise DataError(
            f"{chain.source}: the best fit misses the quotes by {100 * miss:.0f} volatility points, so "
            "they are not the prices of one underlying's options. Check which columns are the calls, puts "
            "and strikes"
        )


def summary(model: str, quotes: pl.DataFrame, expiries: pl.DataFrame) -> str:
    judged, fitted = int(expiries["quotes"].sum()), quotes.filter(status="ok").height
    stale = f", counting the {judged - fitted:,} left out as stale" if judged > fitted else ""
    return (
        f"{model} was fitted to {fitted:,} of {quotes.height:,} quotes, and prices "
        f"{_share_inside(expiries):.1%} inside their spreads{stale}. "
        f"It is {100 * _typical_miss(expiries):.2f} volatility points (rms) from their middles"
    )


def fit_warnings(model: str, expiries: pl.DataFrame, fitted: Fitted) -> list[str]:
    warnings = []
    if expiries.height == 1:
        warnings.append("there is one expiry, so every other time to expiry is a guess from its smile")
    if model == "local-volatility" and _share_inside(expiries) < _POOR_FIT and _typical_miss(expiries) > 1e-3:
        warnings.append(
            "many quotes are priced outside their spreads: they may be of different times, or hold an "
            "arbitrage. Check the exercise too, and look at --plot"
        )
    if not fitted.settled:
        warnings.append(f"the fit of {model} had not settled at its last step, so a better one may exist")
    for name in fitted.at_bounds:
        warnings.append(
            f"{name} sits on its bound of {fitted.fields[name]:.3g}, so its standard error means little"
        )
    return warnings
