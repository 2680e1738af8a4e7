"""The change that a risk report's figures foretell, given how the market then moved.

It is θ·dt + Σ Δ·dS + ½ ΣΣ Γ·dS·dS′, and each bucket of vega and of rho, and each sensitivity to a yield or a
correlation, times the move there. Theta has the curves keep their days, so each move is measured from the
first day's curve as it would then stand.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from optframe.pricing.programs import compiled, our_settings
from optframe.pricing.rows import Floats, Indices, Rows
from optframe.risks.ladders import Bucket
from optframe.risks.pieces import PieceRisk
from optframe.risks.shifting import age_of, deal_of, own_number, part_at, rate_parts, slopes, volatility_parts
from optframe.solver.problem import Problem
from optframe.solver.shifts import Shifts
from optframe.spec.assets import LognormalAsset, common_field, yield_integral
from optframe.spec.clock import Clock
from optframe.spec.contract import Contract
from optframe.spec.curves import curves_in
from optframe.spec.deal import RATES, Deal
from optframe.spec.layout import Layout, split
from optframe.spec.payoffs import Call
from optframe.spec.rates import Rates
from optframe.spec.surfaces import SmileAsset
from optframe.spec.times import SAME_DATE

_SHORTEST = 1e-4  # years; a pillar that has passed takes the move of the curve's near end
_LEAST_POINTS = 128

Level = Callable[[Deal, Deal, float, Floats, Floats], Any]
"""A rate or a volatility at some years and strikes, given a market, a later one and the years between."""


@dataclass(frozen=True)
class Interval:
    """The same trades on the first day and on the last."""

    first: Rows
    last: Rows
    elapsed: Floats
    """The years between the two days, for each row."""

    def predicted(self, risk: PieceRisk, chosen: Indices) -> Floats:
        """The predicted change and its error, as (2, rows). The trades are those `chosen` from `risk`."""
        terms = [(np.asarray(greek)[..., chosen], move) for greek, move in self._terms(risk, chosen)]
        parts = np.array([[value * move, error * np.abs(move)] for (value, error), move in terms])
        return np.asarray(parts.sum(axis=0))

    def _terms(self, risk: PieceRisk, chosen: Indices) -> Iterator[tuple[Any, Floats]]:
        """Each Greek's values and errors, with the move that it is multiplied by."""
        deal = deal_of(self.first)
        count, spots = len(deal.underlyings), [self._spot_move(name) for name in deal.underlyings]
        yield risk.greeks[:, 2 * count + 2], self.elapsed  # theta
        for place, move in enumerate(spots):
            yield risk.greeks[:, 1 + place], move  # delta
            yield risk.greeks[:, 2 * count + 3 + place], move**2 / 2  # gamma
        parts = [*volatility_parts(deal).values(), *rate_parts(deal).values()]
        for part, ladder in zip(parts, [*risk.vegas.values(), *risk.rhos.values()], strict=True):
            moves = self._ladder_moves(part, ladder.by_strike, chosen)
            yield from (((x.value, x.error), move) for x, move in zip(ladder.by_strike, moves, strict=True))
        for exposure, figures in risk.exposures:
            own = [(*risk.vegas, RATES)[place] for place in exposure.assets]
            if exposure.table == "cross_gamma":
                yield figures, spots[exposure.assets[0]] * spots[exposure.assets[1]]
            elif exposure.table == "dividends":
                yield figures, self._yield_move(own[0])
            elif exposure.table == "correlations":
                yield figures, _correlation(self.last, own) - _correlation(self.first, own)

    def _spot_move(self, name: str) -> Floats:
        """The move of the spot less the cash dividends before expiry, so that an ex-date's drop is none."""
        expiry = own_number(self.first, "contract.expiry")

        def net_spot(rows: Rows, horizon: Floats) -> Floats:
            spot, age = own_number(rows, f"assets.{name}.spot"), age_of(rows)
            for dividend in common_field(deal_of(rows).assets[name], "dividends") or ():
                wait = dividend.time - age - SAME_DATE
                spot = spot - np.where((wait > 0) & (wait <= horizon), dividend.amount, 0.0)
            return spot

        return net_spot(self.last, expiry - self.elapsed) - net_spot(self.first, expiry)

    def _ladder_moves(self, part: str, buckets: Sequence[Bucket], chosen: Indices) -> Floats:
        """How far the part's volatility or rate rose at each bucket, as (buckets, rows)."""
        models = [part_at(deal_of(rows), part) for rows in (self.first, self.last)]
        has_curve = any(isinstance(model, SmileAsset) or any(curves_in(model)) for model in models)
        if has_curve and all(isinstance(model, Rates | LognormalAsset | SmileAsset) for model in models):
            years = np.array([bucket.years[chosen] for bucket in buckets])
            strikes = np.array(
                [np.zeros(len(chosen)) if x.strike is None else x.strike[chosen] for x in buckets]
            )
            level = _rate if isinstance(models[0], Rates) else _volatility
            return self._moves(functools.partial(level, part), years, strikes)
        # The Greek is to one number, such as Heston's variance today.
        move = np.zeros(self.first.count)
        for path, slope in slopes(self.first, part).items():
            if slope.ndim == 1 and path in self.last.numbers:
                change = own_number(self.last, path) - own_number(self.first, path)
                move = np.divide(change, slope, out=np.zeros_like(change), where=slope != 0)
                break
        return np.tile(move, (len(buckets), 1))

    def _yield_move(self, name: str) -> Floats:
        """How far the asset's average dividend yield to each trade's expiry rose."""
        expiry = own_number(self.first, "contract.expiry")[None]
        return np.asarray(self._moves(functools.partial(_yield, name), expiry, 0 * expiry)[0])

    def _moves(self, level: Level, years: Floats, strikes: Floats) -> Floats:
        """The last day's level less the first's, at (points, rows). Rows in the same market are read once."""
        moves, years_left = np.zeros(years.shape), np.maximum(years - self.elapsed, _SHORTEST)
        markets = [self.elapsed]
        for rows in (self.first, self.last):
            has_smile = any(isinstance(asset, SmileAsset) for asset in deal_of(rows).assets.values())
            unread = ("contract.", "correlations.")
            markets += [
                column
                for path, column in rows.columns.items()
                if not path.startswith(unread) and (has_smile or not path.endswith(".spot"))
            ]
        _, leaders, groups = np.unique(
            np.column_stack(markets), axis=0, return_index=True, return_inverse=True
        )
        for group, leader in enumerate(leaders.tolist()):
            own = groups.ravel() == group
            # A time and a strike are packed as one complex number, so that equal pairs are read once.
            points, places = np.unique(years_left[:, own] + 1j * strikes[:, own], return_inverse=True)
            # JAX compiles for each length, so the points are padded to a power of two.
            points = np.resize(points, max(_LEAST_POINTS, 1 << (len(points) - 1).bit_length()))
            first, last = (rows.layout.assemble(rows.row(leader)) for rows in (self.first, self.last))
            with our_settings():
                then = level(first, last, float(self.elapsed[leader]), points.real, points.imag)
                rise = np.asarray(level(last, last, 0.0, points.real, points.imag) - then)
            moves[:, own] = rise[places].reshape(len(years), -1)
        return moves


def _correlation(rows: Rows, pair: Sequence[str]) -> Floats:
    """Each row's correlation between the pair, which is 0 if none is given."""
    given = (entry.value for entry in deal_of(rows).correlations if set(entry.between) == set(pair))
    return np.broadcast_to(next(given, 0.0), rows.count)


def _span(deal: Deal, elapsed: float, years: Floats) -> tuple[Any, Any]:
    """The start and end, on the market's own clock, of periods of `years` that begin after `elapsed`."""
    start = jnp.full(len(years), elapsed - (deal.as_of or 0.0))
    return start, start + years


def _rate(part: str, deal: Deal, later: Deal, elapsed: float, years: Floats, strikes: Floats) -> Any:
    """The `Level` of a zero rate: the average of the rates at `part` over `years`, from `elapsed` on."""
    rates: Any = part_at(deal, part)
    return rates.integral(*_span(deal, elapsed, years)) / years


def _yield(name: str, deal: Deal, later: Deal, elapsed: float, years: Floats, strikes: Floats) -> Any:
    """The `Level` of a dividend yield: the named asset's average over `years`, from `elapsed` on."""
    rates = deal.rates_in(deal.currency_of(name))
    return yield_integral(deal.assets[name], rates, *_span(deal, elapsed, years)) / years


def _volatility(part: str, deal: Deal, later: Deal, elapsed: float, years: Floats, strikes: Floats) -> Any:
    """The `Level` of an implied volatility. A smile is read at the later spot, as it sticks."""
    name = part.removeprefix("assets.")
    if isinstance(asset := deal.assets[name], LognormalAsset):
        return jnp.sqrt(asset.variance(*_span(deal, elapsed, years)) / years)
    # With the same contract and no name, every trade on a surface shares one program.
    contract = Contract(expiry=1.0, payoff=Call(strike=1.0))
    fields = {"contract": contract, "assets": {"": asset}, "correlations": ()}
    layout, numbers = split(deal.model_copy(update=fields), Clock(None, "ACT/365F"))
    shifts = Shifts((later.assets[name].spot - asset.spot,), (0.0,), 0.0, elapsed)
    return compiled(_implied_volatility, layout)(layout.pack(numbers), shifts, years, strikes)


def _implied_volatility(layout: Layout, vector: Any, shifts: Shifts, years: Any, strikes: Any) -> ArrayLike:
    """The shifted market's implied volatilities at those points. A strike of 0 stands for the forward."""
    problem = Problem(layout, layout.unpack(vector), shifts)
    ratio = (strikes - problem.escrow(years)) / problem.net_forward(years)
    moneyness = jnp.log(jnp.where(ratio > 0, ratio, 1.0))
    return jnp.sqrt(problem.implied_variance(moneyness, years) / years)
