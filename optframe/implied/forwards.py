"""The rate and yield curves that a chain implies."""

from dataclasses import dataclass, replace

import numpy as np

from optframe.implied.smiles import Floats


@dataclass(frozen=True)
class Forwards:
    """A zero rate and an average yield to each time. Times each, they are linear in between."""

    spot: float
    times: Floats
    rates: Floats
    yields: Floats
    rate_errors: Floats

    def rate(self, years: Floats) -> Floats:
        return self._average(self.rates, years)

    def dividend_yield(self, years: Floats) -> Floats:
        return self._average(self.yields, years)

    def discount(self, years: Floats) -> Floats:
        return np.exp(-self.rate(years) * years)

    def forward(self, years: Floats) -> Floats:
        return self.spot * np.exp((self.rate(years) - self.dividend_yield(years)) * years)

    def rounded(self) -> "Forwards":
        """To the digits that a market file is written with."""
        spot = float(f"{self.spot:.10g}")
        return replace(self, spot=spot, rates=self.rates.round(8), yields=self.yields.round(8))

    def after(self, years: float) -> "Forwards":
        """Without the pillars up to that time."""
        kept = self.times > years
        return Forwards(
            self.spot, self.times[kept], self.rates[kept], self.yields[kept], self.rate_errors[kept]
        )

    def _average(self, averages: Floats, years: Floats) -> Floats:
        times, totals = np.append(0.0, self.times), np.append(0.0, averages * self.times)
        beyond = np.maximum(years - times[-1], 0) * (totals[-1] - totals[-2]) / (times[-1] - times[-2])
        return np.asarray((np.interp(years, times, totals) + beyond) / np.where(years > 0, years, np.nan))
