"""Says when the forwards and rates that parity gives are unsure, or are not those of any market."""

import numpy as np

from optframe.chains.chain import Chain
from optframe.errors import DataError
from optframe.implied.forwards import Forwards
from optframe.implied.pairs import Pairs
from optframe.implied.smiles import Floats

# Their options are priced on futures, which no arbitrage ties to the spot.
_VOLATILITY_INDICES = frozenset({"VIX", "VIXW", "VXN", "RVX", "OVX", "GVZ", "V2X", "VSTOXX", "SPIKES"})
_FURTHEST_FORWARD, _FURTHEST_FUTURE = 1.8, 4.0  # the first, as a multiple or a fraction of the spot
_LOWEST_RATE, _HIGHEST_RATE = -0.015, 0.2
_UNSETTLED_RATE = 0.005
_UNSETTLED_FORWARD = 0.005
_ODD_YIELD = 0.15
_NEGATIVE_YIELD = -0.0025  # a fund's fees and a rate's rounding account for less
_SPOT_SLIP = 0.005


def refuse_other_units(chain: Chain, pairs: Pairs, times: Floats, first_forward: float) -> None:
    """Refuses a chain if call − put has the wrong slope in strike, or the forward is far from the spot."""
    gap, years = pairs.call - pairs.put, times[pairs.expiry]
    rise, run = pairs.median(gap) - gap, pairs.strike - pairs.median(pairs.strike)
    if (clear := (np.abs(run) > 5 * pairs.spread) & (years < 3)).sum() > 1:
        discount = float(np.median(rise[clear] / run[clear]))
        if not 0.2 < discount < 2:
            raise DataError(
                f"{chain.source}: call − put falls by {discount:.3g} for each unit of strike, and should "
                "fall by about 1. Check which columns are the calls, puts and strikes, and that prices and "
                "strikes are in the same units"
            )
    furthest = _FURTHEST_FUTURE if _is_volatility_index(chain) else _FURTHEST_FORWARD
    spot = chain.spot or abs(first_forward)
    if first_forward <= 0 or (years[0] < 1 and not 1 / furthest < first_forward / spot < furthest):
        raise DataError(
            f"{chain.source}: the spot is {spot:.7g}, but the first options are priced on "
            f"{first_forward:.7g}. Check that prices and strikes are in the same units, or give --spot "
            "(spot= in Python)"
        )


def curve_warnings(chain: Chain, found: Forwards) -> list[str]:
    warnings = [_odd_rate(chain, found), _unsettled_forward(found)]
    if not _is_volatility_index(chain):
        stale_spot = _stale_spot(found)
        warnings += [stale_spot, _negative_yield(found.on_quoted_spot() if stale_spot else found)]
    return [warning for warning in warnings if warning]


def _is_volatility_index(chain: Chain) -> bool:
    return chain.name.upper() in _VOLATILITY_INDICES


def _odd_rate(chain: Chain, found: Forwards) -> str:
    """Warns if parity's rate is implausible or too uncertain, and otherwise gives ""."""
    if chain.known_rates:
        return ""
    rates, errors = found.rates, found.rate_errors
    excess = np.maximum(_LOWEST_RATE - rates, rates - _HIGHEST_RATE)
    if excess[worst := np.argmax(excess)] > 0:
        return (
            f"parity gives a rate of {rates[worst]:.2%} ± {errors[worst]:.2%} to {found.times[worst]:.2g} "
            "years, which no major market has. Check the exercise, and that the quotes are of one moment, "
            "or give --rate"
        )
    if errors.min() > _UNSETTLED_RATE:
        cause = ", since early exercise hides it" if chain.exercise == "american" else ""
        return (
            f"the quotes cannot settle the rate{cause}: parity gives {rates[-1]:.2%} ± {errors[-1]:.2%}. "
            "The forwards hold, but the yields are as unsure as the rate. Give --rate"
        )
    return ""


def _unsettled_forward(found: Forwards) -> str:
    """Warns of forwards whose errors are large enough to move the implied volatilities, or gives ""."""
    # A forward's relative error moves an implied volatility by about that error over √T.
    unsettled = found.forward_errors > _UNSETTLED_FORWARD * np.sqrt(np.maximum(found.times, 1.0))
    if not unsettled.any():
        return ""
    years = found.times[unsettled][:1]
    others = f", nor {unsettled.sum() - 1} more" if unsettled.sum() > 1 else ""
    return (
        f"the quotes cannot settle the forward to {years[0]:.3g} years{others}: it is "
        f"{found.forward(years)[0]:.6g} ± {found.forward_error(years)[0]:.2g}, and its volatilities are "
        "unsure too. An expiry needs a strike with a firm call and a firm put"
    )


def _stale_spot(found: Forwards) -> str:
    """Warns if the first yield suggests a spot of another moment, as an index's close is; or gives ""."""
    times, paid = found.times, found.yields * found.times
    later = (paid[-1] - paid[0]) / (times[-1] - times[0]) if len(times) > 1 else 0.0
    odd = min(abs(found.yields[0]), abs(found.yields[0] - later)) > _ODD_YIELD
    if not odd or abs(paid[0]) < 3 * found.forward_errors[0]:
        return ""
    return (
        f"the first options are priced on a spot near {found.quoted_spot:.6g}, not {found.spot:.7g}. Unless "
        "a dividend is due, the first yield only bridges that gap: prices hold, but theta does not. "
        f"--spot {found.quoted_spot:.6g} closes it"
    )


def _negative_yield(found: Forwards) -> str:
    """Warns if the forwards imply a yield that is negative beyond their errors, or gives ""."""
    times, paid, errors = found.times, found.yields * found.times, found.forward_errors
    # The yield is measured from the first expiry, which a slip of the spot does not affect, and from today.
    since_first = paid - paid[0] + 3 * np.hypot(errors, errors[0]) < _NEGATIVE_YIELD * (
        times - times[0] + 0.1
    )
    since_today = paid + 3 * errors + _SPOT_SLIP < _NEGATIVE_YIELD * times
    if not (negative := since_first | since_today).any():
        return ""
    last = np.flatnonzero(negative)[-1]
    start, before = (times[0], paid[0]) if since_first[last] else (0.0, 0.0)
    return (
        f"the forwards imply a negative yield, of {(paid[last] - before) / (times[last] - start):.2%} up to "
        f"{times[last]:.2g} years. A future, a coin or a currency can have one. On a share or an index, the "
        "rate is too low or the spot is out of date: give --rate or --spot"
    )
