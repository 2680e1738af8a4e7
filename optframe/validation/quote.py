"""Numbers with an error, which laws compare, and the ways in which a comparison can end."""

from __future__ import annotations

from dataclasses import dataclass

MARGIN = 3.0
"""Slack is this many times the reported errors. A bound misses 1 time in 100, but hardly ever so far."""

USEFUL_ERROR = 3e-3
"""The largest error, as a share of an ordinary contract's size, that a solver may report."""


class InapplicableError(Exception):
    """The law cannot be tried on this case, which then counts neither for nor against the solver."""


class ViolationError(Exception):
    """The law's claim is false for this case, by more than the reported errors explain."""


class BreakdownError(ViolationError):
    """The solver raised, or gave a number that is not finite. No second try excuses this."""


@dataclass(frozen=True)
class Quote:
    """A number with a bound on its error. Sums and multiples carry the bound along."""

    value: float
    error: float = 0.0

    def __add__(self, other: Quote | float) -> Quote:
        other = as_quote(other)
        return Quote(self.value + other.value, self.error + other.error)

    def __mul__(self, factor: float) -> Quote:
        return Quote(self.value * factor, self.error * abs(factor))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Quote:
        return self * -1

    def __sub__(self, other: Quote | float) -> Quote:
        return self + -other

    def __rsub__(self, other: float) -> Quote:
        return -self + other

    def __truediv__(self, divisor: float) -> Quote:
        return self * (1 / divisor)

    def __str__(self) -> str:
        return f"{self.value + 0.0:.9g}" + (f" ± {self.error:.2g}" if self.error else "")


def as_quote(number: Quote | float) -> Quote:
    return number if isinstance(number, Quote) else Quote(float(number))
