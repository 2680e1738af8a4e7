"""A European or a geometric Asian on one asset, whose own noise is integrated exactly.

Given the shocks to rates and volatility, what the payoff sees is lognormal, so each path is valued by
Black's formula (the mixing formula of Hull and White, 1987, and of Romano and Touzi, 1997).
"""

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from optframe.numerics import safe_divide, safe_log, safe_sqrt
from optframe.plugin import Problem
from optframe_montecarlo import dynamics
from optframe_montecarlo.arrays import running_sum
from optframe_montecarlo.direction import LEAST_SHARE
from optframe_montecarlo.estimator import Sample
from optframe_montecarlo.kinks import rare_payout, with_jumps_if_blunt
from optframe_montecarlo.market import Market
from optframe_montecarlo.plan import Program
from optframe_montecarlo.sampling import Normals
from optframe_montecarlo.stage import Stage
from optframe_montecarlo.steps import Grid


def value_lognormal(
    problem: Problem, program: Program, stage: Stage, market: Market, normals: Normals, width: Array | None
) -> Sample:
    """Values each path of a block by the payoff's mean under the lognormal law that its shocks leave."""
    grid, moves, exposure = stage.grid, market.moves, stage.grid.exposure(problem)
    variances = (moves.deviation[:, 0] * market.mixing[0, 0]) ** 2
    mean, variance = exposure @ moves.mean[:, 0], exposure**2 @ variances
    innovations = (moves.drift + moves.jump)[:, 0] + variances / 2
    delivered, controls = innovations.sum(0), []
    if dynamics.is_gaussian(problem):
        # Nothing would be left to simulate. Leaving a little keeps this a check on the closed forms.
        left = 0.1 / (1 + stop_gradient(variances.sum()))
        shock = safe_sqrt(left * variance) * (normals.best_spread @ normals.of(0, 1)[:, 0])
        mean, delivered, variance = mean + shock, shock - left * variance / 2, (1 - left) * variance
    elif problem.averaging and not dynamics.all_lognormal(problem):
        controls = [grid.fixing_weights(problem)[1:] @ jnp.expm1(running_sum(innovations))]
    forward = geometric_scale(problem, grid) * jnp.exp(mean + variance / 2)
    value, bluntness, blunt = problem.payoff.expected(forward, variance), jnp.zeros(()), jnp.array(False)
    if not dynamics.is_gaussian(problem):
        share = stop_gradient(safe_divide(variance.mean(), variance.mean() + mean.var()))
        bluntness, blunt = (1 - share) ** 4, share < LEAST_SHARE
    if width is not None and not dynamics.is_gaussian(problem):
        value = with_jumps_if_blunt(problem.payoff, value, forward, blunt, width)
    rare_allowance = rare_payout(problem.payoff, forward, market.discount) * (bluntness + 1e-3)
    return Sample(market.discount * value, jnp.exp(delivered)[None], controls, rare_allowance, blunt)


def geometric_scale(problem: Problem, grid: Grid) -> Array:
    """Gives the geometric average, past fixings included, if the price were to stay at its spot."""
    if not problem.past_fixing_count:
        return problem.spots[0]
    return jnp.exp(grid.past_mean(problem) + grid.fixing_weights(problem).sum() * safe_log(problem.spots[0]))
