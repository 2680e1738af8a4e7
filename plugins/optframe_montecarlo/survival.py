"""A barrier on one asset, by one-step survival (Glasserman and Staum, 2001).

Each step is drawn given that it ends inside the barriers, and the path carries the chance of that as
a weight. No path ever ends, so its value is smooth and autodiff gives every Greek.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics import normal_cdf, safe_divide, safe_log
from optframe.plugin import Barrier, Problem
from optframe_montecarlo.arrays import row
from optframe_montecarlo.crossing import missed, missed_both
from optframe_montecarlo.estimator import Sample
from optframe_montecarlo.kinks import at_two_widths, payoff_with_kinks, rare_payout
from optframe_montecarlo.market import Market
from optframe_montecarlo.pathwise import Date, seen_by_payoff
from optframe_montecarlo.steps import Grid

_TOUCH = 1e-14
_EDGE = 1 - 1e-15


class _Step(NamedTuple):
    drift: Array
    deviation: Array
    variance: Array
    jump: Array
    drop: Array
    rate: Array
    watched: Array
    uniform: Array
    timing: Array
    """A second uniform, for the time of a rebate."""


class _Path(NamedTuple):
    price: Array
    alive: Array
    mean: Array
    """Of the average's summands, so far."""
    discount: Array
    ended: Array
    """The discounted chance of having hit."""


def value_survival(problem: Problem, grid: Grid, market: Market, normals: Array) -> Sample:
    barrier, moves, dates = problem.barrier, market.moves, Date.of(problem, grid)
    assert barrier is not None

    def follow(active: Any) -> tuple[Array, ...]:
        return _follow(
            problem, barrier, grid, market, normals, dates._replace(watched=dates.watched & active)
        )

    if barrier.knocks_in:  # the plain contract, less the one that knocks out
        paid, smoothing, alive, _ = jax.vmap(follow)(jnp.array([False, True]))
        value = market.discount * (paid[0] - paid[1] + barrier.rebate * alive[1])
        smoothing = smoothing[0] - smoothing[1]
    else:
        paid, smoothing, _, ended = follow(True)
        value = market.discount * paid + barrier.rebate * ended
    own = market.mixing[0, 0] * normals[:, :1]
    delivered = jnp.exp(jnp.sum(moves.drift + moves.jump + moves.deviation * own, 0))
    # The last step reaches every strike. The more variance comes before it, the more a path can miss.
    variances = jax.lax.stop_gradient(moves.variance[:, 0].mean(-1))
    bluntness = 1.0 if problem.averaging else 1 - safe_divide(variances[grid.count - 1], variances.sum())
    unseen = rare_payout(problem.payoff, problem.spots[0] * delivered[0]) * (bluntness + 0.03) / 12
    return Sample(value, delivered, [], unseen, market.discount * smoothing)


def _follow(
    problem: Problem, barrier: Barrier, grid: Grid, market: Market, normals: Array, dates: Date
) -> tuple[Array, ...]:
    """The survivors' payoff, its `Sample.smoothing`, the chance of survival, and `_Path.ended`."""

    def step_from(index: Any, path: _Path) -> _Step:
        move, date, drawn = (
            market.move(problem, index, path.price[None]),
            row(dates, index + 1),
            row(normals, index),
        )
        return _Step(
            drift=(move.carry + move.drift)[0],
            deviation=move.deviation[0] * market.mixing[0, 0],
            variance=move.variance[0],
            jump=move.jump[0],
            drop=date.drops[0],
            rate=move.rate,
            watched=date.watched,
            uniform=normal_cdf(drawn[0]),
            timing=normal_cdf(drawn[-1]),
        )

    def advance(index: Array, path: _Path) -> _Path:
        step = step_from(index, path)
        prices, chances, ended = _advance(barrier, path, step, ())
        mean = path.mean + row(dates, index + 1).fixed(problem, prices[0] + step.drop, prices[0])
        return _Path(prices[0], chances[0], mean, path.discount * jnp.exp(-step.rate), ended)

    zeros, today = jnp.zeros(normals.shape[-1]), row(dates, 0)
    spot = problem.spots[0] + zeros
    crossed = jnp.where(barrier.crossed(spot) & today.watched, 1.0, zeros)
    mean = zeros + grid.past_mean(problem) + today.fixed(problem, spot, spot)
    path = _Path(spot, 1 - crossed, mean, 1 + zeros, crossed)
    if problem.averaging:
        path = problem.repeat(advance, path, grid.count, grid.capacity)
        seen = seen_by_payoff(problem, path.price, path.mean)
        paid, smoothing, _ = at_two_widths(
            lambda width: (payoff_with_kinks(problem.payoff, seen, None, width), ())
        )
        return path.alive * paid, path.alive * smoothing, path.alive, path.ended
    if grid.capacity > 1:
        path = problem.repeat(advance, path, grid.count - 1, grid.capacity - 1)
    # The last step is drawn once between each pair of the payoff's breakpoints, which smooths those too.
    last = step_from(grid.count - 1, path)
    prices, chances, ended = _advance(barrier, path, last, problem.payoff.breakpoints())
    return jnp.sum(chances * problem.payoff.value(prices), 0), zeros, chances.sum(0), ended


def _advance(
    barrier: Barrier, path: _Path, step: _Step, cuts: tuple[Array, ...]
) -> tuple[Array, Array, Array]:
    """A price between each pair of `cuts` and barriers, the chance of each, and the new `ended`."""
    start = safe_log(path.price)
    move, chances = _surviving_moves(barrier, start, step, cuts)
    hit = (1 - chances.sum(0)) * jnp.exp(-step.rate)
    if barrier.continuous and not barrier.knocks_in:
        # A rebate paid inside the step earns interest for as long as it has been paid. That integral
        # over the step is sampled at one random time, with more of them early on.
        part = step.timing**2
        short = step._replace(
            drift=step.drift * part,
            deviation=step.deviation * step.timing,
            variance=step.variance * part,
            jump=jnp.zeros(1),
            drop=jnp.zeros(()),
        )
        sooner = 1 - _surviving_moves(barrier, start, short, ())[1][0]
        hit += 2 * step.timing * step.rate * jnp.exp(-step.rate * part) * sooner
    prices = path.price * jnp.exp(move + step.jump) - step.drop
    ended = path.ended + path.alive * path.discount * hit
    return jnp.where(prices < 0, 0.0, prices), path.alive * chances, ended


def _surviving_moves(
    barrier: Barrier, start: Array, step: _Step, cuts: tuple[Array, ...]
) -> tuple[Array, Array]:
    """(pieces, paths): a continuous move of the log price into each piece, and the chance of ending there."""

    def leading_to(price: Array) -> Array:
        """The log price that the jump and the drop take to that price."""
        return safe_log(price + step.drop) - step.jump

    lower, upper = barrier.levels
    floors = [] if lower is None else [leading_to(lower)]
    ceilings = [] if upper is None else [leading_to(upper)]
    if barrier.continuous and upper is not None:  # the price must be under it before the drop as well
        ceilings = [safe_log(upper)[None]]
    floors += map(leading_to, jnp.sort(jnp.array(cuts, float)) if len(cuts) > 1 else cuts)
    gaps = jnp.stack(floors + ceilings) - start - step.drift
    # With no variance left, a price that touches a barrier has crossed it.
    certain = 40 * jnp.sign(gaps + _TOUCH * np.array([1] * len(floors) + [-1] * len(ceilings))[:, None])
    random = step.deviation > _TOUCH
    below = list(normal_cdf(jnp.where(random, gaps / jnp.where(random, step.deviation, 1.0), certain)))
    low = jnp.where(step.watched, 0.0 if lower is None else below.pop(0), jnp.zeros_like(start))
    high = jnp.where(step.watched, 1.0 if upper is None else below.pop(), jnp.ones_like(start))
    high = jnp.where(high < low, low, high)
    edges = jnp.stack([low, *(jnp.clip(cut, low, high) for cut in below), high])
    chances = jnp.diff(edges, axis=0)
    drawn = jnp.clip(2 * (edges[:-1] + chances * step.uniform) - 1, -_EDGE, _EDGE)
    move = step.drift + step.deviation * 2**0.5 * jax.lax.erf_inv(drawn)
    if barrier.continuous:
        chances *= jnp.where(step.watched, _missed_between_nodes(barrier, start, move, step.variance), 1.0)
    return move, chances


def _missed_between_nodes(barrier: Barrier, start: Array, move: Array, variance: Array) -> Array:
    lower, upper = barrier.levels
    if lower is not None and upper is not None:
        above = start - jnp.log(lower)
        return missed_both(above, above + move, jnp.log(upper / lower), variance)
    side, level = (1, lower) if upper is None else (-1, upper)
    distance = side * (start - safe_log(jnp.asarray(level)))
    return missed(distance, distance + side * move, variance)
