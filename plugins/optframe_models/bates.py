"""Bates's (1996) model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, final

from optframe_models.heston import StochasticVariance
from optframe_models.merton import LognormalJumps

if TYPE_CHECKING:
    from jax import Array


@final
class Bates(LognormalJumps, StochasticVariance):
    """Heston's stochastic variance with Merton's jumps."""

    kind: Literal["bates"] = "bates"

    def cumulant(self, power: Array, start: Array, end: Array) -> Array:
        return super().cumulant(power, start, end) + self.jump_cumulant(power, start, end)
