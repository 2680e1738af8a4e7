"""The error of a mean of independent replicates."""

import math
from typing import Any

import jax
from jax import Array

from optframe.numerics.guards import TINY

# Student's t at 99.8%, two-sided, for 1 to 15 degrees of freedom. Replicates are skewed, and
# refinement stops at the first bound that is small enough; with both, this level covers 99%.
_STUDENT = (
    *(318.3, 22.33, 10.21, 7.173, 5.893, 5.208, 4.785, 4.501),
    *(4.297, 4.144, 4.025, 3.930, 3.852, 3.787, 3.733),
)


def student_factor(replicates: int) -> float:
    """How many standard errors make a bound, when the deviation is measured on that many replicates."""
    return _STUDENT[min(replicates - 2, len(_STUDENT) - 1)]


def replicate_error(means: Array) -> Array:
    """Gives a 99% bound on the error of the mean over the last axis, widened for skewed replicates."""
    bound: Array = scatter_bound(jax.lax.stop_gradient(means))
    return bound


def scatter_bound(means: Any) -> Any:
    """Works out `replicate_error` in plain arithmetic, which serves NumPy's arrays too.

    For n replicates with the standard deviation s, it is (t + |skewness|)·s/√n, where t is `student_factor`.
    """
    count = means.shape[-1]
    gaps = means - means.mean(-1, keepdims=True)
    deviation = ((gaps**2).sum(-1) / (count - 1)) ** 0.5
    skew = ((gaps / (deviation[..., None] + TINY)) ** 3).mean(-1)
    return (abs(skew) + student_factor(count)) * deviation / math.sqrt(count)
