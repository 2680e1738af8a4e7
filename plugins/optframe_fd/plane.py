"""One step back on two axes, whatever they stand for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import bicgstab

from optframe.numerics import safe_divide
from optframe_fd.space import Limits, Space
from optframe_fd.stencils import Stencil, shifted
from optframe_fd.stepping import Stage, State
from optframe_fd.tridiagonal import line_solver

_NO_TIME = 1e-10  # years: a shorter step keeps the force that the last one needed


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


class Plane(Space):
    """A space of two axes, whose stages are whole steps."""

    implicitness = 1 / 2 + math.sqrt(3) / 6
    """The θ that keeps alternating directions stable, even where drift outweighs diffusion."""
    ridge: Array | None = None
    """Marks the nodes along which an American's payoff has a crest."""

    def operator(self, start: Array, end: Array, interval: Array) -> Operator:
        """Gives the equation's operator, integrated over the step from `start` to `end`."""
        raise NotImplementedError

    def over_interval(self, solve: Callable[[Stage, State], State], state: State, interval: Array) -> State:
        return self.stepping.over_steps(
            lambda start, end, state: solve(Stage(start, end, start, 1.0), state), state, interval
        )

    def first_memory(self, values: Array, floor: Array, kept: Array) -> Array:
        return kept

    def solved(
        self, stage: Stage, interval: Array, known: Array, limits: Limits, memory: Any = None
    ) -> tuple[Array, Any]:
        """Takes one step back. An American's memory is the force per year that holds it up.

        This is the splitting of Ikonen and Toivanen (2004): each step feels the force that the last needed.
        """
        (edge, floor), length = limits, stage.end - stage.start
        operator = self.operator(stage.start, stage.end, interval)
        push = jnp.zeros(()) if floor is None else memory * length
        held, target = (None, None) if edge is None else (self.crossed, edge)
        if floor is not None and self.ridge is not None:
            # The force on a crest is too concentrated to lag by a step, so its nodes are held throughout.
            pinned = self.ridge & (memory > 0)
            held, target = (pinned, floor) if held is None else (pinned | held, floor)
        if held is None or target is None:
            moved = self._stepped(operator, known, push)
        else:
            moved = self._stepped(operator.scaled(~held), known, jnp.where(held, target - known, push))
        if floor is None:
            return moved, None

        gap = moved - push - floor
        if self.ridge is not None:
            unheld = known + operator.apply(moved if self.stepping.mesh.implicit else (known + moved) / 2)
            gap = jnp.where(pinned, jnp.minimum(unheld - floor, 0.0), gap)
        if edge is not None:
            gap = jnp.where(self.crossed, 0.0, gap)
        needed = safe_divide(jnp.where(gap > 0, 0.0, -gap), length)
        return floor + jnp.where(gap > 0, gap, 0.0), jnp.where(length > _NO_TIME, needed, memory)

    def _stepped(self, operator: Operator, values: Array, push: Array) -> Array:
        """Takes one step by the mesh's scheme. `push` is what a force adds to the values over the step."""
        if self.stepping.mesh.implicit:
            return _fully_implicit(operator, values, push)
        return _alternating(operator, values, push, self.implicitness)


def _alternating(operator: Operator, values: Array, push: Array, implicitness: float) -> Array:
    """Takes a step of Hundsdorfer and Verwer (2003), as two corrections toward the trapezoidal rule.

    That rule is V = values + push + operator((values + V)/2).
    """

    sweep = operator.sweeper(implicitness)

    def correct(guess: Array, _: None) -> tuple[Array, None]:
        defect = values + push + operator.apply((values + guess) / 2) - guess
        return guess + sweep(defect), None

    return jax.lax.scan(correct, values, length=2)[0]


def _fully_implicit(operator: Operator, values: Array, push: Array) -> Array:
    """Takes a step of backward Euler, V = values + push + operator(V), on all nine points at once."""
    change: Array = bicgstab(
        lambda guess: guess - operator.apply(guess),
        push + operator.apply(values),
        M=operator.sweeper(1.0),
        tol=1e-8,
        maxiter=200,
    )[0]
    return values + change
