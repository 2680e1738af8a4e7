"""The normal quantile from a table. `erf_inv` is a long chain of dependent steps, and takes far longer."""

import functools
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_CELL_BITS = 47  # a float's exponent and the first five bits of its fraction name its cell
_LEAST, _LARGEST = 2.0**-54, 0.5
_FIRST_CELL, _LAST_CELL = (int(np.float64(tail).view(np.int64)) >> _CELL_BITS for tail in (_LEAST, _LARGEST))


def normal_quantile(chance: Array) -> Array:
    """Φ⁻¹, to 1e-10, for float64. At 0 and 1 it is about ∓8.3.

    It is Taylor's series about the middle of the cell that the tail's chance falls in.
    """
    tail = jnp.maximum(jnp.minimum(chance, 1 - chance), _LEAST)
    cell = jax.lax.bitcast_convert_type(tail, jnp.int64) >> _CELL_BITS
    middle = jax.lax.bitcast_convert_type((2 * cell + 1) << _CELL_BITS - 1, jnp.float64)
    place = (cell - _FIRST_CELL).astype(jnp.int32)
    x, density = (
        jnp.asarray(column).at[place].get(mode="clip", wrap_negative_indices=False) for column in _table()
    )
    d = (tail - middle) / density
    lower = x + d * (1 + d * (x / 2 + d * ((1 + 2 * x * x) / 6 + d * x * (7 + 6 * x * x) / 24)))
    return lower / jnp.where(chance < 0.5, 1.0, -1.0)  # a quotient, which XLA works out only once


@functools.cache
def _table() -> tuple[Any, Any]:
    """The quantile at the middle of each cell, and the density there."""
    middles = ((2 * np.arange(_FIRST_CELL, _LAST_CELL + 1) + 1) << _CELL_BITS - 1).view(np.float64)
    quantiles = np.array(list(map(NormalDist().inv_cdf, middles.tolist())))
    return quantiles, np.exp(-(quantiles**2) / 2) / np.sqrt(2 * np.pi)
