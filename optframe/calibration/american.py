"""The early-exercise premiums that a fitted surface itself gives to a chain's American contracts.

Under a skew, a put's premium is well below that at its own flat volatility. So Americans and Europeans are
both solved under the surface's local volatility, on one grid whose errors mostly cancel in their difference.
A solver would take each contract alone, and minutes for a chain. Here an expiry's strikes share every step.

The grid is in the martingale X of Buehler (2010), and every value is discounted to today. Steps are fully
implicit with exercise after each, and two sizes of step are extrapolated.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv

from optframe.calibration.surface import Spline
from optframe.calibration.targets import Valuation
from optframe.chains.chain import Chain
from optframe.implied.forwards import Forwards
from optframe.implied.premium import exercise_premium, sensible
from optframe.implied.smiles import Floats

_NODES_A_SIDE = 70
_CONCENTRATION, _REACH = 0.6, 16.0  # in deviations at the money
_FURTHEST = 12.0  # in the log price
_STEPS = 20  # at least, to each expiry, on the coarser of the two grids
_JUST_BEFORE = 1e-9  # years
_FLAT_ROUNDS = 2


def flat_premiums(chain: Chain, forwards: Forwards) -> Floats:
    """Guesses each usable quote's early-exercise premium, at its own flat implied volatility."""
    premium = np.zeros(len(chain.status))
    for _ in range(_FLAT_ROUNDS):
        deviation = Valuation(chain, forwards, premium).deviation(chain.mid)
        rows = chain.usable & ~np.isnan(deviation)
        sign, strike, years = chain.sign[rows], chain["strike"][rows], chain["years"][rows]
        premium[rows] = exercise_premium(
            forwards, sign, strike, years, sensible(deviation[rows] / years**0.5)
        )
    return premium


def surface_premiums(chain: Chain, years: Floats, forwards: Forwards, surface: Spline) -> Floats:
    """Gives each contract's American price less its European; 0 where its `years` is NaN."""
    premium, priced = np.zeros(len(years)), (years > 0) & (chain["strike"] > 0)
    for expiry in np.unique(years[priced]):
        rows = priced & (years == expiry)
        coarse, fine = (
            _premiums_on_grid(
                forwards,
                surface,
                chain.sign[rows],
                chain["strike"][rows],
                _time_grid(forwards, expiry, parts),
            )
            for parts in (1, 2)
        )
        premium[rows] = np.maximum(2 * fine - coarse, 0.0)
    return premium


def _time_grid(forwards: Forwards, expiry: float, parts: int) -> Floats:
    """Gives the dates of a grid, which land on every pillar and dividend. `parts` subdivides each step."""
    marks = np.concatenate([forwards.times, forwards.drops])
    knots = np.unique([0.0, *marks[marks < expiry], expiry])
    counts = parts * np.ceil(_STEPS * np.diff(knots) / expiry).astype(int)
    dates: Floats = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), knots)
    return dates


def _premiums_on_grid(
    forwards: Forwards, surface: Spline, sign: Floats, strike: Floats, dates: Floats
) -> Floats:
    """Gives the early-exercise premiums of one expiry's contracts, by stepping back through `dates`.

    Values have a row for each contract and a column for each node. The middle node is today's price.
    """
    deviation = surface.deviations(dates[-1:], np.zeros(1))[0]
    scale, reach = _CONCENTRATION * deviation, min(_REACH * deviation, _FURTHEST)
    moneyness = scale * np.sinh(np.linspace(-1, 1, 2 * _NODES_A_SIDE + 1) * np.arcsinh(reach / scale))
    nodes = np.exp(moneyness)
    # The three-point rule for X²/2 · ∂²/∂X². The ends do not diffuse, which is exact for a linear value.
    gaps, diffusion = np.diff(nodes), surface.local_variances(dates, moneyness[1:-1]) * nodes[1:-1] ** 2
    down, up = (
        np.pad(diffusion / (gap * (gaps[:-1] + gaps[1:])), [(0, 0), (1, 1)]) for gap in (gaps[:-1], gaps[1:])
    )

    def stock(times: Floats) -> Floats:
        escrow = forwards.escrow(times) * forwards.discount(times)
        worth: Floats = escrow[:, None] + (forwards.prepaid_forward(times) - escrow)[:, None] * nodes
        return worth

    # A call is exercised just before a dividend, and a put just after.
    after, before = stock(dates), stock(np.maximum(dates - _JUST_BEFORE, 0))
    cash, calls = strike * forwards.discount(dates)[:, None], sign[:, None] > 0

    def exercised(date: int) -> Floats:
        paid: Floats = np.where(calls, before[date] - cash[date, :, None], cash[date, :, None] - after[date])
        return paid

    european = np.maximum(sign[:, None] * (after[-1] - cash[-1, :, None]), 0.0)
    american = np.maximum(european, exercised(-1))
    probabilities = (moneyness == moneyness[_NODES_A_SIDE]) * 1.0
    for step, back in enumerate(reversed(range(len(dates) - 1))):
        held = dgtsv(-down[back, 1:], 1 + down[back] + up[back], -up[back, :-1], american.T)[3].T
        american = np.maximum(held, exercised(back))
        # The Europeans need only each last node's probability, which the transposed steps carry forward.
        probabilities = dgtsv(-up[step, :-1], 1 + down[step] + up[step], -down[step, 1:], probabilities)[3]
    premium: Floats = american[:, _NODES_A_SIDE] - european @ probabilities
    return premium
