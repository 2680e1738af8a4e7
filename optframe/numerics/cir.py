"""The bond price of the Cox-Ingersoll-Ross model."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.guards import at_least, expm1_ratio, log1p_ratio


def cir_bond(
    mean_reversion: ArrayLike, long_run: ArrayLike, volatility: ArrayLike, time: ArrayLike
) -> tuple[Array, Array]:
    """Gives `level` and `slope` such that a bond with `time` to run is worth exp(−level − slope·r).

    This is the formula of Cox, Ingersoll and Ross (1985), rearranged so that nothing divides by σ². With the
    mean reversion κ, the long-run rate θ, γ = √(κ² + 2σ²), ε = σ²/(γ + κ) and D = (1 − exp(−γt))/γ:

        level = 2κθ/(γ + κ)·(t − D·ln(1 − εD)/(−εD)),    slope = D/(1 − εD)
    """
    speed = at_least(mean_reversion, 1e-18)
    root = jnp.sqrt(speed**2 + 2 * jnp.square(volatility))
    excess = jnp.square(volatility) / (root + speed)
    decayed = time * expm1_ratio(-root * time)
    level = 2 * speed * long_run / (root + speed) * (time - decayed * log1p_ratio(-excess * decayed))
    # Where the rate barely moves, that difference keeps too few digits for a sensitivity. This is its limit.
    level = jnp.where(root * time < 1e-8, speed * long_run * jnp.square(time) / 2, level)
    return level, decayed / (1 - excess * decayed)
