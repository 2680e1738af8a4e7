"""Interest rates: flat, a curve, or a Cox-Ingersoll-Ross short rate."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, final

from pydantic import Field

from optframe.lazy import jnp, numerics
from optframe.spec.curves import pillar_rules
from optframe.spec.model import Part, Rule, built_in
from optframe.spec.numbers import NonNegativeRate, Number, Rate
from optframe.spec.times import MAX_DATES, Time

if TYPE_CHECKING:
    from jax import Array


class Rates(Part):
    slot: ClassVar[str] = "rates"

    @abstractmethod
    def integral(self, start: Array, end: Array) -> Array:
        """Minus the logarithm of the price at `start` of a bond that pays 1 at `end`."""

    @abstractmethod
    def shifted(self, shift: Array) -> Mapping[str, Any]:
        """The fields that change when rates rise by `shift`, with their new values. Defines rho."""


@built_in
@final
class FlatRate(Rates):
    """One continuously compounded rate for every maturity."""

    kind: Literal["flat"] = "flat"
    rate: Rate

    def integral(self, start: Array, end: Array) -> Array:
        return jnp.asarray(self.rate * (end - start))

    def shifted(self, shift: Array) -> Mapping[str, Any]:
        return {"rate": self.rate + shift}


@built_in
@final
class RateCurve(Rates):
    """Zero rates to each time. Discount factors are log-linear, and the last forward rate goes on."""

    kind: Literal["curve"] = "curve"
    pillar_fields = ("times", "zero_rates")
    times: tuple[Time, ...] = Field(min_length=1, max_length=MAX_DATES)
    zero_rates: tuple[Rate, ...] = Field(min_length=1, max_length=MAX_DATES)

    def integral(self, start: Array, end: Array) -> Array:
        times = jnp.asarray(self.times)
        totals = jnp.asarray(self.zero_rates) * times
        return numerics.accumulated(end, times, totals) - numerics.accumulated(start, times, totals)

    def shifted(self, shift: Array) -> Mapping[str, Any]:
        return {"zero_rates": jnp.asarray(self.zero_rates) + shift}

    def rules(self) -> Iterable[Rule]:
        return pillar_rules(self.times, self.zero_rates, "zero_rates")


@built_in
@final
class CIR(Rates):
    """dr = mean_reversion·(long_run − r) dt + volatility·√r dW (Cox, Ingersoll and Ross, 1985)."""

    kind: Literal["cir"] = "cir"
    initial: NonNegativeRate
    mean_reversion: Annotated[float, Number(0, 1000)]
    long_run: NonNegativeRate
    volatility: Annotated[
        float, Number(0, 10, percent=True, usual=(0, 2), too_high="Was a percentage meant?")
    ]

    def integral(self, start: Array, end: Array) -> Array:
        level, slope = numerics.cir_bond(self.mean_reversion, self.long_run, self.volatility, end - start)
        return level + slope * self.initial

    def shifted(self, shift: Array) -> Mapping[str, Any]:
        return {"initial": self.initial + shift}
