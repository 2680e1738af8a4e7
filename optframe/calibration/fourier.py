"""Prices all of a chain's options, and their derivatives to a model's parameters, from its cumulant.

By Lewis's (2001) formula a call on a forward of 1 is worth

    1 − e^(k/2)/π · ∫ Re[e^(−iuk) · E S^(1/2 + iu)] / (u² + 1/4) du   over u > 0.

We integrate only the difference from Black's model at the money. That has no poles at ±i/2, so the
trapezoid rule converges exponentially. Its nodes do not depend on the parameters, so the sines and cosines
are worked out once. The nodes come in strides of equal length, and the rule stops at the first stride
past which nothing is left of the integrand. A model without diffusion may have something left at the last
stride. Its integrand is then faded out, since a sudden end would leave ripples over every strike.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import erfc

from optframe.calibration.parameters import Parameters
from optframe.implied.pairs import Indices
from optframe.implied.smiles import Floats, time_value
from optframe.numerics.complex_functions import complex_exp
from optframe.pricing.programs import compiled
from optframe.pricing.threads import in_parallel
from optframe.spec.assets import FourierAsset

Complexes = NDArray[np.complex128]

_STRIDE = 24  # nodes
_MOST_STRIDES, _ROUGH_STRIDES = 32, 8
_CALL = 768  # nodes in a call of a compiled program
_NOTHING = 1e-11  # of the forward
_FADES_AT, _FADES_OVER = 0.75, 0.08  # as shares of the nodes
# The rule repeats the smile with this period in log-moneyness: so many deviations, or widest quotes.
_DEVIATIONS, _WIDEST = 45.0, 3.0


class Strip:
    """Options of one expiry that share their nodes. `deviation` is about that at the money."""

    def __init__(self, years: float, deviation: float, moneyness: Floats) -> None:
        self.years, self.deviation = years, deviation
        self.step = 2 * np.pi / max(_DEVIATIONS * deviation, _WIDEST * np.abs(moneyness).max())
        self._black = time_value(moneyness, np.array(deviation))
        # A node's e^(−iuk) is that of its stride's start, times that of its place in the stride.
        angles = -1j * self.step * moneyness
        first = np.exp((moneyness + angles) / 2)[:, None]  # e^(k/2), and the first node's half step
        self._of_strides = np.vander(np.exp(angles * _STRIDE), _MOST_STRIDES, increasing=True)
        self._of_places = first * np.vander(np.exp(angles), _STRIDE, increasing=True)

    def values(self, terms: Complexes) -> Floats:
        """Sums the integral, giving a row for each option: its time value, then its derivatives.

        `terms` is the weighted integrand without e^(−iuk), with a row for each node and the same columns.
        """
        strides = len(terms) // _STRIDE
        by_stride = self._of_places @ terms.reshape(strides, _STRIDE, -1)
        values: Floats = (self._of_strides[:, None, :strides] @ by_stride.swapaxes(0, 1))[:, 0].real
        values[:, 0] += self._black
        return values


class Transform:
    """Prices strips under one model. A `rough` one has few nodes, and errs a little at high vol_of_vol."""

    def __init__(
        self, parameters: Parameters, spot: float, strips: Sequence[Strip], rough: bool = False
    ) -> None:
        self._model, self._spot = (parameters.model, parameters.names), np.float64(spot)
        self._strips, self._rough = strips, rough
        self._times, self._deviations, self._steps = np.array(
            [(strip.years, strip.deviation, strip.step) for strip in strips]
        ).T

    def values(self, parameters: Floats, derivatives: bool) -> Floats:
        """Gives the rows of `Strip.values` for each strip in turn, with or without the derivatives."""
        strides = np.full(len(self._strips), _ROUGH_STRIDES) if self._rough else self._strides(parameters)
        counts = _STRIDE * strides
        owners = np.repeat(np.arange(len(counts)), counts)
        places = np.concatenate([np.arange(count) for count in counts]) + 0.5
        nodes = self._steps[owners] * places
        weights = self._steps[owners] / (nodes**2 + 0.25) / np.pi
        cut_short = (self._rough | (strides == _MOST_STRIDES))[owners]
        weights[cut_short] *= erfc(((places / counts[owners])[cut_short] - _FADES_AT) / _FADES_OVER) / 2
        gaps = self._at(_gaps_and_derivatives if derivatives else _gaps, parameters, owners, nodes)
        terms = np.split(gaps * weights[:, None], np.cumsum(counts[:-1]))
        return np.concatenate([strip.values(own) for strip, own in zip(self._strips, terms, strict=True)])

    def _strides(self, parameters: Floats) -> Indices:
        """Counts the strides that each strip needs. Past a node u, the integral is at most gap/(πu)."""
        ends = np.outer(self._steps, _STRIDE * np.arange(1.0, _MOST_STRIDES))
        owners = np.repeat(np.arange(len(ends)), _MOST_STRIDES - 1)
        gaps = np.abs(self._at(_gaps, parameters, owners, ends.ravel())).reshape(ends.shape)
        following = np.where(gaps > _NOTHING * np.pi * ends, np.arange(2, _MOST_STRIDES + 1), 1)
        strides: Indices = following.max(axis=1)
        return strides

    def _at(
        self, gaps: Callable[..., Array], parameters: Floats, owners: Indices, nodes: Floats
    ) -> Complexes:
        """Evaluates `gaps` at the nodes, in calls of one size. `owners` gives each node's strip."""
        program = compiled(gaps, *self._model, effort="long-arrays")
        times, deviations = self._times[owners], self._deviations[owners]

        def run(call: Indices) -> Complexes:
            return np.asarray(program(parameters, self._spot, times[call], deviations[call], nodes[call]))

        calls = np.resize(np.arange(len(nodes)), (-(-len(nodes) // _CALL), _CALL))
        return np.concatenate(in_parallel(run, list(calls)))[: len(nodes)]


def _gaps(
    model: type[FourierAsset],
    names: tuple[str, ...],
    parameters: Array,
    spot: Array,
    times: Array,
    deviations: Array,
    nodes: Array,
) -> Array:
    """Gives Black's E S^(1/2 + iu) less the model's at each node u, with shape (nodes, 1)."""
    asset = model.model_construct(None, spot=spot, **dict(zip(names, parameters, strict=True)))
    black = jnp.exp(-(deviations**2) * (nodes**2 + 0.25) / 2)
    return (black - complex_exp(asset.cumulant(0.5 + 1j * nodes, jnp.zeros(()), times)))[:, None]


def _gaps_and_derivatives(
    model: type[FourierAsset], names: tuple[str, ...], parameters: Array, *places: Array
) -> Array:
    """Gives `_gaps` and then its derivative to each parameter, with shape (nodes, 1 + parameters)."""

    def twice(values: Array) -> tuple[Array, Array]:
        found = _gaps(model, names, values, *places)
        return found[:, 0], found

    derivatives, gaps = jax.jacfwd(twice, has_aux=True)(parameters)
    return jnp.hstack([gaps, derivatives])
