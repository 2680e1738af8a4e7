"""The markets that lead from one day's to the next, each of which takes in one more cause."""

from __future__ import annotations

from datetime import date
from typing import Any, TypeVar

import numpy as np

from optframe.errors import SpecError
from optframe.spec.assets import Asset, common_field
from optframe.spec.clock import Clock
from optframe.spec.curves import YieldCurve
from optframe.spec.market import Market
from optframe.spec.rates import ZeroCurve
from optframe.spec.surfaces import SmileAsset
from optframe.spec.times import SAME_DATE

CAUSES = ("time", "spot", "volatility", "rates", "dividends", "correlations", "currencies")

AnyPart = TypeVar("AnyPart")


def check_pair(before: Market, after: Market) -> None:
    """Refuses two markets whose currencies differ, or whose dates are out of order or not both given."""
    if before.currency != after.currency:
        currencies = f"{before.currency or 'not named'} and the second's is {after.currency or 'not named'}"
        raise SpecError(f"currency: the first market's is {currencies}. Give both the same")
    if (before.valuation_date is None) != (after.valuation_date is None):
        raise SpecError("valuation_date: only one of the two markets has it. Give it to both, or to neither")
    if after.valuation_date and Clock(before.valuation_date, "ACT/365F").years(after.valuation_date) < 0:
        dates = f"the second market's, {after.valuation_date}, is before the first's, {before.valuation_date}"
        raise SpecError(f"valuation_date: {dates}. Give the earlier market first")


def markets_between(before: Market, after: Market) -> list[Market]:
    """A market for each of `CAUSES`, with it and the earlier causes as in `after`. The last is `after`."""
    calendar = ("valuation_date", "day_count", "holidays", "expiry_time", "history")
    time = before.model_copy(update={name: getattr(after, name) for name in calendar})
    shared = [name for name in before.assets if name in after.assets]
    exchange_rates = [name for name in shared if common_field(after.assets[name], "foreign")]
    moved = {
        name: _at_spot(before.assets[name], after.assets[name].spot)
        for name in shared
        if name not in exchange_rates
    }
    spot = time.model_copy(update={"assets": before.assets | moved})

    # The rest are built backward from `after`, by undoing one cause at a time.
    # The exchange rates' spots go last. The market takes the second day's `as_of` with its volatilities.
    held = {name: _at_spot(after.assets[name], before.assets[name].spot) for name in exchange_rates}
    correlations = after.model_copy(update={"assets": after.assets | held})
    dividends = correlations.model_copy(update={"correlations": before.correlations})
    recount = _Recount(time, after)
    paying = {name: recount.with_dividends(dividends.assets[name], before.assets[name]) for name in shared}
    rates = dividends.model_copy(update={"assets": dividends.assets | paying})
    foreign = {
        code: each.model_copy(update={"rates": recount.curve(each.rates)})
        for code, each in before.currencies.items()
    }
    volatility = rates.model_copy(update={"rates": recount.curve(before.rates), "currencies": foreign})
    return [time, spot, volatility, rates, dividends, correlations, after]


def _at_spot(asset: Asset, spot: float) -> Asset:
    """The asset at another spot. A smile stays with what it sticks to, as it does in delta."""
    if spot == asset.spot:
        return asset
    held = asset.before_spot_moves() if isinstance(asset, SmileAsset) else {}
    return asset.model_copy(update={**held, "spot": spot})


class _Recount:
    """Restates one market's rates and dividends, unchanged, in years from another market's `as_of`."""

    def __init__(self, source: Market, target: Market) -> None:
        self._clock = Clock(
            source.as_of or source.valuation_date, source.day_count or "ACT/365F", source.holidays
        )
        origin = target.as_of or target.valuation_date
        self._gap = self._clock.years(origin) if origin and self._clock.today else 0.0

    def with_dividends(self, asset: Asset, source: Asset) -> Asset:
        """The asset with the dividend yield and the cash dividends of `source`, restated."""
        fields: dict[str, Any] = {}
        if asset.financed and source.financed:
            fields["dividend_yield"] = self.curve(source.dividend_yield)
            if all(common_field(each, "dividends") is not None for each in (asset, source)):
                fields["dividends"] = tuple(
                    each.model_copy(update={"time": self._time(each.time)}) for each in source.dividends
                )
        return asset.model_copy(update=fields)

    def curve(self, part: AnyPart) -> AnyPart:
        """Restates a curve of average rates so that it keeps its forward rates. Any other part is kept.

        With g years between the two origins, r′(t − g) = (r(t)·t − r(g)·g) / (t − g).
        """
        if not self._gap or not isinstance(part, ZeroCurve | YieldCurve):
            return part
        field = "zero_rates" if isinstance(part, ZeroCurve) else "values"
        times, averages = np.array([self._clock.years(x) for x in part.times]), np.array(getattr(part, field))
        if not (kept := times > self._gap + SAME_DATE).any():
            return part
        totals = averages * times
        passed = np.interp(self._gap, times, totals) if self._gap > times[0] else averages[0] * self._gap
        left = times[kept] - self._gap
        restated = {"times": left, field: (totals[kept] - passed) / left}
        return part.model_copy(update={name: tuple(x.tolist()) for name, x in restated.items()})  # type: ignore[return-value]

    def _time(self, when: Any) -> Any:
        """Restates a dividend's time from the new origin. A date needs no change."""
        return when if isinstance(when, date) or not self._gap else self._clock.years(when) - self._gap
