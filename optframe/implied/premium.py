"""What the right to exercise early adds to an American quote, so that it can be taken out."""

import warnings

import numpy as np

from optframe.books.book import price_book
from optframe.errors import OptframeWarning
from optframe.implied.smiles import Floats, intrinsic_value, time_value

_TOLERANCE = 2e-5  # of the spot, and far inside any spread


def exercise_premium(
    sign: Floats, strike: Floats, years: Floats, volatility: Floats, rate: Floats, dividend_yield: Floats
) -> Floats:
    """The American price less the European, for a spot of 1, under a flat volatility, rate and yield.

    Negative rates and yields are raised together until neither is, which keeps the forward.
    """
    lift = np.maximum(0.0, -np.minimum(rate, dividend_yield))
    rate, dividend_yield = rate + lift, dividend_yield + lift
    book = {
        "type": np.where(sign > 0, "call", "put"),
        "exercise": "american",
        "spot": 1.0,
        "strike": strike,
        "expiry": years,
        "volatility": volatility,
        "rate": rate,
        "dividend_yield": dividend_yield,
    }
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", OptframeWarning
        )  # of unusual numbers, which are ours and not the user's
        american = price_book(book, solver="analytic", tolerance=_TOLERANCE)["price"].to_numpy()
    moneyness = np.log(strike) - (rate - dividend_yield) * years
    forward_value = intrinsic_value(sign, moneyness) + time_value(moneyness, volatility * np.sqrt(years))
    premium: Floats = np.fmax(american - np.exp(-dividend_yield * years) * forward_value, 0.0)
    return premium


def sensible(volatility: Floats) -> Floats:
    """Within the range in which a premium can be worked out."""
    return np.clip(np.nan_to_num(volatility, nan=0.3), 0.02, 5.0)
