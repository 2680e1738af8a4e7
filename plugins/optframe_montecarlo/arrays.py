"""Small array operations, in the forms that XLA runs fastest on a block of paths."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics import safe_divide


def matrix_product(matrix: Array, columns: Array) -> Array:
    """Gives `matrix` @ `columns`. A small product is written out, so that it fuses with its neighbours."""
    if matrix.shape[1] > 3:
        return matrix @ columns
    return jnp.asarray(sum(matrix[:, i, None] * columns[..., i, None, :] for i in range(matrix.shape[1])))


def running_sum(steps: Array) -> Array:
    """Entry k is the sum of the steps up to and including step k. `jnp.cumsum` is ten times slower."""
    if len(steps) == 1:
        return steps
    if len(steps) <= (128 if steps.shape[-1] == 1 else 16):
        return jnp.tensordot(np.tri(len(steps)), steps, axes=1)
    return jax.lax.scan(lambda total, step: (total + step,) * 2, jnp.zeros_like(steps[0]), steps)[1]


def unit(vectors: Array, otherwise: Array | float = 0.0) -> Array:
    """Scales vectors to length 1 along the first axis, with no derivative. Zero gives `otherwise`."""
    vectors = jax.lax.stop_gradient(vectors)
    return safe_divide(vectors, jnp.sqrt(jnp.sum(vectors**2, 0)), otherwise)


def reflected(columns: Array, source: Array, target: Array) -> Array:
    """Reflects the columns so that the unit vector `source` goes to `target` (Householder, 1958)."""
    mirror = unit(source + target)
    return 2 * mirror[:, None] * (mirror @ columns) - columns


def row(stacked: Any, index: ArrayLike) -> Any:
    """Takes one row of each array in a pytree. The index is never negative, which saves checking it."""
    take = functools.partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda rows: take(rows, index), stacked)


def with_row(stacked: Any, index: ArrayLike, new: Any) -> Any:
    """Gives the pytree with the row at `index` of each array replaced by that of `new`."""
    put = functools.partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
    return jax.tree.map(lambda rows, one: put(rows, one, index), stacked, new)


def unrelated_uniform(number: Array) -> Array:
    """Hashes a random number's bits into a fresh uniform number, by the finaliser of MurmurHash3."""
    bits = (jax.lax.bitcast_convert_type(jax.lax.stop_gradient(number), jnp.uint64) >> 12).astype(jnp.uint32)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        bits = (bits ^ (bits >> shift)) * np.uint32(factor)
    return ((bits >> 1).astype(jnp.int32) + 0.5) * 2.0**-31
