"""The Cox-Ingersoll-Ross short rate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, final

from optframe.lazy import jnp, numerics
from optframe.spec.dynamics import FactorRange
from optframe.spec.model import built_in
from optframe.spec.numbers import NonNegativeRate, Number
from optframe.spec.rates import FourierRate

if TYPE_CHECKING:
    from jax import Array

    from optframe.numerics import SquareRootProcess


@built_in
@final
class CIR(FourierRate):
    """dr = mean_reversion·(long_run − r) dt + volatility·√r dW (Cox, Ingersoll and Ross, 1985)."""

    kind: Literal["cir"] = "cir"
    initial: NonNegativeRate
    mean_reversion: Annotated[float, Number(0, 1000)]
    long_run: NonNegativeRate
    volatility: Annotated[
        float, Number(0, 10, percent=True, usual=(0, 2), too_high="Was a percentage meant?")
    ]

    square_root_factor: ClassVar[bool] = True

    @property
    def _process(self) -> SquareRootProcess:
        return numerics.SquareRootProcess(self.mean_reversion, self.long_run, self.volatility)

    def shifted(self, shift: Array) -> Mapping[str, Any]:
        return {"initial": self.initial + shift}

    def initial_factor(self) -> float:
        return self.initial

    def bond(self, length: Array) -> tuple[Array, Array]:
        return numerics.cir_bond(self.mean_reversion, self.long_run, self.volatility, length)

    def coefficients(self, factor: Array) -> tuple[Array, Array]:
        return self.mean_reversion * (self.long_run - factor), self.volatility * numerics.safe_sqrt(factor)

    def factor_range(self, horizon: Array) -> FactorRange:
        return FactorRange(0.0, *self._process.highest_and_usual(self.initial, horizon))

    def step(self, factor: Array, length: Array, shocks: Array) -> tuple[Array, Array]:
        process, reversion = self._process, self.mean_reversion * length
        mean, innovation = process.step(factor, length, shocks[0])
        # The integral takes this share of the next rate's innovation. It makes the innovation's whole effect
        # on the integral, then and later, exact however strong the mean reversion is. A short step's is ½.
        floored = jnp.maximum(reversion, 1e-5)
        exact_share = (numerics.expm1_ratio(-2 * floored) ** -0.5 - 1) / floored
        share = jnp.where(reversion > 1e-5, exact_share, 0.5 + reversion / 12)
        change = self.volatility * innovation
        integral = process.mean_integral(factor, length) + share * length * change
        return numerics.at_least(mean + change, 0.0), integral

    def step_order(self) -> Array:
        """The order of a simulation's bias, which falls from 2 toward ½ as the rate is more often at zero."""
        feller = numerics.safe_divide(self.mean_reversion * self.long_run, self.volatility**2, 1.0)
        return 0.5 + 1.5 * jnp.minimum(feller, 1.0)

    def mean_integral(self, length: Array) -> Array:
        return self._process.mean_integral(self.initial, length)

    def cumulant(self, lengths: Array, weights: Array) -> Array:
        """log E[exp(−∫ weight·r dt)] = −level − slope·r₀, over consecutive intervals from today.

        Level and slope start from 0 at the end. With τ running backward, mean reversion κ and long run θ,

            d slope/dτ = weight − κ·slope − ½σ²·slope²,    d level/dτ = κ·θ·slope

        This Riccati equation is solved exactly on each interval, the last first. Nothing divides by the
        volatility, and with decaying exponentials the logarithm stays on one branch.
        """
        from jax.lax import scan

        speed, half_variance = numerics.at_least(self.mean_reversion, 1e-18), self.volatility**2 / 2

        def earlier(later: tuple[Array, Array], interval: tuple[Array, Array]) -> tuple[Any, None]:
            (level, slope), (length, weight) = later, interval
            root = jnp.sqrt(speed**2 + 4 * half_variance * weight)
            steady_slope = 2 * weight / (root + speed)  # where d slope/dτ is 0
            decayed = length * numerics.expm1_ratio(-root * length)
            excess = (slope - steady_slope) * decayed
            slope_integral = steady_slope * length + excess * numerics.log1p_ratio(half_variance * excess)
            # Where the rate barely moves, that sum keeps too few digits for a sensitivity. This is its limit.
            still = (speed + self.volatility) * length < 1e-8
            slope_integral = jnp.where(still, length * (slope + weight * length / 2), slope_integral)
            carried = slope * (1 + (half_variance * steady_slope - root) * decayed)
            slope = (carried + weight * decayed) / (1 + half_variance * excess)
            return (level + speed * self.long_run * slope_integral, slope), None

        zero = jnp.zeros_like(weights[0])
        (level, slope), _ = scan(earlier, (zero, zero), (lengths, weights), reverse=True)
        return -level - slope * self.initial
