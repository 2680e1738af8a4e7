"""Local variance from implied variance (Dupire, 1994), as Gatheral (2006, equation 1.10) writes it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.guards import at_least

# The factor falls this low only where a surface has arbitrage, in wings that no price reaches.
_LEAST_FACTOR = 1e-3


def density_factor(moneyness: ArrayLike, variance: ArrayLike, slope: ArrayLike, curvature: ArrayLike) -> Any:
    """Gives the density that a smile implies, over Black's. A negative one is a butterfly arbitrage.

    With the total implied variance w at the log-moneyness k, its slope w′ and its curvature w″, it is

        g = (1 − k·w′/(2w))² − (w′²/4)·(1/w + 1/4) + w″/2
    """
    relative_slope = slope / (variance + 1e-40)
    skew = (1 - moneyness * relative_slope / 2) ** 2
    return skew - slope * relative_slope / 4 - slope**2 / 16 + curvature / 2


def dupire_variance(
    implied: Callable[[Array, Any], Array],
    moneyness: Array,
    start: ArrayLike,
    end: ArrayLike,
    step: Any = None,
) -> Array:
    """Gives the local variance (∂w/∂t) / g at a log-moneyness, integrated from `start` to `end`.

    `implied` gives the total implied variance w, element by element, from log-moneyness and time. The
    `density_factor` g is taken at the middle of the interval. With a `step`, its derivatives are central
    differences of the fourth order. They smooth away whatever is narrower than the step, and one call serves,
    which compiles far sooner.
    """
    ones, middle = jnp.ones_like(moneyness), (start + end) / 2

    def with_slope(at: Array) -> tuple[Array, Array]:
        found: tuple[Array, Array] = jax.jvp(lambda k: implied(k, middle), (at,), (ones,))
        return found

    if step is None:
        (variance, slope), (_, curvature) = jax.jvp(with_slope, (moneyness,), (ones,))
        growth = implied(moneyness, end) - implied(moneyness, start)
    else:
        offsets, times = step * jnp.array([-2, -1, 0, 1, 2, 0, 0]), jnp.array([middle] * 5 + [start, end])
        found = jax.vmap(lambda k, t: implied(moneyness + k, t))(offsets, times)
        far_below, below, variance, above, far_above, first, last = found
        slope = (8 * (above - below) - (far_above - far_below)) / (12 * step)
        curvature = (16 * (above + below) - (far_above + far_below) - 30 * variance) / (12 * step**2)
        growth = last - first
    factor = density_factor(moneyness, variance, slope, curvature)
    return at_least(growth, 0.0) / jnp.maximum(factor, _LEAST_FACTOR)
