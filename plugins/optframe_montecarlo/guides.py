"""Functions of lognormal prices that already have the shape of an option's worth, for a regression to use.

Near expiry that worth bends too sharply for any spline, but a European's bends in the same way.
"""

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from optframe import Basket, Spread
from optframe.numerics import black, black_digital, safe_divide, safe_sqrt
from optframe.plugin import Problem
from optframe_montecarlo.arrays import matrix_product
from optframe_montecarlo.direction import asset_weights


def guides(problem: Problem, prices: Array, time: Array) -> Array:
    """Gives the payout, European values and the prices as (guides, paths), each scaled to be near 1."""
    problem, time = problem.map(stop_gradient), stop_gradient(time)
    size, price_size = problem.payoff.size(), problem.spots.max() / 10
    carries = jnp.stack([problem.carry(time, problem.expiry, asset) for asset in range(len(prices))])
    covariance = problem.covariance(problem.expiry) - problem.covariance(time)
    europeans = _europeans(problem, prices * jnp.exp(carries)[:, None], covariance)
    payout = problem.payout(problem.combined(list(prices)))
    values = safe_divide(jnp.vstack([payout, *europeans]), price_size if size is None else size)
    return jnp.vstack([values, safe_divide(prices, price_size)])


def _europeans(problem: Problem, forwards: Array, covariance: Array) -> list[Array]:
    """Gives rough, undiscounted values of European options that are struck at the payoff's breakpoints."""
    strikes = problem.payoff.breakpoints()
    if isinstance(problem.combine, Basket | Spread):
        # Two hyperbolas stand in for Bachelier's formula, one too narrow and one too wide.
        held = asset_weights(problem)[:, None] * forwards
        variance = jnp.sum(held * matrix_product(covariance, held), 0)
        return [safe_sqrt((held.sum(0) - x) ** 2 + share * variance) for x in strikes for share in (0.5, 2.0)]
    variances = jnp.maximum(jnp.diag(covariance), 0.0)[:, None]
    if problem.payoff.linear_piece() is not None:
        on_each = [problem.payoff.expected(forwards, variances)]
    else:
        on_each = [black(1.0, forwards, strike, variances) for strike in strikes]
        on_each += [strike * black_digital(1.0, forwards, strike, variances) for strike in strikes]
    if len(forwards) == 1:
        return on_each
    return on_each + [jnp.stack([x.max(0), x.min(0), safe_sqrt(jnp.sum(x**2, 0))]) for x in on_each]
