"""A logarithm and an exponential that vectorise, by splitting a power of two off the number.

XLA's own logarithm stops the whole fused loop around it from vectorising.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics.polynomials import horner

_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_FRACTION_BITS, _BIAS = 52, 1023
_TWICE_ARTANH = [2 / power for power in range(1, 20, 2)]

# log 2 in two parts. The first has so few digits that its multiples are exact.
_LOG_2_HEAD = 0.693145751953125
_LOG_2_TAIL = 1.4286068203094173e-06

# Padé's approximant of degree six for eˣ is (even + x·odd)/(even − x·odd), with these polynomials in x².
_EVEN = (1.0, 5 / 44, 1 / 792, 1 / 665280)
_ODD = (1 / 2, 1 / 66, 1 / 15840)


@jax.custom_jvp
def vector_log(x: Array) -> Array:
    """Gives log x, for x from 1e-307 to 1e307.

    x = m·2ᵉ with m near 1, and log m = 2·artanh((m − 1)/(m + 1)).
    """
    if jnp.result_type(x) != jnp.float64:  # the bits below are a float64's
        return jnp.log(x)
    exponent, mantissa = _split(x)
    return _logarithm(exponent, (mantissa - 1) / (mantissa + 1))


vector_log.defjvps(lambda tangent, _, x: tangent / x)


def vector_log1p(x: Array, whole: Array) -> Array:
    """Gives log(1 + x). `whole` is 1 + x, worked out so that it keeps its digits where it is near 0."""
    if jnp.result_type(x) != jnp.float64:
        return jnp.where(x > -0.5, jnp.log1p(x), jnp.log(whole))
    exponent, mantissa = _split(whole)
    return _logarithm(exponent, jnp.where(exponent == 0, x, mantissa - 1) / (mantissa + 1))


def exponential_fraction(x: Array) -> tuple[Array, Array]:
    """Gives eˣ as a numerator and a denominator, so that the caller can join the division to its own.

    x = n·log 2 + r with r near 0, and eˣ = 2ⁿ·eʳ. It stops falling at x = −300.
    """
    x = jnp.where(x < -300, -300.0, x)
    if jnp.result_type(x) != jnp.float64:
        return jnp.exp(x), jnp.ones_like(x)
    x = jnp.where(x > 710, 710.0, x)  # 2ⁿ is then infinite
    exponent = jnp.round(x * (1 / math.log(2)))
    rest = x - exponent * _LOG_2_HEAD - exponent * _LOG_2_TAIL
    even, odd = horner(_EVEN, rest**2), rest * horner(_ODD, rest**2)
    # Adding 2⁵² leaves a whole number in a float's last bits. A conversion to integers would not vectorise.
    biased = jax.lax.bitcast_convert_type(exponent + (2.0**_FRACTION_BITS + _BIAS), jnp.int64)
    return _power_of_two(biased) * (even + odd), even - odd


def _split(x: Array) -> tuple[Array, Array]:
    """Gives the whole number e and the mantissa m, from √½ to √2, for which x = m·2ᵉ."""
    exponent = (jax.lax.bitcast_convert_type(x, jnp.int64) - _ROOT_HALF_BITS) >> _FRACTION_BITS
    # A product, and not a change of bits, so that plain autodiff is right as well.
    return exponent, x * _power_of_two(_BIAS - exponent)


def _power_of_two(biased_exponent: Array) -> Array:
    return jax.lax.bitcast_convert_type(biased_exponent << _FRACTION_BITS, jnp.float64)


def _logarithm(exponent: Array, z: Array) -> Array:
    """Gives exponent·log 2 + 2·artanh(z), which is log(m·2ᵉ) for z = (m − 1)/(m + 1)."""
    return jnp.asarray(exponent.astype(jnp.int32) * math.log(2) + z * horner(_TWICE_ARTANH, z * z))
