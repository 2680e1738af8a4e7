"""Inverts Black's formula, to full precision however far out of the money.

The normalisation and the third-order Householder step are Jäckel's ("Let's Be Rational", 2015). With
x = |log(forward/strike)|, s = σ√T, a = x/s and t = s/2, the time value over √(forward·strike) is

    b = v·(R(a − t) − R(a + t)),   and what it lacks of its limit is   v·(R(t − a) + R(a + t)),

where v = exp(−(a² + t²)/2)/√(2π) is the vega and R is Mills' ratio. We solve for the logarithm of the
smaller of the two, so nothing underflows and R is needed only from −0.7 up.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics.logarithm import vector_log
from optframe.numerics.mills import POLE, SCALE, mills_polynomial

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LARGEST_D1 = 0.7  # while the time value is under half of its limit
_CONVERGED = 1e-4  # a relative step that leaves an error of its fourth power
_MOST_STEPS = 20


def implied_deviation(time_value: Array, headroom: Array, moneyness: Array) -> tuple[Array, Array]:
    """Gives the implied σ√T, and its derivative to the time value, from arrays of one shape.

    `time_value` is the price above its lower bound and `headroom` the price below its upper, both
    positive and over √(forward·strike). `moneyness` is |log(forward/strike)|.
    """
    low = time_value <= headroom
    target = jnp.minimum(time_value, headroom)
    side = jnp.where(low, 1.0, -1.0)
    edge = _deviation_at(jnp.where(low, _LARGEST_D1, 0.0), moneyness)

    def inside(s: Array) -> Array:
        return jnp.where(low, jnp.minimum(s, edge), jnp.maximum(s, edge))

    def improve(state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        s, _, count = state
        return inside(s * (1 + _relative_step(s, moneyness, target, side))), s, count + 1

    def unfinished(state: tuple[Array, Array, Any]) -> Any:
        s, earlier, count = state
        return jnp.any(jnp.abs(s - earlier) > _CONVERGED * s) & (count < _MOST_STEPS)

    guess = inside(_guess(time_value, headroom, moneyness, low))
    s, _, _ = jax.lax.while_loop(unfinished, improve, (guess, jnp.zeros_like(guess), 0))
    return s, _ROOT_TWO_PI * jnp.exp(((moneyness / s) ** 2 + s * s / 4) / 2)


def _deviation_at(d1: Array, moneyness: Array) -> Array:
    """Solves d₁ = s/2 − x/s for the deviation s, where x is the `moneyness`."""
    return d1 + jnp.sqrt(d1 * d1 + 2 * moneyness)


def _guess(time_value: Array, headroom: Array, moneyness: Array, low: Array) -> Array:
    """Gives a first σ√T. `low` marks the time values that are at most half of their limit.

    Low prices are nearly Bachelier's. High ones are nearly 2Φ(d₁) − 1, which is inverted as Pólya (1949) did.
    """
    ratio = jnp.maximum(moneyness / time_value, 1e-6)
    lack = headroom / (time_value + headroom)
    log = vector_log(jnp.where(low, 1 + ratio, lack * (2 - lack)))
    # A fit to Bachelier's a within 1%, with its limits: log/√(2π) at the money and √(2·log) far from it.
    a = log * jnp.sqrt((1 / (2 * math.pi) + 0.0484 * log) / (1 + log * (0.2707 + 0.0484 / 2 * log)))
    return jnp.where(low, time_value * ratio / a, _deviation_at(jnp.sqrt(-math.pi / 2 * log), moneyness))


def _relative_step(s: Array, moneyness: Array, target: Array, side: Array) -> Array:
    """Gives Householder's third-order step in s, as a share of s, on f = log(value / `target`).

    The value is the time value where `side` is 1, and the headroom where it is −1. With Newton's step n =
    −f/(s·f′), h₂ = s·f″/f′ and h₃ = s²·f‴/f′, the step is n·(1 + h₂·n/2) / (1 + n·(h₂ + h₃·n/6)), clipped for
    safety.
    """
    a, t = moneyness / s, s / 2
    # XLA computes a quotient once, but would repeat the polynomial for each use of it.
    reciprocal = 1 / _mills_pair(a, t, side)
    excess = -vector_log(_ROOT_TWO_PI * target * reciprocal) - (a * a + t * t) / 2
    slope = side * s * reciprocal
    newton, h2 = -excess / slope, a * a - t * t - slope
    h3 = h2 * (h2 - slope) - 3 * a * a - t * t
    factor = (1 + h2 * newton / 2) / (1 + newton * (h2 + h3 * newton / 6))
    return jnp.clip(newton * jnp.clip(factor, 0.3, 3.0), -0.6, 1.5)


def _mills_pair(a: Array, t: Array, side: Array) -> Array:
    """Gives R(a − t) − R(a + t) where `side` is 1, and R(t − a) + R(a + t) where it is −1.

    Horner's rule carries the divided difference along, so the subtraction cancels no digits.
    """
    near, far = 1 / (POLE + side * (a - t)), 1 / (POLE + a + t)
    u, v = SCALE * near - 1, SCALE * far - 1
    at_near = quotient = jnp.zeros_like(u)
    for coefficient in reversed(mills_polynomial()):
        at_near, quotient = at_near * u + coefficient, quotient * v + at_near
    difference = 2 * jnp.where(side > 0, t, a) * near * far * (at_near + SCALE * far * quotient)
    return jnp.where(side > 0, difference, 2 * near * at_near - difference)
