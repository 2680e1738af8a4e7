"""One implicit step on a line, for a value that may not fall below what exercise pays.

The force that holds the value up fades over a couple of cells instead of stopping at a node: a
smoothed form of the feasible penalty of Ito and Kunisch (2006). The value equals the payoff
exactly where exercise is certain, the error is second order and regular wherever the boundary
falls, and second derivatives take in the boundary's motion.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_divide
from optframe_fd.stencils import Stencil
from optframe_fd.tridiagonal import line_solver

# The penalty beside the step's own diagonal: in general, and where the boundary is known to be on a node.
_SOFT, _HARD = 0.5, 1e11
_FADE = 5  # the power that the force fades as; a low one makes volga jump from node to node
_MOST_ITERATIONS = 200


class _Step(NamedTuple):
    """The equation excess − stencil(excess) + shortfall = force(excess), for the value less its floor."""

    stencil: Stencil
    last: Array
    shortfall: Array
    support: Array
    """The force on a value that lies on the floor."""
    stiffness: Array
    """The rate at which the force grows below the floor."""
    fading: Array
    """1 ÷ the excess at which the force has faded to nothing."""

    def force(self, excess: Array) -> tuple[Array, Array]:
        """Gives the force, and the rate at which it falls as the excess rises."""
        left = 1 - self.fading * excess
        left = jnp.where(left > 0, left, 0.0)
        above = self.support * left ** (_FADE - 1)
        force = jnp.where(excess > 0, above * left, self.support - self.stiffness * excess)
        return force, jnp.where(excess > 0, above * _FADE * self.fading, self.stiffness)


def solve_above(
    stencil: Stencil, last: Array, known: Array, floor: Array, guess: Array, cornered: Array
) -> Array:
    """Gives the V for which V − stencil(V) = known wherever V is above `floor`.

    `guess` is of V − floor. `cornered` marks the nodes at which the floor has a corner of its own.
    """
    shortfall, diagonal = floor - stencil.apply(floor) - known, 1 + stencil.lower + stencil.upper
    support = jnp.where((shortfall > 0) & ~cornered, shortfall, 0.0)
    stiffness = diagonal * jnp.where(cornered, _HARD, _SOFT)
    step = _Step(stencil, last, shortfall, support, stiffness, safe_divide(stiffness, _FADE * support))
    # Newton's method may stop once its error is far below the grid's own, which falls with the cells.
    share = jnp.maximum(0.02 / last.astype(float) ** 3, 1e-12)
    tolerance = share * diagonal * (jnp.abs(known) + jnp.abs(floor) + jnp.abs(known[last // 2]))
    excess: Array = _excess(step, *jax.lax.stop_gradient((guess, tolerance)))
    return floor + excess


@jax.custom_jvp
def _excess(step: _Step, guess: Array, tolerance: Array) -> Array:
    """Solves the step by Newton's method, which converges from any start because the force is convex."""

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        excess, _, count = state
        force, resistance = step.force(excess)
        intercept = force + resistance * excess
        better = line_solver(step.stencil, step.last, resistance)(intercept - step.shortfall)
        missed = step.force(better)[0] - (intercept - resistance * better)
        return better, jnp.max(missed - tolerance) > 1e-100, count + 1

    start = (guess, jnp.array(True), jnp.array(0))
    return jax.lax.while_loop(lambda state: state[1] & (state[2] < _MOST_ITERATIONS), improve, start)[0]


@_excess.defjvp
def _excess_derivative(
    primals: tuple[_Step, Array, Array], tangents: tuple[_Step, Array, Array]
) -> tuple[Array, Array]:
    """Differentiates the step's equation at its solution, which takes one solve and no iteration."""
    excess, step = _excess(*primals), primals[0]

    def imbalance(step: _Step) -> Array:
        return step.stencil.apply(excess) - step.shortfall + step.force(excess)[0]

    _, change = jax.jvp(imbalance, (step,), (tangents[0],))
    return excess, line_solver(step.stencil, step.last, step.force(excess)[1])(change)
