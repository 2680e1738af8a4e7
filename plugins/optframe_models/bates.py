"""Bates's (1996) model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, final

from optframe.plugin import Asset
from optframe_models.heston import StochasticVariance
from optframe_models.merton import LognormalJumps

if TYPE_CHECKING:
    from jax import Array


@final
class Bates(LognormalJumps, StochasticVariance):
    """Heston's stochastic variance with Merton's jumps."""

    kind: Literal["bates"] = "bates"

    def simpler_limit(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        shared = StochasticVariance.model_fields.keys() - Asset.model_fields.keys()
        return {"jump_intensity": 0.0}, {"kind": "heston", **{name: getattr(self, name) for name in shared}}

    def cumulant(self, power: Array, start: Array, end: Array) -> Array:
        return super().cumulant(power, start, end) + self.jump_cumulant(power, start, end)
