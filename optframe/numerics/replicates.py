"""The error of a mean of independent replicates."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics.guards import safe_divide

# Student's t at 99.8%, two-sided, for 1 to 15 degrees of freedom. Replicates are skewed, and the
# ladder stops at the first bound that is small enough; with both, this level covers 99%.
_STUDENT = (
    *(318.3, 22.33, 10.21, 7.173, 5.893, 5.208, 4.785, 4.501),
    *(4.297, 4.144, 4.025, 3.930, 3.852, 3.787, 3.733),
)


def student_factor(replicates: int) -> float:
    """How many standard errors make a bound, when the deviation is measured on that many replicates."""
    return _STUDENT[min(replicates - 2, len(_STUDENT) - 1)]


def replicate_error(means: Array) -> Array:
    """A 99% bound on the error of the mean of (..., replicates), widened where they are skewed."""
    means = jax.lax.stop_gradient(means)
    count = means.shape[-1]
    gaps = means - means.mean(-1, keepdims=True)
    deviation = jnp.sqrt(jnp.sum(gaps**2, -1) / (count - 1))
    skew = jnp.mean(safe_divide(gaps, deviation[..., None]) ** 3, -1)
    return (jnp.abs(skew) + student_factor(count)) * deviation / math.sqrt(count)
