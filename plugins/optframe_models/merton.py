"""Merton's (1976) jump diffusion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, final

from pydantic import Field

from optframe.plugin import FourierAsset, Jump, JumpAsset, Number, Step, Volatility, jnp, numerics

if TYPE_CHECKING:
    from jax import Array

_PERCENTAGE = 'Was a percentage meant? Write 0.1 or "10%" for ten percent'


class LognormalJumps(JumpAsset):
    """Merton's jumps, which Bates's model shares. They arrive at random, and are normal in the log price."""

    jump_intensity: Annotated[float, Number(0, 1000, fitted=(0, 20))] = Field(examples=[0.5, 2.0])
    jump_mean: Annotated[
        float,
        Number(
            -10, 3, percent=True, usual=(-1, 1), fitted=(-1, 0.5), too_low=_PERCENTAGE, too_high=_PERCENTAGE
        ),
    ] = Field(examples=[-0.12, 0.05])
    jump_volatility: Annotated[
        float, Number(0, 3, percent=True, usual=(0, 1), fitted=(0.005, 1), too_high=_PERCENTAGE)
    ] = Field(examples=[0.1, 0.2])

    def jump(self, start: Array, end: Array, shocks: Array, horizon: Array) -> Jump:
        """Draws the number of jumps from the first shock, and their total log size from the second."""
        count, weight = numerics.poisson(self.jump_intensity, end - start, shocks[0], horizon)
        return Jump(count * self.jump_mean + jnp.sqrt(count) * self.jump_volatility * shocks[1], weight)

    def jump_drift(self, start: Array, end: Array) -> Array:
        return -self._uncompensated(1.0, end - start)

    def jump_cumulant(self, power: Array, start: Array, end: Array) -> Array:
        """Gives the part of the cumulant that the jumps and their drift add."""
        return self._uncompensated(power, end - start) + power * self.jump_drift(start, end)

    def _uncompensated(self, power: Array | float, time: Array) -> Array:
        """Gives the jumps' cumulant without their drift: λt·(exp(pμ + p²δ²/2) − 1), for sizes N(μ, δ²)."""
        one_jump = power * self.jump_mean + (power * self.jump_volatility) ** 2 / 2
        return self.jump_intensity * time * jnp.expm1(one_jump)


@final
class Merton(LognormalJumps, FourierAsset):
    """Geometric Brownian motion with `jump_intensity` jumps a year, each normal in the log price."""

    kind: Literal["merton"] = "merton"
    volatility: Volatility

    exact_steps: ClassVar[bool] = True

    def shifted_volatility(self, shift: Array) -> Mapping[str, Any]:
        return {"volatility": self.volatility + shift}

    def simpler_limit(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        return {"jump_intensity": 0.0}, {"kind": "gbm", "volatility": self.volatility}

    def step(self, state: Any, start: Array, end: Array, shocks: Array) -> Step:
        variance = self.volatility**2 * (end - start)
        return Step(state, -variance / 2, variance)

    def cumulant(self, power: Array, start: Array, end: Array) -> Array:
        diffusion = self.volatility**2 * (end - start) * power * (power - 1) / 2
        return diffusion + self.jump_cumulant(power, start, end)
