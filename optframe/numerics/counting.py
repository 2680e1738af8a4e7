"""Poisson counts whose law can be differentiated."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.guards import safe_divide, safe_log
from optframe.numerics.normal import normal_cdf

_FEWEST_ARRIVALS = 0.1  # on the average path, so that even a few hundred paths meet dozens


def poisson(intensity: ArrayLike, length: ArrayLike, shock: Array, horizon: ArrayLike) -> tuple[Array, Array]:
    """Gives the number of arrivals in `length` years, from a standard normal, and each path's weight.

    The count is drawn with its mean held fixed. The weight is the likelihood ratio of the true law to
    that one, and so carries the derivatives to the intensity and the length (Glasserman, 2004, 7.3).
    It is 1, unless arrivals are so rare within the `horizon` of the whole path that few paths or none
    would meet one. They are then drawn more often than they occur.
    """
    mean = jnp.multiply(intensity, length)
    drawn = jax.lax.stop_gradient(jnp.maximum(mean, _FEWEST_ARRIVALS * safe_divide(length, horizon)))
    uniform = normal_cdf(jax.lax.stop_gradient(shock))
    most = jnp.max(drawn + 10 * jnp.sqrt(drawn) + 10)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        tried, covered, _ = state
        return (tried < most) & jnp.any(uniform > covered)

    def add_one(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Inverts the CDF by one more term: a path gains an arrival if its uniform is not yet covered."""
        tried, covered, count = state
        chance = jnp.exp((tried + 1) * safe_log(drawn) - drawn - jax.lax.lgamma(tried + 2))
        return tried + 1, covered + chance, count + (uniform > covered)

    start = jnp.zeros(()), jnp.exp(-drawn), jnp.zeros_like(uniform + drawn)
    count = jax.lax.while_loop(unfinished, add_one, start)[2]
    ratio = safe_divide(mean, drawn, 1.0)
    # The low powers are written out, since `pow` has no derivatives at a ratio of zero.
    power = jnp.where(count > 1, ratio ** jnp.maximum(count, 2), jnp.where(count > 0, ratio, 1.0))
    return count, power * jnp.exp(drawn - mean)
