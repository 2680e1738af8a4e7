"""Control variates for a barrier on inexact steps: the gains of a few simple hedges.

Whatever position is taken before a step, its gain over the forward has mean zero. A mix of these positions
is near the contract's delta, so its gains cancel most of the noise, on every size of step alike
(Clewlow and Carverhill, 1994).
"""

import jax
import jax.numpy as jnp
from jax import Array

from optframe import BestOf, WorstOf
from optframe.numerics import safe_divide
from optframe.plugin import Barrier, Problem
from optframe_montecarlo.estimator import asset_weights
from optframe_montecarlo.local import TYPICAL_VOLATILITY

_PRIOR = 0.05  # the share of the contract's life for which a typical volatility counts as observed


def deviation_left(problem: Problem, time: Array, accrued: Array) -> Array:
    """A guess at the log prices' deviation from `time` to expiry, from the variance `accrued` until then."""
    prior = _PRIOR * problem.expiry
    rate = safe_divide(TYPICAL_VOLATILITY**2 * prior + accrued, prior + time)
    return jax.lax.stop_gradient(jnp.sqrt(rate * jnp.maximum(problem.expiry - time, 0.0)))


def hedge_gains(
    problem: Problem, barrier: Barrier, prices: Array, surprises: Array, alive: Array, deviation: Array
) -> Array:
    """(hedges, paths): the gains over a step that starts from `prices` and multiplies them by `surprises`."""
    price, gain = jax.jvp(lambda each: problem.combined(list(each)), (prices,), (prices * (surprises - 1),))
    size = (
        price if isinstance(problem.combine, BestOf | WorstOf) else jnp.abs(asset_weights(problem)) @ prices
    )

    def distance(level: Array) -> Array:
        """In deviations. Against the mean of the two prices, it is near the distance of their logs."""
        return safe_divide(2 * (price - level), (size + jnp.abs(level)) * deviation)

    def bump(level: Array) -> Array:
        return jnp.exp(-(distance(level) ** 2) / 2)

    strikes, levels = problem.payoff.breakpoints()[:1], [x for x in barrier.levels if x is not None]
    ramps = [safe_divide(x, jnp.sqrt(1 + x**2)) for x in map(distance, strikes)]
    positions = [alive * each for each in (jnp.ones_like(price), *ramps, *map(bump, (*levels, *strikes)))]
    # A contract that has knocked in is hedged as a plain one.
    return jnp.multiply(gain, jnp.stack(positions + (ramps if barrier.knocks_in else [])))
