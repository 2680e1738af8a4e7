"""Paths valued as they fall: any payoff, combination, average, barrier and dividends."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from optframe import BestOf, WorstOf
from optframe.plugin import Problem
from optframe_montecarlo.arrays import matrix_product, row
from optframe_montecarlo.direction import aligned_mixing
from optframe_montecarlo.estimator import Sample, asset_shares
from optframe_montecarlo.hedges import deviation_left, hedge_gains
from optframe_montecarlo.kinks import (
    at_two_widths,
    best_with_kinks,
    payoff_with_kinks,
    rare_payout,
    same_price,
    scatter,
)
from optframe_montecarlo.market import Market
from optframe_montecarlo.steps import Grid
from optframe_montecarlo.watching import Bridge, inside


class Date(NamedTuple):
    """What the contract does at a node of the grid. Stacked, each field has the nodes first."""

    drops: Array
    """(assets,): the cash dividends."""
    watched: Array
    fixing_weight: Array
    weight_before_drop: Array
    """The part of `fixing_weight` for which a continuous average sees the price before it drops."""

    @classmethod
    def of(cls, problem: Problem, grid: Grid) -> "Date":
        watched, before = grid.laid(grid.timeline.monitored), jnp.zeros_like(grid.times)
        if problem.barrier and problem.barrier.continuous:
            watched = jnp.ones_like(watched)
        if problem.averaging and problem.averaging.continuous:
            before = jnp.append(0.0, grid.half_steps(problem))
        return cls(grid.laid(grid.timeline.dividends), watched, grid.fixing_weights(problem), before)

    def fixed(self, problem: Problem, undropped: Array, price: Array) -> Array | float:
        """What this node adds to the mean of the average's summands."""
        if problem.averaging is None:
            return 0.0
        summand = problem.averaging.summand(price)
        if problem.averaging.continuous and problem.dividend_count:
            dropped = problem.averaging.summand(undropped) - summand
            return self.fixing_weight * summand + self.weight_before_drop * dropped
        return self.fixing_weight * summand


class _Path(NamedTuple):
    prices: Array
    surprises: Array
    """Each price's growth over that of its forward, dividends aside."""
    average_surprise: Array
    mean: Array
    """Of the average's summands, so far."""
    last_watched: Array
    alive: Array
    discount: Array
    ended: Array
    """The discounted chance of having hit the barrier."""
    variance: Array
    """So far, of the log prices on average."""
    hedges: Array


def value_pathwise(problem: Problem, grid: Grid, market: Market, normals: Array) -> Sample:
    mixing = aligned_mixing(problem, market, monotone=False)[0]
    own = normals[:, : len(mixing)]

    def valued(width: Array) -> tuple[Array, tuple[Array, Array, list[Array]]]:
        path = _follow(problem, grid, market, mixing, own, width)
        seen, spread = seen_by_payoff(problem, _combined(problem, path.prices, width), path.mean), None
        if problem.averaging is None and isinstance(problem.combine, BestOf | WorstOf):
            # The chosen asset may be far calmer than the rest.
            spread = jnp.max(jnp.where(same_price(path.prices, seen), scatter(path.prices), 0.0), 0)
        value = market.discount * payoff_with_kinks(problem.payoff, seen, spread, width)
        if (barrier := problem.barrier) and barrier.knocks_in:
            value = value * (1 - path.alive) + market.discount * barrier.rebate * path.alive
        elif barrier:
            value = value * path.alive + barrier.rebate * path.ended
        controls = [path.average_surprise] if problem.averaging else []
        return value, (seen, path.surprises, [*controls, *path.hedges])

    value, smoothing, (seen, surprises, controls) = at_two_widths(valued)
    unseen = rare_payout(problem.payoff, seen, market.discount, fading=problem.barrier is None)
    return Sample(value, surprises, controls, unseen, smoothing)


def seen_by_payoff(problem: Problem, final: Array, mean: Array) -> Array:
    """The payoff's argument, from the final price and the mean of the fixings' summands."""
    if problem.averaging is None:
        return final
    average = problem.averaging.from_mean(mean)
    return final - average if problem.floating_strike else average


def _follow(problem: Problem, grid: Grid, market: Market, mixing: Array, own: Array, width: Array) -> _Path:
    dates, barrier, shares = Date.of(problem, grid), problem.barrier, asset_shares(problem)
    combined = functools.partial(_combined, problem, width=width)

    def advance(step: Array, path: _Path) -> _Path:
        normals, date = matrix_product(mixing, row(own, step)), row(dates, step + 1)
        move = market.move(problem, step, path.prices, normals)
        surprise = jnp.exp(move.drift + move.deviation * normals)
        diffused = path.prices * surprise * jnp.exp(move.carry)
        undropped = prices = diffused * jnp.exp(move.jump)
        if problem.dividend_count:
            prices = jnp.where(undropped < date.drops[:, None], 0.0, undropped - date.drops[:, None])
        surprise *= jnp.exp(move.jump)
        price, surprises = combined(prices), path.surprises * surprise
        following = path._replace(prices=prices, surprises=surprises)
        if problem.averaging:
            following = following._replace(
                mean=path.mean + date.fixed(problem, combined(undropped), price),
                average_surprise=path.average_surprise + date.fixing_weight * (shares @ (surprises - 1)),
            )
        if barrier is None:
            return following
        if barrier.continuous:
            bridge = Bridge(problem, barrier, move, path.prices, diffused)
            passed = bridge.passed(width, random_start=step > 0)
            # The next step sees a jump or a drop across the barrier, but the last has no next.
            fell = barrier.crossed(price) & ~barrier.crossed(problem.combined(list(diffused)))
            passed = jnp.where(fell & (step == grid.count - 1), 0.0, passed)
            deviation = deviation_left(problem, grid.times[step], path.variance)
            gains = hedge_gains(
                problem, barrier, path.prices, bridge.stopped(surprise), path.alive, deviation
            )
            following = following._replace(
                variance=path.variance + move.variance.mean(0), hedges=path.hedges + path.discount * gains
            )
        else:
            spread = width * scatter(price - path.last_watched)
            passed = jnp.where(date.watched, inside(barrier, price, spread), 1.0)
        # A hit between two nodes is taken to come half way.
        hit = path.alive * (1 - passed) * jnp.exp(-move.rate / (2 if barrier.continuous else 1))
        return following._replace(
            last_watched=jnp.where(date.watched, price, path.last_watched),
            alive=path.alive * passed,
            discount=path.discount * jnp.exp(-move.rate),
            ended=path.ended + path.discount * hit,
        )

    zeros, today = jnp.zeros(own.shape[-1]), row(dates, 0)
    spots = problem.spots[:, None] + zeros
    spot = problem.combined(list(spots))
    crossed = zeros + (barrier.crossed(spot) & today.watched if barrier else 0.0)
    mean = zeros + grid.past_mean(problem) + today.fixed(problem, spot, spot)
    hedges = jnp.zeros((0, len(zeros)))
    if barrier and barrier.continuous:
        hedges = jnp.zeros_like(hedge_gains(problem, barrier, spots, spots, zeros, zeros))
    start = _Path(
        spots, jnp.ones_like(spots), zeros, mean, spot, 1 - crossed, 1 + zeros, crossed, zeros, hedges
    )
    path: _Path = problem.repeat(advance, start, grid.count, grid.capacity)
    return path


def _combined(problem: Problem, prices: Array, width: Array) -> Array:
    """(paths,) from (assets, paths)."""
    if isinstance(problem.combine, BestOf | WorstOf):
        sign = 1 if isinstance(problem.combine, BestOf) else -1
        return sign * best_with_kinks(sign * prices, width)
    return problem.combined(list(prices))
