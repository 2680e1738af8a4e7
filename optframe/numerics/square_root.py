"""The square-root process, which is the Cox-Ingersoll-Ross short rate and Heston's variance.

A step gives the next value its exact mean and variance, as in Andersen's (2008) quadratic scheme, but
as the square of a normal variable's positive part. That one law reaches any ratio of variance to
mean, so nothing switches where Feller's condition fails: a path is continuous in the parameters,
and rises with its shock.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from optframe.numerics.guards import expm1_ratio, safe_divide, safe_sqrt

_KNOTS = 1024  # of the table in which a step's law is looked up
_WIDEST = 1000.0  # standard deviation over mean; past it the process is all but absorbed at zero
_DEVIATIONS = 6.0  # that √x is allowed above its usual level
_LEAST_ROOM = 0.01  # keeps the range open where x and its level are both zero


class SquareRootProcess(NamedTuple):
    """The process dx = speed·(level − x) dt + volatility·√x dW."""

    speed: Any
    level: Any
    volatility: ArrayLike

    def memory(self, length: Array) -> Array:
        """Gives ∫ exp(−speed·t) dt over `length` years, which is for how long a change in x is felt."""
        return length * expm1_ratio(-self.speed * length)

    def mean_integral(self, value: Any, length: Array) -> Array:
        """Gives E[∫x dt] over `length` years from x = `value`."""
        return jnp.asarray(self.level * length + (value - self.level) * self.memory(length))

    def step_variance(self, value: Array, length: Array) -> Array:
        """Gives the variance of x after `length` years from `value`, over the square of `volatility`."""
        memory = self.memory(length)
        kept = value * jnp.exp(-self.speed * length)
        return jnp.asarray(memory * (kept + self.level * self.speed * memory / 2))

    def step(self, value: Array, length: Array, shock: Array) -> tuple[Array, Array]:
        """Gives the next x's mean and a martingale increment ε, so that the next x is mean + volatility·ε.

        `shock` is a standard normal.
        """
        mean = value * jnp.exp(-self.speed * length) + self.level * self.speed * self.memory(length)
        deviation = safe_sqrt(self.step_variance(value, length))
        return mean, deviation * _standardised(self.volatility * deviation / (mean + 1e-14), shock)

    def highest_and_usual(self, value: Any, horizon: Array) -> tuple[Array, Array]:
        """Gives a level that x does not pass within `horizon` years, and one that it is mostly under."""
        usual = 1.2 * jnp.maximum(value, self.level) + _LEAST_ROOM
        # √x is near normal, with a volatility half that of the process.
        spread = self.volatility / 2 * safe_sqrt(self.memory(horizon))
        return (jnp.sqrt(usual) + _DEVIATIONS * spread) ** 2, usual


def _standardised(dispersion: Array, shock: Array) -> Array:
    """Gives (Y − 1)/s, where Y = max(a + b·shock, 0)² has mean 1 and the deviation s = `dispersion`."""
    held = jnp.minimum(dispersion, _WIDEST)
    position = jnp.log1p(held) * (_KNOTS / math.log1p(_WIDEST))
    knot = jnp.round(position).astype(int)
    offset = position - knot
    dip, slope = (
        value[knot] + offset * (first[knot] + offset * second[knot] / 2)
        for value, first, second in map(jnp.asarray, _tables())
    )
    move = slope * shock - dip * held  # a + b·shock = 1 + s·move
    rise = jnp.where(1 + held * move > 0, move * (2 + held * move), -safe_divide(1.0, held))
    return rise * (_WIDEST / jnp.maximum(dispersion, _WIDEST))


@functools.cache
def _tables() -> list[NDArray[np.float64]]:
    """Tabulates (1 − a)/s² and b/s of `_standardised`, with two derivatives, at even steps of log(1 + s).

    They come from the moments of max(centre + shock, 0), for a wide range of centres.
    """
    centre = np.sinh(np.linspace(10, -2.5, 40_000))
    below = np.vectorize(math.erfc)(-centre / math.sqrt(2)) / 2
    density = np.exp(-(centre**2) / 2) / math.sqrt(2 * math.pi)
    second = (centre**2 + 1) * below + centre * density
    fourth = (centre**4 + 6 * centre**2 + 3) * below + (centre**3 + 5 * centre) * density
    dispersion, root = np.sqrt(fourth / second**2 - 1), np.sqrt(second)
    knots, tables = np.linspace(0, math.log1p(_WIDEST), _KNOTS + 1), []
    for known in ((1 - centre / root) / dispersion**2, 1 / (root * dispersion)):
        values = np.interp(knots, np.log1p(dispersion), known)
        first = np.gradient(values, edge_order=2)
        tables.append(np.stack([values, first, np.gradient(first, edge_order=2)]))
    return tables
