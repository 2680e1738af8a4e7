"""The Hull-White (1990) short rate.

The rate is x plus a function of time, where dx = −a·x dt + σ dW from x = 0. The core chooses that
function so that the zero curve is repriced. Everything here follows from B(t) = (1 − exp(−a·t))/a,
the duration of a bond with t years to run, and from the integrals of B and of B².
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, final

from pydantic import Field

from optframe.plugin import FactorRange, GaussianRate, Number, ZeroCurve, jnp, numerics

if TYPE_CHECKING:
    from jax import Array

_DEVIATIONS = 6.0
_LEAST_RANGE = 1e-3
_ABSOLUTE = 'It is the volatility of the rate itself: write 0.01 or "1%" for 100 basis points a year'


@final
class HullWhite(ZeroCurve, GaussianRate):
    """A normal short rate that reverts at `mean_reversion`, and fits the zero curve exactly."""

    kind: Literal["hull-white"] = "hull-white"
    mean_reversion: Annotated[float, Number(0, 1000)] = Field(examples=[0.1, 0.5])
    volatility: Annotated[float, Number(0, 1, percent=True, usual=(0, 0.1), too_high=_ABSOLUTE)] = Field(
        examples=[0.015, 0.03]
    )

    shock_count: ClassVar[int] = 2
    exact_steps: ClassVar[bool] = True

    def simpler_limit(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        return {"volatility": 0.0}, {"kind": "curve", "times": self.times, "zero_rates": self.zero_rates}

    def initial_factor(self) -> float:
        return 0.0

    def bond(self, length: Array) -> tuple[Array, Array]:
        """Gives the level −½·σ²·∫B² dt and the slope B of a bond worth exp(−level − slope·x)."""
        return -self.bond_risk(length)[1] / 2, self._duration(length)

    def bond_risk(self, length: Array) -> tuple[Array, Array]:
        """Gives σ·∫B dt and σ²·∫B² dt over `length` years: a bond's volatility and variance, integrated."""
        mean, mean_square = self._duration_moments(length)
        return self.volatility * length**2 * mean, self.volatility**2 * length**3 * mean_square

    def coefficients(self, factor: Array) -> tuple[Array, Array]:
        return -self.mean_reversion * factor, self.volatility * jnp.ones_like(factor)

    def factor_range(self, horizon: Array) -> FactorRange:
        deviation = self.volatility * numerics.safe_sqrt(self._duration(2 * horizon) / 2)
        # Measured in bonds, x drifts down by as much as this.
        fall = (self.volatility * self._duration(horizon)) ** 2 / 2
        reach = _DEVIATIONS * deviation + fall + _LEAST_RANGE
        return FactorRange(-reach, reach, 0.0)

    def step(self, factor: Array, length: Array, shocks: Array) -> tuple[Array, Array]:
        """Gives the next x and ∫x dt over the step, both exactly.

        The first shock is the step's Brownian increment, and the second is the rest of ∫x dt.
        """
        mean, mean_square = self._duration_moments(length)
        scale = self.volatility * numerics.safe_sqrt(length)
        innovation = scale * length * (mean * shocks[0] + jnp.sqrt(mean_square - mean**2) * shocks[1])
        integral = factor * self._duration(length) + innovation
        return factor - self.mean_reversion * integral + scale * shocks[0], integral

    def mean_integral(self, length: Array) -> Array:
        return jnp.zeros_like(length)

    def cumulant(self, lengths: Array, weights: Array) -> Array:
        """Gives half the variance of ∫ weight·x dt, summed backward through the intervals."""
        from jax.lax import scan

        def earlier(later: tuple[Array, Array], interval: tuple[Array, Array]) -> tuple[Any, None]:
            # A shock t years before the interval's end moves the sum by slope + excess·B(t).
            (variance, slope), (length, weight) = later, interval
            excess = weight - self.mean_reversion * slope
            first, second = self.bond_risk(length)
            own = self.volatility * slope
            variance += own**2 * length + 2 * own * excess * first + excess**2 * second
            return (variance, slope + excess * self._duration(length)), None

        zero = jnp.zeros_like(weights[0])
        (variance, _), _ = scan(earlier, (zero, zero), (lengths, weights), reverse=True)
        return variance / 2

    def _duration(self, length: Array) -> Array:
        return length * numerics.expm1_ratio(-self.mean_reversion * length)

    def _duration_moments(self, length: Array) -> tuple[Array, Array]:
        """Gives the means of B(t)/length and of its square, for t up to `length`: ½ and ⅓ if a = 0."""
        pull = jnp.asarray(self.mean_reversion * length)
        # The closed forms lose their digits when the pull is small, and there the series are exact.
        small = pull < 0.25
        near, far = jnp.where(small, -pull, 0.0), jnp.where(small, 1.0, pull)
        mean = sum(near**n / math.factorial(n + 2) for n in range(11))
        mean_square = sum(near**n * ((2 ** (n + 2) - 2) / math.factorial(n + 3)) for n in range(13))
        return (
            jnp.where(small, mean, (far + jnp.expm1(-far)) / far**2),
            jnp.where(small, mean_square, (far + 2 * jnp.expm1(-far) - jnp.expm1(-2 * far) / 2) / far**3),
        )
