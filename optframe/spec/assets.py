"""Assets and their dynamics."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, final

from pydantic import Field

from optframe.lazy import jnp, np, numerics
from optframe.spec.curves import pillar_rules
from optframe.spec.model import Model, Part, Rule, built_in
from optframe.spec.numbers import VOLATILITY, NonNegative, Volatility, Yield
from optframe.spec.times import MAX_DATES, PastOrFutureTime, Time

if TYPE_CHECKING:
    from jax import Array


class Asset(Part):
    """A price that drifts at the short rate less `dividend_yield`."""

    slot: ClassVar[str] = "dynamics"
    spot: NonNegative
    dividend_yield: Yield = 0.0

    @abstractmethod
    def shifted_volatility(self, shift: Array) -> Mapping[str, Any]:
        """The fields that change when volatility rises by `shift`, with their new values. Defines vega."""


class Step(NamedTuple):
    """Given the model's own shocks, the log price moves by a normal variable.

    Its mean is `drift` plus the integral of rate less yield, and its variance is `variance`.
    """

    state: Any
    drift: Array
    variance: Array


class SteppedAsset(Asset):
    """Dynamics that a simulation can follow, one step at a time."""

    shock_count: ClassVar[int] = 0
    """Independent standard normals that one step needs, besides the price's own."""

    def initial_state(self) -> Any:
        """A pytree of scalars that `step` carries along, such as today's variance."""
        return ()

    @abstractmethod
    def step(self, state: Any, start: Array, end: Array, shocks: Array) -> Step:
        """One step of every path. `shocks` is (shock_count, paths); a step may have zero length."""


class DiffusionAsset(Asset):
    """One-factor dynamics, which a grid can solve."""

    @abstractmethod
    def local_variance(self, price: Array, start: Array, end: Array) -> Array:
        """The variance of the log price from `start` to `end` at that price: σ²(price, t) integrated."""


class VolatilityCurve(Model):
    """Black volatilities to each time. Total variance is linear between them; volatility is flat outside."""

    pillar_fields = ("times", "values")
    times: tuple[Time, ...] = Field(min_length=1, max_length=MAX_DATES)
    values: tuple[Volatility, ...] = Field(min_length=1, max_length=MAX_DATES)

    def total_variance(self, time: Array) -> Array:
        times, values = jnp.asarray(self.times), jnp.asarray(self.values)
        return numerics.accumulated(time, times, values**2 * times, final_slope=values[-1] ** 2)

    def rules(self) -> Iterable[Rule]:
        yield from pillar_rules(self.times, self.values, "values")
        if np.shape(self.times)[-1] == np.shape(self.values)[-1]:
            total = np.square(self.values) * np.asarray(self.times)
            yield Rule(
                np.any(np.diff(total, axis=-1) < -1e-14, axis=-1),
                "values",
                "total variance (value² × time) falls, which is an arbitrage. Raise the later value",
            )


class Dividend(Model):
    """The spot drops by `amount` at `time`, though never below zero."""

    time: PastOrFutureTime
    amount: NonNegative

    def rules(self) -> Iterable[Rule]:
        yield Rule(self.time == 0, "time", "a dividend today counts as already out of the spot", caution=True)


@built_in
@final
class GBM(SteppedAsset, DiffusionAsset):
    """Geometric Brownian motion: the Black-Scholes-Merton asset."""

    kind: Literal["gbm"] = "gbm"
    volatility: Annotated[Any, dataclasses.replace(VOLATILITY, table=VolatilityCurve)]
    dividends: tuple[Dividend, ...] = Field(default=(), max_length=MAX_DATES)

    def variance(self, start: Array, end: Array) -> Array:
        if isinstance(self.volatility, VolatilityCurve):
            return self.volatility.total_variance(end) - self.volatility.total_variance(start)
        return jnp.asarray(self.volatility**2 * (end - start))

    def local_variance(self, price: Array, start: Array, end: Array) -> Array:
        return self.variance(start, end)

    def step(self, state: Any, start: Array, end: Array, shocks: Array) -> Step:
        variance = self.variance(start, end)
        return Step(state, -variance / 2, variance)

    def shifted_volatility(self, shift: Array) -> Mapping[str, Any]:
        if isinstance(curve := self.volatility, VolatilityCurve):
            return {"volatility": curve.model_copy(update={"values": jnp.asarray(curve.values) + shift})}
        return {"volatility": self.volatility + shift}

    def terms(self) -> Iterable[str]:
        yield from super().terms()
        if isinstance(self.volatility, VolatilityCurve):
            yield "volatility-curve"
