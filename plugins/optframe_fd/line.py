"""The space of one asset's price: its nodes, the equation on them, a dividend, and the value at the spot.

The nodes grow with the forward and drop with the dividends, so the equation on them has no drift and
holds at any volatility, zero included. Where a price must stay on a node (a continuous barrier, or a
corner of an American's payoff) and the asset can reach it, the nodes stand still.

Values have one row a node. The spaces that add a second axis to this one give them columns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics import safe_divide, safe_log, safe_sqrt
from optframe.plugin import DiffusionAsset, Problem, SmileAsset
from optframe_fd.axis import columns, read, read_anywhere, stretched_axis
from optframe_fd.concentration import focus_share, thinnest_layer
from optframe_fd.diffusion import quanto_drift, variance_on
from optframe_fd.features import Features, features_of
from optframe_fd.mesh import Mesh, has_only_pillars, is_american, is_quanto, lands_on_pillars
from optframe_fd.obstacle import solve_above
from optframe_fd.reach import anchor_price, span_of, truncation_error
from optframe_fd.ripples import ripple_error
from optframe_fd.space import Limits, Space, extended
from optframe_fd.stencils import Stencil, spacing
from optframe_fd.stepping import Stage, State, Stepping, ThroughPillars
from optframe_fd.tridiagonal import inverse_pivots, line_solver

_NOWHERE = 1e3  # a log price beyond every grid
_BLUR = 0.02  # scales `cutting_error`


class _Prepared(NamedTuple):
    """A step's operator with its inverse pivots: as it is, and when it is stopped on the crossed nodes."""

    stencil: Stencil
    free: Array
    stopped: Array


class Line(Space):
    """A grid in one asset's price. `width` is the shape of any second axis that a subclass adds."""

    truncation = 1e-10
    """What lies beyond the grid's ends, as a share of the contract's size."""
    anchor: Array
    """The price that the nodes are centred on: the spot, unless that is next to nothing."""
    nodes: Array
    """The price at each node today."""
    uncrossed: tuple[Array, Array]
    """The indices of the nodes on the continuous barriers, or else of the line's ends."""
    cornered: Array
    """Marks the nodes on the corners of an American's payoff."""

    def __init__(self, problem: Problem, mesh: Mesh, width: tuple[int, ...] = ()) -> None:
        """Lays out the time steps, and an axis of log prices that is finest about the spot and fresh kinks.

        The axis ends on a continuous knock-out, and has a node on each barrier and each corner of an
        American's payoff. The nodes follow the forward, unless one of those is within reach.
        `width` is the shape of any further axes, on which a subclass keeps a second factor.
        """
        timeline = problem.timeline(pillars=lands_on_pillars(problem))
        fixed = problem.map(jax.lax.stop_gradient)
        features = features_of(problem, timeline)
        self.problem, self.timeline, self.may_stand_still = problem, timeline, bool(features.pinned)
        walk = ThroughPillars if has_only_pillars(problem) else Stepping
        # An exercise boundary moves fastest beside a date, so an American's steps are shortest there.
        self.stepping = walk(problem, timeline, mesh, graded=is_american(problem))
        landmarks = jnp.append(jnp.array(features.levels, float), timeline.dividends)
        self.anchor = anchor_price(fixed, jax.lax.stop_gradient(landmarks))
        # For a spot below this, which is next to nothing, the value is read along its tangent from here.
        self._least_spot = jnp.where(self.anchor > fixed.spots[0], self.anchor, 0.0)
        self.span = span = span_of(fixed, timeline, self.anchor, features)
        # The log of the share of the forward that cash dividends leave, at each node of the timeline.
        self.drops = span.path - fixed.carry(0.0, jax.lax.stop_gradient(timeline.times))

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
        self.nodes, self.shape = self.anchor * jnp.exp(axis.nodes), (len(axis.nodes), *width)
        self.spacing = spacing(self.nodes, axis.last, relative=True)

        index = jnp.arange(len(axis.nodes))
        self.uncrossed = first, last = (axis.knots[0], axis.knots[1]) if knots else (index[0], axis.last)
        self.crossed = self.down_rows((reaches_lower & (index <= first)) | (reaches_upper & (index >= last)))
        self.cornered = jnp.any(index[:, None] == axis.knots[None, 2:], axis=1)

    def prices(self, time: Array, node: Array) -> list[Array]:
        return [self.down_rows(self.nodes * self._growth(time, node))]

    def down_rows(self, along: Array) -> Array:
        """Reshapes numbers that run along the price's axis, so that they apply to the whole space."""
        return along.reshape(-1, *[1] * (len(self.shape) - 1))

    def along_price(self, values: Array) -> Array:
        """Gives one value for each price, read where any second axis stands today."""
        return values

    def drift(self, start: Array, end: Array) -> Array:
        """Gives the part of the forward's log growth that the nodes do not follow."""
        return (1 - self.span.moving) * self.problem.carry(start, end)

    def over_interval(self, solve: Callable[[Stage, State], State], state: State, interval: Array) -> State:
        """Steps back over the interval. A dear local variance is taken once a step, for both stages."""

        def prepare(middle: Stage) -> _Prepared:
            stencil, last = self._stencil(middle, interval), self.axis.last
            stopped = stencil.scaled(~self.crossed.ravel())
            return _Prepared(stencil, inverse_pivots(stencil, last), inverse_pivots(stopped, last))

        is_dear = isinstance(self.problem.assets[0], SmileAsset)
        return self.stepping.over_stages(solve, state, interval, prepare if is_dear else None)

    def solved(
        self, stage: Stage, interval: Array, known: Array, limits: Limits, memory: Any = None
    ) -> tuple[Array, Any]:
        """Solves one stage. An American's memory is its excess over the floor, as a guess at the next."""
        prepared: _Prepared | None = stage.prepared
        stencil = self._stencil(stage, interval) if prepared is None else prepared.stencil
        inverses = prepared and columns(prepared.free if limits.edge is None else prepared.stopped, known)
        if limits.edge is not None:
            stencil = stencil.scaled(~self.crossed.ravel())
            known = jnp.where(self.crossed, limits.edge, known)
        if limits.floor is None:
            stencil = Stencil(*(columns(weights, known) for weights in stencil))
            return line_solver(stencil, self.axis.last, inverses=inverses)(known), None
        values = solve_above(stencil, self.axis.last, known, limits.floor, memory, self.cornered)
        return values, self.first_memory(values, limits.floor, memory)

    def first_memory(self, values: Array, floor: Array, kept: Array) -> Array:
        return jax.lax.stop_gradient(values - floor)

    def before_dividend(
        self, values: Array, node: Array, across_barriers: Array, factor: ArrayLike = 1.0
    ) -> Array:
        """Reads each value at its price less the dividend. `factor` multiplies every price of the line."""
        time = self.timeline.times[node]
        dropped = self.nodes * factor * self._growth(time, node - 1) - self.timeline.dividends[node, 0]
        landing = jnp.where(dropped > 0, dropped, 0.0) / (factor * self._growth(time, node))
        first, last = self.uncrossed
        within = jnp.where(across_barriers, 0, first), jnp.where(across_barriers, self.axis.last, last)
        return read_anywhere(values, self.nodes, landing, within)

    def at_spot(self, values: Array) -> Array:
        column = self.along_price(values)

        def at(price: Array) -> Array:
            return read(column, self.nodes, price, self.axis.smooth)

        return jnp.add(*extended(at, self.problem.spots[0], self._least_spot))

    def cutting_error(self, values: Array, beside: Array, node: Array) -> Array:
        """Weighs the values' fourth difference beside a cut by the chance of being there.

        The bound is of fifth order where the values are smooth.
        """
        near = self.along_price(beside.astype(float)) > 1 / 2
        time, expiry, gaps, nodes, values = jax.lax.stop_gradient(
            (self.timeline.times[node], self.problem.expiry, self.spacing, self.axis.nodes, values)
        )
        bend = gaps.stencil(2 * gaps.below * gaps.above)
        variance = self.span.variance * safe_divide(time, expiry) + gaps.above**2
        distance = nodes - (1 - self.span.moving) * self.span.path[node]
        # Twice the variance allows for a skew, and for values that grow with the price.
        chance = gaps.above * jnp.exp(-(distance**2) / (4 * variance)) / jnp.sqrt(variance)
        roughness = jnp.abs(bend.apply(bend.apply(self.along_price(values))))
        return _BLUR * jnp.sum(jnp.where(near & (gaps.interior > 0), chance * roughness, 0.0))

    def remaining_error(self, values: Array, value: Array) -> Array:
        error = truncation_error(self.problem, value, self.truncation)
        if isinstance(self.problem.assets[0], SmileAsset):
            span, centre = self.span, self.anchor * self._growth(self.problem.expiry, self.timeline.count)
            error += ripple_error(
                self.problem, 0, self.axis, self.along_price(values), centre, span.variance, span.deviation
            )
        return error + self._smearing_error(self.along_price(values)) if self.may_stand_still else error

    def _smearing_error(self, values: Array) -> Array:
        """Bounds the error of upwind differences, where still nodes cannot keep up with a drift.

        They add variance, which rounds off every kink and jump, and refinement can take long to show it.
        The bound is how much today's values bend within that deviation of the spot.
        """
        problem, times = self.problem, self.timeline.times
        nodes, crossed = self.axis.nodes, self.crossed.ravel()
        drifts = jnp.abs(self.drift(times[:-1], times[1:]))
        variances = self.span.variance * safe_divide(jnp.diff(times), problem.expiry)
        if isinstance(problem.assets[0], DiffusionAsset):  # its variance may be low for a while
            variances = problem.variance(times[:-1], times[1:], price=self.anchor)
        on_path = (jnp.abs(nodes[1:] + nodes[:-1]) < 2 * jnp.sum(drifts)) & ~(crossed[1:] & crossed[:-1])
        widest = jnp.max(jnp.where(on_path, jnp.diff(nodes), 0.0))
        added = safe_sqrt(jnp.sum(jnp.maximum(drifts * widest - variances, 0.0)))
        samples = self.anchor * (1 + added * jnp.arange(-2, 3))
        return jnp.sum(jnp.abs(jnp.diff(read_anywhere(values, self.nodes, samples, self.uncrossed), 2)))

    def _stencil(self, stage: Stage, interval: Array) -> Stencil:
        """Gives one stage's Black-Scholes operator, ½·variance·S²·V″ + drift·S·V′, times its weight."""
        start, end, prices = stage.start, stage.end, self.nodes * self._growth(stage.time, interval)
        variance = variance_on(self.problem, start, end, prices, last=self.axis.last)
        if not (self.may_stand_still or is_quanto(self.problem)):
            return self.spacing.stencil(stage.weight * variance)
        drift = self.drift(start, end) + quanto_drift(self.problem, start, end, variance)
        return self.spacing.monotone_stencil(stage.weight * variance, stage.weight * drift)

    def _growth(self, time: ArrayLike, node: ArrayLike) -> Array:
        """Gives the factor by which the nodes' prices have grown since today: 1 if they stand still."""
        return jnp.exp(self.span.moving * (self.problem.carry(0.0, time) + self.drops[node]))

    def _place(self, price: Array | None, otherwise: float) -> Array:
        """Gives the log of a price over the anchor if a node is to stay on it, and else `otherwise`."""
        if price is None:
            return jnp.array(otherwise)
        return jnp.where(self.span.moving == 0, safe_log(price / self.anchor), otherwise)

    def _barrier_places(self, features: Features) -> tuple[Array, Array]:
        """Places the lower and upper barriers. If the spot has crossed one, neither needs a node."""
        lower, upper = self._place(features.lower, -_NOWHERE), self._place(features.upper, _NOWHERE)
        crossed = (lower >= 0) | (upper <= 0)
        return jnp.where(crossed, -_NOWHERE, lower), jnp.where(crossed, _NOWHERE, upper)

    def _focus(self, features: Features, knots: list[Array]) -> Array:
        """Gives the distance from the spot, in log price, within which the nodes are even."""
        deviation, soon = self.span.deviation, focus_share(self.timeline, features.cuts)
        usual = jnp.minimum(deviation, 2.0)
        if not (knots or features.american):
            return soon * usual
        # Against a drift, a boundary's effect fades within variance ÷ drift of it.
        travel = jnp.max(jnp.abs(self.span.path - self.drops))
        focus = usual * jnp.clip(safe_divide(2 * deviation, travel, 1.0), 0.02, soon)
        if not knots:
            return focus
        # Nodes that stand still must also serve the forward on its way to the nearest knot.
        nearest = jnp.min(jnp.abs(jax.lax.stop_gradient(jnp.stack(knots))))
        return jnp.maximum(focus, (1 - self.span.moving) * soon * jnp.minimum(nearest, travel) / 2)
