"""A Brownian bridge against barriers. Distances are from a barrier, positive on the living side."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_LEAST_VARIANCE = 1e-40
_IMAGES = 3


def missed(start: Array, end: Array, variance: Array) -> Array:
    """Gives the chance that the bridge does not touch the barrier: 1 − exp(−2·start·end / variance)."""
    inside = (start > 0) & (end > 0)
    return 1 - jnp.exp(-2 * jnp.where(inside, start * end, 0.0) / (variance + _LEAST_VARIANCE))


def missed_both(start: Array, end: Array, width: Array, variance: Array) -> Array:
    """Gives the chance that the bridge touches neither the barrier at 0 nor the one at `width`.

    With a, b and t the start, end and variance in units of the width, the method of images gives

        Σₖ exp(−2k·(k + b − a) / t) − exp(−2·(k + a)·(k + b) / t)

    From t = 1 on, the first term of the sine series is used instead.
    """
    inside = (start > 0) & (end > 0) & (start < width) & (end < width)
    start, end = jnp.where(inside, start / width, 0.5), jnp.where(inside, end / width, 0.5)
    time = variance / width**2 + _LEAST_VARIANCE
    turns = np.arange(-_IMAGES, _IMAGES + 1).reshape(-1, *[1] * end.ndim)
    copies = jnp.exp(-2 * turns * (turns + end - start) / time)
    reflections = jnp.exp(-2 * (turns + start) * (turns + end) / time)
    long = jnp.maximum(time, 0.5)
    decay = jnp.sqrt(8 * jnp.pi * long) * jnp.exp(((end - start) ** 2 / long - jnp.pi**2 * long) / 2)
    sines = decay * jnp.sin(jnp.pi * start) * jnp.sin(jnp.pi * end)
    return jnp.where(inside, jnp.where(time < 1, jnp.sum(copies - reflections, 0), sines), 0.0)
