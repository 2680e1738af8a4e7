"""Two assets, on a grid in log prices that drifts with them.

The second axis is sheared along the first, which takes correlation out of the cross term and
leaves a grid that still fits the prices at ±1. The edges keep the payoff at their own prices.
"""

import jax
import jax.numpy as jnp
from jax import Array

from optframe import BestOf, WorstOf
from optframe.numerics import at_least, safe_divide, safe_sqrt
from optframe.plugin import LognormalAsset, Problem, SmileAsset
from optframe_fd.axis import Axis, read, read_plane, stretched_axis
from optframe_fd.concentration import focus_share
from optframe_fd.diffusion import quanto_drift, variance_on
from optframe_fd.features import features_of
from optframe_fd.mesh import Mesh, is_american, is_vanilla
from optframe_fd.plane import Operator, Plane
from optframe_fd.reach import (
    DEVIATIONS,
    central_variance,
    contract_size,
    least_deviation,
    left_by_dividends,
    reach,
    truncation_error,
)
from optframe_fd.ripples import ripple_error
from optframe_fd.space import extended
from optframe_fd.stencils import cross_weight, spacing
from optframe_fd.stepping import Stepping

_DEVIATIONS = 5.0
_TRUNCATION = 1e-8
_FOCUS = 2.0
_LEAST_SPOT = 1e-6  # of the largest spot or strike
_CROSSING_JUMPS = 0.05  # scales the error where two breaks meet and one may be a jump


class Pair(Plane):
    """The axes are u = x₀ − ridge·x₁ and v = x₁ − shear·u, where x are the log prices less their drift.

    The assets may be swapped first.
    """

    implicitness = 0.4

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.problem, self.timeline = problem, problem.timeline(pillars=True)
        self.stepping = Stepping(problem, self.timeline, mesh, is_american(problem) or not mesh.implicit)
        self.lognormal = all(isinstance(asset, LognormalAsset) for asset in problem.assets)
        self.peaked = mesh.program.ridge  # the line of equal prices must then lie on nodes
        fixed, features = problem.map(jax.lax.stop_gradient), features_of(problem, self.timeline)
        points = jax.lax.stop_gradient(jnp.array(features.levels, float))
        largest = jnp.max(jnp.append(fixed.spots, jnp.abs(points)))
        self.anchors = jnp.maximum(fixed.spots, _LEAST_SPOT * jnp.where(largest > 0, largest, 1.0))
        self.variance_rates = [
            safe_divide(central_variance(fixed, self.anchors[k], k), fixed.expiry) for k in range(2)
        ]

        covariance = self._extent(fixed)
        widest = safe_sqrt(jnp.maximum(covariance[0], covariance[1]))
        drifts = [self._drift(fixed, fixed.expiry, asset) for asset in range(2)]
        centre = fixed.combined([self.anchors[asset] * jnp.exp(drifts[asset]) for asset in range(2)])
        least = jnp.clip(widest, least_deviation((centre - points) / (largest + 1e-60)), 1e-3) / 20
        self.shear, self.swapped = jnp.zeros(()), jnp.array(False)
        if self.lognormal and not self.peaked:
            # The first axis's delta is a difference of two slopes, so it goes to the asset that moves more.
            self.swapped = covariance[1] * self.anchors[1] ** 2 > covariance[0] * self.anchors[0] ** 2
        if self.lognormal:
            self.shear = _shear(*self._on_axes(*covariance), least, keep_some=mesh.implicit)
        deviations = [jnp.maximum(safe_sqrt(x), least) for x in self._on_axes(*covariance)[:2]]
        self.drops = [jnp.log(left_by_dividends(fixed, self.timeline, self.anchors[k], k)) for k in range(2)]
        if problem.dividend_count:  # cash is a larger share of a lower price, which spreads the prices out
            lost = -(self.drops[0][-1] + self.drops[1][-1])
            spread = lost * (2 * widest * (1 + jnp.abs(self.shear)) + self.peaked / _DEVIATIONS)
            deviations = [jnp.hypot(each, spread) for each in deviations]
        count = _DEVIATIONS + jnp.maximum(*features.growth) * widest
        focus = _FOCUS * focus_share(self.timeline, features.cuts)

        low, high, knots = -count * deviations[0], count * deviations[0], []
        self.still = jnp.zeros(())  # 1 if the first axis stands still, to keep a node on the ridge
        if self.peaked:
            equal, apart = jnp.log(self.anchors[1] / self.anchors[0]), drifts[0] - drifts[1]
            still = (equal > low + jnp.minimum(apart, 0)) & (equal < high + jnp.maximum(apart, 0))
            self.still, knots = jnp.where(still, 1.0, 0.0), [jnp.where(still, equal, 1e3)]
            low += 1.5 * self.still * jnp.minimum(apart, 0)
            high += 1.5 * self.still * jnp.maximum(apart, 0)
        self.axes: tuple[Axis, Axis] = (
            stretched_axis(low, high, focus * deviations[0], mesh, knots),
            stretched_axis(-count * deviations[1], count * deviations[1], focus * deviations[1], mesh),
        )
        self.shape = (len(self.axes[0].nodes), len(self.axes[1].nodes))
        if self.peaked:
            self.ridge = ((jnp.arange(self.shape[0]) == self.axes[0].knots[0]) & (self.still > 0))[:, None]
        self.spacings = [
            spacing(axis.nodes, axis.last, shape=shape)
            for axis, shape in zip(self.axes, ((-1, 1), (1, -1)), strict=True)
        ]

    def operator(self, start: Array, end: Array, interval: Array) -> Operator:
        problem, (along_u, along_v) = self.problem, self.spacings
        drifts = [jnp.zeros(()), jnp.zeros(())]
        if self.lognormal:
            matrix = problem.covariance(end) - problem.covariance(start)
            covariance = matrix[0, 0], matrix[1, 1], matrix[0, 1]
        else:
            prices = self.prices((start + end) / 2, interval)
            own = [variance_on(problem, start, end, prices[asset], asset, axis=asset) for asset in range(2)]
            covariance = own[0], own[1], problem.correlation[0, 1] * safe_sqrt(own[0] * own[1])
            drifts = [
                (self.variance_rates[k] * (end - start) - own[k]) / 2
                + quanto_drift(problem, start, end, own[k], k)
                for k in range(2)
            ]
        first, second, cross = self._on_axes(*covariance)
        drift = drifts[0] - self.peaked * drifts[1] + self._lag(end) - self._lag(start)
        return Operator(
            along_u.monotone_stencil(first, drift),
            along_v.monotone_stencil(at_least(second, 0.0), drifts[1]),
            cross * cross_weight(along_u, along_v),
            (self.axes[0].last, self.axes[1].last),
        )

    def prices(self, time: Array, node: Array) -> list[Array]:
        u, second = self.axes[0].nodes[:, None] - self._lag(time), jnp.exp(self.axes[1].nodes)[None]
        second = second * jnp.exp(self.shear * u) if self.lognormal else second
        first, second = self._in_order(jnp.exp(u) * (second if self.peaked else 1.0), second)
        starts = self._centres(time, node)
        return [starts[0] * first, starts[1] * second]

    def before_dividend(self, values: Array, node: Array, across_barriers: Array) -> Array:
        time, amounts = self.timeline.times[node], self.timeline.dividends[node]
        before, centres = self.prices(time, node - 1), self._centres(time, node)
        left = [(before[asset] - amounts[asset]) / centres[asset] for asset in range(2)]
        u, v = self._coordinates(*(jnp.log(jnp.where(each > 1e-60, each, 1e-60)) for each in left))
        return read_plane(values, self.axes, (u + self._lag(time), v))

    def at_spot(self, values: Array) -> Array:
        return jnp.add(*self._level_and_extension(values))

    def remaining_error(self, values: Array, value: Array) -> Array:
        """Bounds the truncation error, the extension to a tiny spot, a smile's ripples and the breaks' noise.

        That noise, where two breaks meet, depends on their place in the cell, so refinement sees it only by
        chance. Its size is measured on random contracts.
        """
        problem, cells = self.problem, self.axes[0].last
        error = truncation_error(problem, value, _TRUNCATION) + jnp.abs(self._level_and_extension(values)[1])
        for asset, held in enumerate(problem.assets):
            if isinstance(held, SmileAsset):
                error += self._ripple_error(values, asset)
        if not (problem.has_events or isinstance(problem.combine, BestOf | WorstOf)):
            return error
        deviation = safe_sqrt(jnp.maximum(*self.variance_rates) * problem.expiry)
        noise = jnp.minimum(8 * deviation, 2.0) / cells**3
        if not is_vanilla(problem) or problem.barrier is not None:
            noise += _CROSSING_JUMPS / cells**2
        return error + noise * jnp.minimum(10 * jnp.abs(value), contract_size(problem))

    def _ripple_error(self, values: Array, asset: int) -> Array:
        """Measures it along that asset's axis, through today's point on the other."""
        own, other, expiry = self.axes[asset], self.axes[1 - asset], self.problem.expiry
        along = read(values if asset else values.T, other.nodes, jnp.zeros(()), other.smooth)
        centre, variance = (
            self._centres(expiry, self.timeline.count)[asset],
            self.variance_rates[asset] * expiry,
        )
        return ripple_error(self.problem, asset, own, along, centre, variance, safe_sqrt(variance) + 1e-8)

    def _level_and_extension(self, values: Array) -> tuple[Array, Array]:
        """Gives the two parts of the value at the spots, as `extended` splits it."""

        def at(spots: Array) -> Array:
            (u, v), (first, second) = self._coordinates(*jnp.log(spots / self.anchors)), self.axes
            return read(read(values.T, second.nodes, v, second.smooth), first.nodes, u, first.smooth)

        return extended(at, self.problem.spots, self.anchors)

    def _centres(self, time: Array, node: Array) -> list[Array]:
        """Gives the two prices at u = v = 0."""
        moves = [
            self._drift(self.problem, time, k) + (1 - self.still) * self.drops[k][node] for k in range(2)
        ]
        return [self.anchors[asset] * jnp.exp(moves[asset]) for asset in range(2)]

    def _coordinates(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Gives u and v, from the logs of the prices over their centres."""
        first, second = self._in_order(first, second)
        u = first - self.peaked * second
        return u, second - self.shear * u

    def _in_order(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Turns a pair from the assets' order to the axes', or back."""
        if not self.lognormal or self.peaked:
            return first, second
        return jnp.where(self.swapped, second, first), jnp.where(self.swapped, first, second)

    def _drift(self, problem: Problem, time: Array, asset: int) -> Array:
        """Gives the drift of the log price, from today to that time, that the grid follows."""
        variance = problem.variance(0.0, time, asset) if self.lognormal else self.variance_rates[asset] * time
        return problem.carry(0.0, time, asset) - variance / 2

    def _lag(self, time: Array) -> Array | float:
        """Gives the drift that the first axis does not follow, so as to stay on the ridge."""
        if not self.peaked:
            return 0.0
        return self.still * (self._drift(self.problem, time, 0) - self._drift(self.problem, time, 1))

    def _on_axes(self, first: Array, second: Array, cross: Array) -> tuple[Array, Array, Array]:
        """Gives the variances and the covariance of u and v, from those of the log prices."""
        first, second = self._in_order(first, second)
        if self.peaked:
            first, cross = first - 2 * cross + second, cross - second
        return first, second - self.shear * (2 * cross - self.shear * first), cross - self.shear * first

    def _extent(self, problem: Problem) -> tuple[Array, Array, Array]:
        """Gives the log prices' two variances and the covariance that the grid must make room for."""
        if self.lognormal:
            matrix = problem.covariance(problem.expiry)
            return matrix[0, 0], matrix[1, 1], matrix[0, 1]
        first, second = (
            jnp.maximum(*reach(problem, self.anchors[asset], jnp.zeros(()), asset)) / DEVIATIONS
            for asset in range(2)
        )
        return first**2, second**2, -first * second


def _shear(first: Array, second: Array, cross: Array, least: Array, keep_some: bool) -> Array:
    """Gives the shear that leaves the axes uncorrelated or, with `keep_some`, correlated by up to 0.71.

    `first`, `second` and `cross` are their variances and covariance before it. `least` floors a deviation.
    """
    first = jnp.maximum(first, least**2)
    spare = safe_sqrt(first * second - cross**2) if keep_some else 0.0
    return jnp.sign(cross) * jnp.maximum(jnp.abs(cross) - spare, 0.0) / first
