"""Heston's (1993) stochastic volatility."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, final

from pydantic import Field

from optframe.plugin import (
    Coefficients,
    FactorRange,
    FourierAsset,
    Number,
    Step,
    SteppedAsset,
    TwoFactorAsset,
    jnp,
    numerics,
)

if TYPE_CHECKING:
    from jax import Array

Variance = Annotated[
    float,
    Number(
        0, 100, usual=(0, 4), fitted=(1e-4, 9), too_high="A variance is a volatility squared: 20% is 0.04"
    ),
]


class StochasticVariance(SteppedAsset, TwoFactorAsset, FourierAsset):
    """Heston's variance, which Bates's model shares."""

    initial_variance: Variance = Field(examples=[0.05, 0.1])
    mean_reversion: Annotated[float, Number(0, 1000, fitted=(0.01, 30))] = Field(examples=[1.5, 3.0])
    long_run_variance: Variance = Field(examples=[0.07, 0.04])
    vol_of_vol: Annotated[
        float, Number(0, 10, percent=True, usual=(0, 4), fitted=(0.01, 8), too_high="Was a percentage meant?")
    ] = Field(examples=[0.4, 0.7])
    correlation: Annotated[float, Number(-1, 1, percent=True, fitted=(-0.99, 0.99))] = Field(
        examples=[-0.6, 0.2]
    )

    shock_count: ClassVar[int] = 1
    square_root_factor: ClassVar[bool] = True

    @property
    def _process(self) -> numerics.SquareRootProcess:
        return numerics.SquareRootProcess(self.mean_reversion, self.long_run_variance, self.vol_of_vol)

    def shifted_volatility(self, shift: Array) -> Mapping[str, Any]:
        """Vega is the sensitivity to today's volatility, the square root of `initial_variance`."""
        volatility = numerics.safe_sqrt(self.initial_variance)
        return {"initial_variance": self.initial_variance + shift * (2 * volatility + shift)}

    def cumulant(self, power: Array, start: Array, end: Array) -> Array:
        """Gives log E[(price / forward)^p], on the branch of Albrecher and others (2007).

        It is rearranged so that nothing divides by the vol_of_vol σ. With c = p(p − 1), the pull ξ = κ − ρσp,
        the root d = √(ξ² − σ²c), the memory m = (1 − exp(−d·t))/(d·t) and the bend b = σ²·t·m·c/(2(ξ + d)):

            κθ·t·c/(ξ + d)·(1 − m·ln(1 + b)/b) + v₀·t·m·c/(2(1 + b))
        """
        time, speed, noise = end - start, numerics.at_least(self.mean_reversion, 1e-18), self.vol_of_vol
        convexity, pull = power * (power - 1), speed - self.correlation * noise * power
        root = numerics.complex_sqrt(pull**2 - noise**2 * convexity + 0j)
        settled = numerics.complex_divide(convexity, pull + root)
        memory = numerics.expm1_ratio(-time * root)
        bend = noise**2 * time / 2 * settled * memory
        gathered = settled * (1 - memory * numerics.log1p_ratio(bend))
        # Where the variance barely moves, that keeps too few digits for a sensitivity. This is its limit.
        gathered = jnp.where((speed + noise) * time < 1e-8, time / 4 * convexity, gathered)
        from_level = speed * self.long_run_variance * time * gathered
        from_today = numerics.complex_divide(self.initial_variance * time / 2 * convexity * memory, 1 + bend)
        return from_level + from_today

    def initial_factor(self) -> float:
        return self.initial_variance

    def coefficients(self, price: Array, factor: Array, time: Array) -> Coefficients:
        return Coefficients(
            variance=factor,
            factor_drift=self.mean_reversion * (self.long_run_variance - factor),
            factor_variance=self.vol_of_vol**2 * factor,
            covariance=self.correlation * self.vol_of_vol * factor,
        )

    def factor_range(self, horizon: Array) -> FactorRange:
        return FactorRange(0.0, *self._process.highest_and_usual(self.initial_variance, horizon))

    def initial_state(self) -> float:
        return self.initial_variance

    def shock_correlations(self) -> Sequence[float]:
        return (self.correlation,)

    def step(self, state: Array, start: Array, end: Array, shocks: Array) -> Step:
        """Takes a step in which the next variance has its exact mean and variance, as in Andersen (2008).

        The integrals of v dt and of √v dW over the step are regressed on it. What the regression
        leaves of the second joins the price's own noise.
        """
        process, time = self._process, end - start
        decay, memory = jnp.exp(-self.mean_reversion * time), process.memory(time)
        mean, innovation = process.step(state, time, shocks[0])
        # This is the covariance of the innovation with ∫√v dW.
        covariance = state * time * decay + self.long_run_variance * (memory - time * decay)
        slope = numerics.safe_divide(covariance, process.step_variance(state, time))
        expected = process.mean_integral(state, time)
        integral = expected + memory / (1 + decay) * self.vol_of_vol * innovation
        unexplained = expected - slope * covariance
        variance = (1 - self.correlation**2) * integral + self.correlation**2 * unexplained
        return Step(
            numerics.at_least(mean + self.vol_of_vol * innovation, 0.0),
            self.correlation * slope * innovation - integral / 2,
            numerics.at_least(variance, 0.0),
        )


@final
class Heston(StochasticVariance):
    """The price's variance v follows dv = mean_reversion·(long_run_variance − v) dt + vol_of_vol·√v dW."""

    kind: Literal["heston"] = "heston"

    def simpler_limit(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        constant = {"vol_of_vol": 0.0, "long_run_variance": self.initial_variance}
        return constant, {"kind": "gbm", "volatility": self.initial_variance**0.5}
