"""What a path does between two nodes, where it is a Brownian bridge: its extremes, and what it touches."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe import BestOf, WorstOf
from optframe.form import Extreme
from optframe.numerics import cholesky, quick_normal_cdf, safe_log, safe_sqrt, vector_log
from optframe.plugin import Problem
from optframe_montecarlo import dynamics
from optframe_montecarlo.arrays import matrix_product
from optframe_montecarlo.crossing import missed, missed_both
from optframe_montecarlo.direction import asset_weights


class Passage(NamedTuple):
    """The continuous part of one step. Each field is (assets, paths)."""

    starts: Array
    change: Array
    """The change in the log prices."""
    variance: Array
    slope: Array
    """How much higher the variance is where the log price is higher by 1."""

    @property
    def ends(self) -> Array:
        return self.starts * jnp.exp(self.change)

    def extremes(self, problem: Problem, wanted: list[Extreme], normals: Array) -> list[Array]:
        """Draws each wanted extreme of the step by inverting its law (Glasserman, 2004, section 6.4).

        With change x, variance v and a uniform U, its log over the start is (x ± √(x² − 2·v·ln U)) / 2.

        Each is exact on its own. Several are drawn with their assets' correlation, and the error in their
        joint law falls with the step.
        """
        places, sides = np.array([x.asset for x in wanted]), np.array([x.side for x in wanted])
        if len(set(places)) > 1:
            correlation = problem.correlation[places[:, None], places] * (sides[:, None] == sides)
            normals = matrix_product(cholesky(correlation), normals)
        found = []
        for place, side, normal in zip(places, sides, normals, strict=True):
            change, uniform = self.change[place], jnp.maximum(quick_normal_cdf(normal), 1e-300)
            reach = safe_sqrt(change**2 - 2 * self.variance[place] * vector_log(uniform))
            found.append(
                self.starts[place] * jnp.exp((change + (reach if side == "highest" else -reach)) / 2)
            )
        return found

    def touch(self, problem: Problem) -> Array:
        """Gives each path's chance that the combined price touches the barrier during the step."""
        assert problem.barrier is not None
        lower, upper = problem.barrier.levels
        if (
            lower is not None
            and upper is not None
            and problem.combine is None
            and dynamics.is_gaussian(problem)
        ):
            above = safe_log(self.starts[0] / lower)
            return 1 - missed_both(above, above + self.change[0], jnp.log(upper / lower), self.variance[0])
        chances = [self._missed(problem, side, x) for side, x in ((1, lower), (-1, upper)) if x is not None]
        return 1 - (chances[0] if len(chances) == 1 else chances[0] * chances[1])

    def _missed(self, problem: Problem, side: int, level: Array) -> Array:
        """Gives each path's chance that the combined price does not touch `level` during the step.

        `side` is +1 for a lower barrier and −1 for an upper one.
        """
        if problem.combine is None or isinstance(problem.combine, BestOf | WorstOf):
            before = vector_log(jnp.maximum(self.starts / level, 1e-60))
            after = before + self.change
            # What counts is the variance half way from the path to the barrier.
            variance = jnp.maximum(self.variance - self.slope * (before + after) / 4, self.variance / 4)
            each = missed(side * before, side * after, variance)
            any_hit_counts = isinstance(problem.combine, WorstOf) == (side > 0)
            return jnp.prod(each, 0) if any_hit_counts else 1 - jnp.prod(1 - each, 0)
        weights = asset_weights(problem)
        risks = weights[:, None] * (self.starts + self.ends) / 2 * safe_sqrt(self.variance)
        variance = jnp.sum(risks * matrix_product(problem.correlation, risks), 0)
        pair = jnp.stack([weights @ self.starts, weights @ self.ends])
        # A basket with no short position is nearer to lognormal than to normal.
        long = jnp.all(weights >= 0)
        before, after = side * jnp.where(long, safe_log(pair / level), pair - level)
        return missed(before, after, variance / jnp.where(long, pair.mean(0) ** 2 + 1e-30, 1.0))
