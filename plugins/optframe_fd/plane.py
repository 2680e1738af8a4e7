"""Marches a value back from expiry on two axes, whatever they stand for."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import bicgstab

from optframe.numerics import safe_divide
from optframe_fd.mesh import is_american
from optframe_fd.stencils import Stencil, shifted
from optframe_fd.stepping import Stepping
from optframe_fd.tridiagonal import line_solver

_State = tuple[Array, Array]
_NO_TIME = 1e-10

WITH_DRIFT = 1 / 2 + math.sqrt(3) / 6
"""The implicitness for an axis on which drift can outweigh diffusion."""


class Operator(NamedTuple):
    """The equation's operator, integrated over one step."""

    first: Stencil
    second: Stencil
    cross: Array
    """The weight of the four diagonal neighbours: covariance ÷ 4hk, and 0 on the edges."""
    last: tuple[Array, Array]
    """The index of the last real node on each axis."""

    def apply(self, values: Array) -> Array:
        across = shifted(values, -1, 0) - shifted(values, 1, 0)
        mixed = shifted(across, -1, 1) - shifted(across, 1, 1)
        return self.first.apply(values, 0) + self.second.apply(values, 1) + self.cross * mixed

    def scaled(self, factor: Array) -> "Operator":
        return Operator(self.first.scaled(factor), self.second.scaled(factor), self.cross * factor, self.last)

    def sweeper(self, weight: float) -> Callable[[Array], Array]:
        """Inverts 1 − weight·operator roughly: along each axis in turn, and without the cross term."""
        first = line_solver(self.first.scaled(weight), self.last[0])
        second = line_solver(self.second.scaled(weight), self.last[1], axis=1)
        return lambda known: second(first(known))


class Scheme(NamedTuple):
    """One step back on a plane."""

    implicitness: float
    """The θ that keeps alternating directions stable on the equation."""
    fully_implicit: bool

    def step(self, operator: Operator, values: Array, push: Array) -> Array:
        """`push` is what a force adds to the values over the step."""
        if self.fully_implicit:
            return _fully_implicit(operator, values, push)
        return _alternating(operator, values, push, self.implicitness)

    @staticmethod
    def split(gap: Array, floor: Array, force: Array, length: Array) -> _State:
        """An American's value and the force per year on it, from its gap above the floor with no force.

        This is the splitting of Ikonen and Toivanen (2004): each step feels the force that the last needed.
        """
        needed = safe_divide(jnp.where(gap > 0, 0.0, -gap), length)
        return floor + jnp.where(gap > 0, gap, 0.0), jnp.where(length > _NO_TIME, needed, force)


class Plane(Protocol):
    """A model on two axes."""

    implicitness: float

    def operator(self, start: Array, end: Array) -> Operator: ...

    def payout(self, time: Array) -> Array:
        """What exercise pays at each node."""

    def settled(self, time: Array, held: Array | None = None) -> Array:
        """The payout, or the larger of it and `held`, with the kinks smoothed."""


def march(plane: Plane, stepping: Stepping, ridge: Array | None = None) -> Array:
    """Today's values. `ridge` marks the nodes along which an American's payoff has a crest."""
    problem, timeline = stepping.problem, stepping.timeline
    scheme = Scheme(plane.implicitness, stepping.mesh.implicit)

    def advance(start: Array, end: Array, state: _State) -> _State:
        (values, force), operator = state, plane.operator(start, end)
        if not is_american(problem):
            return scheme.step(operator, values, force), force
        floor, push = plane.payout(start), force * (end - start)
        if ridge is None:
            return scheme.split(scheme.step(operator, values, push) - push - floor, floor, force, end - start)
        # The force on a crest is too concentrated to lag by a step, so its nodes are held during the step.
        pinned = ridge & (force > 0)
        moved = scheme.step(operator.scaled(~pinned), values, jnp.where(pinned, floor - values, push))
        unheld = values + operator.apply(moved if scheme.fully_implicit else (values + moved) / 2)
        gap = jnp.where(pinned, jnp.minimum(unheld - floor, 0.0), moved - push - floor)
        return scheme.split(gap, floor, force, end - start)

    def back_from(node: Array, state: _State) -> _State:
        values, force = state
        if problem.exercise_count:
            early = timeline.exercisable[node] & (node < timeline.count)
            values = jax.lax.cond(early, plane.settled, lambda _, held: held, timeline.times[node], values)
        return stepping.over_steps(advance, (values, force), node - 1)

    final = plane.settled(problem.expiry)
    return stepping.over_dates(back_from, (final, jnp.zeros(final.shape if is_american(problem) else ())))[0]


def _alternating(operator: Operator, values: Array, push: Array, implicitness: float) -> Array:
    """The scheme of Hundsdorfer and Verwer (2003), written as two corrections toward the trapezoidal rule."""

    sweep = operator.sweeper(implicitness)

    def correct(guess: Array, _: None) -> tuple[Array, None]:
        defect = values + push + operator.apply((values + guess) / 2) - guess
        return guess + sweep(defect), None

    return jax.lax.scan(correct, values, length=2)[0]


def _fully_implicit(operator: Operator, values: Array, push: Array) -> Array:
    """Backward Euler on all nine points at once."""
    change: Array = bicgstab(
        lambda guess: guess - operator.apply(guess),
        push + operator.apply(values),
        M=operator.sweeper(1.0),
        tol=1e-8,
        maxiter=200,
    )[0]
    return values + change
