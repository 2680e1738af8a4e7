"""Interest rates: flat, a curve, and what a model of a random short rate offers to a solver."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, final

from pydantic import Field

from optframe.lazy import jnp
from optframe.spec.curves import Curve, integral_of_averages
from optframe.spec.dynamics import FactorRange
from optframe.spec.model import Part, built_in
from optframe.spec.numbers import Rate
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


class ZeroCurve(Rates, Curve):
    """Rates that are given by today's zero curve.

    A model that derives from this and then from `ShortRate` is fitted to the curve exactly: its short
    rate is its factor plus the function of time that reprices every bond (Brigo and Mercurio, 2001).
    """

    times: tuple[Time, ...] = Field(min_length=1, max_length=MAX_DATES, examples=[[0.25, 0.6, 1.0]])
    zero_rates: tuple[Rate, ...] = Field(min_length=1, max_length=MAX_DATES, examples=[[0.02, 0.035, 0.045]])
    pillar_fields: ClassVar[tuple[str, ...]] = ("times", "zero_rates")

    def integral(self, start: Array, end: Array) -> Array:
        return integral_of_averages(self.times, self.zero_rates, start, end)

    def shifted(self, shift: Array) -> Mapping[str, Any]:
        return {"zero_rates": jnp.asarray(self.zero_rates) + shift}


@built_in
@final
class RateCurve(ZeroCurve):
    """Zero rates to each time. Discount factors are log-linear, and the last forward rate goes on."""

    kind: Literal["curve"] = "curve"


class ShortRate(Rates):
    """A random short rate x, whose bond prices are exponentials of a linear function of x.

    Its law does not depend on the date, so its methods take lengths of time.
    """

    shock_count: ClassVar[int] = 1
    """Independent standard normals that one step needs. Assets correlate with the first."""

    exact_steps: ClassVar[bool] = False
    """True if a step of any length has no bias."""

    square_root_factor: ClassVar[bool] = False
    """True if the noise dies like a square root at the low end of the range, as CIR's does."""

    @abstractmethod
    def initial_factor(self) -> Any:
        """The value of x today."""

    @abstractmethod
    def bond(self, length: Array) -> tuple[Array, Array]:
        """`level` and `slope` such that E[exp(−∫x dt)] over `length` years is exp(−level − slope·x)."""

    @abstractmethod
    def coefficients(self, factor: Array) -> tuple[Array, Array]:
        """The drift and the volatility in dx = drift·dt + volatility·dW."""

    @abstractmethod
    def factor_range(self, horizon: Array) -> FactorRange:
        """Where x may go in the next `horizon` years."""

    @abstractmethod
    def step(self, factor: Array, length: Array, shocks: Array) -> tuple[Array, Array]:
        """Every path's next x, and ∫x dt over the step. `shocks` is (shock_count, paths)."""

    def step_order(self) -> Any:
        """The power of the step's length that a simulation's bias falls as."""
        return 1.0

    def simpler_limit(self) -> tuple[Mapping[str, Any], Mapping[str, Any]] | None:
        """The field values at which the rate is no longer random, and the table of the rates it then is."""
        return None

    def integral(self, start: Array, end: Array) -> Array:
        level, slope = self.bond(end - start)
        return jnp.asarray(level + slope * self.initial_factor())


class FourierRate(ShortRate):
    """A short rate whose integral has a known transform, for Fourier inversion and control variates."""

    @abstractmethod
    def cumulant(self, lengths: Array, weights: Array) -> Array:
        """log E[exp(−∫ weight·x dt)] over consecutive intervals from today.

        `weights` is (intervals, cases), may be complex, and is constant on each interval.
        """

    @abstractmethod
    def mean_integral(self, length: Array) -> Array:
        """E[∫x dt] over the next `length` years."""


class GaussianRate(FourierRate):
    """A short rate that is normal, so that a lognormal asset's forward price is lognormal too."""

    @abstractmethod
    def bond_risk(self, length: Array) -> tuple[Array, Array]:
        """The integrals of a bond's volatility and of its square, over its last `length` years."""
