"""The best or the worst of two assets (Stulz, 1982).

The mean payoff is the sum, over the two, of the payoff on that asset where it is the one chosen.
Arrays here run over the asset in that role.
"""

import jax
import jax.numpy as jnp
from jax import Array

from optframe import BestOf
from optframe.numerics import at_least, normal_cdf, safe_divide, safe_log, safe_sqrt
from optframe.plugin import Estimate, LinearPiece, Payoff, Problem
from optframe_analytic import european
from optframe_analytic.bivariate import bivariate_cdf, bivariate_pdf
from optframe_analytic.pair import Pair

_CERTAIN = 40.0
_NO_DEVIATION = 1e-15


def price(problem: Problem, resolution: int) -> Estimate:
    pair, side = Pair.of_assets(problem), 1 if isinstance(problem.combine, BestOf) else -1
    piece = problem.payoff.linear_piece()
    mean = _by_quadrature(problem.payoff, pair, side) if piece is None else _stulz(piece, pair, side)
    return european.discounted(problem, mean)


def _stulz(piece: LinearPiece, pair: Pair, side: int) -> Estimate:
    forwards, own, other = pair.forwards, pair.deviations, pair.deviations[::-1]
    ratio_deviation = safe_sqrt((own - other) ** 2 + 2 * (1 - pair.correlation) * own * other)
    loading = (own - other) + (1 - pair.correlation) * other  # of the ratio, on the asset's own normal
    # Rows are the measures: the bond's, then for a call or a put the asset's own.
    tilt = jnp.arange(1 if piece.is_digital else 2)[:, None] * own
    paid = _standardised(forwards, piece.strike, own * (tilt - own / 2), own)
    drift = tilt * loading + (other - own) * (other + own) / 2
    chosen = _standardised(forwards, forwards[::-1], drift, ratio_deviation)
    correlation = jnp.broadcast_to(piece.sign * side * safe_divide(loading, ratio_deviation), paid.shape)
    limits = piece.sign * paid, side * chosen
    amounts = jnp.stack([jnp.broadcast_to(piece.intercept, 2), piece.slope * forwards])[: len(paid)]
    value = at_least(jnp.sum(amounts * bivariate_cdf(*limits, correlation)), 0.0)
    # Near ±1, the correlation's own rounding is magnified by the density.
    magnified = 1 + bivariate_pdf(*limits, jnp.clip(correlation, -1 + 1e-15, 1 - 1e-15))
    return Estimate(value, european.ROUNDING * jnp.sum(jnp.abs(amounts) * magnified))


def _standardised(price: Array, level: Array, drift: Array, deviation: Array) -> Array:
    """How many deviations the log of price/level, plus `drift`, lies above zero."""
    random = (deviation > _NO_DEVIATION) & (price > 0) & (level > 0)
    gap = jnp.log(jnp.where(random, price, 1.0) / jnp.where(random, level, 1.0)) + drift
    return jnp.where(random, gap / jnp.where(random, deviation, 1.0), _CERTAIN * jnp.sign(price - level))


def _by_quadrature(payoff: Payoff, pair: Pair, side: int) -> Estimate:
    def share(forward: Array, own: Array, other_forward: Array, other: Array) -> Estimate:
        lead = safe_log(forward) - safe_log(other_forward) + (other - own) * (other + own) / 2
        loading = own - pair.correlation * other
        noise = jnp.sqrt(at_least(other**2 * pair.unexplained, _NO_DEVIATION**2))

        def chosen(normal: Array) -> Array:
            standard = side * (lead + loading * normal) / noise
            # A step is differentiated through the cut that moves with it.
            return normal_cdf(jnp.where(noise > 1e-9, standard, jax.lax.stop_gradient(standard)))

        level = safe_divide(-lead, loading)
        return european.weighted_mean(payoff.value, payoff.breakpoints(), forward, own**2, chosen, [level])

    shares = jax.vmap(share)(pair.forwards, pair.deviations, pair.forwards[::-1], pair.deviations[::-1])
    return Estimate(jnp.sum(shares.value), jnp.sum(shares.error))
