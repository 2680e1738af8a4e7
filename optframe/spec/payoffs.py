"""Payoffs: what a contract pays, as a function of one price."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, final

from optframe.lazy import jnp, numerics
from optframe.spec.model import Part, built_in
from optframe.spec.numbers import Number, Positive, Real

if TYPE_CHECKING:
    from jax import Array


class LinearPiece(NamedTuple):
    """Pays `slope`·price + `intercept` where `sign`·(price − `strike`) > 0, and nothing elsewhere."""

    sign: Any
    strike: Any
    slope: Any
    intercept: Any

    @property
    def is_digital(self) -> bool:
        """Whether the slope is 0. Unlike `slope` itself, this is known in a padded problem too."""
        return isinstance(self.slope, int) and self.slope == 0


class Payoff(Part):
    """Give `value`, and every solver that accepts any payoff prices it.

    The price that it sees is the asset's, after the contract's `combine` and `averaging`.
    """

    slot: ClassVar[str] = "payoffs"

    @abstractmethod
    def value(self, price: Array) -> Array:
        """The amount paid, element by element, in JAX."""

    def breakpoints(self) -> tuple[Any, ...]:
        """The prices at which `value` has a kink or a jump. Accuracy and gamma depend on these."""
        return (self.__dict__["strike"],) if "strike" in self.__dict__ else ()

    def expected(self, forward: Array, variance: Array) -> Array:
        """The mean of `value` over a lognormal price with that mean and variance of its logarithm."""
        piece = self.linear_piece()
        if piece is None:
            return numerics.lognormal_mean(self.value, forward, variance, self.breakpoints())
        if not piece.is_digital:
            return numerics.black(piece.sign, forward, piece.strike, variance)
        return jnp.asarray(
            piece.intercept * numerics.black_digital(piece.sign, forward, piece.strike, variance)
        )

    def linear_piece(self) -> LinearPiece | None:
        """Calls, puts and digitals in one form, for closed formulas. None for every other payoff."""
        return None

    def size(self) -> Any | None:
        """The amount that the default tolerance is a share of, where it is not the spot."""
        return None

    def terms(self) -> Iterable[str]:
        # `value` accounts for every field, so a solver need not know them.
        return (self.kind,)


class Vanilla(Payoff):
    sign: ClassVar[int]
    strike: Annotated[Any, Number(word="average")]

    @property
    def floating(self) -> bool:
        return isinstance(self.strike, str)

    def linear_piece(self) -> LinearPiece:
        # A floating strike sees the final price less the average, and strikes that at zero.
        strike = 0.0 if self.floating else self.strike
        return LinearPiece(self.sign, strike, self.sign, -self.sign * strike)

    def breakpoints(self) -> tuple[Any, ...]:
        return (self.linear_piece().strike,)

    def value(self, price: Array) -> Array:
        return jnp.maximum(self.sign * (price - self.linear_piece().strike), 0.0)

    def terms(self) -> Iterable[str]:
        return (self.kind, "floating-strike") if self.floating else (self.kind,)


@built_in
@final
class Call(Vanilla):
    """Pays the price less the strike, if positive. The strike may be "average"."""

    kind: Literal["call"] = "call"
    sign: ClassVar[int] = 1


@built_in
@final
class Put(Vanilla):
    """Pays the strike less the price, if positive. The strike may be "average"."""

    kind: Literal["put"] = "put"
    sign: ClassVar[int] = -1


class Digital(Payoff):
    sign: ClassVar[int]
    strike: Real
    cash: Positive = 1.0

    def linear_piece(self) -> LinearPiece:
        return LinearPiece(self.sign, self.strike, 0, self.cash)

    def value(self, price: Array) -> Array:
        # Half at the strike itself, which is the limit as time or volatility vanishes.
        return self.cash * (1 + jnp.sign(self.sign * (price - self.strike))) / 2

    def size(self) -> Any:
        return self.cash


@built_in
@final
class DigitalCall(Digital):
    """Pays `cash` if the price is above the strike."""

    kind: Literal["digital-call"] = "digital-call"
    sign: ClassVar[int] = 1


@built_in
@final
class DigitalPut(Digital):
    """Pays `cash` if the price is below the strike."""

    kind: Literal["digital-put"] = "digital-put"
    sign: ClassVar[int] = -1
