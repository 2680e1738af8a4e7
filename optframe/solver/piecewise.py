"""Rates, yields and volatilities that are constant between pillars, to be added and multiplied.

It works on JAX's arrays, and outside JAX on floats and on a book's columns. The last axis is time.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from optframe.lazy import jnp, np
from optframe.spec.curves import VolatilityCurve, YieldCurve
from optframe.spec.rates import FlatRate, ZeroCurve


@dataclass(frozen=True)
class Piecewise:
    """A function of time that is constant between its `times`.

    `levels` has one entry more than `times`, and that holds past the last. With no times it is one number.
    """

    levels: Any
    times: Any = None

    @classmethod
    def of(cls, given: object) -> Piecewise:
        """Reads the forward rates, yields or volatilities off a curve, or takes a constant."""
        if isinstance(given, FlatRate):
            return cls(given.rate)
        curve: Any = given  # once resolved, its lists are arrays
        if isinstance(given, VolatilityCurve):
            xp = _array_module(curve.times, curve.values)
            variances = _forwards(given.times, curve.values**2)
            volatilities = xp.where(variances > 0, xp.sqrt(xp.where(variances > 0, variances, 1.0)), 0.0)
            return cls(_joined(volatilities, curve.values[..., -1:]), given.times)
        if isinstance(given, ZeroCurve | YieldCurve):
            forwards = _forwards(
                given.times, given.zero_rates if isinstance(given, ZeroCurve) else given.values
            )
            last = _level_before(
                curve.times[..., -1:], given.times, forwards
            )  # padding repeats the last time
            return cls(_joined(forwards, last), given.times)
        return cls(given)

    def __add__(self, other: Piecewise) -> Piecewise:
        return self._combined(operator.add, other)

    def __sub__(self, other: Piecewise) -> Piecewise:
        return self._combined(operator.sub, other)

    def __mul__(self, other: Piecewise) -> Piecewise:
        return self._combined(operator.mul, other)

    def as_yield(self) -> Any:
        """Turns forward levels back into one number or a `YieldCurve`, whose values are averages from zero.

        A last pillar is added, to carry the final level past the others.
        """
        if self.times is None:
            return self.levels
        times = _joined(self.times, self.times[..., -1:] + 1.0)
        totals = _array_module(self.levels, times).cumsum(self.levels * _increments(times), axis=-1)
        return YieldCurve.model_construct(times=times, values=totals / times)

    def _combined(self, operation: Callable[[Any, Any], Any], other: Piecewise) -> Piecewise:
        """Applies the operation to the two functions' levels, on the union of their times."""
        curves = [each.times for each in (self, other) if each.times is not None]
        if not curves:
            return Piecewise(operation(self.levels, other.levels))
        times = curves[0] if len(curves) == 1 else _array_module(*curves).sort(_joined(*curves), axis=-1)
        ends = _joined(times, times[..., -1:] + 1.0)
        return Piecewise(operation(self._before(ends), other._before(ends)), times)

    def _before(self, ends: Any) -> Any:
        """This function's level just before each of those times."""
        return by_time(self.levels) if self.times is None else _level_before(ends, self.times, self.levels)


def by_time(number: Any) -> Any:
    """A number or a book's column, with an axis to broadcast against a curve's pillars."""
    return _array_module(number).asarray(number)[..., None]


def _array_module(*values: Any) -> ModuleType:
    """Chooses NumPy, unless one of the values is JAX's."""
    return np if all(isinstance(x, float | int | np.ndarray | np.generic) for x in values) else jnp


def _joined(first: Any, second: Any) -> Any:
    """Concatenates along time, after broadcasting over a book's rows."""
    xp, rows = _array_module(first, second), np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
    return xp.concatenate([xp.broadcast_to(x, (*rows, x.shape[-1])) for x in (first, second)], axis=-1)


def _increments(totals: Any) -> Any:
    """The rise of each total from the one before, starting from zero."""
    return _array_module(totals).diff(totals, axis=-1, prepend=0.0)


def _forwards(times: Any, averages: Any) -> Any:
    """The forward level (aᵢ·tᵢ − aᵢ₋₁·tᵢ₋₁) / (tᵢ − tᵢ₋₁), where aᵢ is the average from zero to tᵢ."""
    lengths = _increments(times)
    return _increments(averages * times) / _array_module(times).where(lengths > 0, lengths, 1.0)


def _level_before(ends: Any, times: Any, levels: Any) -> Any:
    """The level just before each of `ends`. It is picked by a mask, which works for a book's rows too."""
    piece = (ends[..., None] > times[..., None, :]).sum(-1)
    return ((piece[..., None] == np.arange(levels.shape[-1])) * levels[..., None, :]).sum(-1)
