"""Puts a value with jumps and kinks on the nodes, wherever between them those fall and however close.

Sampling it would leave an error that depends on where each break lies in its cell, which spoils
extrapolation, and would miss what lies between two nodes. So each node takes the value's mean under the cubic
B-spline (Kreiss, Thomée and Widlund, 1970), whose own bias is regular and extrapolates away.

Every comparison, `min`, `max`, `abs` and choice shows the gap whose sign settles it. Each node walks across
its kernel from one root of a gap to the next, and adds what the value gains there. Autodiff then sees a level
move, and so gives the Greeks of a jump. On a plane, each gap is followed along its steepest axis.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe import BestOf, WorstOf
from optframe.numerics import safe_divide, safe_sqrt, smooth_payoff, smooth_step
from optframe.plugin import Problem
from optframe_fd.stencils import shifted

_REACH = 2.0  # of the kernel, in cells
_MOST_GROWTH = 1 / (2 * _REACH)  # with more, slope·(t + g·t²) would turn back inside the kernel
_APART = 1e-9  # cells between levels that coincide, so that each has its own derivative
_ROUNDING = 1e-10
_NOTHING = 1e-60


class Neighbourhood(NamedTuple):
    """Samples round each node, along a new first axis: the node, then a cell up each of the `axes`.

    If some gap may be `curved`, a cell down each follows. The axes are counted from the last.
    """

    axes: Sequence[int]
    curved: bool

    def sampled(self, values: Array) -> Array:
        """Stacks the samples, taken on each node's tangent so that a gap linear in prices stays linear."""
        changes = [_change(values, axis) for axis in self.axes]
        below = [values - change for change in changes] * self.curved
        return jnp.stack([values, *(values + change for change in changes), *below])

    def slopes(self, samples: Array) -> list[Array]:
        """Gives the change across one cell along each of the `axes`, from stacked samples."""
        count = len(self.axes)
        if self.curved:
            return [(samples[1 + k] - samples[1 + count + k]) / 2 for k in range(count)]
        return [samples[1 + k] - samples[0] for k in range(count)]

    def growths(self, prices: Sequence[Array]) -> list[Array]:
        """Gives each axis's g, for which a price t cells from the node has moved by slope·(t + g·t²).

        Prices grow exponentially, and cells widen away from the spot. Where several prices move along one
        axis, each counts by its slope.
        """

        def growth(axis: int) -> Array:
            slopes = [_change(each, axis) for each in prices]
            bends = [shifted(each, -1, each.ndim + axis) - each - _change(each, axis) for each in prices]
            total = sum(jnp.sign(slope) * bend for slope, bend in zip(slopes, bends, strict=True))
            return jnp.clip(safe_divide(total, sum(map(jnp.abs, slopes))), -_MOST_GROWTH, _MOST_GROWTH)

        return jax.lax.stop_gradient([growth(axis) for axis in self.axes])


class Walker:
    """Settles each gap as it stands at `place`, in cells from the node, and notes where it next changes.

    `growths` say how each axis bends, as in `Neighbourhood.growths`.
    """

    def __init__(self, round_nodes: Neighbourhood, growths: Sequence[Array], place: Array) -> None:
        self._round, self._growths, self._place = round_nodes, growths, place
        self._keys: list[Hashable] = []
        self.next_place, self.on_last_axis = jnp.full_like(place, _REACH), jnp.zeros(place.shape, bool)

    def signed(self, key: Hashable, gap: Array, matters: ArrayLike, least: ArrayLike = 0.0) -> Array:
        """Gives a number with the sign that the gap has at `place`, and notes its next root.

        `gap` is given at the samples of the `Neighbourhood`, and equal keys mean equal gaps. Roots are sought
        only where the clause `matters`, because it is due. A slope under `least` is rounding.
        """
        if gap.ndim <= self._place.ndim:  # it reads no price
            return gap
        self._keys += [key] * (key not in self._keys)
        slopes, level = self._round.slopes(gap), gap[0]
        is_last = jnp.abs(slopes[-1]) > jnp.abs(slopes[0]) if slopes[1:] else jnp.zeros((), bool)

        def steepest(each: Sequence[Array]) -> Array:
            return jnp.where(is_last, each[-1], each[0])

        slope, growth = steepest(slopes), steepest(self._growths)
        bend = steepest(list(gap[1 : 1 + len(slopes)])) - level - slope if self._round.curved else None
        positive, any_near = level >= 0, jnp.zeros((), bool)
        for numerator, denominator, is_behind in _roots(level, slope, bend):
            # A price that grows ever faster along its axis reaches a level ahead before its tangent does.
            # This turns the tangent's root t into t / (1 + growth·t).
            denominator += growth * numerator
            near = (jnp.abs(numerator) < _REACH * denominator) & (denominator > least + _NOTHING) & matters
            root = jnp.where(near, numerator, 0.0) / jnp.where(near, denominator, 1.0)
            root += _APART * self._keys.index(key)
            passed = root <= self._place + _ROUNDING
            # The sign at the node flips once for each root between the node and `place`.
            positive, any_near = positive ^ (near & (passed != is_behind)), any_near | near
            sooner = near & ~passed & (root < self.next_place)
            self.next_place = jnp.where(sooner, root, self.next_place)
            self.on_last_axis = jnp.where(sooner, is_last, self.on_last_axis)
        return jnp.where(any_near, jnp.where(positive, 1.0, -1.0), level)


def _roots(level: Array, slope: Array, bend: Array | None) -> list[tuple[Array, Array, Array]]:
    """Gives each root of level + slope·t + bend·t² as (numerator, denominator ≥ 0, whether it is < 0)."""
    rising = slope > 0
    numerator, is_behind = jnp.where(rising, -level, level), (level >= 0) == rising
    size = jnp.where(rising, slope, -slope)
    if bend is None:
        return [(numerator, size, is_behind)]
    discriminant = slope**2 - 4 * level * bend
    real = discriminant > _NOTHING**2
    half = jnp.where(real, (size + safe_sqrt(jnp.where(real, discriminant, 1.0))) / 2, 0.0)
    far = jnp.where(rising == (bend > 0), -half, half)
    return [(numerator, half, is_behind), (far, jnp.where(real, jnp.abs(bend), 0.0), far < 0)]


class _Walk(NamedTuple):
    """How far each node has come across its kernel, and what it has gathered on the way."""

    place: Array
    on_last_axis: Array
    piece: list[Array]
    """The value of the piece before `place`, and its slopes."""
    mean: Array
    at_node: Array
    """The value itself, or NaN if an expression gives no number there."""
    spoilt: Array
    """Some piece gives no number as far off as the node, which then keeps its own value."""
    beside: Array
    """Whether a break has been met within a cell of the node."""


def averaged_at_breaks(
    problem: Problem,
    worth: Callable[[Walker], tuple[Array, Array]],
    round_nodes: Neighbourhood,
    prices: Sequence[Array],
    shape: tuple[int, ...],
    gaps: int,
) -> tuple[Array, Array]:
    """Gives the value's mean under each node's kernel, and whether each node has a break within a cell.

    `worth` gives the value at the samples, and where it is undefined. `prices` are what the axes stand for,
    and `gaps` is the form's `gap_count`.
    """
    growths, count = round_nodes.growths(prices), 1 + len(round_nodes.axes) * (1 + round_nodes.curved)

    def over_piece(walk: _Walk) -> _Walk:
        """Adds the jump and the kink at `place` to the mean, and moves on to the next break."""
        walker = Walker(round_nodes, growths, walk.place)
        samples, undefined = worth(walker)
        samples = jnp.broadcast_to(samples, (count, *shape))
        undefined = jnp.broadcast_to(undefined, samples.shape)
        piece = [samples[0], *round_nodes.slopes(samples)]
        jump, *kinks = (new - old for new, old in zip(piece, walk.piece, strict=True))
        mass, moment = _kernel_beyond(walk.place)
        holds_node = (walk.place <= 0) & (walker.next_place > 0)
        return _Walk(
            walker.next_place,
            walker.on_last_axis,
            piece,
            walk.mean + mass * jump + moment * jnp.where(walk.on_last_axis, kinks[-1], kinks[0]),
            jnp.where(holds_node, jnp.where(undefined[0], jnp.nan, samples[0]), walk.at_node),
            walk.spoilt | undefined.any(0),
            walk.beside | (jnp.abs(walk.place) < 1),
        )

    def if_any_is_left(_: Array, walk: _Walk) -> _Walk:
        further: _Walk = jax.lax.cond(jnp.any(walk.place < _REACH), over_piece, lambda same: same, walk)
        return further

    zeros, no = jnp.zeros(shape), jnp.zeros(shape, bool)
    start = _Walk(zeros - _REACH, no, [zeros] * (1 + len(round_nodes.axes)), zeros, zeros, no, no)
    # A gap with a kink or a bend in it may change its sign twice.
    walk = problem.repeat(if_any_is_left, start, 2 * gaps + 1, 2 * gaps + 1)
    return jnp.where(walk.spoilt, walk.at_node, walk.mean), walk.beside


def averaged_payoff(problem: Problem, prices: Sequence[Array]) -> Array:
    """Gives the mean of `averaged_at_breaks` for a plain option, whose one break needs no walk to find.

    That saves a third of the compiling. On two assets it makes a price three times as fast, and is more
    accurate where the leader changes.
    """
    payoff, combine = problem.payoff, problem.combine
    if len(prices) == 1:
        return smooth_payoff(payoff, prices[0], prices[0], kernel="spline")
    first, second = prices
    if isinstance(combine, BestOf | WorstOf):
        on_first, on_second = (smooth_payoff(payoff, each, each, kernel="spline") for each in (first, second))
        lead = (first - second) / (first + second)
        is_first = smooth_step(lead if isinstance(combine, BestOf) else -lead, kernel="spline")
        return on_second + is_first * (on_first - on_second)
    size = jnp.abs(problem.combined([first, 0 * second])) + jnp.abs(problem.combined([0 * first, second]))
    return smooth_payoff(payoff, problem.combined([first, second]), size, kernel="spline")


def _kernel_beyond(place: Array) -> tuple[Array, Array]:
    """Gives the mass and the first moment of the cubic B-spline above that place, in cells."""
    distance = jnp.where(place > 0, place, -place)
    outer, inner = _REACH - distance, jnp.where(distance < 1, 1 - distance, 0.0)
    tail = (outer**4 - 4 * inner**4) / 24
    return jnp.where(place > 0, tail, 1 - tail), (outer**5 - 4 * inner**5) / 120 + distance * tail


def _change(values: Array, axis: int) -> Array:
    """Gives the central difference (V₊ − V₋)/2 along an axis counted from the last, and 0 at the ends."""
    along, count = values.ndim + axis, values.shape[axis]
    index = jnp.arange(count).reshape(-1, *[1] * (-1 - axis))
    moved = functools.partial(shifted, values, axis=along)
    return jnp.where((index > 0) & (index < count - 1), (moved(-1) - moved(1)) / 2, 0.0)
