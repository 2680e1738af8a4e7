"""The grid for one asset: its nodes, the equation on them, a dividend, and the value at the spot.

The nodes grow with the forward and drop with the dividends, so the equation on them has no drift and
holds at any volatility, zero included. Where a price must stay on a node (a continuous barrier, or a
corner of an American's payoff) and the asset can reach it, the nodes stand still.

Values have one row a node. They may have columns too, each of which is a line of its own.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics import safe_divide, safe_log
from optframe.plugin import Problem, SmileAsset, Timeline
from optframe_fd.axis import columns, read, read_anywhere, stretched_axis
from optframe_fd.crowding import focus_share, thinnest_layer
from optframe_fd.features import Features
from optframe_fd.mesh import Mesh
from optframe_fd.reach import anchor_price, span_of
from optframe_fd.stencils import Stencil, spacing
from optframe_fd.stepping import Stage, State, Stepping
from optframe_fd.today import extended
from optframe_fd.tridiagonal import inverse_pivots, line_solver

_NOWHERE = 1e3  # a log price beyond every grid
_STRETCH = 32  # nodes


class _Prepared(NamedTuple):
    """A step's operator with its inverse pivots: as it is, and when it is stopped on the crossed nodes."""

    stencil: Stencil
    free: Array
    stopped: Array


class Line:
    anchor: Array
    """The price that the nodes are centred on: the spot, unless that is next to nothing."""
    prices: Array
    """Today's nodes."""
    uncrossed: tuple[Array, Array]
    """The indices of the nodes on the continuous barriers, or else of the line's ends."""
    crossed: Array
    """Marks the nodes on or beyond a continuous barrier."""
    cornered: Array
    """Marks the nodes on the corners of an American's payoff."""

    def __init__(self, problem: Problem, timeline: Timeline, mesh: Mesh, features: Features) -> None:
        self.problem, self.timeline, self.may_stand_still = problem, timeline, bool(features.pinned)
        self._is_dear = isinstance(problem.assets[0], SmileAsset)
        fixed = problem.map(jax.lax.stop_gradient)
        landmarks = jnp.append(jnp.array(features.levels, float), timeline.dividends)
        self.anchor = anchor_price(fixed, jax.lax.stop_gradient(landmarks))
        self._least_spot = jnp.where(self.anchor > fixed.spots[0], self.anchor, 0.0)
        self.span = span = span_of(fixed, timeline, self.anchor, features)
        self._drops = span.path - fixed.carry(0.0, jax.lax.stop_gradient(timeline.times))

        lower, upper = self._barrier_places(features)
        corners = [self._place(corner, _NOWHERE) for corner in features.corners]
        knots = [lower, upper, *corners] if features.pinned else []
        reaches_lower, reaches_upper = lower > span.low, upper < span.high
        self.axis = axis = stretched_axis(
            jnp.where(features.knocks_out & reaches_lower, lower, span.low),
            jnp.where(features.knocks_out & reaches_upper, upper, span.high),
            self._focus(features, knots),
            mesh,
            knots,
            thinnest_layer(timeline, features, self.anchor, span),
        )
        self.prices = self.anchor * jnp.exp(axis.nodes)
        self.spacing = spacing(self.prices, axis.last, relative=True)

        index = jnp.arange(len(axis.nodes))
        self.uncrossed = first, last = (axis.knots[0], axis.knots[1]) if knots else (index[0], axis.last)
        self.crossed = (reaches_lower & (index <= first)) | (reaches_upper & (index >= last))
        self.cornered = jnp.any(index[:, None] == axis.knots[None, 2:], axis=1)

    def prices_at(self, time: ArrayLike, node: ArrayLike) -> Array:
        """The nodes' prices at that time, once the dividends up to that node of the timeline are paid."""
        return self.prices * self._growth(time, node)

    def drift(self, start: Array, end: Array) -> Array:
        """The growth of the forward that the nodes do not follow."""
        return (1 - self.span.moving) * self.problem.carry(start, end)

    def stencil(self, stage: Stage, interval: Array, stopped: bool = False) -> Stencil:
        """The Black-Scholes operator of one stage, for values that are discounted to today.

        If it is `stopped`, it leaves the values on the crossed nodes as they are.
        """
        prepared: _Prepared | None = stage.prepared
        stencil = self._stencil(stage, interval) if prepared is None else prepared.stencil
        return stencil.scaled(~self.crossed) if stopped else stencil

    def solved(self, stage: Stage, interval: Array, known: Array, stopped: bool = False) -> Array:
        """The values after one stage of `stencil`."""
        stencil = Stencil(*(columns(x, known) for x in self.stencil(stage, interval, stopped)))
        inverses = None
        if stage.prepared is not None:
            inverses = columns(stage.prepared.stopped if stopped else stage.prepared.free, known)
        return line_solver(stencil, self.axis.last, inverses=inverses)(known)

    def over_stages(
        self, stepping: Stepping, solve: Callable[[Stage, State], State], values: State, interval: Array
    ) -> State:
        """A surface's local variance is dear, so both stages take it at the middle of their step."""

        def prepare(middle: Stage) -> _Prepared:
            stencil, last = self._stencil(middle, interval), self.axis.last
            return _Prepared(
                stencil, inverse_pivots(stencil, last), inverse_pivots(stencil.scaled(~self.crossed), last)
            )

        return stepping.over_stages(solve, values, interval, prepare if self._is_dear else None)

    def diffused(self, values: Array, stepping: Stepping, interval: Array) -> Array:
        """Carries values back over an interval in which nothing happens to the contract."""
        return self.over_stages(
            stepping, lambda stage, known: self.solved(stage, interval, known), values, interval
        )

    def before_dividend(self, values: Array, node: Array, across_barriers: bool = False) -> Array:
        """The values just before the node's dividend, from those just after it."""
        time = self.timeline.times[node]
        dropped = self.prices_at(time, node - 1) - self.timeline.dividends[node, 0]
        landing = jnp.where(dropped > 0, dropped, 0.0) / self._growth(time, node)
        within = (0, self.axis.last) if across_barriers else self.uncrossed
        return read_anywhere(values, self.prices, landing, within)

    def at_spot(self, values: Array) -> Array:
        def at(price: Array) -> Array:
            return read(values, self.prices, price, self.axis.smooth)

        return jnp.add(*extended(at, self.problem.spots[0], self._least_spot))

    def _stencil(self, stage: Stage, interval: Array) -> Stencil:
        variance = self._variance(stage, self.prices_at(stage.time, interval))
        if not self.may_stand_still:
            return self.spacing.stencil(stage.weight * variance)
        drift = self.drift(stage.start, stage.end)
        return self.spacing.monotone_stencil(stage.weight * variance, stage.weight * drift)

    def _variance(self, stage: Stage, prices: Array) -> Array:
        """A surface's is taken in stretches of nodes, to skip the padding. The last node needs none."""
        variance = functools.partial(self.problem.variance, stage.start, stage.end)
        if not self._is_dear:
            return variance(price=prices)

        def add_stretch(number: Array, found: Array) -> Array:
            some = jax.lax.dynamic_slice_in_dim(prices, number * _STRETCH, _STRETCH)
            return jax.lax.dynamic_update_slice_in_dim(found, variance(price=some), number * _STRETCH, 0)

        count, most = (self.axis.last + _STRETCH - 1) // _STRETCH, math.ceil((len(prices) - 1) / _STRETCH)
        return self.problem.repeat(add_stretch, jnp.zeros_like(prices), count, most)

    def _growth(self, time: ArrayLike, node: ArrayLike) -> Array:
        return jnp.exp(self.span.moving * (self.problem.carry(0.0, time) + self._drops[node]))

    def _place(self, price: Array | None, otherwise: float) -> Array:
        """The log of a price over the anchor, if a node is to stay on it."""
        if price is None:
            return jnp.array(otherwise)
        return jnp.where(self.span.moving == 0, safe_log(price / self.anchor), otherwise)

    def _barrier_places(self, features: Features) -> tuple[Array, Array]:
        """A barrier that the spot has crossed already is settled today, and needs no node."""
        lower, upper = self._place(features.lower, -_NOWHERE), self._place(features.upper, _NOWHERE)
        crossed = (lower >= 0) | (upper <= 0)
        return jnp.where(crossed, -_NOWHERE, lower), jnp.where(crossed, _NOWHERE, upper)

    def _focus(self, features: Features, knots: list[Array]) -> Array:
        """The distance from the spot within which the nodes are even."""
        deviation, soon = self.span.deviation, focus_share(self.timeline, features.cuts)
        usual = jnp.minimum(deviation, 2.0)
        if not (knots or features.american):
            return soon * usual
        # Against a drift, a boundary's effect fades within variance ÷ drift of it.
        travel = jnp.max(jnp.abs(self.span.path - self._drops))
        focus = usual * jnp.clip(safe_divide(2 * deviation, travel, 1.0), 0.02, soon)
        if not knots:
            return focus
        # Nodes that stand still must also serve the forward on its way to the nearest knot.
        nearest = jnp.min(jnp.abs(jax.lax.stop_gradient(jnp.stack(knots))))
        return jnp.maximum(focus, (1 - self.span.moving) * soon * jnp.minimum(nearest, travel) / 2)
