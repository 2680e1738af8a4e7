"""Where an asset's grid is centred, and how far it must go. None of this has a derivative."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_log, safe_sqrt
from optframe.plugin import (
    DiffusionAsset,
    LognormalAsset,
    Problem,
    ShortRate,
    SmileAsset,
    Timeline,
    TwoFactorAsset,
)
from optframe_fd.features import Features
from optframe_fd.mesh import is_piecewise_linear

DEVIATIONS = 6.5

_FURTHEST = 60.0  # in log price: beyond it, powers of the price would overflow
_STRIDES = 13
_FAT_TAIL = 3.0  # times the usual reach: no tail goes further
_LEAST_LEFT = 1e-3  # of the forward, after dividends that would take it all


class Span(NamedTuple):
    """The log prices that a line covers today, measured from its anchor."""

    low: Array
    high: Array
    variance: Array
    """The variance of the log price at expiry."""
    deviation: Array
    """Its square root, but never too small for a grid."""
    path: Array
    """The log of the forward over the anchor at each node of the timeline, cash dividends included."""
    moving: Array
    """1 if the line's nodes follow that path, and 0 if they stand still."""


def span_of(problem: Problem, timeline: Timeline, anchor: Array, features: Features) -> Span:
    """Works out the range of a line, and whether its nodes move.

    They follow the forward, unless a price that must stay on a node is within the asset's reach.
    """
    left = left_by_dividends(problem, timeline, anchor)
    path = problem.carry(0.0, jax.lax.stop_gradient(timeline.times)) + jnp.log(left)
    levels = safe_log(jax.lax.stop_gradient(jnp.array(features.levels, float)) / anchor)
    distances = jnp.concatenate([levels, levels - path[-1]])
    least = least_deviation(distances)
    variance = central_variance(problem, anchor)
    widest = least
    if isinstance(problem.rates, ShortRate):
        usual, high = _bond_deviations(problem)
        variance, widest = variance + usual**2, jnp.maximum(safe_sqrt(variance) + high, least)
    fall, rise = reach(problem, anchor, widest, growth=features.growth)
    if isinstance(problem.assets[0], SmileAsset | TwoFactorAsset):
        fall, rise = _past_far_levels(fall, -distances), _past_far_levels(rise, distances)
    if problem.dividend_count:  # the same moves in cash are larger ones beside what is left
        fall = -jnp.log(jnp.maximum(1 + jnp.expm1(-fall) / left[-1], _LEAST_LEFT * jnp.exp(-fall)))
        rise = jnp.log1p(jnp.expm1(rise) / left[-1])
    span = Span(-fall, rise, variance, jnp.maximum(safe_sqrt(variance), least), path, jnp.ones(()))
    if not features.pinned:
        return span

    # A line that is wider than the asset's own range must not bring a level within reach.
    real, lowest, highest = safe_sqrt(variance) / span.deviation, jnp.min(path), jnp.max(path)
    pinned = safe_log(jnp.stack(features.pinned) / anchor)
    still = jnp.any((pinned >= lowest - real * fall) & (pinned <= highest + real * rise))
    margin = (highest - lowest) / 2
    return span._replace(
        low=jnp.where(still, lowest - margin - fall, -fall),
        high=jnp.where(still, highest + margin + rise, rise),
        moving=jnp.where(still, 0.0, 1.0),
    )


def left_by_dividends(problem: Problem, timeline: Timeline, anchor: Array, asset: int = 0) -> Array:
    """Gives the share of the forward that cash dividends leave, at each node of the timeline."""
    times, dividends = jax.lax.stop_gradient((timeline.times, timeline.dividends[:, asset]))
    if not problem.dividend_count:
        return jnp.ones_like(times)
    paid = jnp.cumsum(dividends * jnp.exp(-problem.carry(0.0, times, asset)))
    return jnp.maximum(1 - paid / anchor, _LEAST_LEFT)


def _bond_deviations(problem: Problem) -> Array:
    """Gives what a random rate adds to the forward's deviation, at a usual factor and at a high one."""
    extent, duration = problem.rate_range(), problem.bond(0.0, problem.expiry)[1]
    factors = extent.usual + jnp.array([0, 0.1]) * (extent.high - extent.usual)
    return problem.rate_coefficients(factors, 0.0)[1] * duration * safe_sqrt(problem.expiry / 2)


def _past_far_levels(move: Array, distances: Array) -> Array:
    """Lengthens a line's reach to twice a far level's distance, since fat tails give that level worth."""
    furthest = jnp.minimum(_FAT_TAIL * move, _FURTHEST / 2)
    needed = 2 * jnp.max(jnp.where(distances < furthest, distances, 0.0), initial=0.0)
    return jnp.maximum(move, jnp.minimum(needed, furthest))


def central_variance(problem: Problem, anchor: Array, asset: int = 0) -> Array:
    """Gives roughly the variance of the log price at expiry, for a price that starts at the anchor."""
    if isinstance(problem.assets[asset], DiffusionAsset):
        return problem.variance(0.0, problem.expiry, asset, anchor)
    return problem.typical_variance(asset)


def reach(
    problem: Problem, anchor: Array, least: Array, asset: int = 0, growth: tuple[Any, Any] = (0, 1)
) -> tuple[Array, Array]:
    """Gives how far the log price may fall and rise by expiry, drift aside.

    Its deviation is taken to be at least `least`.
    Each power that the payments grow as, in `Features.growth`, draws value from one variance further out.
    """
    part, variance = problem.assets[asset], central_variance(problem, anchor, asset)
    if isinstance(part, TwoFactorAsset):  # the tails come from paths on which the factor is high
        highest = problem.coefficients(anchor, problem.factor_range(asset).high, problem.expiry / 2, asset)
        variance = jnp.maximum(variance, jnp.sqrt(variance * highest.variance * problem.expiry))
    central = jnp.maximum(safe_sqrt(variance), least)
    deviations = jnp.stack(
        [-DEVIATIONS - (growth[0] + 1 / 2) * central, DEVIATIONS + (growth[1] - 1 / 2) * central]
    )
    if isinstance(part, LognormalAsset | TwoFactorAsset):
        moves = jnp.clip(deviations * central, -_FURTHEST, _FURTHEST)
        return -moves[0], moves[1]

    def stride(_: int, moves: Array) -> Array:
        """Walks outward at the pace of the volatility there."""
        if isinstance(part, SmileAsset):  # far out, the local volatility is up to twice the implied one
            local = 2 * safe_sqrt(problem.implied_variance(moves, problem.expiry, asset)) - central
        else:
            local = safe_sqrt(problem.variance(0.0, problem.expiry, asset, anchor * jnp.exp(moves)))
        local = jnp.clip(jnp.maximum(local, least), central / 2, 1e3 * central)
        return jnp.clip(moves + deviations / _STRIDES * local, -_FURTHEST / 3, _FURTHEST / 3)

    moves = jax.lax.fori_loop(0, _STRIDES, stride, jnp.zeros(2))
    return -moves[0], moves[1]


def contract_size(problem: Problem) -> Array:
    """Gives the size that the events or the payoff declare, or else the largest spot."""
    size = (problem.script if problem.has_events else problem.payoff).size()
    return jnp.max(problem.spots) if size is None else jnp.asarray(size)


def truncation_error(problem: Problem, value: Array, share: float) -> Array:
    """Allows that share of the contract's size for what lies beyond the grid's ends."""
    size = contract_size(problem)
    return share * (size if is_piecewise_linear(problem) else size + jnp.abs(value))


def anchor_price(problem: Problem, landmarks: Array) -> Array:
    """Gives the price to centre on: the spot, unless that is far below every level and dividend.

    The value is linear in such a spot, so a grid round it would hold only rounding error in its differences.
    """
    spot = problem.spots[0]
    lowest = jnp.min(jnp.where(landmarks > 0, landmarks, jnp.inf), initial=jnp.inf)
    share, power = (1e-3, 1) if is_piecewise_linear(problem) else (1e-7, 3)
    _, rise = reach(problem, jnp.where(lowest < jnp.inf, lowest, 1.0), jnp.zeros(()), growth=(0, power))
    floor = share * lowest * jnp.exp(-rise - jnp.abs(problem.carry(0.0, problem.expiry)))
    return jnp.where(lowest < jnp.inf, jnp.maximum(spot, floor), jnp.where(spot > 0, spot, 1.0))


def least_deviation(distances: Array) -> Array:
    """Gives the least deviation for a grid, from the price's relative distances to the contract's levels.

    It is wide enough for gamma to stand out from rounding, yet tells the price from each level.
    """
    return jnp.clip(jnp.min(jnp.abs(distances), initial=1.0) / 4, 1e-9, 1e-3)
