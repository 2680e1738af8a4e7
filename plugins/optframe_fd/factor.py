"""The spaces of one asset's price and a second factor: its model's own, such as a variance, or a short rate.

No condition is set at either end of the factor. There the drift points inward and is all that is left of the
equation, which holds at a square-root factor's zero whether or not Feller's condition does (Ekström and
Tysk, 2011).
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics import safe_divide, safe_sqrt
from optframe.plugin import FactorRange, LognormalAsset, Problem, ShortRate, TwoFactorAsset
from optframe_fd.axis import read, stretched_axis
from optframe_fd.diffusion import quanto_drift, variance_on
from optframe_fd.line import Line
from optframe_fd.mesh import Mesh, is_american, is_quanto, is_vanilla
from optframe_fd.plane import Operator, Plane
from optframe_fd.reach import contract_size
from optframe_fd.stencils import Spacing, Stencil, cross_weight, spacing
from optframe_fd.stepping import Stepping

# Both are fitted to Heston Europeans like the family `heston-locked` of benchmarks/families.py.
_CELLS_TO_RESOLVE, _BAND_ERROR = 32, 1.2


class FactorAxis:
    """The nodes of the second factor, which runs along the columns of a plane."""

    def __init__(self, extent: FactorRange, square_root: bool, mesh: Mesh) -> None:
        low, high, usual = jax.lax.stop_gradient(tuple(map(jnp.asarray, extent)))
        if square_root:
            # Its square root is near normal, and nodes even in that concentrate toward the low end.
            top = jnp.sqrt(high - low)
            axis = stretched_axis(jnp.zeros(()), top, jnp.maximum(jnp.sqrt(usual - low), top / 10), mesh)
            self.nodes = low + axis.nodes**2
        else:
            axis = stretched_axis(low - usual, high - usual, (high - low) / 6, mesh)
            self.nodes = usual + axis.nodes
        self.last = axis.last
        self.spacing = spacing(self.nodes, axis.last, shape=(1, -1))

    def stencil(self, variance: Array, drift: Array) -> Stencil:
        """Gives central differences inside, and at each end a one-sided difference of the inward drift."""
        lower, upper = self.spacing.stencil(variance, drift)
        index = jnp.arange(len(self.nodes))
        return Stencil(
            jnp.where((index == self.last) & (drift <= 0), -drift / self.spacing.below, lower),
            jnp.where((index == 0) & (drift >= 0), drift / self.spacing.above, upper),
        )


class _LineAndFactor(Plane, Line):
    """A plane with the prices of a `Line` down its rows and a `FactorAxis` across its columns."""

    def __init__(
        self, problem: Problem, mesh: Mesh, model: ShortRate | TwoFactorAsset, extent: FactorRange
    ) -> None:
        self.factor = FactorAxis(extent, model.square_root_factor, mesh.resized(1 / 2))
        self._initial = model.initial_factor()
        super().__init__(problem, mesh.resized(2), self.factor.nodes.shape)
        graded = is_american(problem) or not mesh.implicit or isinstance(model, TwoFactorAsset)
        self.stepping = Stepping(problem, self.timeline, mesh, graded)
        if is_american(problem) and not is_vanilla(problem):
            self.ridge = self.down_rows(self.cornered)

    def along_price(self, values: Array) -> Array:
        return read(values.T, self.factor.nodes, self._initial, (0, self.factor.last))

    def _operator(
        self, length: Array, price: tuple[Any, Any], factor: tuple[Any, Any], covariance: Array
    ) -> Operator:
        """Builds a step's operator. `price` and `factor` each hold a variance and a drift over the step."""
        along_price, (variance, drift) = Spacing(*map(self.down_rows, self.spacing)), price
        if self.may_stand_still:
            # Upwinding wherever the variance is briefly low would cost accuracy, so the usual one decides.
            usual = jax.lax.stop_gradient(self.span.variance * safe_divide(length, self.problem.expiry))
            variance += jnp.maximum(along_price.least_variance(drift) - usual, 0.0)
        return Operator(
            along_price.stencil(variance, drift),
            self.factor.stencil(*factor),
            covariance * cross_weight(along_price, self.factor.spacing),
            (self.axis.last, self.factor.last),
        )


class PriceAndFactor(_LineAndFactor):
    """The space of a model with two factors, such as Heston's."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        asset = problem.assets[0]
        assert isinstance(asset, TwoFactorAsset)
        super().__init__(problem, mesh, asset, problem.factor_range())

    def operator(self, start: Array, end: Array, interval: Array) -> Operator:
        problem, middle, length = self.problem, (start + end) / 2, end - start
        rates = problem.coefficients(self.prices(middle, interval)[0], self.factor.nodes[None], middle)
        variance, factor_drift = rates.variance * length, rates.factor_drift * length
        quanto = quanto_drift(problem, start, end, variance)
        if is_quanto(problem):
            factor_drift += quanto * safe_divide(rates.covariance, rates.variance)
        price = variance, self.drift(start, end) + quanto
        return self._operator(
            length, price, (rates.factor_variance * length, factor_drift), rates.covariance * length
        )

    def remaining_error(self, values: Array, value: Array) -> Array:
        return super().remaining_error(values, value) + self._band_error()

    def _band_error(self) -> Array:
        """Bounds the error of cells that are too wide for the band in which the price and the factor move.

        As their correlation ρ nears ±1, the band narrows with 1 − ρ², and lies across the grid. Until the
        cells resolve it the error is of first order, and two grids may agree though both are wrong. It
        matters as far as the factor's deviation is large beside the factor itself.
        """
        problem, cells = self.problem.map(jax.lax.stop_gradient), self.axis.last
        extent, years = problem.factor_range(), problem.expiry
        rates = problem.coefficients(jax.lax.stop_gradient(self.anchor), extent.usual, years / 2)
        rho_squared = safe_divide(rates.covariance**2, rates.variance * rates.factor_variance)
        unresolved = jnp.maximum(1 - cells * (1 - rho_squared) / _CELLS_TO_RESOLVE, 0.0)
        wildness = safe_divide(rates.factor_variance * years, (2 * (extent.usual - extent.low)) ** 2)
        price_deviation = contract_size(problem) * safe_sqrt(rates.variance * years)
        return _BAND_ERROR * price_deviation / cells * unresolved * jnp.minimum(wildness, 1.0)


class PriceAndRate(_LineAndFactor):
    """The space of a price and a random short rate, in units of the bond that matures at expiry.

    Discounting is then exact. Nodes that move stand for the forward price to expiry, which has no drift
    under that numeraire.
    """

    truncation = 1e-8

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        assert isinstance(problem.rates, ShortRate)
        super().__init__(problem, mesh, problem.rates, problem.rate_range())
        self.rate_factor = self.factor.nodes

    def prices(self, time: Array, node: Array) -> list[Array]:
        return [super().prices(time, node)[0] * self._by_rate(time)]

    def unit(self, time: Array) -> Array:
        level, slope = self.problem.bond(time, self.problem.expiry)
        in_bonds = jnp.exp(jnp.clip(level + slope * self.factor.nodes, -100.0, 100.0))
        return self.problem.discount(self.problem.expiry) * in_bonds

    def before_dividend(
        self, values: Array, node: Array, across_barriers: Array, factor: ArrayLike = 1.0
    ) -> Array:
        by_column = jax.vmap(super().before_dividend, (1, None, None, 0), 1)
        return by_column(values, node, across_barriers, self._by_rate(self.timeline.times[node]))

    def operator(self, start: Array, end: Array, interval: Array) -> Operator:
        """Gives the step's operator under the bond's measure, in which the rate's drift is lower."""
        problem, middle, length, nodes = self.problem, (start + end) / 2, end - start, self.factor.nodes
        if isinstance(problem.assets[0], LognormalAsset):
            own, exposure = problem.variance(start, end), problem.exposure(start, end)
        else:
            own = variance_on(problem, start, end, self.prices(middle, interval)[0])
            exposure = safe_sqrt(own * length)
        duration = problem.bond(middle, problem.expiry)[1]
        drift, volatility = problem.rate_coefficients(nodes, middle)
        rate_variance = volatility**2 * length
        covariance = problem.rate_correlations[0] * volatility * exposure
        # The forward is the price over the bond, so nodes that follow it take on the bond's risk.
        followed, growth = self.span.moving * duration, quanto_drift(problem, start, end, own)
        if self.may_stand_still:  # the step's own bond gives the short rate, but for the factor's drift in it
            level, slope = problem.bond(start, end)
            carry = level + slope * (nodes - drift * length / 2) - problem.yield_integral(start, end)
            growth += (1 - self.span.moving) * (carry - duration * covariance)
        return self._operator(
            length,
            (own + followed * (2 * covariance + duration * rate_variance), growth),
            (rate_variance, drift * length - duration * rate_variance),
            covariance + followed * rate_variance,
        )

    def _by_rate(self, time: Array) -> Array:
        """Gives the factor on each column's moving prices: its bond, over today's forward price of that."""
        return jnp.where(self.span.moving > 0, self.problem.discount(time) / self.unit(time), 1.0)
