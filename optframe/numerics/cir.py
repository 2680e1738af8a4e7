"""The bond price of the Cox-Ingersoll-Ross model."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.guards import at_least, expm1_ratio, log1p_ratio


def cir_bond(
    mean_reversion: ArrayLike, long_run: ArrayLike, volatility: ArrayLike, time: ArrayLike
) -> tuple[Array, Array]:
    """`level` and `slope` such that the bond is worth exp(−level − slope·r).

    The formula of Cox, Ingersoll and Ross (1985), rearranged so that nothing divides by σ².
    """
    speed = at_least(mean_reversion, 1e-18)
    root = jnp.sqrt(speed**2 + 2 * jnp.square(volatility))
    excess = jnp.square(volatility) / (root + speed)
    decayed = time * expm1_ratio(-root * time)
    level = 2 * speed * long_run / (root + speed) * (time - decayed * log1p_ratio(-excess * decayed))
    # Where the rate barely moves, that difference keeps too few digits for a sensitivity. This is its limit.
    level = jnp.where(root * time < 1e-8, speed * long_run * jnp.square(time) / 2, level)
    return level, decayed / (1 - excess * decayed)
