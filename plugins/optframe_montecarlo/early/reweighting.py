"""Derivatives by likelihood ratio (Broadie and Glasserman, 1996), through autodiff.

When a parameter moves, the paths stay where they are and their probabilities change. No path
then crosses the exercise boundary or a payoff's kink, so gamma keeps the terms that those make.
Where a step has too little variance to explain a move, the move is passed on to the next step,
and in the end to the payout itself.

Every number here is 0 or 1. Only its derivatives matter.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from optframe.numerics import safe_divide
from optframe.plugin import Problem
from optframe_montecarlo.arrays import matrix_product
from optframe_montecarlo.early.market import Date


class Change(NamedTuple):
    """How one step differs from the one that the paths were drawn with."""

    drift: Array
    factor: Array
    discount: Array
    absorbed: Array
    """Turns a displacement of the log prices into the shocks that undo as much of it as they can."""
    left: Array
    """What then remains of the displacement."""
    log_volume: Array

    def displaced(self, offset: Array, shocks: Array) -> Array:
        return offset + self.drift[:, None] + matrix_product(self.factor, shocks)

    def likelihood(self, offset: Array, shocks: Array) -> Array:
        undoing = matrix_product(self.absorbed, self.displaced(offset, shocks))
        return jnp.exp(jnp.sum(undoing * (shocks - undoing / 2), -2) + self.log_volume)

    def passed_on(self, offset: Array, shocks: Array) -> Array:
        return matrix_product(self.left, self.displaced(offset, shocks))


def changes(dates: Date, count: Any) -> Change:
    variances = jnp.sum(stop_gradient(dates.factor) ** 2, -1)
    # Weights from a step far shorter than the rest would be mostly noise.
    least = variances.sum(0) / (10 * jnp.maximum(count, 10)) + 1e-14
    pivots = jnp.diagonal(stop_gradient(dates.factor), axis1=1, axis2=2) ** 2
    return jax.vmap(_change)(dates, (variances > least) & (pivots > 1e-6 * variances))


def start(problem: Problem) -> tuple[Array, Array]:
    """The spots that the paths grow from, and the displacement of today's log prices from them.

    They keep their ratio to the payoff's first breakpoint, so that a jump there has a slope to it too.
    """
    strike = next(iter(problem.payoff.breakpoints()), 1.0)
    anchored = stop_gradient(problem.spots) * _ratio(jnp.asarray(strike))
    spots = jnp.where(problem.spots > 1e-30, anchored, problem.spots)
    return spots[:, None], jnp.log(_ratio(problem.spots) / _ratio(spots))[:, None]


@jax.custom_jvp
def boundary_gain(density: Array, margin: Array) -> Array:
    """What moving the exercise boundary earns as `margin`, the advantage of holding on, changes.

    That is half the density of ties times the change squared. Only second derivatives see it,
    and with a rule of its own the price alone computes none of it.
    """
    return jnp.zeros_like(margin)


@boundary_gain.defjvp
def _boundary_gain_derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    density, margin = primals
    return jnp.zeros_like(margin), density * (margin - stop_gradient(margin)) * tangents[1]


def _change(date: Date, usable: Array) -> Change:
    identity, both = jnp.eye(len(usable)), jnp.outer(usable, usable)
    factor = jnp.where(both, date.factor, identity)
    absorbed = _inverse(factor) * both
    return Change(
        drift=date.drift - stop_gradient(date.drift),
        factor=date.factor - stop_gradient(date.factor),
        discount=_ratio(date.discount),
        absorbed=absorbed,
        left=(identity - date.factor @ absorbed) * ~usable[:, None],
        log_volume=-jnp.sum(jnp.log(_ratio(jnp.diag(factor)))),
    )


def _inverse(lower: Array) -> Array:
    return jax.scipy.linalg.solve_triangular(lower, jnp.eye(len(lower)), lower=True)


def _ratio(number: Array) -> Array:
    return safe_divide(number, stop_gradient(number), 1.0)
