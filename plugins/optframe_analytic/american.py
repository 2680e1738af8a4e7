"""American calls and puts: the European, plus the interest earned beyond the boundary (Kim, 1990).

A call is a put with spot and strike, and rate and yield, exchanged (McDonald and Schroder, 1998).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics import at_least, normal_cdf, safe_divide, safe_log
from optframe.plugin import Estimate, Problem, Sampled
from optframe_analytic import boundary, european
from optframe_analytic.boundary import Market
from optframe_analytic.collocation import FEW_NODES, depth_at, times_left
from optframe_analytic.quadrature import panels

# The boundary is found with at least these. The first two move a price by less than its rounding.
_LEAST_TIME = 1e-13
_LEAST_RATE = 1e-14
_LEAST_DEVIATION = 1e-7

_POINTS_FOR_GREEKS = 192
_RIPPLES = 5.0
_SHARPEST_BEND = 1e-4


def price(problem: Problem, resolution: int) -> Sampled:
    piece, asset = problem.payoff.linear_piece(), problem.assets[0]
    assert piece is not None
    life = at_least(problem.expiry, _LEAST_TIME)
    dividend_yield, rate = problem.yield_integral(0.0, 1.0), problem.rate_integral(0.0, 1.0)

    def exchanged_for_a_call(first: Any, second: Any) -> tuple[Array, Array]:
        return jnp.where(piece.sign > 0, second, first), jnp.where(piece.sign > 0, first, second)

    given, received = exchanged_for_a_call(asset.spot, piece.strike)
    forgone, earned = exchanged_for_a_call(dividend_yield, rate)

    ever = ((earned > 0) | (forgone < earned)) & (received > 0)
    variance = problem.variance(0.0, life)
    market = Market(
        jnp.where(ever, at_least(earned * life, _LEAST_RATE * life), 1.0),
        jnp.where(ever, forgone * life, 0.0),
        jnp.sqrt(at_least(variance, _LEAST_DEVIATION**2)),
    )
    moneyness = safe_log(safe_divide(given, received, 1.0))
    depths, mismatch = boundary.solve(resolution, market)
    premium = _premium(market, depths, moneyness)
    held = european.price(problem, resolution).value + jnp.where(ever, received * premium.value, 0.0)
    excess = moneyness - (market.ceiling - depths[-1])
    value = jnp.where(ever & (excess <= 0), received - given, at_least(held, received - given))

    error = _boundary_error(market, depths, mismatch, moneyness) + (excess > 0) * premium.error
    error += jnp.where(variance < _LEAST_DEVIATION**2, _floor_bias(market), 0.0)
    doubtful = ever & ~(excess < -depths[-1] / 4)
    error = jax.lax.stop_gradient(jnp.where(doubtful, received * error, 0.0))
    return Sampled(value, error, bias=error * _error_shapes(market, moneyness))


def _error_shapes(market: Market, moneyness: Array) -> Array:
    """Functions that change as fast as the error may, relative to its size. Their slopes bound the Greeks'.

    The error changes sign between the boundary's nodes, so it varies faster than the price does. It
    varies fastest where the yield is near the rate, since the boundary then bends sharply near expiry.
    The factors are fitted on random contracts.
    """
    deviation = jax.lax.stop_gradient(market.deviation)
    moves = _RIPPLES * (moneyness / deviation + jnp.log(market.deviation))
    carry = jnp.arcsinh((market.rate - market.dividend_yield) / (_SHARPEST_BEND * deviation))
    return jnp.stack([jnp.exp(moves - jax.lax.stop_gradient(moves)), 2 * _RIPPLES * carry])


@jax.custom_jvp
def _premium(market: Market, depths: Array, moneyness: Array) -> Estimate:
    """The worth of early exercise for a strike of 1."""
    return _integrated(16 * len(depths) // 3, market, depths, moneyness)


@_premium.defjvp
def _finer_derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Estimate, Estimate]:
    # Near the boundary, gamma comes from the first instants, which add nothing to the price.
    _, change = jax.jvp(lambda *x: _integrated(_POINTS_FOR_GREEKS, *x).value, primals, tangents)
    return _premium(*primals), Estimate(change, jnp.zeros(()))


def _integrated(points: int, market: Market, depths: Array, moneyness: Array) -> Estimate:
    rate, dividend_yield, deviation = market
    # With little volatility the integrand starts abruptly, when the drift brings the price to the boundary.
    arrival = safe_divide(market.ceiling - moneyness, market.drift * deviation)
    cut = jnp.where((arrival > 1e-9) & (arrival < 1) & (market.drift < -3), arrival, 0.25)
    rule = panels(0.0, 1.0, [cut], points)
    time, root = rule.nodes, jnp.sqrt(rule.nodes)
    gap = market.ceiling - depth_at(depths, market.settling, 1 - time) - moneyness
    below = gap / (deviation * root) - market.drift * root
    chance = normal_cdf(below)
    stock = jnp.exp(moneyness - dividend_yield * time) * normal_cdf(below - deviation * root)
    flow = rate * jnp.exp(-rate * time) * chance - dividend_yield * stock
    return rule.integral(flow)


def _boundary_error(market: Market, depths: Array, mismatch: Array, moneyness: Array) -> Array:
    """The found and the true value solve one equation, so they differ by the mismatch at the first touch."""
    # Products with this take each node to the one before it, and run far faster than slices do.
    same, shift = np.eye(len(depths)), np.eye(len(depths), k=1)
    root = jnp.sqrt(1 - times_left(len(depths), market.settling)[:-1])
    gap = jnp.minimum(market.ceiling - depths @ shift - moneyness, 0.0) / market.deviation
    beyond = normal_cdf(gap / root - market.drift * root)
    away = jnp.maximum(market.drift, 0.0)
    returned = jnp.exp(2 * away * gap) * normal_cdf(gap / root + market.drift * root)
    touched = jnp.minimum(beyond + jnp.where(away > 0, returned, beyond), 1.0)
    first_touch = jnp.abs(touched @ (same - shift.T))
    # Fitted on random contracts. The mismatch changes sign between the nodes, and so cancels more as
    # they multiply; with a very wide distribution it is larger there than at the nodes.
    scale = FEW_NODES / len(depths) * (1 + market.deviation**2 / 10)
    return scale * jnp.sum(first_touch * (mismatch @ (same + shift))) / 2


def _floor_bias(market: Market) -> Array:
    """The most premium that so little volatility can add, before the drift carries the price away."""
    rate, dividend_yield, deviation = market
    carry = jnp.abs(rate - dividend_yield)
    return rate * deviation + carry * deviation**2 / (carry**2 + deviation**2)
