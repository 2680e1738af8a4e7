"""The market from one exercise date to the next."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe import American
from optframe.numerics import cholesky
from optframe.plugin import Problem
from optframe_montecarlo.arrays import matrix_product
from optframe_montecarlo.early.plan import THINNINGS


class Date(NamedTuple):
    """An exercise date and the step that ends on it. Stacked, each field has the dates first."""

    drift: Array
    """(assets,): the mean of the step in the log prices."""
    factor: Array
    """(assets, assets): the Cholesky factor of its covariance."""
    discount: Array
    carry_left: Array
    """(assets,): the log of each forward's growth from here to expiry."""
    covariance_left: Array
    discount_left: Array
    offered: Array
    """(policies,): whether each may exercise here."""
    final: Array

    def moved(self, growth: Array, shocks: Array) -> Array:
        """Log growth since today, (..., assets, paths), after this step."""
        return growth + self.drift[:, None] + matrix_product(self.factor, shocks)


def exercise_dates(problem: Problem, capacity: int) -> tuple[Date, Any]:
    """The dates after today, padded to `capacity`, and their true count.

    A Bermudan's are the timeline's, with one policy. An American's are even, with a policy for each thinning.
    """
    numbers, assets = np.arange(1, capacity + 1), range(len(problem.assets))
    count: Any = capacity
    if isinstance(problem.exercise, American):
        knots, offered = problem.expiry * np.linspace(0, 1, capacity + 1), numbers[:, None] % THINNINGS == 0
    else:
        timeline = problem.timeline()
        knots, count, offered = timeline.times[: capacity + 1], timeline.count, np.ones((capacity, 1), bool)
    carry = jnp.stack([problem.carry(0.0, knots, asset) for asset in assets], 1)
    covariance, discount = problem.covariance(knots), problem.discount(knots[1:])
    # Over a step of no length, the difference of covariances is rounding alone.
    stepped = jnp.where(jnp.diff(knots)[:, None, None] > 0, jnp.diff(covariance, axis=0), 0.0)
    dates = Date(
        drift=jnp.diff(carry, axis=0) - jnp.diagonal(stepped, axis1=1, axis2=2) / 2,
        factor=jax.vmap(cholesky)(stepped),
        discount=discount,
        carry_left=carry[-1] - carry[1:],
        covariance_left=covariance[-1] - covariance[1:],
        discount_left=discount[-1] / discount,
        offered=jnp.asarray(offered),
        final=jnp.asarray(numbers) == count,
    )
    return dates, count
