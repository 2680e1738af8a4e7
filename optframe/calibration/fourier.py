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
from optframe.pricing.programs import compiled
from optframe.registry import REGISTRY

_NODES = 768
_EXPIRIES_A_BLOCK = 4  # one shape for every chain, and so one compiled program
# The rule repeats the smile with this period in log-moneyness: so many deviations, or widest quotes.
_DEVIATIONS, _WIDEST = 45.0, 3.0


class Transform:
    """For one model, and expiries that each have a deviation at the money and a widest log-moneyness."""

    def __init__(
        self, kind: str, names: tuple[str, ...], times: Floats, deviations: Floats, widest: Floats
    ) -> None:
        self._moments, self._times, self._deviations = compiled(_moments, kind, names), times, deviations
        steps = 2 * np.pi / np.maximum(_DEVIATIONS * deviations, _WIDEST * widest)[:, None]
        self._nodes = steps * (np.arange(_NODES) + 0.5)
        self._weights = steps / (self._nodes**2 + 0.25) / np.pi
        self._black = np.exp(-(deviations[:, None] ** 2) * (self._nodes**2 + 0.25) / 2)

    def waves(self, expiry: int, moneyness: Floats) -> Floats:
        """What `values` needs of those options: a row of cosines and then sines for each."""
        angles = np.outer(moneyness, self._nodes[expiry])
        weights = np.outer(np.exp(moneyness / 2), self._weights[expiry])
        return np.hstack([weights * np.cos(angles), weights * np.sin(angles)])

    def integrands(self, parameters: Floats) -> Floats:
        """(expiries, 2 × nodes, 1 + parameters): Black's moments less the model's, and their derivatives."""
        count, blocks = len(self._times), []
        for start in range(0, count, _EXPIRIES_A_BLOCK):
            rows = np.resize(np.arange(start, count), _EXPIRIES_A_BLOCK)
            blocks.append(np.asarray(self._moments(parameters, self._times[rows], self._nodes[rows])))
        integrands: Floats = -np.concatenate(blocks)[:count]
        integrands[:, :_NODES, 0] += self._black
        return integrands

    def values(self, expiry: int, moneyness: Floats, waves: Floats, integrands: Floats) -> Floats:
        """A row for each option: its time value, and then that value's derivatives."""
        values: Floats = waves @ integrands[expiry]
        values[:, 0] += time_value(moneyness, self._deviations[expiry])
        return values


def _moments(kind: str, names: tuple[str, ...], parameters: Array, times: Array, nodes: Array) -> Array:
    def moments(values: Array) -> tuple[Array, Array]:
        model: Any = REGISTRY.find("dynamics", kind)
        asset = model.model_construct(**dict(zip(names, values, strict=True)))
        found = jnp.exp(asset.cumulant(0.5 + 1j * nodes, 0.0, times[:, None]))
        parts = jnp.concatenate([found.real, found.imag], axis=1)
        return parts, parts

    derivatives, values = jax.jacfwd(moments, has_aux=True)(parameters)
    return jnp.concatenate([values[..., None], derivatives], axis=-1)
