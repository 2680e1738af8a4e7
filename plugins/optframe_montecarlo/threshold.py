"""Where a sum of lognormal terms, all driven by one normal, passes a strike."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_divide, safe_log

_TAIL = 9.0  # standard deviations, past which a threshold is as good as infinite
_CLOSE = 1e-2  # Newton's next step is then about 1e-5, and the one after is rounding
_MOST_STEPS = 60


class Terms(NamedTuple):
    """At the normal z, each term is mean × exp(slope × z − slope²/2). The sum rises through the strike."""

    means: Array
    """(terms, paths). The slopes broadcast to the same shape."""
    slopes: Array
    signs: Array
    """(terms,): the signs of the means."""


def threshold(terms: Terms, strike: Array, start: Array, differentiable_steps: int) -> Array:
    """Finds each path's z at which the sum equals the strike, by Newton's method inside a bracket.

    The search is not differentiated. One step more gives the first derivatives, and two the second.
    """
    fixed, fixed_strike = jax.lax.stop_gradient((terms, strike))
    reach = _TAIL + jnp.max(jnp.abs(fixed.slopes))

    def search(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Takes a Newton step, or bisects if that would leave the bracket from `low` to `high`."""
        z, low, high, _, count = state
        gap, slope = _log_gap(fixed, fixed_strike, z)
        low, high = jnp.where(gap <= 0, z, low), jnp.where(gap > 0, z, high)
        newton = z - safe_divide(gap, slope, jnp.inf)
        inside = (newton >= low) & (newton <= high)
        found = (inside & (jnp.abs(newton - z) < _CLOSE)) | (low >= reach) | (high <= -reach)
        return jnp.where(inside, newton, (low + high) / 2), low, high, jnp.all(found), count + 1

    z = jnp.broadcast_to(jnp.clip(start, -reach, reach), terms.means.shape[-1:])
    bound = jnp.full_like(z, 2 * reach)
    state: tuple[Array, ...] = (z, -bound, bound, jnp.array(False), jnp.array(0))
    root: Array = jax.lax.while_loop(
        lambda state: ~state[3] & (state[4] < _MOST_STEPS),
        search,
        state,
    )[0]
    for _ in range(differentiable_steps):
        gap, slope = _log_gap(terms, strike, root)
        near = (jnp.abs(root) < reach) & (jnp.abs(gap) < slope) & (slope > 1e-14)
        root -= jnp.where(near, gap, 0.0) / jnp.where(near, slope, 1.0)
    return root


def _log_gap(terms: Terms, strike: Array, z: Array) -> tuple[Array, Array]:
    """Gives the log of what is received over what is paid, which is nearly linear in z, and its slope."""
    values = terms.means * jnp.exp(jnp.minimum(terms.slopes * (z - terms.slopes / 2), 100))
    positive = terms.signs > 0
    sides = jnp.stack([positive, ~positive]) * terms.signs
    if terms.slopes.shape[-1] == 1:  # one product gives all four sums
        received, paid, received_slope, paid_slope = jnp.concatenate([sides, sides * terms.slopes.T]) @ values
    else:
        (received, paid), (received_slope, paid_slope) = sides @ values, sides @ (values * terms.slopes)
    owed = jnp.where(strike > 0, strike, 0.0)
    received, paid = received + owed - strike, paid + owed
    gap = safe_log(received) - safe_log(paid)
    return gap, safe_divide(received_slope, received) - safe_divide(paid_slope, paid)
