"""Forwards and discount factors from put-call parity: call − put = discount × (forward − strike).

All expiries are fitted at once, in two unknowns each: rate × time and yield × time. One expiry's quotes
say little about its rate when it is near, and nothing if it has no pairs, so both curves are also taken
to be random walks, which lets an expiry lean on its neighbours just as far as its own quotes are unsure.
Stale pairs lose their weight by Tukey's biweight (Beaton and Tukey, 1974).
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from optframe.chains.chain import Chain
from optframe.errors import DataError
from optframe.implied.forwards import Forwards
from optframe.implied.premium import exercise_premium, sensible
from optframe.implied.smiles import Floats, deviation_of, intrinsic_value

Indices = NDArray[np.intp]

_PAIRS_AN_EXPIRY = 40  # those nearest the money
_AMERICAN_PAIRS = 14  # fewer, since further out the premium is most of what parity would measure
_LEAST_SPREAD = 2e-6  # of the spot
_RATE_WANDERS = 0.004  # the zero rate's standard deviation over a year of maturities
_DIVIDENDS_WANDER = 0.006  # likewise of yield × time
_SPOT_SLIPS = 0.002  # how far the spot may be from the one that the options were quoted on
_USUAL_RATE, _ANY_RATE, _ANY_YIELD = 0.03, 0.05, 0.1
_KNOWN = 1e-7
_BUMP = 0.002
_ROUNDS, _AMERICAN_ROUNDS = 12, 5


@dataclass(frozen=True)
class _Pairs:
    """Calls and puts of one strike and expiry, with prices and strikes as shares of the spot."""

    expiry: Indices
    strike: Floats
    call: Floats
    put: Floats
    spread: Floats
    """The standard deviation of call − put, if each price is anywhere between its bid and ask."""


def find_forwards(chain: Chain) -> Forwards:
    """One pillar for each expiry that has a usable quote. What had to be assumed joins `chain.warnings`."""
    times = np.unique(chain["years"][chain.usable])
    pairs = _nearest_pairs(chain, times)
    if pairs.is_empty():
        return _without_pairs(chain, times)
    first = pairs.filter(expiry=pairs["expiry"].min()).head(5)
    guess = float((first["strike"] + first["mid"] - first["mid_put"]).median())  # type: ignore[arg-type]
    spot = chain.spot or guess
    if not 0.8 < guess / spot < 1.25 and times[first["expiry"][0]] < 1:
        raise DataError(
            f"{chain.source}: the spot is {spot:.7g}, but the first options are priced on {guess:.7g}. "
            "Check that prices and strikes are in the same units, or give --spot (spot= in Python)"
        )
    shares = (pairs[name].to_numpy() / spot for name in ("strike", "mid", "mid_put", "spread"))
    found = _fit(chain, _Pairs(pairs["expiry"].to_numpy().astype(np.intp), *shares), times, spot)
    if chain.spot is None:
        found = _with_spot_from_parity(chain, found)
    if chain.rate is None and found.rate_errors.min() > 0.005:
        chain.warnings.append(
            f"parity gives the rate only as {found.rates[-1]:.2%} ± {found.rate_errors[-1]:.2%}. The "
            "forwards hold, but for contracts that run longer than the chain, give --rate"
        )
    return found


def _nearest_pairs(chain: Chain, times: Floats) -> pl.DataFrame:
    """Sorted by expiry, and then outwards from the strike at which a call and a put cost the same."""
    quotes = chain.contracts.select("type", "strike", "years").with_columns(
        mid=chain.mid, width=chain["ask"] - chain["bid"], expiry=np.searchsorted(times, chain["years"])
    )
    quotes = quotes.filter(chain.usable).unique(
        ["type", "strike", "expiry"], keep="last", maintain_order=True
    )
    pairs = quotes.filter(type="call").join(quotes.filter(type="put"), on=["expiry", "strike"], suffix="_put")
    gap = pl.col("mid") - pl.col("mid_put")
    rough = (pl.col("strike") + gap).sort_by(gap.abs()).head(5).median().over("expiry")
    pairs = pairs.with_columns(
        spread=((pl.col("width") ** 2 + pl.col("width_put") ** 2) / 12).sqrt(),
        distance=(pl.col("strike") - rough).abs(),
    ).sort("expiry", "distance", "strike")
    most = _AMERICAN_PAIRS if chain.exercise == "american" else None
    nearest = pl.int_range(pl.len()).over("expiry") < (most or _PAIRS_AN_EXPIRY)
    # A European pair far from the money is as good as its spread, and tells most about the rate.
    return pairs.filter(nearest if most else nearest | (pl.col("distance") < 0.3 * pl.col("strike")))


def _fit(chain: Chain, pairs: _Pairs, times: Floats, spot: float) -> Forwards:
    """Gauss-Newton steps, with the weights and, for American quotes, the premium renewed as they go."""
    count, at = len(times), pairs.expiry
    prior, target = _prior(chain, times)
    rates = np.full(count, _USUAL_RATE if chain.rate is None else chain.rate) * times
    gap, spread = pairs.call - pairs.put, np.maximum(pairs.spread, _LEAST_SPREAD)
    prepaid = np.maximum(gap + pairs.strike * np.exp(-rates[at]), 0.01)
    known = np.unique(at)
    yields = np.interp(times, times[known], [-np.log(np.median(prepaid[at == j][:7])) for j in known])
    premiums, slopes = np.zeros((2, len(at))), np.zeros((2, len(at)))
    for _ in range(_AMERICAN_ROUNDS if chain.exercise == "american" else 1):
        if chain.exercise == "american":
            premiums, slopes = _premiums(pairs, times[at], rates[at], yields[at], premiums)
        start = np.array([rates[at], yields[at]])
        for step in range(_ROUNDS):
            cash, stock = pairs.strike * np.exp(-rates[at]), np.exp(-yields[at])
            early = premiums[0] - premiums[1] + np.sum(slopes * ([rates[at], yields[at]] - start), axis=0)
            misses = (gap - early - stock + cash) / spread
            weights = _weights(misses, at, redescending=step >= _ROUNDS // 2) / spread
            design = np.zeros((len(at), prior.shape[1]))
            design[np.arange(len(at)), at] = (cash + slopes[0]) * weights
            design[np.arange(len(at)), count + at] = (slopes[1] - stock) * weights
            precision = design.T @ design + prior.T @ prior
            unknowns = np.concatenate([rates, yields, [0.0, 0.0]])
            pull = design.T @ (misses * spread * weights) + prior.T @ (target - prior @ unknowns)
            scale = np.sqrt(np.diag(precision))
            scales = np.outer(scale, scale)
            covariance = np.linalg.pinv(precision / scales, 1e-15, hermitian=True) / scales
            change = np.clip(covariance @ pull, -0.2, 0.2)
            rates, yields = rates + change[:count], yields + change[count : 2 * count]
    return Forwards(spot, times, rates / times, yields / times, np.sqrt(np.diag(covariance))[:count] / times)


def _weights(misses: Floats, expiry: Indices, *, redescending: bool) -> Floats:
    """Square roots of weights: Huber's first, which cannot lose the way, and then Tukey's."""
    scale = np.maximum(1.48 * _median_of_its_expiry(np.abs(misses), expiry), 1.0)
    size = np.abs(misses) / scale
    weights: Floats = np.maximum(1 - (size / 4.7) ** 2, 0) if redescending else np.maximum(size, 1) ** -0.5
    return weights / scale


def _median_of_its_expiry(values: Floats, expiry: Indices) -> Floats:
    """For each of the values, which are in order of expiry."""
    first, end = (np.searchsorted(expiry, expiry, side) for side in ("left", "right"))
    ranked = values[np.lexsort([values, expiry])]
    medians: Floats = (ranked[(first + end - 1) // 2] + ranked[(first + end) // 2]) / 2
    return medians


def _prior(chain: Chain, times: Floats) -> tuple[Floats, Floats]:
    """Equations, each of unit variance, on rate × time, yield × time, the usual yield and the spot's slip."""
    count = len(times)
    rates, yields, (usual_yield, slip) = np.split(np.eye(2 * count + 2), [count, 2 * count])
    rates, lengths = rates / times[:, None], np.diff(times, prepend=0.0)[:, None]
    dividends = np.diff(np.vstack([slip, yields]), axis=0) - lengths * usual_yield
    equations = [
        (np.diff(rates, axis=0) / (_RATE_WANDERS * np.sqrt(lengths[1:])), 0.0),
        (dividends / (_DIVIDENDS_WANDER * np.sqrt(lengths)), 0.0),
        (usual_yield[None] / _ANY_YIELD, 0.0),
        (slip[None] / (_SPOT_SLIPS if chain.spot else 0.1), 0.0),
    ]
    if chain.rate is None:
        equations.append((rates[:1] / _ANY_RATE, _USUAL_RATE / _ANY_RATE))
    else:
        equations.append((rates / _KNOWN, chain.rate / _KNOWN))
    if chain.dividend_yield is not None:
        chain.warnings.append(
            "the dividend yield that was given is not used, since parity gives the forwards"
        )
    targets = [np.full(len(rows), value) for rows, value in equations]
    return np.vstack([rows for rows, _ in equations]), np.concatenate(targets)


def _premiums(
    pairs: _Pairs, years: Floats, rates: Floats, yields: Floats, last: Floats
) -> tuple[Floats, Floats]:
    """The premiums of calls and of puts, and their difference's slopes in rate × time and yield × time."""
    moneyness, stock = np.log(pairs.strike) - rates + yields, np.exp(-yields)
    sign = np.where(moneyness < 0, -1.0, 1.0)  # of the option out of the money, whose volatility is surer
    european = np.where(sign > 0, pairs.call - last[0], pairs.put - last[1]) / stock
    volatility = sensible(
        deviation_of(moneyness, european - intrinsic_value(sign, moneyness)) / np.sqrt(years)
    )
    bumps = _BUMP * np.array([[0, 0], [1, 0], [0, 1]])
    signs, rate, dividend_yield = np.broadcast_arrays(
        np.array([1.0, -1.0])[:, None],
        rates / years + bumps[:, :1, None],
        yields / years + bumps[:, 1:, None],
    )
    strike, years_each, volatility = (np.tile(column, 6) for column in (pairs.strike, years, volatility))
    premiums = exercise_premium(
        signs.ravel(), strike, years_each, volatility, rate.ravel(), dividend_yield.ravel()
    )
    by_bump = premiums.reshape(3, 2, -1)
    gaps = by_bump[:, 0] - by_bump[:, 1]
    return by_bump[0], (gaps[1:] - gaps[0]) / (_BUMP * years)


def _with_spot_from_parity(chain: Chain, found: Forwards) -> Forwards:
    first = found.yields[0] * found.times[0]
    spot = found.spot * float(np.exp(-first))
    chain.warnings.append(
        f"the chain has no spot, so it is taken as {spot:.7g}, the first forward discounted. Give --spot"
    )
    return replace(found, spot=spot, yields=found.yields - first / found.times)


def _without_pairs(chain: Chain, times: Floats) -> Forwards:
    missing = [f"--{name}" for name, value in (("spot", chain.spot), ("rate", chain.rate)) if value is None]
    lack = "no strike has a usable call and a usable put, so put-call parity cannot give the forwards"
    if chain.spot is None or chain.rate is None:
        raise DataError(
            f"{chain.source}: {lack}. Add the other type, or give {' and '.join(missing)}, and "
            "--dividend-yield if there is one (the same names in Python)"
        )
    rates, yields = np.full(len(times), chain.rate), np.full(len(times), chain.dividend_yield or 0.0)
    chain.warnings.append(f"{lack}: they follow from a rate of {rates[0]:.2%} and a yield of {yields[0]:.2%}")
    return Forwards(chain.spot, times, rates, yields, np.zeros(len(times)))
