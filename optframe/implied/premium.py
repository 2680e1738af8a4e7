"""What the right to exercise early adds to an American quote, so that it can be taken out.

The premium depends on when dividends are paid, which a flat yield cannot say. So it is worked out on a
binomial tree that follows the chain's own curves. As in Broadie and Detemple (1996), the last step is
Black's formula, and two trees are extrapolated.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root
from scipy.special import binom

from optframe.implied.forwards import Forwards
from optframe.implied.smiles import Floats, intrinsic_value, time_value

_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY = 0.02, 5.0
_CLOSE_ENOUGH = 1e-5  # in volatility
STEPS = 48
_BLOCK = 1024  # options whose trees fit in the processor's cache together


def exercise_premium(
    forwards: Forwards, sign: Floats, strike: Floats, years: Floats, volatility: Floats, steps: int = STEPS
) -> Floats:
    """The American price less the European, each option under its own flat volatility."""
    premium = np.empty(len(sign))
    for start in range(0, len(sign), _BLOCK):
        rows = slice(start, start + _BLOCK)
        options = (sign[rows], strike[rows], years[rows], volatility[rows])
        premium[rows] = 2 * _on_tree(forwards, *options, steps) - _on_tree(forwards, *options, steps // 2)
    return np.maximum(premium, 0.0)


def as_european(
    forwards: Forwards, sign: Floats, strike: Floats, years: Floats, price: Floats
) -> tuple[Floats, Floats]:
    """Gives the European price at each American price's implied volatility, and that volatility's error.

    Both are NaN where no volatility gives the price.
    """
    forward = forwards.forward(years)
    unit, moneyness = forward * forwards.discount(years), np.log(strike / forward)

    def european(volatility: Floats, rows: NDArray[np.intp]) -> Floats:
        extra = time_value(moneyness[rows], volatility * np.sqrt(years[rows]))
        return unit[rows] * (intrinsic_value(sign[rows], moneyness[rows]) + extra)

    def excess(volatility: Floats, rows: NDArray[np.intp], steps: int = STEPS) -> Floats:
        premium = exercise_premium(forwards, sign[rows], strike[rows], years[rows], volatility, steps)
        return european(volatility, rows) + premium - price[rows]

    rows, bracket = np.arange(len(price)), (_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY)
    found = find_root(excess, bracket, args=(rows,), tolerances={"xatol": _CLOSE_ENOUGH})
    volatility = sensible(found.x)
    vega = np.abs(excess(1.05 * volatility, rows)) / (0.05 * volatility)
    miss = np.maximum(*(np.abs(excess(volatility, rows, steps)) for steps in (2 * STEPS // 3, 2 * STEPS)))
    error = np.minimum(2 * miss / np.maximum(vega, 1e-12), _HIGHEST_VOLATILITY) + _CLOSE_ENOUGH
    return np.where(found.success, european(volatility, rows), np.nan), np.where(found.success, error, np.nan)


def _on_tree(
    forwards: Forwards, sign: Floats, strike: Floats, years: Floats, volatility: Floats, steps: int
) -> Floats:
    """Gives each option's American price less its European, on one binomial tree of `steps` steps.

    The stock is its forward times a martingale, which moves by e^±h / cosh h with equal chances, where h =
    σ√Δt. Every value is discounted to today. Arrays have a row for each date or node, and a column for each
    option.
    """
    expiries, expiry = np.unique(years, return_inverse=True)
    dates = np.linspace(0, 1, steps + 1)[:, None] * expiries
    stock, cash = forwards.prepaid_forward(dates)[:, expiry], strike * forwards.discount(dates)[:, expiry]
    move, last = volatility * np.sqrt(years / steps), steps - 1
    growth = np.exp(np.arange(-last, last + 1)[:, None] * move)
    drift = np.cosh(move) ** -np.arange(steps)[:, None]

    delivered = stock[steps] * drift[last] * growth[::2]
    moneyness = np.log(cash[steps] / delivered)
    value = delivered * (intrinsic_value(sign, moneyness) + time_value(moneyness, move))
    european = binom(last, np.arange(steps)) @ value / 2.0**last
    before_dividend = _shares_before_dividends(dates, forwards.drops)[:, expiry]
    for step in range(last, -1, -1):
        held = value if step == last else (value[1:] + value[:-1]) / 2
        nodes = growth[last - step : last + step + 1 : 2]
        value = np.maximum(held, sign * stock[step] * drift[step] * nodes - sign * cash[step])
        # An ex-dividend date between two steps counts as each of them, by its nearness.
        if len(at := np.flatnonzero(before_dividend[step])):
            with_dividend = stock[step - 1, at] * drift[step, at] * nodes[:, at] - cash[step, at]
            value[:, at] += before_dividend[step, at] * np.maximum(sign[at] * with_dividend - value[:, at], 0)
    premium: Floats = value[0] - european
    return premium


def _shares_before_dividends(dates: Floats, ex_dates: Floats) -> Floats:
    """Gives the share of the step up to each date that precedes an ex-date in it; 0 if it has none."""
    shares = np.zeros_like(dates)
    for ex_date in ex_dates:
        inside = (dates[:-1] < ex_date) & (ex_date <= dates[1:])
        shares[1:][inside] = ((ex_date - dates[:-1]) / dates[1])[inside]
    return shares


def sensible(volatility: Floats) -> Floats:
    """Clips volatilities to the range in which a premium can be worked out, and takes NaN as 30%."""
    return np.clip(np.nan_to_num(volatility, nan=0.3), _LOWEST_VOLATILITY, _HIGHEST_VOLATILITY)
