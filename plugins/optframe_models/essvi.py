"""The extended SSVI surface (Hendriks and Martini, 2019)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, final

from pydantic import Field

from optframe.plugin import Number, Surface, jnp, numerics

if TYPE_CHECKING:
    from jax import Array


@final
class ESSVI(Surface):
    """Total variance is (θ + ρψk + √((ψk)² + 2ρψkθ + θ²)) / 2, with θ, ψ and ρψ linear in time from zero.

    Past the last time, θ grows at the last implied variance, and ψ and ρ stay as they are.
    """

    kind: Literal["essvi"] = "essvi"
    theta: tuple[Annotated[float, Number(0, 1000, exclusive=True)], ...] = Field(min_length=1)
    rho: tuple[Annotated[float, Number(-1, 1, percent=True)], ...] = Field(min_length=1)
    psi: tuple[Annotated[float, Number(0, 4)], ...] = Field(min_length=1)
    pillar_fields: ClassVar[tuple[str, ...]] = ("times", "theta", "rho", "psi")

    def total_variance(self, moneyness: Array, time: Array) -> Array:
        times, thetas, rhos, psis = map(jnp.asarray, (self.times, self.theta, self.rho, self.psi))
        theta = numerics.accumulated(time, times, thetas, thetas[-1] / times[-1])
        psi = numerics.accumulated(time, times, psis, jnp.zeros(()))
        skew = numerics.accumulated(time, times, rhos * psis, jnp.zeros(())) * moneyness
        return (theta + skew + numerics.safe_sqrt((psi * moneyness) ** 2 + 2 * skew * theta + theta**2)) / 2
