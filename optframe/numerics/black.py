"""Means of payoffs over a lognormal price (Black, 1976), undiscounted.

`variance` is that of the log price. With none, or a strike or forward that is not positive,
each function gives its limit, with finite derivatives.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.numerics.guards import TINY, safe_log, safe_sqrt
from optframe.numerics.logarithm import vector_log
from optframe.numerics.mills import quick_normal_cdf
from optframe.numerics.normal import normal_cdf, normal_pdf
from optframe.numerics.quadrature import gauss_legendre

_NO_VARIANCE = 1e-30
_CERTAIN = 40.0  # standard deviations at which the normal tail underflows
_REACH = 8.5  # standard deviations beyond which the normal tail is under 1e-17
_NODES = 32  # in each panel of the quadrature


def _standardised(forward: ArrayLike, strike: ArrayLike, variance: ArrayLike) -> tuple[Array, Array, Array]:
    """Gives d₁, d₂ and 1/√variance. The last is 0 where the outcome is certain."""
    random = jnp.greater(variance, _NO_VARIANCE) & jnp.greater(forward, TINY) & jnp.greater(strike, TINY)
    deviation = jnp.sqrt(jnp.where(random, variance, 1.0))
    middle = vector_log(jnp.where(random, forward, 1.0) / jnp.where(random, strike, 1.0)) / deviation
    certain = _CERTAIN * jnp.sign(jnp.subtract(forward, strike))
    return (
        jnp.where(random, middle + deviation / 2, certain),
        jnp.where(random, middle - deviation / 2, certain),
        jnp.where(random, 1 / deviation, 0.0),
    )


@jax.custom_jvp
def black(sign: ArrayLike, forward: ArrayLike, strike: ArrayLike, variance: ArrayLike) -> Array:
    """Gives the mean of max(sign·(price − strike), 0): a call for a sign ω of 1, and a put for −1.

    With the forward F, the strike K and the variance V, it is Black's (1976) formula:

        ω·(F·Φ(ω·d₁) − K·Φ(ω·d₂)),    d₁,₂ = ln(F/K)/√V ± √V/2
    """
    d1, d2, _ = _standardised(forward, strike, variance)
    return jnp.maximum(
        sign * (forward * quick_normal_cdf(sign * d1) - strike * quick_normal_cdf(sign * d2)), 0.0
    )


@functools.partial(black.defjvp, symbolic_zeros=True)
def _black_derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # The density terms of d₁ and d₂ cancel exactly; left to autodiff, they cancel in floating point.
    sign, forward, strike, variance = primals
    d1, d2, reciprocal = _standardised(forward, strike, variance)
    slopes = (
        sign * quick_normal_cdf(sign * d1),
        -sign * quick_normal_cdf(sign * d2),
        forward * normal_pdf(d1) * reciprocal / 2,
    )
    value = black(sign, forward, strike, variance)
    change = jnp.zeros_like(value)
    for slope, tangent in zip(slopes, tangents[1:], strict=True):
        if not isinstance(tangent, jax.custom_derivatives.SymbolicZero):
            change += slope * tangent
    return value, change


def black_digital(sign: ArrayLike, forward: ArrayLike, strike: ArrayLike, variance: ArrayLike) -> Array:
    """Gives the probability that sign·(price − strike) is positive, which is Φ(sign·d₂)."""
    return normal_cdf(sign * _standardised(forward, strike, variance)[1])


def lognormal_mean(
    function: Callable[[Array], Array],
    forward: ArrayLike,
    variance: ArrayLike,
    breakpoints: Sequence[ArrayLike],
) -> Array:
    """Gives the mean of any function of the price that is smooth between its breakpoints.

    Gauss-Legendre panels end on the breakpoints and move with them, so the derivatives of the
    result take in the kinks and jumps. The range widens for growth up to the price's cube.
    """
    forward, variance = (jnp.asarray(x, float) for x in jnp.broadcast_arrays(forward, variance))
    random = (variance > _NO_VARIANCE) & (forward > TINY)
    deviation = safe_sqrt(jnp.where(random, variance, 0.0))
    high = _REACH + 3 * jax.lax.stop_gradient(deviation)
    low = jnp.full_like(high, -_REACH)
    cuts = [
        jnp.clip(
            (safe_log(point) - safe_log(forward) + variance / 2) / jnp.where(random, deviation, 1), low, high
        )
        for point in breakpoints
    ]
    edges = jnp.sort(jnp.stack([low, (low + high) / 2, high, *cuts], axis=-1), axis=-1)
    nodes, weights = gauss_legendre(_NODES)
    widths = jnp.diff(edges, axis=-1)[..., None]
    normals = edges[..., :-1, None] + widths * nodes
    spread = deviation[..., None, None]
    prices = forward[..., None, None] * jnp.exp(spread * normals - spread**2 / 2)
    return jnp.sum(function(prices) * normal_pdf(normals) * widths * weights, axis=(-2, -1))
