"""The direction among the prices' own normals along which a combined price moves most.

It is held fixed under differentiation, which is exact, since any direction gives the same mean.
"""

import jax
import jax.numpy as jnp
from jax import Array

from optframe import Basket, Spread
from optframe.numerics import safe_divide
from optframe.plugin import Problem
from optframe_montecarlo.arrays import unit
from optframe_montecarlo.market import Market

LEAST_SHARE = 1e-3
"""With less of the variance than this, integrating along the direction smooths too little for Greeks."""

_SWEEPS = 24


def asset_weights(problem: Problem) -> Array:
    """Gives each asset's weight in a basket or a spread, and ones for any other contract."""
    if isinstance(problem.combine, Basket):
        return jnp.asarray(problem.combine.weights)
    return jnp.array([1.0, -1.0]) if isinstance(problem.combine, Spread) else jnp.ones(len(problem.assets))


def asset_shares(problem: Problem) -> Array:
    """Gives each asset's signed share of the gross value of the holdings today."""
    holdings = asset_weights(problem) * problem.spots
    return safe_divide(holdings, jax.lax.stop_gradient(jnp.abs(holdings).sum()))


def aligned_mixing(problem: Problem, market: Market, monotone: bool) -> tuple[Array, Array]:
    """Rotates the market's mixing, so that the first normal moves the combined price the most.

    Also returns roughly the share of the combined price's variance that this normal has. If `monotone`,
    the direction moves each price with the sign of its weight, and the share is 0 if none can.
    """
    moves, mixing = jax.lax.stop_gradient((market.moves, market.mixing))
    holdings = jax.lax.stop_gradient(asset_weights(problem) * (problem.spots if problem.combine else 1.0))
    risks = tilted = holdings * jnp.sqrt(jnp.sum(moves.deviation**2, 0).mean(-1))
    correlation, aligned = mixing @ mixing.T, market.mixing
    if len(mixing) > 1:
        if monotone:
            tilted = _monotone(risks, jnp.sign(holdings), correlation)
        aligned @= _beginning_with(unit(tilted @ mixing, len(mixing) ** -0.5))
    settled = jnp.var(holdings @ moves.mean.sum(0))
    return aligned, safe_divide(tilted @ correlation @ tilted, risks @ correlation @ risks + settled)


def _monotone(risks: Array, signs: Array, correlation: Array) -> Array:
    """Tilts `risks`, by coordinate descent, until no asset moves against its sign. Failure gives zeros."""
    margin = 1e-3 * jnp.sqrt(jnp.abs(risks @ correlation @ risks))

    def adjust(turn: Array, extra: Array) -> Array:
        asset = turn % len(risks)
        short = margin - signs[asset] * correlation[asset] @ (risks + signs * extra)
        return extra.at[asset].set(
            jnp.maximum(extra[asset] + safe_divide(short, correlation[asset, asset]), 0)
        )

    tilted: Array = risks + signs * jax.lax.fori_loop(0, _SWEEPS * len(risks), adjust, jnp.zeros_like(risks))
    return jnp.where(jnp.all(signs * (correlation @ tilted) >= 0), tilted, 0.0)


def _beginning_with(first: Array) -> Array:
    """Builds an orthogonal matrix whose first column is `first`, by Householder's reflection."""
    sign = jnp.where(first[0] < 0, -1.0, 1.0)
    mirror = unit(first.at[0].add(sign))
    return sign * (2 * jnp.outer(mirror, mirror) - jnp.eye(len(first)))
