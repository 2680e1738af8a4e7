"""Prices all of a chain's options, and their derivatives to a model's parameters, from its cumulant.

By Lewis's (2001) formula a call on a forward of 1 is worth

    1 − e^(k/2)/π · ∫ Re[e^(−iuk) · E S^(1/2 + iu)] / (u² + 1/4) du   over u > 0.

We integrate only the difference from Black's model at the money. That has no poles at ±i/2, so the
trapezoid rule converges exponentially. Its nodes do not depend on the parameters, so the sines and cosines
are worked out once, and a fit's every step is one small compiled program and a matrix product an expiry.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.implied.smiles import Floats, time_value
from optframe.numerics.complex_functions import complex_exp
from optframe.pricing.programs import compiled
from optframe.registry import REGISTRY

_NODES = 768  # for an expiry, and for a call of the one compiled program
_STRIDE = 24
# The rule repeats the smile with this period in log-moneyness: so many deviations, or widest quotes.
_DEVIATIONS, _WIDEST = 45.0, 3.0


class Transform:
    """For one model, and expiries that each have a deviation at the money and a widest log-moneyness."""

    def __init__(
        self,
        kind: str,
        names: tuple[str, ...],
        times: Floats,
        deviations: Floats,
        widest: Floats,
        rough: bool = False,
    ) -> None:
        """A `rough` one has a quarter of the nodes. It is a little wrong at a high vol_of_vol."""
        self._moments, self._times, self._deviations = (
            compiled(_moments, kind, names),
            times,
            deviations,
        )
        self._count = _NODES // 4 if rough else _NODES
        self._steps = 2 * np.pi / np.maximum(_DEVIATIONS * deviations, _WIDEST * widest)
        self._nodes = np.outer(self._steps, np.arange(self._count) + 0.5)
        self._weights = self._steps[:, None] / (self._nodes**2 + 0.25) / np.pi
        self._black = np.exp(-(deviations[:, None] ** 2) * (self._nodes**2 + 0.25) / 2)

    def waves(self, expiry: int, moneyness: Floats) -> Floats:
        """What `values` needs of those options: a row for each, with a cosine and a sine for each node."""
        # The nodes are even, so a few sines give all the others by the sums of their angles.
        angles = 1j * self._steps[expiry] * moneyness[:, None]
        strides = np.exp(moneyness[:, None] / 2 + angles * np.arange(0, self._count, _STRIDE))
        waves = strides[:, :, None] * np.exp(angles * (np.arange(_STRIDE) + 0.5))[:, None]
        parts: Floats = waves.reshape(len(moneyness), self._count).view(np.float64)
        return parts

    def integrands(self, parameters: Floats) -> Floats:
        """(expiries, 2 × nodes, 1 + parameters): Black's moments less the model's, and their derivatives."""
        count = self._nodes.size
        blocks = np.resize(np.arange(count), (-(-count // _NODES), _NODES))
        times, nodes = np.repeat(self._times, self._count), self._nodes.ravel()
        moments = [self._moments(parameters, times[block], nodes[block]) for block in blocks]
        gaps = -np.concatenate(moments)[:count]
        gaps[:, 0, 0] += self._black.ravel()
        integrands: Floats = gaps * self._weights.reshape(-1, 1, 1)
        return integrands.reshape(len(self._times), 2 * self._count, -1)

    def values(self, expiry: int, moneyness: Floats, waves: Floats, integrands: Floats) -> Floats:
        """A row for each option: its time value, and then that value's derivatives."""
        values: Floats = waves @ integrands[expiry]
        values[:, 0] += time_value(moneyness, self._deviations[expiry])
        return values


def _moments(kind: str, names: tuple[str, ...], parameters: Array, times: Array, nodes: Array) -> Array:
    def moments(values: Array) -> tuple[Array, Array]:
        model: Any = REGISTRY.find("dynamics", kind)
        asset = model.model_construct(**dict(zip(names, values, strict=True)))
        found = complex_exp(asset.cumulant(0.5 + 1j * nodes, 0.0, times))
        parts = jnp.stack([found.real, found.imag], axis=1)
        return parts, parts

    derivatives, values = jax.jacfwd(moments, has_aux=True)(parameters)
    return jnp.concatenate([values[..., None], derivatives], axis=-1)
