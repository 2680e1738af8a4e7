"""The rate and yield curves that a chain implies."""

from dataclasses import dataclass, field, replace

import numpy as np

from optframe.chains.carry import CashDividends, accumulated
from optframe.implied.smiles import Floats
from optframe.spec.times import SAME_DATE

LARGEST_YIELD = 2.0  # the limit of a spec
_DAY = 1 / 365
_CORRECTIONS = 8


@dataclass(frozen=True)
class Forwards:
    """A spot, with a zero rate and an average yield to each of `times`, which give the forwards.

    Rate × time and yield × time are linear between the times. The forward is `net_spot`·e^((r − q)·T).
    """

    spot: float
    times: Floats
    rates: Floats
    yields: Floats
    rate_errors: Floats
    """Standard errors, which are 0 for a rate that was given."""
    forward_errors: Floats
    """Standard errors, as shares of the forwards."""
    ex_dates: Floats
    """For each time, when the yield since the time before is paid as one dividend, or NaN if it is paid
    evenly. A date of 0 stands for a spot that is out of date. Only early exercise depends on these."""
    dividends: CashDividends = field(default_factory=CashDividends)
    """Paid on top of the yields."""

    def rate(self, years: Floats) -> Floats:
        return self._average(self.rates, years)

    def dividend_yield(self, years: Floats) -> Floats:
        return self._average(self.yields, years)

    def discount(self, years: Floats) -> Floats:
        return np.exp(-self._total(self.rates, years))

    def forward(self, years: Floats) -> Floats:
        return self.net_spot(years) * self._growth(years)

    def net_spot(self, years: Floats | float) -> Floats:
        """The spot less today's worth of the cash dividends up to each time."""
        paid = self.dividends.times <= np.asarray(years)[..., None] + SAME_DATE
        net: Floats = self.spot - paid @ (self.dividends.amounts / self._growth(self.dividends.times))
        return net

    def escrow(self, years: Floats) -> Floats:
        """Gives the worth at each time of the later cash dividends. A smile is of the price less this."""
        return (self.net_spot(years) - self.net_spot(np.inf)) * self._growth(years)

    @property
    def drops(self) -> Floats:
        """The times at which the price falls at once: the ex-dates that parity found, and cash dividends."""
        return np.append(self.ex_dates[self.ex_dates > 0], self.dividends.times)

    def rate_error(self, years: Floats) -> Floats:
        return np.interp(years, self.times, self.rate_errors)

    def forward_error(self, years: Floats) -> Floats:
        """Gives the standard error of the forward to each time, in the currency of the strikes."""
        return self.forward(years) * np.interp(years, self.times, self.forward_errors)

    def prepaid_forward(self, years: Floats) -> Floats:
        """Today's value of a share delivered at each time. It falls at once on an ex-dividend date."""
        paid, totals = self._total(self.yields, years), np.append(0.0, self.yields * self.times)
        starts = np.append(0.0, self.times)
        for j in np.flatnonzero(~np.isnan(self.ex_dates)):
            paid = np.where((years >= starts[j]) & (years < self.ex_dates[j]), totals[j], paid)
            paid = np.where((years >= self.ex_dates[j]) & (years < starts[j + 1]), totals[j + 1], paid)
        return self.net_spot(years) * np.exp(-paid)

    def as_written(self) -> "Forwards":
        """Restates the curves as a market can hold them: a dated fall takes a day, or more if steep."""
        starts, totals = np.append(0.0, self.times), np.append(0.0, self.yields * self.times)
        pillars = dict(zip(self.times, self.yields, strict=True))
        for j in np.flatnonzero(self.ex_dates > 0):
            for time, total in ((self.ex_dates[j], totals[j]), (self.ex_dates[j] + _DAY, totals[j + 1])):
                if starts[j] < time < starts[j + 1] - _DAY / 24 and abs(total) < LARGEST_YIELD * time:
                    pillars[time] = round(total / time, 8)
        times, yields = np.array(sorted(pillars.items())).T
        errors = self.rate_error(times), self.forward_error(times) / self.forward(times)
        return Forwards(self.spot, times, self.rate(times), yields, *errors, np.nan * times, self.dividends)

    def through(self, forwards: Floats) -> "Forwards":
        """Adjusts the yields so that the forwards at `times` are those given."""
        found = self
        # The worth of the cash dividends depends on the yields, so with them it takes several corrections.
        for _ in range(_CORRECTIONS if self.dividends.dates else 1):
            found = replace(
                found, yields=found.yields + np.log(found.forward(self.times) / forwards) / self.times
            )
        return found

    @property
    def quoted_spot(self) -> float:
        """The first forward, discounted: the spot that the options are priced on, less any dividend due."""
        return self.spot * float(np.exp(-self.yields[0] * self.times[0]))

    def on_quoted_spot(self) -> "Forwards":
        """Moves the spot to `quoted_spot`, and adjusts the yields to keep the same forwards."""
        moved = replace(self, spot=self.quoted_spot, ex_dates=np.append(np.nan, self.ex_dates[1:]))
        return moved.through(self.forward(self.times))

    def rounded(self) -> "Forwards":
        """Rounds the spot, rates and yields to the digits that a market file is written with."""
        spot = float(f"{self.spot:.10g}")
        return replace(self, spot=spot, rates=self.rates.round(8), yields=self.yields.round(8) + 0.0)

    def after(self, years: float) -> "Forwards":
        """Drops the pillars up to that time, but keeps the later forwards and the earliest ex-date."""
        first = int(np.searchsorted(self.times, years, "right"))
        ex_dates = np.append(np.fmin.reduce(self.ex_dates[: first + 1]), self.ex_dates[first + 1 :])
        columns = (self.times, self.rates, self.yields, self.rate_errors, self.forward_errors)
        times, rates, yields, rate_errors, forward_errors = (column[first:] for column in columns)
        later = Forwards(
            self.spot, times, rates, yields, rate_errors, forward_errors, ex_dates, self.dividends
        )
        return later.through(self.forward(times))

    def _growth(self, years: Floats) -> Floats:
        return np.exp(self._total(self.rates - self.yields, years))

    def _average(self, averages: Floats, years: Floats) -> Floats:
        return self._total(averages, years) / np.where(years > 0, years, np.nan)

    def _total(self, averages: Floats, years: Floats) -> Floats:
        return accumulated(self.times, averages, years)
