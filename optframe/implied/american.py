"""What early exercise does to put-call parity, and the ex-dividend dates that it gives away."""

from dataclasses import dataclass, replace

import numpy as np

from optframe.implied.forwards import Forwards
from optframe.implied.pairs import Pairs
from optframe.implied.premium import STEPS, exercise_premium, sensible
from optframe.implied.smiles import Floats, deviation_of, intrinsic_value

# As shares of the premium. A put's is wrong for the flat volatility, and a call's for guessed dividends too.
_PUT_ERROR, _CALL_ERROR = 0.2, 0.5
_BUMP, _ROUGH_STEPS = 0.002, 16  # for the premiums' slopes
_LEAST_DIVIDEND = 0.0015  # of the spot
_DATES = (np.arange(7) + 0.5) / 7  # those tried, as shares of the way from one expiry to the next
_EVEN_YIELD = 0.02  # a fall that is slower gives calls too little premium to date it by
_USUAL_YIELD = 0.05
_EVIDENCE = 6.0  # the fall in χ² that it takes to believe in one dividend rather than an even yield


@dataclass(frozen=True)
class Premiums:
    """The early-exercise premiums of each pair's call and put, and how they move with the curves."""

    call: Floats
    put: Floats
    rate_slope: Floats
    """The derivative of the call's premium less the put's to rate × time."""
    yield_slope: Floats
    """The same derivative to yield × time."""

    @classmethod
    def none(cls, count: int) -> "Premiums":
        return cls(*np.zeros((4, count)))

    def renewed(self, pairs: Pairs, forwards: Forwards) -> "Premiums":
        """Recomputes the premiums on `forwards`, at the volatilities implied once these are taken out."""
        volatility = _volatility(pairs, forwards, self.call, self.put)
        higher_rates = replace(forwards, rates=forwards.rates + _BUMP)
        higher_yields = replace(forwards, yields=forwards.yields + _BUMP)
        base, *bumped = (
            np.subtract(*_pair_premiums(pairs, curves, volatility, _ROUGH_STEPS))
            for curves in (forwards, higher_rates, higher_yields)
        )
        slopes = ((gap - base) / (_BUMP * forwards.times[pairs.expiry]) for gap in bumped)
        return Premiums(*_pair_premiums(pairs, forwards, volatility), *slopes)

    @property
    def errors(self) -> Floats:
        """How wrong the model of each premium may be, in a row for the calls and a row for the puts."""
        return np.array([_CALL_ERROR * self.call, _PUT_ERROR * self.put])


def with_ex_dates(pairs: Pairs, forwards: Forwards, premiums: Premiums, weights: Floats) -> Forwards:
    """Dates each fall of the forward from one expiry to the next, by the shape of parity at the second.

    A call is exercised just before a dividend, so its premium rises with its depth in the money in a way
    that tells when. A fall to the first expiry may instead be a spot that is out of date, as a rise must be.
    """
    starts, falls = np.append(0.0, forwards.times), np.diff(forwards.yields * forwards.times, prepend=0.0)
    ex_dates = np.full(len(falls), np.nan)
    ex_dates[0] = 0.0 if falls[0] < -_LEAST_DIVIDEND else np.nan
    volatility = _volatility(pairs, forwards, premiums.call, premiums.put)
    lengths = np.diff(starts)
    steep = falls > np.maximum(_LEAST_DIVIDEND, _EVEN_YIELD * lengths)
    for j in np.intersect1d(np.flatnonzero(steep), pairs.expiry):
        own, length = pairs.expiry == j, lengths[j]
        # Each choice's cost before any quote is seen, in χ². The middle date wins when nothing else does.
        costs = {np.nan: min((falls[j] / length / _USUAL_YIELD) ** 2, 2 * _EVIDENCE)}
        costs |= {starts[j] + share * length: _EVIDENCE + abs(share - 0.5) for share in _DATES}
        if j == 0:
            costs[0.0] = _EVIDENCE - 1
        for date in costs:
            ex_dates[j] = date
            trial = replace(forwards, ex_dates=ex_dates)
            costs[date] += _misfit(pairs.where(own), trial, volatility[own], weights[own])
        ex_dates[j] = min(costs, key=costs.__getitem__)
    return replace(forwards, ex_dates=ex_dates)


def _misfit(pairs: Pairs, forwards: Forwards, volatility: Floats, weights: Floats) -> float:
    """Gives the χ² of parity over one expiry's pairs, with the size of its dividend free to change.

    For weighted misses m, which a larger dividend changes by c, the least sum of squares is m·m −
    (m·c)²/(c·c).
    """
    years = forwards.times[pairs.expiry]

    def misses(curves: Forwards) -> Floats:
        call, put = _pair_premiums(pairs, curves, volatility)
        parity = curves.discount(years) * (curves.forward(years) - pairs.strike)
        return weights * ((pairs.call - call) - (pairs.put - put) - parity)

    larger = forwards.yields + _LEAST_DIVIDEND * (forwards.times == years[0]) / years[0]
    change = misses(replace(forwards, yields=larger)) - (found := misses(forwards))
    return float(found @ found - (found @ change) ** 2 / (change @ change + 1e-300))


def _volatility(pairs: Pairs, forwards: Forwards, call_premium: Floats, put_premium: Floats) -> Floats:
    """Gives each pair's implied volatility, from one of its two quotes less that quote's premium."""
    years = forwards.times[pairs.expiry]
    forward = forwards.forward(years)
    moneyness = np.log(pairs.strike / forward)
    # This picks the option with the smaller premium, or if those are alike, the one out of the money.
    from_call = pairs.call + 5 * call_premium < pairs.put + 5 * put_premium
    european = np.where(from_call, pairs.call - call_premium, pairs.put - put_premium)
    intrinsic = intrinsic_value(np.where(from_call, 1.0, -1.0), moneyness)
    deviation = deviation_of(moneyness, european / (forward * forwards.discount(years)) - intrinsic)
    return sensible(deviation / np.sqrt(years))


def _pair_premiums(
    pairs: Pairs, forwards: Forwards, volatility: Floats, steps: int = STEPS
) -> tuple[Floats, Floats]:
    """Gives the early-exercise premiums of the pairs' calls, and of their puts."""
    signs = np.repeat([1.0, -1.0], len(volatility))
    strike, years = np.tile(pairs.strike, 2), np.tile(forwards.times[pairs.expiry], 2)
    call, put = np.split(exercise_premium(forwards, signs, strike, years, np.tile(volatility, 2), steps), 2)
    return call, put
