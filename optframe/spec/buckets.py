"""Smooth local shifts of an implied-volatility surface, whose derivatives are vega by strike and expiry."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from optframe.lazy import jnp, np
from optframe.spec.model import Model, Rule
from optframe.spec.numbers import Number, Positive
from optframe.spec.times import Time

if TYPE_CHECKING:
    from jax import Array

STRIKES = 9
"""The number of buckets at each time. The middle one is at the forward."""
SPACING = 0.75
"""The gap between a risk report's strikes, in standard deviations at the money. The nine span ±3."""

# Row p gives the coefficient of xᵖ on one piece of a uniform cubic B-spline, from its four control values.
_B_SPLINE = ((1, 4, 1, 0), (-3, 0, 3, 0), (3, -6, 3, 0), (-1, 3, -3, 1))


class SmileBuckets(Model):
    """Amounts that are added to the implied volatilities round nine strikes at each of `times`.

    The strikes are even in log-moneyness, and `spacings` apart. Across them, a bucket is a cubic B-spline
    (de Boor, 1978), since Dupire's formula takes two derivatives. In time it is linear between neighbours.
    The outermost buckets take in all that lies beyond them, so the shapes add up to one everywhere, and
    equal `shifts` are a parallel shift.
    """

    times: tuple[Time, ...] = Field(min_length=1, max_length=200)
    """A time that repeats the one before it is padding, and its buckets are empty."""
    spacings: tuple[Positive, ...] = Field(min_length=1)
    shifts: tuple[Annotated[float, Number(-1, 1, percent=True)], ...] = Field(min_length=STRIKES)
    """Nine for each time, from the lowest strike to the highest."""

    def rules(self) -> Iterable[Rule]:
        count = np.shape(self.times)[-1]
        yield Rule(np.shape(self.spacings)[-1] != count, "spacings", "must have one value for each time")
        yield Rule(
            np.shape(self.shifts)[-1] != STRIKES * count, "shifts", "must have nine values for each time"
        )
        yield Rule(np.any(np.diff(self.times, axis=-1) < 0, axis=-1), "times", "must be in order")

    def added_volatility(self) -> Callable[[Array, Array], Array]:
        """The volatility that the buckets add, as a function of log-moneyness and time.

        The splines' cubics are worked out here, once, so that each call only looks one up.
        """
        times, spacings = jnp.asarray(self.times), jnp.asarray(self.spacings)
        # Piece i runs from strike i − 2 to the next, so that the first and the last pieces are flat.
        controls = np.clip(np.arange(-3, STRIKES)[:, None] + np.arange(4), 0, STRIKES - 1)
        by_piece = jnp.reshape(jnp.asarray(self.shifts), (-1, STRIKES))[:, controls]
        cubics = jnp.einsum("pc,tic->tpi", np.array(_B_SPLINE) / 6, by_piece)
        cubics_at, spacing_at = _linear_in_time(times, cubics), _linear_in_time(times, spacings)

        def added(moneyness: Array, time: Array) -> Array:
            place = jnp.clip(moneyness / spacing_at(time) + STRIKES // 2 + 2, 0, len(controls) - 1)
            piece = jnp.floor(place).astype(int)
            x = place - piece
            value, slope, square, cube = (cubics_at(time, power, piece) for power in range(4))
            return value + x * (slope + x * (square + x * cube))

        return added


def _linear_in_time(times: Array, values: Array) -> Callable[..., Array]:
    """A function `at(time, *index)` that interpolates `values`, which has a row for each of `times`.

    It is linear between the times and flat outside them, and skips a time that is repeated as padding.
    """
    lengths = jnp.diff(times).reshape(-1, *[1] * (values.ndim - 1))
    changes = jnp.where(lengths > 0, jnp.diff(values, axis=0), 0.0)
    zero_row = jnp.zeros_like(values[:1])
    # Each has a row for every interval, those before the first time and after the last included.
    starts = jnp.append(times[:1], times)
    levels = values[0] + jnp.cumsum(jnp.concatenate([zero_row, zero_row, changes]), axis=0)
    slopes = jnp.concatenate([zero_row, changes / jnp.where(lengths > 0, lengths, 1.0), zero_row])

    def at(time: Array, *index: Array | int) -> Array:
        row = jnp.searchsorted(times, time, method="compare_all")
        return levels[row, *index] + (time - starts[row]) * slopes[row, *index]

    return at
