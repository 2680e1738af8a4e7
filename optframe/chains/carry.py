"""What may be known of a chain's carry from outside it: the rates, and the cash dividends."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def accumulated(times: Floats, averages: Floats, years: Floats) -> Floats:
    """Integrates a rate or a yield from today to each of `years`, given its `averages` up to `times`.

    As on a market's curves, average × time is linear between the times, and keeps its last slope beyond them.
    """
    times, totals = np.append(0.0, times), np.append(0.0, averages * times)
    beyond = np.maximum(years - times[-1], 0) * (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    return np.asarray(np.interp(years, times, totals) + beyond)


@dataclass(frozen=True)
class ZeroRates:
    """A curve of continuously compounded zero rates, one to each of `times`, which are in years."""

    times: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> "ZeroRates":
        return cls(np.ones(1), np.full(1, rate))

    def at(self, years: Floats) -> Floats:
        return accumulated(self.times, self.rates, years) / years

    def extended_by(self, other: "ZeroRates") -> "ZeroRates":
        """Continues this curve past its last time, at the other's forward rates."""
        last = self.times[-1:]
        later = other.times[other.times > last]
        rates = (other.at(later) * later + (self.rates[-1] - other.at(last)) * last) / later
        return ZeroRates(np.append(self.times, later), np.append(self.rates, rates.round(8)))


@dataclass(frozen=True)
class CashDividends:
    """The cash dividends still to come, in order. `times` holds the years to their ex-dates."""

    dates: tuple[date, ...] = ()
    times: Floats = field(default_factory=lambda: np.zeros(0))
    amounts: Floats = field(default_factory=lambda: np.zeros(0))
