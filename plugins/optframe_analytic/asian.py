"""Averages with a closed form.

A geometric average of lognormal prices is lognormal (Kemna and Vorst, 1990), and against the final
price it makes an option to exchange (Margrabe, 1978). An arithmetic average has a formula only
while at most two of its prices are unknown.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from optframe.numerics import black, safe_divide, safe_log
from optframe.plugin import Estimate, Problem
from optframe_analytic import european, spread
from optframe_analytic.pair import Pair


class Exposure(NamedTuple):
    """The share of a move in the log price that reaches the log of the average, interval by interval."""

    start: Array
    end: Array
    mean: Array
    variance: Array
    """Of the share within the interval, across which a continuous average's falls."""


def exposure(problem: Problem) -> Exposure:
    """With no averaging, the final price takes all of every move."""
    averaging, expiry = problem.averaging, problem.expiry
    continuous = averaging is not None and averaging.continuous
    timeline = problem.timeline(pillars=continuous)
    start, end = timeline.times[:-1], timeline.times[1:]
    if continuous:
        evenly = jnp.maximum(1 - jnp.arange(timeline.length + 1) / timeline.count, 0.0)
        share = safe_divide(expiry - timeline.times, expiry + problem.elapsed, evenly)
        return Exposure(start, end, (share[:-1] + share[1:]) / 2, jnp.diff(share) ** 2 / 12)
    if averaging is None:
        return Exposure(start, end, jnp.ones(1), jnp.zeros(1))
    still_to_come = jnp.sum(timeline.fixings) - jnp.cumsum(timeline.fixings)[:-1]
    return Exposure(start, end, still_to_come / timeline.fixing_total, jnp.zeros_like(start))


def geometric_moments(problem: Problem, shares: Exposure, carry: Array) -> tuple[Array, Array]:
    """The average's mean, given each interval's `carry`, and the variance of the log of what is struck.

    That is the average itself, or for a floating strike its ratio to the final price.
    """
    variances = problem.variance(shares.start, shares.end)
    own = jnp.sum((shares.mean**2 + shares.variance) * variances)
    level = problem.spots[0]
    if problem.past_fixing_count:
        timeline = problem.timeline()
        known = jnp.exp(
            (problem.past_total + jnp.sum(timeline.fixings) * safe_log(level)) / timeline.fixing_total
        )
        level = jnp.where(level > 0, known, 0.0) if problem.fixing_count else known
    forward = level * jnp.exp(jnp.sum(shares.mean * (carry - variances / 2)) + own / 2)
    if problem.floating_strike:
        return forward, jnp.sum(((1 - shares.mean) ** 2 + shares.variance) * variances)
    return forward, own


def geometric(problem: Problem, resolution: int) -> Estimate:
    shares = exposure(problem)
    average, variance = geometric_moments(problem, shares, problem.carry(shares.start, shares.end))
    if problem.floating_strike:
        return _against_final_price(problem, average, variance)
    return european.discounted(problem, european.mean(problem.payoff, average, variance))


def arithmetic(problem: Problem, resolution: int) -> Estimate:
    """With one unknown price at most: a fixing to come, or the final price against a floating strike."""
    weight = 1 / problem.timeline().fixing_total
    known = weight * problem.past_total
    if problem.floating_strike:
        return _against_final_price(problem, known, problem.variance(0.0, problem.expiry))
    if not problem.fixing_count:
        return european.discounted(problem, Estimate(problem.payoff.value(known), 0.0))
    time = problem.fixing_times[0]
    forward, variance = weight * problem.forward(time), problem.variance(0.0, time)
    return european.discounted(problem, european.shifted_mean(problem.payoff, known, forward, variance))


def arithmetic_pair(problem: Problem, resolution: int) -> Estimate:
    """With two unknown prices: two fixings to come, or one and the final price."""
    weight, times = 1 / problem.timeline().fixing_total, problem.fixing_times
    known = weight * problem.past_total
    if problem.floating_strike:
        pair, weights, known = Pair.of_dates(problem, times[0], problem.expiry), [-weight, 1.0], -known
    else:
        pair, weights = Pair.of_dates(problem, times[0], times[1]), [weight, weight]
    return european.discounted(problem, spread.mean(problem.payoff, pair, jnp.array(weights), known))


def _against_final_price(problem: Problem, average: Array, variance: Array) -> Estimate:
    piece = problem.payoff.linear_piece()
    assert piece is not None
    value = black(piece.sign, problem.forward(problem.expiry), average, variance)
    return european.discounted(problem, Estimate(value, 0.0))
