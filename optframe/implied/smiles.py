"""Black's formula and its inverse on NumPy arrays, undiscounted and for a forward of 1."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from optframe.implied.black import implied_deviation
from optframe.pricing.programs import compiled

Floats = NDArray[np.float64]

_BLOCK = 512  # one length for every chain, and so one compiled program


def time_value(moneyness: Floats, deviation: Floats) -> Floats:
    """Gives Black's price of the option that is out of the money, at `moneyness` k = ln(strike / forward).

    With the deviation s = σ√T and d₁ = −k/s + s/2, it is ±(Φ(±d₁) − e^k·Φ(±(d₁ − s))), with − for a put.
    """
    sign = np.where(moneyness < 0, -1.0, 1.0)
    d1 = -moneyness / deviation + deviation / 2
    value: Floats = sign * (ndtr(sign * d1) - np.exp(moneyness) * ndtr(sign * (d1 - deviation)))
    return value


def intrinsic_value(sign: Floats, moneyness: Floats) -> Floats:
    """Gives max(sign·(1 − e^k), 0) at the log-moneyness k. `sign` is 1 for a call and −1 for a put."""
    return np.maximum(-sign * np.expm1(moneyness), 0.0)


def vega(moneyness: Floats, deviation: Floats) -> Floats:
    """The derivative of the price to the deviation, σ√T."""
    density: Floats = np.exp(-((moneyness / deviation - deviation / 2) ** 2) / 2) / np.sqrt(2 * np.pi)
    return density


def deviation_of(moneyness: Floats, value: Floats) -> Floats:
    """The σ√T at which `time_value` is `value`: 0 if that is too small to have one, and ∞ if too large."""
    scale = np.exp(moneyness / 2)
    above, below = value / scale, (np.minimum(1.0, np.exp(moneyness)) - value) / scale
    solvable = np.flatnonzero((above > 1e-200) & (below > 1e-12))
    deviation = np.where(np.isnan(above), np.nan, np.where(above > 1e-200, np.inf, 0.0))
    for start in range(0, len(solvable), _BLOCK):
        rows = solvable[start : start + _BLOCK]
        block = np.resize(rows, _BLOCK)
        found, _ = compiled(implied_deviation)(above[block], below[block], np.abs(moneyness[block]))
        deviation[rows] = np.asarray(found)[: len(rows)]
    return deviation
