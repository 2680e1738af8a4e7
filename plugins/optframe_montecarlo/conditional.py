"""A call, a put or a digital on a weighted sum of prices, with its leading normal integrated exactly.

That makes each path's value smooth in every parameter. Conditioning a sum of lognormals on its geometric
mean is Curran's (1994); the control variate that exercises at a fixed threshold is the lower bound of
Rogers and Shi (1995).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe import Geometric
from optframe.numerics import normal_cdf, safe_divide
from optframe.plugin import LinearPiece, Problem, Vanilla
from optframe_montecarlo.arrays import matrix_product, running_sum
from optframe_montecarlo.direction import LEAST_SHARE, aligned_mixing, asset_shares, asset_weights
from optframe_montecarlo.dynamics import is_gaussian
from optframe_montecarlo.estimator import Sample
from optframe_montecarlo.kinks import rare_payout, with_jumps_if_blunt
from optframe_montecarlo.lognormal import geometric_scale
from optframe_montecarlo.market import Market
from optframe_montecarlo.plan import Program
from optframe_montecarlo.sampling import Normals
from optframe_montecarlo.stage import Stage
from optframe_montecarlo.steps import Grid
from optframe_montecarlo.threshold import Terms, threshold

_MOST_PAIRED_TERMS = 256  # the quadratic control's mean takes every pair of terms


class _Logs(NamedTuple):
    """After each step, log(price / spot) is `level` + `slope` × the integrated normal."""

    level: Array
    slope: Array


def value_sum(
    problem: Problem, program: Program, stage: Stage, market: Market, normals: Normals, width: Array | None
) -> Sample:
    """Values each path of a block in closed form, given all of its normals but the leading one.

    The payoff is a + c·x beyond the strike, on the side ω = ±1. With mᵢ and bᵢ the terms' means and slopes,
    and z* the threshold, its mean is

        a·Φ(−ω·z*) + c·Σ mᵢ·Φ(ω·(bᵢ − z*))
    """
    grid, piece, vanilla = stage.grid, problem.payoff.linear_piece(), isinstance(problem.payoff, Vanilla)
    assert piece is not None
    # Other shocks, or correlations near ±1, can leave the leading normal with none of the variance.
    can_be_blunt = bool(problem.combine) or not is_gaussian(problem)
    mixing, share = aligned_mixing(problem, market, monotone=True)
    blunt = share < LEAST_SHARE if can_be_blunt else jnp.array(False)
    logs = _logs(problem, grid, market, mixing, stage.normals(problem, normals, 0, len(mixing)), blunt)
    carried = running_sum(market.moves.carry)
    terms, known = _terms(problem, grid, logs)
    piece = piece._replace(strike=piece.strike - known, intercept=piece.intercept + piece.slope * known)

    start, controls = jnp.zeros(1), []
    if is_gaussian(problem) and not isinstance(problem.averaging, Geometric):
        centre = _terms(problem, grid, _Logs(carried - logs.slope**2 / 2, logs.slope))[0]
        start = stop_gradient(threshold(centre, piece.strike, start, 0))
        controls = _threshold_controls(problem, market, terms, centre, start, piece)
    elif problem.averaging:
        innovations = jnp.expm1(logs.level + logs.slope**2 / 2 - carried)
        weights = jnp.outer(grid.fixing_weights(problem)[1:], asset_shares(problem))
        controls = [jnp.tensordot(weights, innovations, axes=2)]

    # A payoff that is continuous feels the threshold only at second order.
    root = threshold(terms, piece.strike, start, 1 if vanilla else 2)
    value = piece.intercept * normal_cdf(-piece.sign * root)
    if vanilla:
        value += piece.slope * jnp.sum(terms.means * normal_cdf(piece.sign * (terms.slopes - root)), 0)
    forward = known + terms.means.sum(0)
    if can_be_blunt:
        value = with_jumps_if_blunt(problem.payoff, value, forward, blunt, width)
    bluntness = (1 - jnp.minimum(share, 1)) ** 4 if can_be_blunt else 0.0
    rare_allowance = rare_payout(problem.payoff, forward, market.discount) * (bluntness + 1e-3)
    delivered = jnp.exp(logs.level[-1] + logs.slope[-1] ** 2 / 2 - carried[-1])
    return Sample(market.discount * value, delivered, controls, rare_allowance, blunt)


def _logs(problem: Problem, grid: Grid, market: Market, mixing: Array, normals: Array, blunt: Array) -> _Logs:
    """Takes the leading normal out of the paths, unless it is too `blunt` to be worth integrating."""
    deviation = market.moves.deviation
    sizes = jnp.sqrt(jnp.sum(stop_gradient(deviation) ** 2, 1))
    in_time = grid.direction(jnp.abs(grid.exposure(problem))[:, None] * sizes)
    lead = jnp.sum(in_time * normals[:, 0], 0)
    along = jnp.where(blunt, 0.0, deviation * in_time[:, None] * mixing[:, :1])
    across = deviation * matrix_product(mixing, normals) - along * lead
    return _Logs(running_sum(market.moves.mean + across), running_sum(along))


def _terms(problem: Problem, grid: Grid, logs: _Logs) -> tuple[Terms, Array]:
    """Splits what the payoff sees into its lognormal terms and the part that is known today."""
    holdings, known = asset_weights(problem) * problem.spots, jnp.zeros(())
    if problem.averaging is None:
        weights, (level, slope) = holdings, (x[-1] for x in logs)
    elif isinstance(problem.averaging, Geometric):  # against the final price, or it would be lognormal
        shares = grid.fixing_weights(problem)[1:]
        level, slope = (jnp.stack([x[-1, 0], shares @ x[:, 0]]) for x in logs)
        weights = jnp.stack([problem.spots[0], -geometric_scale(problem, grid)])
    else:
        shares = grid.fixing_weights(problem)
        known = grid.past_mean(problem) + shares[0] * holdings.sum()
        if problem.floating_strike:
            known, shares = -known, (-shares).at[-1].add(1.0)
        weights = jnp.outer(shares[1:], holdings).ravel()
        level, slope = (x.reshape(len(weights), -1) for x in logs)
    return Terms(weights[:, None] * jnp.exp(level + slope**2 / 2), slope, jnp.sign(weights)), known


def _threshold_controls(
    problem: Problem, market: Market, terms: Terms, centre: Terms, start: Array, piece: LinearPiece
) -> list[Array]:
    """Gives control variates: the first two orders of the value's expansion about the mean path.

    `centre` holds the terms on that path, and `start` is its threshold.
    """
    slopes, innovations = stop_gradient(terms.slopes[:, 0]), terms.means - centre.means
    size = stop_gradient(jnp.abs(centre.means).sum())
    at_start = jnp.exp(jnp.minimum(slopes * start - slopes**2 / 2, 50))
    chances = normal_cdf(piece.sign * (slopes - start))
    gap, exercised = safe_divide(jnp.stack([at_start, chances]), size) @ innovations
    controls = [exercised if isinstance(problem.payoff, Vanilla) else gap]
    if len(slopes) <= _MOST_PAIRED_TERMS:
        across = _covariance(problem, market) - terms.slopes * terms.slopes.T
        loadings = safe_divide(at_start * centre.means[:, 0], size)
        controls.append(gap**2 - loadings @ jnp.expm1(jnp.minimum(across, 50)) @ loadings)
    return controls


def _covariance(problem: Problem, market: Market) -> Array:
    """Gives the (terms, terms) covariance of the terms' logs. Two dates share that up to the earlier."""
    deviation = market.moves.deviation[..., 0]
    steps = (market.mixing @ market.mixing.T) * deviation[:, :, None] * deviation[:, None, :]
    if problem.averaging is None:
        return steps.sum(0)
    accrued = running_sum(steps[..., None])[..., 0]
    later = np.tri(len(steps), dtype=bool)[:, None, :, None]
    by_pair = jnp.where(later, accrued.swapaxes(0, 1)[None], accrued[:, :, None])
    return by_pair.reshape(deviation.size, deviation.size)
