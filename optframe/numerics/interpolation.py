"""Interpolation on grids and along curves."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.guards import safe_divide

_FEW_PIECES = 32  # up to this round figure, trying every piece replaces a search


def interpolate(values: Array, position: ArrayLike, points: int = 6) -> Array:
    """Interpolates along the first axis at one fractional index, by Lagrange through the nearest points.

    On a grid held fixed with `stop_gradient`, this is what gives autodiff a true gamma.
    """
    nearest = jnp.floor(jax.lax.stop_gradient(jnp.asarray(position)) + 1 - points / 2).astype(int)
    first = jnp.clip(nearest, 0, len(values) - points)
    weights = lagrange_weights(jnp.subtract(position, first), points)
    return jnp.tensordot(jnp.stack(weights), jax.lax.dynamic_slice_in_dim(values, first, points), axes=1)


def lagrange_weights(offset: Array, points: int) -> list[Array]:
    """The weights that give the polynomial through the values at 0, 1, … `points` − 1, at x = `offset`.

    Node i has the weight Π (x − j)/(i − j), over the other nodes j.
    """
    weights = []
    for node in range(points):
        others = [other for other in range(points) if other != node]
        scale = jnp.asarray(1 / math.prod(node - other for other in others))
        weights.append(math.prod((offset - other for other in others), start=scale))
    return weights


def accumulated(time: ArrayLike, times: Array, totals: Array, final_slope: Array | None = None) -> Array:
    """Evaluates at `time` the piecewise linear function through (0, 0) and each of (`times`, `totals`).

    Past the last time it goes on at `final_slope`, or at its last slope. The last point may be repeated.
    """
    starts, levels = jnp.append(0.0, times), jnp.append(0.0, totals)
    slopes = safe_divide(jnp.diff(levels), jnp.diff(starts))
    last_slope = slopes[jnp.sum(times < times[-1])]
    slopes = jnp.append(slopes, last_slope if final_slope is None else final_slope)
    if len(times) <= _FEW_PIECES:  # one fused loop, where looking the piece up would be four
        at = jnp.asarray(time)[..., None]
        inside = (at > jnp.append(-jnp.inf, times)) & (at <= jnp.append(times, jnp.inf))
        return jnp.sum(jnp.where(inside, levels + slopes * (at - starts), 0.0), axis=-1)
    piece = jnp.searchsorted(times, time)
    return levels[piece] + slopes[piece] * (time - starts[piece])
