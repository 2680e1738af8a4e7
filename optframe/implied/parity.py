"""Forwards and discount factors from put-call parity: call − put = discount × (forward − strike).

All expiries are fitted at once, in two unknowns each: rate × time and yield × time. One expiry's quotes
say little about its rate when it is near, so the rate is also taken to be a random walk. So is the yield,
but with room for every jump that the quotes show: it only fills in the forwards that they leave open.
A pair that disagrees with the rest of its expiry loses its weight, by Tukey's biweight (Beaton and
Tukey, 1974). An expiry that disagrees with the others loses none.
"""

from dataclasses import replace

import numpy as np

from optframe.chains.carry import ZeroRates
from optframe.chains.chain import Chain
from optframe.errors import DataError
from optframe.implied.american import Premiums, with_ex_dates
from optframe.implied.forwards import Forwards
from optframe.implied.pairs import Pairs, find_pairs
from optframe.implied.plausibility import curve_warnings, refuse_other_units
from optframe.implied.smiles import Floats

_LEAST_SPREAD = 2e-6  # of the spot
_RATE_WANDERS = 0.004  # the zero rate's standard deviation over a year of maturities
_DIVIDENDS_WANDER = 0.006  # likewise of yield × time
_SPOT_SLIPS = 0.002  # how far the spot usually is from the one that the options were quoted on
_USUAL_RATE, _ANY_RATE, _ANY_YIELD = 0.03, 0.05, 0.1
_KNOWN = 1e-7
_NO_PAIRS = "no strike has a usable call and a usable put, so put-call parity cannot give the forwards"
_STEPS, _AMERICAN_ROUNDS, _DATING_ROUNDS = 12, 6, (1, 3)


def find_forwards(chain: Chain) -> Forwards:
    """Fits curves with a pillar for each usable expiry. What is assumed or odd joins `chain.warnings`."""
    return Parity(chain).explained(chain)


class Parity:
    """A chain's pairs, and the `forwards` that they give."""

    def __init__(self, chain: Chain) -> None:
        times = np.unique(chain["years"][chain.usable])
        self._chain, self.pairs = chain, find_pairs(chain, times)
        if not len((pairs := self.pairs).expiry):
            self.forwards = _without_pairs(chain, times)
            return
        first = pairs.where(pairs.expiry == pairs.expiry[0])
        first_forward = float(np.median((first.strike + first.call - first.put)[:5]))
        refuse_other_units(chain, pairs, times, first_forward)
        self._first, self._premiums = _fit(chain, pairs, times, chain.spot or first_forward)
        self.forwards = self._first

    def refit(self, premium: Floats) -> None:
        """Fits the yields again with other early-exercise premiums, one for each row of the chain.

        The rates stay. They would rest on how the premiums of puts deep in the money are modelled, and local
        volatility's took a fund's rate 1.5% below that of its index. The forwards' errors gain their moves.
        """
        if len((pairs := self.pairs).expiry):
            held = replace(self._chain, curve=ZeroRates(self.forwards.times, self.forwards.rates))
            premiums = replace(self._premiums, call=premium[pairs.call_row], put=premium[pairs.put_row])
            found, _ = _refined(held, pairs, self.forwards, premiums)
            errors = np.hypot(self._first.forward_errors, (found.yields - self._first.yields) * found.times)
            self.forwards = replace(self._first, yields=found.yields, forward_errors=errors)

    def explained(self, chain: Chain) -> Forwards:
        """Gives the forwards, and adds what is assumed or odd in them to the chain's notes and warnings."""
        found = self.forwards
        if not len(self.pairs.expiry):
            rate = "the market's rates" if np.ptp(found.rates) > 1e-9 else f"a rate of {found.rates[0]:.2%}"
            chain.warnings.append(
                f"{_NO_PAIRS}: they follow from {rate} and a yield of {found.yields[0]:.2%}"
            )
            return found
        if chain.dividend_yield is not None:
            chain.warnings.append(
                "the dividend yield that was given is not used, since parity gives the forwards"
            )
        if chain.spot is None:
            found = found.on_quoted_spot()
            chain.warnings.append(
                f"the chain has no spot, so it is taken as {found.spot:.7g}, the first forward discounted. "
                "Give --spot"
            )
        if not chain.known_rates:
            best = np.argmin(found.rate_errors)
            chain.notes.append(
                f"rate {found.rates[best]:.2%} ± {found.rate_errors[best]:.2%} to {found.times[best]:.2g} "
                "years, from put-call parity; --rate changes it"
            )
        chain.warnings += curve_warnings(chain, found)
        return found


def _fit(chain: Chain, pairs: Pairs, times: Floats, spot: float) -> tuple[Forwards, Premiums]:
    """The rates and yields that fit the pairs, and the early-exercise premiums that go with them.

    American quotes go round several times, since their premiums depend on the curves. A call's premium also
    depends on the day on which a dividend falls. So in the `_DATING_ROUNDS` each steep fall of the forward is
    given an ex-date: once with the rate held, and again once it is free.
    """
    # The first guess takes the rate as known, and reads the prepaid forward S·e^(−qT) from the median pair.
    curve = chain.known_rates or ZeroRates.flat(_USUAL_RATE)
    rates = curve.at(times)
    prepaid = pairs.median(pairs.call - pairs.put + pairs.strike * np.exp(-rates * times)[pairs.expiry])
    unknown = np.full(len(times), np.nan)
    found = Forwards(
        spot,
        times,
        rates,
        yields=np.zeros(len(times)),
        rate_errors=unknown,
        forward_errors=unknown,
        ex_dates=unknown,
        dividends=chain.dividends,
    )
    # The floor keeps the logarithm finite for quotes that make no sense.
    yield_factors = np.maximum(prepaid / found.net_spot(times)[pairs.expiry], 0.01)
    found = replace(found, yields=np.interp(times, times[pairs.expiry], -np.log(yield_factors)) / times)
    premiums = Premiums.none(len(pairs.expiry))
    if chain.exercise == "european":
        return _refined(chain, pairs, found, premiums)[0], premiums
    # Until the dividends are dated, a free rate would go wherever it best imitates them.
    held = replace(chain, curve=curve)
    for round_ in range(_AMERICAN_ROUNDS):
        premiums = premiums.renewed(pairs, found)
        found, weights = _refined(held if round_ <= _DATING_ROUNDS[0] else chain, pairs, found, premiums)
        if round_ in _DATING_ROUNDS:
            found = with_ex_dates(pairs, found, premiums, weights)
    return found, premiums


def _refined(chain: Chain, pairs: Pairs, start: Forwards, premiums: Premiums) -> tuple[Forwards, Floats]:
    """Fits the curves to parity by Gauss-Newton steps from `start`, and gives them with the pairs' weights.

    The unknowns are rate × time for each expiry, yield × time for each, the usual yield and the spot's slip.
    A pair's miss is call − put, without premiums, less S·e^(−qT) − K·e^(−rT), where S is the spot net of cash
    dividends. The weights given back are inverse standard errors of the quotes alone, without the premiums'
    errors.
    """
    times, at, count = start.times, pairs.expiry, len(start.times)
    gap = (pairs.call - premiums.call) - (pairs.put - premiums.put)
    quoted_spread = np.maximum(pairs.spread, _LEAST_SPREAD * start.spot)
    spread = np.hypot(quoted_spread, np.hypot(*premiums.errors))
    initial = np.concatenate([start.rates * times, start.yields * times, [0.0, 0.0]])
    unknowns = initial.copy()
    for step in range(_STEPS):
        rates, yields = unknowns[:count], unknowns[count : 2 * count]
        net_spot = replace(start, rates=rates / times, yields=yields / times).net_spot(times)
        cash, stock = pairs.strike * np.exp(-rates[at]), (net_spot * np.exp(-yields))[at]
        moved = unknowns - initial
        premium_change = premiums.rate_slope * moved[at] + premiums.yield_slope * moved[count + at]
        misses = gap - premium_change - stock + cash
        # The first step trusts every pair, so that a rate far from the usual is not taken for noise.
        weights = _weights(pairs, misses, spread, redescending=step >= _STEPS // 2) if step else 1 / spread
        design = np.zeros((len(at), len(unknowns)))
        design[np.arange(len(at)), at] = (cash + premiums.rate_slope) * weights
        design[np.arange(len(at)), count + at] = (premiums.yield_slope - stock) * weights
        dividends = design[:, count : 2 * count]
        variances = _dividend_variances(times, yields, dividends, misses * weights)
        prior, target = _prior(chain, times, variances)
        covariance = _inverse(design.T @ design + prior.T @ prior)
        pull = design.T @ (misses * weights) + prior.T @ (target - prior @ unknowns)
        unknowns = unknowns + np.clip(covariance @ pull, -0.2, 0.2)

    # What is wrong with the calls' premiums, or the puts', is wrong with all alike and does not average out.
    biases = covariance @ design.T @ (weights * premiums.errors).T
    covariance = covariance + biases @ biases.T
    of_rates, of_yields, _ = np.split(np.eye(len(unknowns)), [count, 2 * count])
    rate_errors, forward_errors = (
        np.sqrt(np.diag(rows @ covariance @ rows.T)) for rows in (of_rates, of_rates - of_yields)
    )
    found = replace(
        start,
        rates=known.at(times) if (known := chain.known_rates) else of_rates @ unknowns / times,
        yields=of_yields @ unknowns / times,
        rate_errors=np.zeros(count) if known else rate_errors / times,
        forward_errors=forward_errors,
    )
    return found, weights * spread / quoted_spread


def _inverse(precision: Floats) -> Floats:
    """Inverts a precision matrix, scaled first since a given rate is known far better than a yield."""
    scales = np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    inverse: Floats = np.linalg.inv(precision / scales + 1e-15 * np.eye(len(scales))) / scales
    return inverse


def _weights(pairs: Pairs, misses: Floats, spread: Floats, *, redescending: bool) -> Floats:
    """Gives each pair a robust inverse standard error, judged against the scatter of its own expiry.

    The weights are Huber's, which cannot lose the way, or if `redescending` Tukey's, which drop an outlier.
    The factor 1.48 turns a median absolute deviation into a normal standard deviation.
    """
    distance = np.abs(misses - pairs.median(misses, 1 / spread)) / spread
    scale = np.maximum(1.48 * pairs.median(distance), 1.0)
    size = distance / scale
    trust: Floats = np.maximum(1 - (size / 4.7) ** 2, 0) if redescending else np.maximum(size, 1) ** -0.5
    weights: Floats = trust / (scale * spread)
    return weights


def _dividend_variances(times: Floats, yields: Floats, design: Floats, misses: Floats) -> Floats:
    """Gives the prior variance of the move in yield × time up to each expiry from the one before.

    A move that the quotes show by over two standard errors adds its square. Expiries without pairs share
    the move across them, by their lengths, and those after the last pair take the average.
    """
    information = np.sum(design**2, axis=0)
    quoted = information > 0
    own = yields[quoted] + (misses @ design)[quoted] / information[quoted]
    noise = np.append(0.0, 1 / information[quoted])
    jumps = np.maximum(np.diff(own, prepend=0.0) ** 2 - 4 * (noise[1:] + noise[:-1]), 0.0)
    known, totals = np.append(0.0, times[quoted]), np.append(0.0, np.cumsum(jumps))
    beyond = np.maximum(times - known[-1], 0) * totals[-1] / known[-1]
    running = np.interp(times, known, totals) + beyond + _DIVIDENDS_WANDER**2 * times
    variances: Floats = np.diff(running, prepend=0.0)
    return variances


def _prior(chain: Chain, times: Floats, dividend_variances: Floats) -> tuple[Floats, Floats]:
    """Gives the prior as a matrix A and a target b, such that A·unknowns − b has unit variances.

    The unknowns are those of `_refined`: rate × time, yield × time, the usual yield and the spot's slip.
    """
    count = len(times)
    rates, yields, (usual_yield, slip) = np.split(np.eye(2 * count + 2), [count, 2 * count])
    rates, lengths = rates / times[:, None], np.diff(times, prepend=0.0)[:, None]
    dividends = np.diff(np.vstack([slip, yields]), axis=0) - lengths * usual_yield
    equations: list[tuple[Floats, Floats | float]] = [
        (dividends / np.sqrt(dividend_variances)[:, None], 0.0),
        (usual_yield[None] / _ANY_YIELD, 0.0),
        (slip[None] / (_SPOT_SLIPS if chain.spot else 0.1), 0.0),
    ]
    if (known := chain.known_rates) is None:
        equations.append((np.diff(rates, axis=0) / (_RATE_WANDERS * np.sqrt(lengths[1:])), 0.0))
        equations.append((rates[:1] / _ANY_RATE, _USUAL_RATE / _ANY_RATE))
    else:
        equations.append((rates / _KNOWN, known.at(times) / _KNOWN))
    targets = [np.full(len(rows), value) for rows, value in equations]
    return np.vstack([rows for rows, _ in equations]), np.concatenate(targets)


def _without_pairs(chain: Chain, times: Floats) -> Forwards:
    """Where parity says nothing, the forwards follow from the spot, rate and yield that were given."""
    known = chain.known_rates
    if chain.spot is None or known is None:
        missing = ["--spot"] * (chain.spot is None) + ["--rate"] * (known is None)
        raise DataError(
            f"{chain.source}: {_NO_PAIRS}. Add the other type, or give {' and '.join(missing)}, and "
            "--dividend-yield if there is one (the same names in Python)"
        )
    return Forwards(
        chain.spot,
        times,
        rates=known.at(times),
        yields=np.full(len(times), chain.dividend_yield or 0.0),
        rate_errors=np.zeros(len(times)),
        forward_errors=np.zeros(len(times)),
        ex_dates=np.full(len(times), np.nan),  # the yield is paid evenly
        dividends=chain.dividends,
    )
