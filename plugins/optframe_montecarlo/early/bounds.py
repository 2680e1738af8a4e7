"""Prices the fitted policy on fresh paths, and bounds what a better one could add.

The fitted value's surprises sum to a martingale. Taken off the policy's payout it removes most
of the noise; taken off the best payout in hindsight it gives an upper bound on the price
(Rogers, 2002; Haugh and Kogan, 2004).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from optframe import American, BestOf, WorstOf
from optframe.numerics import replicate_error
from optframe.plugin import Problem, Sampled, Vanilla
from optframe_montecarlo.arrays import row
from optframe_montecarlo.early import reweighting
from optframe_montecarlo.early.market import exercise_dates
from optframe_montecarlo.early.plan import ExerciseProgram
from optframe_montecarlo.early.policy import fit_policy, look_ahead
from optframe_montecarlo.sampling import Construction, Source, block_modes, replicate_sums

_FINER = 64
_CORRECTION_DOUBT = (
    0.05,
    0.3,
)  # the share of an American's extrapolation in the price's bound, and a Greek's
_BOUNDARY_DOUBT = 0.25  # the share of the boundary's part in a second derivative that its kernel may miss


class _Paths(NamedTuple):
    growth: Array
    offset: Array
    weight: Array
    alive: Array
    earned: Array
    from_boundary: Array
    """The part of `earned` that comes from moving the exercise boundary. Only its derivatives are not 0."""
    martingale: Array
    hindsight: Array


class _Bounds(NamedTuple):
    """Each is (policies, replicates)."""

    lower: Array
    gap: Array
    """From there to the upper bound."""
    from_boundary: Array


def price(
    problem: Problem, program: ExerciseProgram, pricing: Source, fitting: Source, paths: Array
) -> Sampled:
    bounds, fixed = _simulate(problem, program, pricing, fitting, paths), problem.map(stop_gradient)
    replicates, gap = bounds.lower[0], bounds.gap[0]
    bias = [gap.mean(), _BOUNDARY_DOUBT * bounds.from_boundary[0].mean()]
    between_dates = jnp.zeros(())
    if american := isinstance(problem.exercise, American):
        replicates, between_dates, changes = _to_continuous_exercise(problem, bounds.lower)
        between_dates += _lost_along_forwards(fixed, program.pricing.steps)
        bias += changes
    # The truth is from the lower bound's noise below this price to the upper bound's above it.
    reach = jnp.maximum(replicate_error(replicates), gap.mean() + replicate_error(replicates + gap))
    error = jnp.maximum(reach, _unseen(fixed, paths)) + between_dates

    holding, today = replicates.mean(), problem.payout(problem.combined(list(problem.spots)))
    exercises = (True if american else problem.timeline().exercisable[0]) & (today > holding)
    value = jnp.where(exercises, today, holding)
    # Exercise today is certain only if it beats the most that holding on could be worth.
    certain = exercises & (today > holding + error)
    doubts = [jnp.where(certain, 0.0, term) for term in (*bias, value - holding)]
    error = jnp.maximum(holding + error - value, 0.0)
    return Sampled(value, error, jnp.where(certain, today, replicates), tuple(doubts))


def _simulate(
    problem: Problem, program: ExerciseProgram, pricing: Source, fitting: Source, paths: Array
) -> _Bounds:
    sizes, capacity, fixed = program.sizes, program.pricing.steps, problem.map(stop_gradient)
    dates, count = exercise_dates(problem, capacity)
    changes, dates = reweighting.changes(dates, count), stop_gradient(dates)
    blocks = jax.lax.map(
        lambda block: block_modes(program.fitting, fitting, block), jnp.arange(program.fitting.most_blocks)
    )
    modes = jnp.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:3], -1)
    fits = fit_policy(
        fixed, dates, count, changes, Construction.of(program.fitting, count + 1).steps(modes), sizes
    )
    construction = Construction.of(program.pricing, count)
    spots, offset = reweighting.start(problem)

    def advance(index: Array, now: _Paths, normals: Array) -> _Paths:
        date, fit, change, drawn = row((dates, fits, changes, normals), index)
        seen = look_ahead(fixed, date, stop_gradient(fit), now.growth, drawn, sizes)
        shocks = drawn[: len(spots)]
        growth, offset = date.moved(now.growth, shocks), change.passed_on(now.offset, shocks)
        weight = now.weight * change.likelihood(now.offset, shocks)
        expected = seen.reweighted(change, now.offset)
        payout = date.discount * problem.payout(problem.combined(list(spots * jnp.exp(growth + offset))))
        gain = now.weight * expected + weight * (jnp.where(seen.stops, payout, 0.0) - seen.worth)
        # An offset that the step was too short to absorb moves the paths across the boundary too.
        margin = fit.holding(fixed, date, growth + offset, sizes) - change.discount * payout
        from_boundary = jnp.where(now.alive, reweighting.boundary_gain(seen.boundary, margin), 0.0)
        martingale = now.martingale + seen.worth - seen.expected
        return _Paths(
            growth=growth,
            offset=offset,
            weight=weight,
            alive=now.alive & ~seen.stops,
            earned=now.earned + jnp.where(now.alive, change.discount * gain, 0.0) + from_boundary,
            from_boundary=now.from_boundary + from_boundary,
            martingale=martingale,
            hindsight=jnp.maximum(now.hindsight, seen.reward - martingale),
        )

    def per_path(modes: Array) -> tuple[Array, ...]:
        normals, ones = construction.steps(modes), jnp.ones(modes.shape[-1])
        growth, zero = jnp.zeros((len(spots), len(ones))), jnp.zeros((dates.offered.shape[1], len(ones)))
        today = _Paths(growth, growth + offset, ones, zero == 0, zero, zero, zero, zero - jnp.inf)
        last = problem.repeat(lambda index, now: advance(index, now, normals), today, count, capacity)
        gap = last.weight * stop_gradient(last.hindsight - last.earned)
        return ones, last.weight, last.earned, gap, last.from_boundary

    counts, weights, earned, gaps, from_boundary = replicate_sums(
        problem, per_path, program.pricing, pricing, paths
    )
    return _Bounds(earned / counts, gaps / weights, from_boundary / counts)


def _to_continuous_exercise(problem: Problem, values: Array) -> tuple[Array, Array, list[Array]]:
    """Richardson's extrapolation of an American's values on each thinning of its dates.

    Also returns a bound on the bias that is left, and the terms whose derivatives bound that of the Greeks.
    The loss falls as the dates' spacing, or as its square root where exercise is on a kink or a jump.
    """
    convex, (every, second, fourth) = is_convex(problem), values
    correction = (every - fourth) / jnp.where(convex, 3.0, 1.0)
    # This vanishes if the loss is exactly in proportion to the spacing.
    bend = jnp.where(convex, 2 * jnp.mean(2 * every - 3 * second + fourth), 0.0)
    for_price, for_greeks = (jnp.where(convex, share, 1.0) * correction.mean() for share in _CORRECTION_DOUBT)
    return every + correction, jnp.abs(for_price) + jnp.abs(bend), [for_greeks, bend]


def is_convex(problem: Problem) -> Any:
    """Whether the payout is convex in the prices, so that nobody exercises on a kink or a jump."""
    if not isinstance(problem.payoff, Vanilla):
        return False
    if isinstance(problem.combine, BestOf | WorstOf):
        return (problem.payoff.sign > 0) == isinstance(problem.combine, BestOf)
    return True


def _unseen(problem: Problem, paths: Array) -> Array:
    """What outcomes too rare for any path to meet could be worth."""
    size = problem.payoff.size()
    deviations = jnp.sqrt(jnp.diag(problem.covariance(problem.expiry)))
    return (jnp.max(problem.spots * deviations) / 10 if size is None else size) / paths


def _lost_along_forwards(problem: Problem, dates: int) -> Array:
    """Twice what the dates lose along the forwards. With little volatility, extrapolation misses this."""
    times = problem.expiry * jnp.linspace(0, 1, _FINER * dates + 1)
    forwards = [problem.forward(times, asset) for asset in range(len(problem.assets))]
    rewards = problem.discount(times) * problem.payout(problem.combined(forwards))
    return 2 * (rewards.max() - rewards[::_FINER].max())
