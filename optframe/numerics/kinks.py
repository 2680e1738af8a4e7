"""Kinks and jumps that fall between nodes, put on the grid so that it converges smoothly.

A payoff's is convolved with the cubic kernel of Keys (1981), in the manner of Kreiss, Thomée and
Widlund (1970). The kernel has no variance, so where the kink falls in its cell matters only at
fourth order, and autodiff sees the kink move. Everything here works on one axis or on two.

Two other kernels suit a solver that extrapolates, since their errors are larger but more regular.
"spline" is the cubic B-spline, which is positive and biases a value at second order in the cell.
"gaussian" is (3 − x²)·φ(x)/2, which is wider. It serves where the price is curved in the nodes, or two
kinks cross, and rounds breakpoints only: the kink of a choice to exercise then takes Keys' kernel.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.normal import normal_cdf, normal_pdf

Kernel = Literal["keys", "spline", "gaussian"]

_BESIDE = 1e-12  # how far from a breakpoint, as a share of the price, its two sides are sampled
_ROUNDING = 1e-13
_NOTHING = 1e-60
_GAUSSIAN_WIDTH = 1.2  # in cells: wide enough for the rounded kink to be interpolated between nodes
_GAUSSIAN_REACH = 9.0


class Payoff(Protocol):
    """What the smoothing needs of a payoff."""

    def value(self, price: Array) -> Array: ...
    def breakpoints(self) -> tuple[Any, ...]: ...
    def linear_piece(self) -> Any: ...


def smooth_step(gap: Array, *, kernel: Kernel = "keys") -> Array:
    """Gives 1 where `gap` is positive and 0 elsewhere, smoothed by the kernel where its sign changes.

    `gap` should be near linear over a few cells.
    """
    return (gap > 0) + _step_correction(gap, kernel)


def smooth_payoff(
    payoff: Payoff,
    price: Array,
    scale: Array,
    unit: ArrayLike = 1.0,
    held: Array | None = None,
    *,
    kernel: Kernel = "keys",
) -> Array:
    """Gives the payoff at `price` times `unit`, or the larger of that and `held`, smoothed by the kernel.

    `held` is the value of holding on, where exercise is a choice. `scale` is the size of the terms that make
    up the price, which a spread's own size is not.
    """
    # A call's or a put's kink is where it pays nothing, and holding on is worth more than that.
    piece = payoff.linear_piece()
    unkinked = held is not None and piece and not piece.is_digital
    points = () if unkinked else payoff.breakpoints()
    margins = [_BESIDE * jax.lax.stop_gradient(scale + jnp.abs(point)) for point in points]
    for point, margin in zip(points, margins, strict=True):
        price = jnp.where(jnp.abs(price - point) < margin, price - 2 * margin, price)
    paid, slope = _with_slope(payoff, price)
    if kernel == "spline" and unkinked:  # near expiry, exercise begins within a cell of the kink
        paid, slope = piece.slope * price + piece.intercept, piece.slope
    result = unit * paid if held is None else _smooth_maximum(held, paid, slope, price, unit, kernel)
    # At each breakpoint, the step from the tangent below it to the tangent above is smoothed.
    for place, (point, margin) in enumerate(zip(points, margins, strict=True)):
        sides = []
        for beside in (point - margin, point + margin):
            level, slope = _with_slope(payoff, beside)
            side = unit * (level + slope * (price - beside))
            sides.append(side if held is None else jnp.maximum(side, held))
        repeated: Any = False
        for other in points[:place]:
            repeated |= other == point
        correction = _step_correction((price - point) / (scale + jnp.abs(point) + _NOTHING), kernel)
        result += jnp.where(repeated | (correction == 0), 0.0, correction * (sides[1] - sides[0]))
    return jnp.asarray(result)


def exercise_gain(gap: Array, scale: Array, across: ArrayLike = 1.0) -> Array:
    """Gives max(gap, 0) under a hat two cells wide, where `gap` is what exercise gains over holding on.

    What is only rounding beside `scale` is no gain.
    Unlike the cubic kernel this has no negative lobes, so it may be applied at step after step.
    The cost is a bias of second order in the cell, which is regular and extrapolates away.
    `across` = 0 smooths along the first axis only, lest the bias pile up where nothing diffuses.
    Where the gap only dies away, and nothing nearby gains, there is no kink and nothing is added.
    """
    rounding = _ROUNDING * jnp.abs(scale) + _NOTHING
    along, *others = _changes(gap)
    width = _largest([along, *(jnp.multiply(across, change) for change in others)])
    # An exercise boundary keeps well clear of this limit, whose own kink would bias second derivatives.
    width = jnp.minimum(width, jnp.abs(gap) + 4 * _best_nearby(gap - rounding))
    overlap = 1 - _cells(gap, width, rounding)
    return jnp.where(gap > rounding, gap, 0.0) + jnp.where(overlap > 0, width * overlap**3 / 6, 0.0)


def _with_slope(payoff: Payoff, price: Array) -> tuple[Array, Array]:
    value, slope = jax.jvp(payoff.value, (price,), (jnp.ones_like(price),))
    return value, slope


def _smooth_maximum(
    held: Array, paid: Array, slope: Array, price: Array, unit: ArrayLike, kernel: Kernel
) -> Array:
    """Gives max(held, unit·paid) with its kink smoothed. `slope` is that of `paid` in the price."""
    # The payoff's own slope stands in for its differences, which a jump would spoil.
    units = jnp.broadcast_to(unit, held.shape)
    changes = zip(_changes(held), _changes(price), _changes(units), strict=True)
    width = _largest([own - unit * slope * moved - paid * grown for own, moved, grown in changes])
    gap = held - unit * paid
    cells = _cells(gap, width, _ROUNDING * jnp.abs(held) + _NOTHING)
    rest = 2 - cells
    if kernel == "spline":
        rounding = (rest**5 - 4 * jnp.where(cells < 1, 1 - cells, 0.0) ** 5) / 120
    else:
        inner = 7 / 60 - cells / 2 + cells**2 * (1 / 2 - cells**2 * (5 / 24 - 3 / 40 * cells))
        rounding = jnp.where(cells < 1, inner, rest**4 * (rest / 40 - 1 / 24))
    return jnp.where(gap > 0, held, unit * paid) + width * rounding


def _step_correction(gap: Array, kernel: Kernel) -> Array:
    """Gives what smoothing adds to the step (gap > 0): ± the kernel's mass beyond the gap's root."""
    width = _largest(_changes(gap))
    cells = _cells(gap, width, _NOTHING)
    rest = 2 - cells
    if kernel == "gaussian":
        away = _cells(gap, _GAUSSIAN_WIDTH * width, _NOTHING, _GAUSSIAN_REACH)
        tail = jnp.where(away < _GAUSSIAN_REACH, normal_cdf(-away) - away * normal_pdf(away) / 2, 0.0)
    elif kernel == "spline":
        tail = (rest**4 - 4 * jnp.where(cells < 1, 1 - cells, 0.0) ** 4) / 24
    else:
        inner = 1 / 2 - cells + cells**3 * (5 / 6 - 3 / 8 * cells)
        tail = jnp.where(cells < 1, inner, rest**3 * (rest / 8 - 1 / 6))
    return jnp.where(gap > 0, -tail, tail)


def _cells(gap: Array, width: Array, least: ArrayLike, reach: float = 2.0) -> Array:
    """Gives how many cells away `gap` is zero, if it changes by `width` in each, up to `reach`.

    A width of no more than `least` is rounding, and gives `reach` too.
    """
    distance = jnp.where(gap > 0, gap, -gap)
    near = (distance < reach * width) & (width > least)
    return jnp.where(near, distance / jnp.where(near, width, 1.0), reach)


def _changes(values: Array) -> list[Array]:
    """Gives the central difference (V₊ − V₋)/2 along each axis, and 0 at the ends."""
    return [_from_neighbours(jnp.subtract, values, axis, 1) / 2 for axis in range(values.ndim)]


def _best_nearby(values: Array) -> Array:
    """Gives the highest of 0 and the values two cells away along each axis, and 0 near the ends."""
    found = [_from_neighbours(jnp.maximum, values, axis, 2) for axis in range(values.ndim)]
    return functools.reduce(jnp.maximum, found, jnp.zeros(()))


def _from_neighbours(combine: Callable[[Array, Array], Array], values: Array, axis: int, cells: int) -> Array:
    """Applies `combine` to the values that many cells ahead and behind, and gives 0 where one is missing."""
    ahead = jax.lax.slice_in_dim(values, 2 * cells, None, axis=axis)
    behind = jax.lax.slice_in_dim(values, 0, -2 * cells, axis=axis)
    return jnp.pad(combine(ahead, behind), [(cells * (each == axis),) * 2 for each in range(values.ndim)])


def _largest(changes: Sequence[Array]) -> Array:
    # With the steepest axis's change as the width, the kernel cancels the grid's pattern at any slant.
    return functools.reduce(jnp.maximum, map(jnp.abs, changes))
