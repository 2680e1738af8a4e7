"""A logarithm that vectorises. XLA's own stops the whole fused loop around it from doing so."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics.polynomials import fitted, polynomial

_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_FRACTION_BITS, _BIAS = 52, 1023


@jax.custom_jvp
def vector_log(x: Array) -> Array:
    """For x from 1e-307 to 1e307: x = m·2ᵉ with m near 1, and log m is a polynomial in m − 1."""
    if jnp.result_type(x) != jnp.float64:  # the bits below are a float64's
        return jnp.log(x)
    exponent = (jax.lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF_BITS) >> _FRACTION_BITS
    # A product, and not a change of bits, so that plain autodiff is right as well.
    mantissa = x * jax.lax.bitcast_convert_type((_BIAS - exponent) << _FRACTION_BITS, jnp.float64)
    excess = mantissa - 1
    return jnp.asarray(exponent.astype(jnp.int32) * math.log(2) + excess * polynomial(_terms(), excess))


@functools.cache
def _terms() -> list[float]:
    return fitted(lambda u: math.log1p(u) / u, 19, math.sqrt(0.5) - 1, math.sqrt(2) - 1)


vector_log.defjvps(lambda tangent, _, x: tangent / x)
