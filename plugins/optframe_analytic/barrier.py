"""Continuous barriers, single and double, with rebates. A knock-in is the rest of the plain option."""

import jax.numpy as jnp
from jax import Array

from optframe.numerics import at_least, safe_divide
from optframe.plugin import Estimate, LinearPiece, Problem
from optframe_analytic import european
from optframe_analytic.passage import Passage

_NO_VARIANCE = 1e-24
_NO_SPOT = 1e-60
_FAR = 1e5  # in log price, beyond the reach of any volatility and expiry


def price(problem: Problem, resolution: int) -> Estimate:
    barrier, expiry, spot = problem.barrier, problem.expiry, problem.assets[0].spot
    assert barrier is not None
    forward, variance, carry = (
        problem.forward(expiry),
        problem.variance(0.0, expiry),
        problem.carry(0.0, expiry),
    )
    interest, discount = problem.rate_integral(0.0, expiry), problem.discount(expiry)
    crossed = barrier.crossed(spot)
    random = (variance > _NO_VARIANCE) & (spot > _NO_SPOT) & ~crossed

    # Where the outcome is certain the formulas run on stand-ins, which keeps their derivatives finite.
    start, spread = jnp.where(spot > _NO_SPOT, spot, 1.0), jnp.where(random, variance, 1.0)
    distances = [None if level is None else _log_ratio(level, start) for level in barrier.levels]
    lower, upper = (
        None if distance is None else jnp.where(random, distance, side)
        for distance, side in zip(distances, (-1.0, 1.0), strict=True)
    )
    passage = Passage(carry - spread / 2, spread, lower, upper)

    plain = european.mean(problem.payoff, forward, variance)
    alive = _surviving_payoff(problem, passage, start, forward)
    spared = ~(crossed | barrier.crossed(forward))
    kept = jnp.where(random, alive.value, spared * plain.value)
    error = discount * (plain.error + random * alive.error + european.ROUNDING * barrier.rebate)
    if barrier.knocks_in:
        survival = jnp.where(random, passage.survival(*_corridor(passage)), spared)
        return Estimate(discount * (_floored(plain.value - kept, problem) + barrier.rebate * survival), error)
    ahead = [distance for distance in distances if distance is not None]
    share_of_life = safe_divide(jnp.where(carry < 0, ahead[0], ahead[-1]), carry)
    certain_touch = ~spared * jnp.exp(-interest * jnp.where(crossed | spared, 0.0, share_of_life))
    touch = jnp.where(random, passage.touch_value(interest), certain_touch)
    rounding = 10 * european.ROUNDING * barrier.rebate
    return Estimate(discount * _floored(kept, problem) + barrier.rebate * touch, error + rounding)


def _surviving_payoff(problem: Problem, passage: Passage, spot: Array, forward: Array) -> Estimate:
    """The mean payoff over the paths that touch no level."""
    payoff = problem.payoff
    if (piece := payoff.linear_piece()) is not None:
        return _surviving_piece(piece, passage, spot, forward)
    deviation = jnp.sqrt(passage.variance)
    return european.weighted_mean(
        payoff.value,
        payoff.breakpoints(),
        forward,
        passage.variance,
        lambda normal: passage.survival_given(passage.drift + deviation * normal),
        [
            (level - passage.drift) / deviation
            for level in (passage.lower, passage.upper)
            if level is not None
        ],
    )


def _surviving_piece(piece: LinearPiece, passage: Passage, spot: Array, forward: Array) -> Estimate:
    low, high = _corridor(passage)
    struck = piece.strike > _NO_SPOT
    strike = jnp.where(struck, _log_ratio(jnp.where(struck, piece.strike, 1.0), spot), -_FAR)
    strike = jnp.where(strike < low, low, jnp.where(strike > high, high, strike))
    paid = jnp.where(piece.sign > 0, strike, low), jnp.where(piece.sign > 0, high, strike)
    value, terms = piece.intercept * passage.survival(*paid), jnp.abs(piece.intercept)
    if not piece.is_digital:
        tilted = passage._replace(drift=passage.drift + passage.variance)
        value, terms = value + piece.slope * forward * tilted.survival(*paid), terms + forward
    return Estimate(value, 10 * european.ROUNDING * terms)


def _corridor(passage: Passage) -> tuple[Array, Array]:
    far = jnp.asarray(_FAR)
    return -far if passage.lower is None else passage.lower, far if passage.upper is None else passage.upper


def _log_ratio(level: Array, spot: Array) -> Array:
    """Accurate for a level next to the spot, where a small volatility magnifies any rounding."""
    near = 2 * level > spot
    return jnp.where(near, jnp.log1p(jnp.where(near, (level - spot) / spot, 0.0)), jnp.log(level / spot))


def _floored(value: Array, problem: Problem) -> Array:
    """Rounding must not make a call, put or digital negative. Another payoff may be so by right."""
    return value if problem.payoff.linear_piece() is None else at_least(value, 0.0)
