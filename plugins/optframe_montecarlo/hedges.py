"""Control variates for a continuous barrier on inexact steps: the gains of a few simple hedges.

Whatever position is taken before a step, its gain over the forward has a mean of zero. A mix of these
positions is near the contract's delta, so its gains cancel most of the noise, on every size of step alike
(Clewlow and Carverhill, 1994).
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from optframe import BestOf, WorstOf
from optframe.form import Touch
from optframe.numerics import safe_divide
from optframe.plugin import Barrier, Problem
from optframe_montecarlo import dynamics
from optframe_montecarlo.direction import asset_weights
from optframe_montecarlo.market import Market
from optframe_montecarlo.walker import Ledger, Stop, Walker

_TYPICAL_VOLATILITY = 0.2
_PRIOR = 0.05  # the share of the contract's life for which a typical volatility counts as observed


def hedged_walk(problem: Problem, walker: Walker, market: Market, times: Array) -> tuple[Ledger, list[Array]]:
    """Walks the paths, and gives the closing ledger and each hedge's gains. `times` are the grid's."""
    barrier, positions, moves = problem.barrier, walker.paths.positions, market.moves
    assert barrier is not None
    # With one price that cannot gap, the holder can sell at the very level.
    sells_at_level = not (problem.combine or problem.dividend_count or dynamics.jump_shocks(problem))
    sells_at_level &= not dynamics.has_quanto_drift(problem)

    def rule(ledger: Ledger, stop: Stop) -> tuple[Ledger, Any]:
        (gains, accrued), (start, growth, carry, rate, variance, time) = ledger.notes, stop.more
        prices, innovations = start.prices(problem.spots), jnp.exp(growth - start.growth - carry)
        if sells_at_level:
            touch = next(chance for name, chance in stop.seen.path.items() if isinstance(name, Touch))
            sold = safe_divide(
                _nearer_level(barrier, prices * stop.seen.prices) * jnp.exp(-carry / 2), prices
            )
            innovations = jnp.where(barrier.crossed(prices), 1.0, (1 - touch) * innovations + touch * sold)
        waiting = 1 - ledger.state["hit"] if barrier.knocks_in else ledger.alive
        more = _gains(problem, barrier, prices, innovations, waiting, _deviation_left(problem, time, accrued))
        notes = gains + stop.node.discount * jnp.exp(rate) * more, accrued + variance.mean(0)
        return walker.passing(ledger, stop)._replace(notes=notes), ()

    opening, spots = walker.opening(), problem.spots[:, None] + 0 * positions.growth[0]
    nothing = (
        jnp.zeros_like(_gains(problem, barrier, spots, spots, opening.alive, opening.alive)),
        opening.paid,
    )
    more = (positions, positions.growth[1:], moves.carry, moves.rate, moves.variance, times)
    closing = walker.walk(rule, opening._replace(notes=nothing), more)[0]
    return closing, list(closing.notes[0])


def _nearer_level(barrier: Barrier, product: Array) -> Any:
    """Picks the barrier level that is nearer, in logs, to a step whose two prices have that product."""
    lower, upper = barrier.levels
    if lower is None or upper is None:
        return upper if lower is None else lower
    return jnp.where(product < lower * upper, lower, upper)


def _deviation_left(problem: Problem, time: Array, accrued: Array) -> Array:
    """Guesses the log prices' deviation from `time` to expiry, from the variance `accrued` until then."""
    prior = _PRIOR * problem.expiry
    rate = safe_divide(_TYPICAL_VOLATILITY**2 * prior + accrued, prior + time)
    return jnp.sqrt(rate * jnp.maximum(problem.expiry - time, 0.0))


def _gains(
    problem: Problem, barrier: Barrier, prices: Array, innovations: Array, waiting: Array, deviation: Array
) -> Array:
    """Gives the gains, as (hedges, paths), over a step that multiplies `prices` by `innovations`.

    The positions are a constant, a ramp at the strike, and a bump at each barrier level and at the strike.
    Each is scaled by `waiting`, the chance that the barrier has not yet been touched.
    """
    price, gain = jax.jvp(lambda each: problem.combined(list(each)), (prices,), (prices * (innovations - 1),))
    size = (
        price if isinstance(problem.combine, BestOf | WorstOf) else jnp.abs(asset_weights(problem)) @ prices
    )

    def distance(level: Array) -> Array:
        """Gives the price's distance above the level in deviations, roughly as between their logs."""
        return safe_divide(2 * (price - level), (size + jnp.abs(level)) * deviation)

    def bump(level: Array) -> Array:
        return jnp.exp(-(distance(level) ** 2) / 2)

    strikes, levels = problem.payoff.breakpoints()[:1], [x for x in barrier.levels if x is not None]
    ramps = [safe_divide(x, jnp.sqrt(1 + x**2)) for x in map(distance, strikes)]
    positions = [waiting * each for each in (jnp.ones_like(price), *ramps, *map(bump, (*levels, *strikes)))]
    # A contract that has knocked in is hedged as a plain one.
    return jnp.multiply(gain, jnp.stack(positions + (ramps if barrier.knocks_in else [])))
