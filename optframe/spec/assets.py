"""Assets, and the simplest things that a model of their dynamics can offer to a solver.

A model derives from each capability that it has, and a solver asks for capabilities, never for a
model. Jumps and a second factor are in `dynamics`, and volatility surfaces are in `surfaces`.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple

from pydantic import Field, StrictStr

from optframe.lazy import jnp
from optframe.spec.curves import VolatilityCurve, YieldCurve
from optframe.spec.model import Model, Part, Rule
from optframe.spec.numbers import VOLATILITY, YIELD, NonNegative
from optframe.spec.times import MAX_DATES, PastOrFutureTime

if TYPE_CHECKING:
    from jax import Array

    from optframe.spec.rates import Rates


CurrencyCode = Annotated[StrictStr, Field(min_length=1, max_length=20)]


class Dividend(Model):
    """The spot drops by `amount` at `time`, though never below zero."""

    time: PastOrFutureTime
    amount: NonNegative

    def rules(self) -> Iterable[Rule]:
        yield Rule(self.time == 0, "time", "a dividend today counts as already out of the spot", caution=True)


class Asset(Part):
    """A price that drifts at the short rate less `dividend_yield`."""

    slot: ClassVar[str] = "dynamics"
    spot: NonNegative
    dividend_yield: Annotated[Any, dataclasses.replace(YIELD, table=YieldCurve)] = 0.0
    dividends: tuple[Dividend, ...] = Field(default=(), max_length=MAX_DATES)
    currency: CurrencyCode | None = Field(default=None, description="Left out, the market's.")
    foreign: CurrencyCode | None = Field(
        default=None, description="For an exchange rate, the currency whose price it is."
    )

    financed: ClassVar[bool] = True
    """False for a price that costs nothing to hold, such as a future's. It then has no drift."""

    pays_cash: ClassVar[bool] = True
    """Whether solvers read `dividends` as `Dividend` tables. False by default if a model redefines it."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if redefines(cls, "dividends") and not redefines(cls, "pays_cash"):
            cls.pays_cash = False

    @abstractmethod
    def shifted_volatility(self, shift: Array) -> Mapping[str, Any]:
        """The fields that change when volatility rises by `shift`, with their new values. Defines vega."""

    def simpler_limit(self) -> tuple[Mapping[str, Any], Mapping[str, Any]] | None:
        """The field values that reduce this model to a simpler one, and the simpler model's table.

        That table leaves out the spot and the yield. Validation checks that the two models price alike.
        """
        return None

    def terms(self) -> Iterable[str]:
        # The core prices currencies itself, so no solver declares them.
        priced = [name for name in ("currency", "foreign") if common_field(self, name)]
        yield from (term for term in super().terms() if term not in priced)
        if not self.financed:
            yield "zero-carry"
        if isinstance(self.dividend_yield, YieldCurve):
            yield "yield-curve"


def common_field(asset: Asset, name: str) -> Any:
    """An asset's `currency`, `foreign` or `dividends`. None if its model gives the name another meaning."""
    return None if redefines(type(asset), name) else getattr(asset, name)


@functools.cache
def redefines(model: type, name: str) -> bool:
    """Whether a model, or a base of it other than `Asset`, declares that name for itself."""
    bases = (base for base in model.__mro__ if base is not Asset)
    return any(name in vars(base) or name in inspect.get_annotations(base) for base in bases)


def yield_integral(asset: Asset, rates: Rates, start: Any, end: Any) -> Array:
    """The dividend yield integrated from `start` to `end`. A future yields the rate, so it has no carry."""
    if not asset.financed:
        return rates.integral(start, end)
    if isinstance(asset.dividend_yield, YieldCurve):
        return asset.dividend_yield.integral(start, end)
    return jnp.asarray(asset.dividend_yield * (end - start))


class Step(NamedTuple):
    """One simulated step: given the model's own shocks, the log price moves by a normal variable.

    Its mean is `drift` plus the integral of rate less yield, and its variance is `variance`.
    """

    state: Any
    drift: Array
    variance: Array


class SteppedAsset(Asset):
    """Dynamics that a simulation can follow, one step at a time."""

    shock_count: ClassVar[int] = 0
    """Independent standard normals that one step needs, besides the price's own."""

    exact_steps: ClassVar[bool] = False
    """True if a step of any length has no bias, so that a simulation can go from date to date."""

    def initial_state(self) -> Any:
        """A pytree of scalars that `step` carries along, such as today's variance."""
        return ()

    @abstractmethod
    def step(self, state: Any, start: Array, end: Array, shocks: Array) -> Step:
        """One step of every path. `shocks` is (shock_count, paths); a step may have zero length."""

    def shock_correlations(self) -> Sequence[Any] | None:
        """The correlation of each shock with the Brownian motion that drives the price.

        A simulation needs them to correlate this asset with another, or with the short rate. It
        declines to do so for a model that has shocks and gives None.
        """
        return None if self.shock_count else ()


class DiffusionAsset(Asset):
    """One-factor dynamics, which a grid can solve."""

    @abstractmethod
    def local_variance(self, price: Array, start: Array, end: Array) -> Array:
        """The variance of the log price from `start` to `end` at that price: σ²(price, t) integrated."""


class FourierAsset(Asset):
    """Dynamics with a characteristic function, from which Fourier inversion prices Europeans."""

    @abstractmethod
    def cumulant(self, power: Array, start: Array, end: Array) -> Array:
        """log E[(price / forward)^power] at `end`, when today is `start`.

        `power` is a complex array whose real parts lie between 0 and 1. At a power of iu, this is
        the logarithm of the characteristic function. At 0 and at 1 it is zero.
        """


class LognormalAsset(SteppedAsset, DiffusionAsset, FourierAsset):
    """A price whose volatility is known in advance, as every tree and closed form assumes."""

    volatility: Annotated[Any, dataclasses.replace(VOLATILITY, table=VolatilityCurve)]
    exact_steps: ClassVar[bool] = True

    def variance(self, start: Array, end: Array) -> Array:
        """The variance of the log price from `start` to `end`: ∫σ²(t) dt."""
        if isinstance(self.volatility, VolatilityCurve):
            return self.volatility.total_variance(end) - self.volatility.total_variance(start)
        return jnp.asarray(self.volatility**2 * (end - start))

    def local_variance(self, price: Array, start: Array, end: Array) -> Array:
        return self.variance(start, end)

    def step(self, state: Any, start: Array, end: Array, shocks: Array) -> Step:
        variance = self.variance(start, end)
        return Step(state, -variance / 2, variance)

    def cumulant(self, power: Array, start: Array, end: Array) -> Array:
        return self.variance(start, end) * power * (power - 1) / 2

    def shifted_volatility(self, shift: Array) -> Mapping[str, Any]:
        if isinstance(curve := self.volatility, VolatilityCurve):
            return {"volatility": curve.model_copy(update={"values": jnp.asarray(curve.values) + shift})}
        return {"volatility": self.volatility + shift}

    def terms(self) -> Iterable[str]:
        yield from super().terms()
        if isinstance(self.volatility, VolatilityCurve):
            yield "volatility-curve"
