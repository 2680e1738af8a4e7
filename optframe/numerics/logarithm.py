"""A logarithm that vectorises. XLA's own stops the whole fused loop around it from doing so."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_FRACTION_BITS, _BIAS = 52, 1023


@jax.custom_jvp
def vector_log(x: Array) -> Array:
    """For x from 1e-307 to 1e307: x = m·2ᵉ with m near 1, and log m = 2·artanh((m − 1)/(m + 1))."""
    if jnp.result_type(x) != jnp.float64:  # the bits below are a float64's
        return jnp.log(x)
    exponent = (jax.lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF_BITS) >> _FRACTION_BITS
    # A product, and not a change of bits, so that plain autodiff is right as well.
    mantissa = x * jax.lax.bitcast_convert_type((_BIAS - exponent) << _FRACTION_BITS, jnp.float64)
    z = (mantissa - 1) / (mantissa + 1)
    square = z * z
    series = functools.reduce(lambda total, k: total * square + 2 / k, range(17, 0, -2), jnp.asarray(2 / 19))
    return jnp.asarray(exponent.astype(jnp.int32) * math.log(2) + z * series)


vector_log.defjvps(lambda tangent, _, x: tangent / x)
