"""Whether a path that is drawn freely gets past a barrier, on a date or through a step."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from optframe import BestOf, WorstOf
from optframe.numerics import safe_divide, safe_log, safe_sqrt
from optframe.plugin import Barrier, Problem
from optframe_montecarlo.arrays import matrix_product
from optframe_montecarlo.crossing import missed, missed_with_kinks
from optframe_montecarlo.estimator import asset_weights
from optframe_montecarlo.kinks import step_effect
from optframe_montecarlo.market import Move


def inside(barrier: Barrier, price: Array, spread: Array) -> Array:
    """1 between the barriers and 0 outside, with the derivatives of that jump."""
    found = jnp.ones(())
    for side, level in _sides(barrier):
        gap = side * (price - level)
        found *= (gap > 0) + step_effect(gap, spread)
    return found


@dataclass(frozen=True)
class Bridge:
    """The continuous part of one step, from the prices `starts` to the prices `ends`."""

    problem: Problem
    barrier: Barrier
    move: Move
    starts: Array
    ends: Array

    def passed(self, width: Array, random_start: Array) -> Array:
        """The chance that the combined price stays between the barriers."""
        with_kinks = functools.partial(missed_with_kinks, width=width, random_start=random_start)
        chances = [self._missed(side, level, with_kinks) for side, level in _sides(self.barrier)]
        return functools.reduce(jnp.multiply, chances)

    def stopped(self, surprises: Array) -> Array:
        """The step's surprises, for a holder who sells a single asset when it touches a barrier."""
        if self.problem.combine:
            return surprises
        for side, level in _sides(self.barrier):
            chance = self._missed(side, level, missed)
            sold = safe_divide(level * jnp.exp(-self.move.carry / 2), self.starts)
            surprises = chance * surprises + (1 - chance) * sold
        return jnp.where(self.barrier.crossed(self.starts), 1.0, surprises)

    def _missed(self, side: int, level: Array, missed: Callable[..., Array]) -> Array:
        problem, move = self.problem, self.move
        if problem.combine is None or isinstance(problem.combine, BestOf | WorstOf):
            before, after = safe_log(self.starts / level), safe_log(self.ends / level)
            # What counts is the variance half way from the path to the barrier.
            variance = jnp.maximum(move.variance - move.leverage * (before + after) / 4, move.variance / 4)
            each = missed(side * before, side * after, variance)
            any_hit_counts = isinstance(problem.combine, WorstOf) == (side > 0)
            return jnp.prod(each, 0) if any_hit_counts else 1 - jnp.prod(1 - each, 0)
        weights = asset_weights(problem)
        risks = weights[:, None] * (self.starts + self.ends) / 2 * safe_sqrt(move.variance)
        variance = jnp.sum(risks * matrix_product(problem.correlation, risks), 0)
        pair = jnp.stack([weights @ self.starts, weights @ self.ends])
        # A basket with no short position is nearer to lognormal than to normal.
        long = jnp.all(weights >= 0)
        before, after = side * jnp.where(long, safe_log(pair / level), pair - level)
        return missed(before, after, variance / jnp.where(long, pair.mean(0) ** 2 + 1e-30, 1.0))


def _sides(barrier: Barrier) -> list[tuple[int, Array]]:
    """Each level, with the sign of the distance from it to a price that is alive."""
    return [(side, level) for side, level in zip((1, -1), barrier.levels, strict=True) if level is not None]
