"""Control variates, fitted by least squares on the other replicates, so that the fit adds no bias."""

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_divide

# A control must explain this many paths' worth of variance. One that is fitted to noise can have a
# huge coefficient, which the price does not show but the Greeks do.
_SIGNIFICANT = 25.0
_DISTINCT = 1e-3  # likewise, the share of its own variance that the earlier controls must leave


def coefficients(weights: Array, sums: Array, products: Array) -> Array:
    """Gives the (features, replicates) weights that take the control variates out of a path's value.

    The first feature is the value, with a weight of 1, and each control has minus its regression coefficient.
    The arguments are each replicate's sums of the paths' weights, their features, and the features' products.
    """
    count, sums, products = (
        x.sum(-1, keepdims=True) - x for x in jax.lax.stop_gradient((weights, sums, products))
    )
    means, features = sums / count, len(sums)
    covariance = original = products / count - means[:, None] * means
    combination = jnp.broadcast_to(jnp.eye(features)[..., None], covariance.shape)
    for control in range(1, features):  # Gram-Schmidt: take this control out of every other feature
        variance, shared = covariance[control, control], covariance[control]
        distinct = variance > _DISTINCT * original[control, control] + 1e-24
        telling = count * shared[0] ** 2 > _SIGNIFICANT * variance * jnp.abs(covariance[0, 0])
        slopes = jnp.where(distinct & telling, safe_divide(shared, variance), 0.0)
        combination -= slopes[:, None] * combination[control]
        covariance -= slopes[:, None] * shared
    return combination[0]
