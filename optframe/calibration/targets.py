"""Chooses the quotes that a model is fitted to, and restates them as European implied volatilities."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from optframe.chains.chain import Chain, Mask
from optframe.errors import DataError
from optframe.implied.forwards import Forwards
from optframe.implied.pairs import Indices
from optframe.implied.smiles import Floats, deviation_of, intrinsic_value, time_value, vega

_FEWEST_STRIKES = 3
_HIGHEST_VOLATILITY = 9.0  # a spec allows 10
_LEAST_HALF_SPREAD = 5e-4  # in volatility, of a quote that has no spread of its own


@dataclass(frozen=True)
class Targets:
    """The quotes that a model is fitted to, with an entry a quote in every array but `times`.

    `bid`, `mid` and `ask` are deviations, σ√T. `moneyness` is ln(strike / forward), and `expiry` is each
    quote's place in `times`.
    """

    rows: Indices
    """Each quote's row in the chain."""
    times: Floats
    expiry: Indices
    moneyness: Floats
    bid: Floats
    mid: Floats
    ask: Floats

    def without(self, quotes: Mask) -> "Targets":
        """Drops the marked quotes. The expiries stay the same, so each must keep a quote."""
        columns = (self.expiry, self.moneyness, self.bid, self.mid, self.ask)
        return Targets(self.rows[~quotes], self.times, *(column[~quotes] for column in columns))  # type: ignore[arg-type]

    @cached_property
    def at_the_money(self) -> Floats:
        """Each expiry's deviation, from the three quotes nearest the forward."""
        quotes = (np.flatnonzero(self.expiry == j) for j in range(len(self.times)))
        return np.array(
            [np.median(self.mid[at[np.argsort(np.abs(self.moneyness[at]))[:3]]]) for at in quotes]
        )


@dataclass(frozen=True)
class Fitted:
    """What fitting any model gives."""

    fields: dict[str, Any]
    """The asset's fields, as a market file has them."""
    deviation: Callable[[Floats, Floats], Floats]
    """The model's σ√T for each option, from its time to expiry and its log-moneyness."""
    standard_errors: dict[str, float] = field(default_factory=dict)
    at_bounds: list[str] = field(default_factory=list)
    settled: bool = True
    """False if the search ran out of steps."""

    def at(self, years: Floats | float, moneyness: Floats) -> Floats:
        """Gives the model's σ√T, or NaN where the moneyness is NaN. One time may serve every option."""
        found, known = np.full(len(moneyness), np.nan), np.isfinite(moneyness)
        found[known] = self.deviation(np.broadcast_to(years, known.shape)[known], moneyness[known])
        return found


class Valuation:
    """Converts between the prices of a chain's contracts and their European implied deviations."""

    def __init__(self, chain: Chain, forwards: Forwards, premium: Floats) -> None:
        """`premium` is what early exercise adds to each quote. Forward and strike are less the escrow."""
        readable = (
            (chain["years"] > 0) & (chain["years"] <= 100) & chain.contracts["type"].is_not_null().to_numpy()
        )
        self.years, self.premium = np.where(readable, chain["years"], np.nan), premium
        escrow = forwards.escrow(self.years)
        forward, strike = forwards.forward(self.years) - escrow, chain["strike"] - escrow
        self.moneyness = np.log(np.where(strike > 0, strike, np.nan) / forward)
        self._unit = forward * forwards.discount(self.years)
        self._intrinsic = intrinsic_value(chain.sign, self.moneyness)

    def deviation(self, prices: Floats) -> Floats:
        """Gives the implied σ√T of each quoted price, once its early-exercise premium is taken out."""
        return deviation_of(self.moneyness, (prices - self.premium) / self._unit - self._intrinsic)

    def european(self, deviation: Floats) -> Floats:
        """Gives each contract's European price at that σ√T, by Black's formula."""
        return self._unit * (self._intrinsic + time_value(self.moneyness, deviation))

    def vega(self, deviation: Floats) -> Floats:
        """The derivative of each European price to its volatility; 0 where it has none."""
        sound = np.where((deviation > 0) & np.isfinite(deviation), deviation, np.nan)
        return np.nan_to_num(self._unit * vega(self.moneyness, sound) * np.sqrt(self.years))


def _widen(chain: Chain, valuation: Valuation) -> None:
    """Gives single quotes a spread to be fitted within and judged by. Their middles stay as they are."""
    mid = chain.mid
    least = np.minimum(_LEAST_HALF_SPREAD * valuation.vega(valuation.deviation(mid)), mid / 2)
    half = np.maximum(chain["ask"] - mid, least)
    edges = {"bid": mid - half, "ask": mid + half}
    chain.contracts = chain.contracts.with_columns(
        pl.Series(name, prices, nan_to_null=True) for name, prices in edges.items()
    )
    chain.notes.append(
        f"a quote's spread is taken to be at least ±{100 * _LEAST_HALF_SPREAD:g} volatility points"
    )


class Quoted:
    """Every contract's bid, middle and ask as deviations. Building it leaves out those of no use."""

    def __init__(self, chain: Chain, forwards: Forwards, valuation: Valuation) -> None:
        self._chain, self._moneyness = chain, valuation.moneyness
        if chain.quoted_as != "bid and ask":
            _widen(chain, valuation)
        self.bid, self.mid, self.ask = map(valuation.deviation, (chain["bid"], chain.mid, chain["ask"]))
        chain.leave_out(np.isnan(self._moneyness), "the strike is below the dividends still to come")
        chain.leave_out(self._in_the_money(forwards.spot), "in the money")
        chain.leave_out(self.mid == 0, "no implied volatility: the middle is below the lower bound")
        too_dear = self.ask > _HIGHEST_VOLATILITY * np.sqrt(valuation.years)
        chain.leave_out(too_dear, f"the ask implies a volatility of over {_HIGHEST_VOLATILITY:.0%}")

    def targets(self) -> Targets:
        """Gives the usable quotes as targets, after leaving out the expiries with too few strikes."""
        chain, years = self._chain, self._chain["years"]
        distinct = np.unique([years[chain.usable], chain["strike"][chain.usable]], axis=1)
        times, counts = np.unique(distinct[0], return_counts=True)
        thin = np.isin(years, times[counts < _FEWEST_STRIKES])
        chain.leave_out(thin, f"its expiry has fewer than {_FEWEST_STRIKES} strikes to fit")
        if not len(rows := np.flatnonzero(chain.usable)):
            raise DataError(
                f"{chain.source} has too few quotes to fit: {chain.why_unusable()}. An expiry needs at least "
                f"{_FEWEST_STRIKES} strikes that are out of the money and have a bid. Download more strikes"
            )
        times, expiry = np.unique(years[rows], return_inverse=True)
        return Targets(
            rows, times, expiry, self._moneyness[rows], self.bid[rows], self.mid[rows], self.ask[rows]
        )

    def _in_the_money(self, spot: float) -> Mask:
        """Marks quotes in the money against both spot and forward, which say little and are often stale.

        An expiry with only calls or only puts has nothing else to fit, so none of its quotes is marked.
        """
        chain, years = self._chain, self._chain["years"]
        calls, puts = (years[chain.usable & (chain.sign == sign)] for sign in (1, -1))
        inside = (chain.sign * self._moneyness < 0) & (chain.sign * (chain["strike"] - spot) < 0)
        found: Mask = inside & np.isin(years, np.intersect1d(calls, puts))
        return found
