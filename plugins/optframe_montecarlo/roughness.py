"""Wiggles in a smile that are narrower than a step, as noise in a table of quotes makes.

A step cannot feel them. Read point by point they would bias the price upward on every level alike, since a
path lingers where the variance is low. So on a rough smile Dupire's derivatives are differences over a step's
width, and what that smooths away is added to the error.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from optframe.numerics import normal_pdf, safe_divide, safe_sqrt
from optframe.plugin import Problem, SmileAsset
from optframe_montecarlo import dynamics
from optframe_montecarlo.market import Market
from optframe_montecarlo.steps import variance_at_the_money

_STEP_WIDTH = 3**0.5  # in a step's deviations: the outer nodes of the three-point Gauss-Hermite rule

# A twelfth difference, scaled to leave whole a wiggle that turns at each of its points. One of lower order
# would take part of a smooth smile for wiggles, and cost a note twice the steps.
_OFFSETS = np.arange(-6, 7)
_WIGGLE_FILTER = np.array([(-1) ** j * math.comb(12, j) for j in range(13)]) / 2**12
_WIDTHS = (2 / 3) ** np.arange(5)  # as shares of a step's, for ever narrower wiggles
_PLACES_IN_SMILE = np.linspace(-2.5, 2.5, 32)  # in deviations, where the wiggles are measured
_USUAL_WIDTH = 0.25  # of a step, in the smile's deviations, when there are 64
_SMOOTH_AND_ROUGH = np.array([5e-6, 2e-5])  # sizes of `_wiggles`; chosen, not fitted
_ROUGHNESS_SAFETY = 3.0  # covers 99 in 100 of the rough tables of benchmarks/coverage.py


def smoothing_widths(problem: Problem, step_variances: Array) -> Array:
    """Gives the widths to smooth over, in log moneyness: zero on a smooth smile, a step's on a rough one.

    `step_variances` are at the money, with a column for each asset that has a local volatility.
    """
    needs = jnp.stack([_need_of_smoothing(problem, place) for place in dynamics.local_places(problem)])
    return _STEP_WIDTH * safe_sqrt(step_variances) * needs


def unresolved_share(problem: Problem, market: Market) -> Array:
    """Gives the error from the wiggles that the steps cannot feel, as a share of the value's deviation.

    A high difference over the longest step's width picks those out of the smile at expiry, and all but
    vanishes on a smooth one. A wiggle δw at z deviations moves a European by about S·√w·φ(z)·δw/(2w), and
    S·√w is of the order of the deviation of its value. A payment that jumps feels the wiggle's slope instead,
    which in deviations is up to π·√w/width times as large.
    """
    share = jnp.zeros(())
    for place in dynamics.local_places(problem):
        if isinstance(problem.assets[place], SmileAsset):
            by_step = market.moves.variance[:, place, 0]
            deviation, widths = safe_sqrt(by_step.sum()), _STEP_WIDTH * safe_sqrt(by_step.max()) * _WIDTHS
            effects = _wiggles(problem, place, problem.expiry, deviation, widths)
            if problem.may_jump:
                effects *= safe_divide(np.pi * deviation, widths[:, None])
            share += effects.max()
    return _ROUGHNESS_SAFETY * share


def _wiggles(problem: Problem, place: int, time: ArrayLike, deviation: Array, widths: Array) -> Array:
    """Gives φ(z)·|δw|/w for the smile at that time, as (widths, places in the smile)."""
    moneyness = deviation * _PLACES_IN_SMILE + widths[:, None, None] * _OFFSETS[:, None]
    wiggles = _WIGGLE_FILTER @ problem.implied_variance(moneyness, time, place)
    return safe_divide(normal_pdf(_PLACES_IN_SMILE) * jnp.abs(wiggles), deviation**2)


def _need_of_smoothing(problem: Problem, place: int) -> Array:
    """Gives 0 for a smooth smile, which smoothing could only bias, and rises to 1 for a rough one.

    It looks at a few times up to expiry, and is the same for every size of step.
    """
    if not isinstance(problem.assets[place], SmileAsset):
        return jnp.zeros(())
    problem = problem.unshifted.map(stop_gradient)

    def roughness(time: Array) -> Array:
        deviation = safe_sqrt(variance_at_the_money(problem, place, time))
        return _wiggles(problem, place, time, deviation, _USUAL_WIDTH * deviation * _WIDTHS).max()

    smooth, rough = _SMOOTH_AND_ROUGH
    largest = jax.vmap(roughness)(problem.expiry * np.array([0.25, 0.5, 1.0])).max()
    return jnp.clip((largest - smooth) / (rough - smooth), 0.0, 1.0)
