"""Curves: values at increasing times, which are called pillars."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from optframe.lazy import jnp, np, numerics
from optframe.spec.model import Model, Rule
from optframe.spec.numbers import Number, Volatility
from optframe.spec.times import MAX_DATES, Time

if TYPE_CHECKING:
    from jax import Array

_SLIP = 'Was a percentage meant? Write 0.05 or "5%" for five percent'


class Curve(Model):
    """A table with `times`, at which a rate of growth or of variance may jump.

    Solvers find every curve's times in `Problem.pillar_times`, and end their steps on them. The
    lists named in `pillar_fields` have one entry for each time, and may reach a solver padded with
    repeats of their last entry.
    """

    times: tuple[Time, ...] = Field(min_length=1, max_length=MAX_DATES)

    def rules(self) -> Iterable[Rule]:
        count = np.shape(self.times)[-1]
        for name in self.pillar_fields:
            given = np.shape(getattr(self, name))[-1]
            yield Rule(count != given, name, f"has {given} values for {count} times. Give one for each time")
        times = np.asarray(self.times)
        unordered = (times[..., 0] <= 0) | (times[..., 1:] <= times[..., :-1]).any(axis=-1)
        yield Rule(unordered, "times", "must be after today and increasing, with none repeated")


class VolatilityCurve(Curve):
    """Black volatilities to each time. Total variance is linear between them; volatility is flat outside."""

    values: tuple[Volatility, ...] = Field(min_length=1, max_length=MAX_DATES)
    pillar_fields: ClassVar[tuple[str, ...]] = ("times", "values")

    def total_variance(self, time: Array) -> Array:
        """The Black volatility squared times the time, from time 0 to `time`."""
        times, values = jnp.asarray(self.times), jnp.asarray(self.values)
        return numerics.accumulated(time, times, values**2 * times, final_slope=values[-1] ** 2)

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        if np.shape(self.times)[-1] == np.shape(self.values)[-1]:
            total = np.square(self.values) * np.asarray(self.times)
            yield Rule(
                np.any(np.diff(total, axis=-1) < -1e-14, axis=-1),
                "values",
                "total variance (value² × time) falls, which is an arbitrage. Raise the later value",
            )


class YieldCurve(Curve):
    """The average yield to each time. Yield × time is linear between them, and its last slope goes on."""

    values: tuple[Annotated[float, Number(-2, 2, percent=True, too_high=_SLIP)], ...] = Field(
        min_length=1, max_length=MAX_DATES
    )
    pillar_fields: ClassVar[tuple[str, ...]] = ("times", "values")

    def integral(self, start: Array, end: Array) -> Array:
        return integral_of_averages(self.times, self.values, start, end)

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        if np.shape(self.times)[-1] == np.shape(self.values)[-1]:
            # Over a few days, one dividend or a slightly stale spot is a large yield, and no slip.
            size = np.abs(self.values)
            unusual = np.any((size > 0.25) & (size * np.asarray(self.times) > 0.03), axis=-1)
            yield Rule(unusual, "values", f"is beyond ±0.25. {_SLIP}", caution=True)


def integral_of_averages(times: Any, averages: Any, start: Array, end: Array) -> Array:
    """The integral of a rate that is constant between `times`, and has those averages from zero."""
    times = jnp.asarray(times)
    totals = jnp.asarray(averages) * times
    return numerics.accumulated(end, times, totals) - numerics.accumulated(start, times, totals)


def curves_in(table: Model) -> Iterator[Curve]:
    """The table itself if it is a curve, and every curve among its fields."""
    if isinstance(table, Curve):
        yield table
    for value in table.__dict__.values():
        if isinstance(value, Model):
            yield from curves_in(value)
