"""Sobol points (direction numbers of Joe and Kuo, 2008) under a hashed Owen scramble (Burley, 2020).

Digits are held in reverse, the most significant in the lowest bit, until the scramble is done.
"""

import functools
from importlib import resources
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

BITS = 32


@functools.lru_cache(maxsize=64)
def direction_numbers(dimensions: int) -> NDArray[np.uint32]:
    """Gives the (dimensions, BITS) numbers whose exclusive-or makes each coordinate of a Sobol point."""
    # Joe and Kuo's table is read from SciPy's own copy, which it has shipped in this form since 1.7.
    # The public generator is no substitute: it gives points and not these numbers, and importing
    # scipy.stats takes longer than most prices do. A test holds the result to that generator's points.
    table = resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    with table.open("rb") as file, np.load(file) as arrays:
        polynomials, initial = (arrays[name][:dimensions].astype(np.int64) for name in ("poly", "vinit"))
    return _by_recurrence(polynomials, initial)


def point_digits(directions: Any, indices: Any) -> Any:
    """Gives the unscrambled points as (dimensions, indices), in JAX or in NumPy as `indices` is.

    The digits of two indices that share no bit combine by exclusive-or into those of their sum.
    """
    xor: Any = jnp.bitwise_xor if isinstance(indices, Array) else np.bitwise_xor
    chosen = (indices[:, None] >> np.arange(BITS, dtype=np.uint32)) & 1
    return xor.reduce(directions[:, None, :] * chosen, axis=2)


def scrambled(digits: Any, keys: Any) -> Any:
    """Applies the scramble that a pair of `keys` chooses, and gives the coordinates as shares of 2³²."""
    # Sums and products carry upward only, so each digit is flipped by a function of those before it.
    mixed = (digits + keys[0]) * (keys[1] | 1)
    for even in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638):
        mixed ^= mixed * np.uint32(even)
    return _reversed(mixed)


def _by_recurrence(polynomials: NDArray[np.int64], initial: NDArray[np.int64]) -> NDArray[np.uint32]:
    """Extends each dimension's first numbers by the recurrence of its primitive polynomial."""
    dimensions = len(polynomials)
    degrees = np.log2(polynomials).astype(np.int64)
    odd = np.ones((dimensions, BITS), np.int64)
    for column in range(1, BITS):
        following = np.zeros(dimensions, np.int64)
        for lag in range(1, min(column, degrees.max()) + 1):
            earlier = odd[:, column - lag]
            present = (lag <= degrees) & (polynomials >> np.maximum(degrees - lag, 0) & 1 == 1)
            following ^= np.where(present, earlier << lag, 0) ^ np.where(lag == degrees, earlier, 0)
        odd[1:, column] = np.where(
            column < degrees, initial[:, min(column, initial.shape[1] - 1)], following
        )[1:]
    return np.asarray(_reversed(odd << np.arange(BITS - 1, -1, -1)), np.uint32)


def _reversed(words: Any) -> Any:
    """Reverses the order of the bits in each 32-bit word."""
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0xFFFF)):
        words = (words >> shift) & np.uint32(mask) | (words & np.uint32(mask)) << shift
    return words
