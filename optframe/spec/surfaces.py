"""Implied-volatility surfaces, and the assets whose dynamics are given by one."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from optframe.errors import PluginError
from optframe.lazy import jnp
from optframe.spec.assets import Asset, common_field
from optframe.spec.curves import Curve
from optframe.spec.model import Part, Slot
from optframe.spec.times import SAME_DATE

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike
    from numpy import float64
    from numpy.typing import NDArray

    from optframe.spec.buckets import SmileBuckets


class Surface(Part, Curve):
    """Implied variance by time and by log-moneyness, which is ln(strike / forward)."""

    slot: ClassVar[str] = "surfaces"

    def total_variance(self, moneyness: Array, time: Array) -> Array:
        """The square of the implied volatility, times the time. The arguments broadcast.

        It must be twice differentiable in the moneyness, smooth between `times`, proportional to
        the time just after today, and defined past the last of `times`.
        """
        raise PluginError(f"the surface {self.kind} must define `total_variance`, or be `anchored` first")

    def anchored(self, forward: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        """The total variance as a function of log-moneyness and time, given the `forward` to any time.

        By default it is `total_variance`. A surface quoted by strike overrides this instead.
        """
        return self.total_variance

    def mended(self, forwards: NDArray[float64]) -> Surface | None:
        """Another surface through the same numbers, to be tried when this one has arbitrage.

        It runs outside JAX, with the forwards to `times`. A field that it adds must be a frozen
        dataclass, which is compiled for.
        """
        return None

    def arbitrage_complaint(self, found: str, forwards: NDArray[float64]) -> str:
        """What the user is told, given the arbitrage that was `found` and the forwards to `times`."""
        return found


AnySurface = Annotated[Surface, Slot(Surface)]
"""The type of a field that takes a surface of any installed kind."""

Sticky = Literal["strike", "moneyness"]
"""What the implied volatilities stay with as the spot moves (Derman, 1999)."""


class SmileAsset(Asset):
    """One-factor dynamics that are given by their implied volatilities.

    Europeans are read off the surface. A grid or a simulation follows the local volatility that
    reprices it (Dupire, 1994). A spec whose surface has arbitrage is refused.

    With cash dividends it takes the form of Buehler (2010). The price is D + (F − D)·X, where F is the
    forward and D is the worth of the dividends still to come. The smile is X's, and its forward is F − D.
    """

    def terms(self) -> Iterable[str]:
        escrowed = escrows_dividends(self)
        return ("smile-dividends" if escrowed and term == "dividends" else term for term in super().terms())

    @abstractmethod
    def smile(self, forward: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        """A function that gives Black's volatility at any log-moneyness and time, zero included.

        `forward` gives the forward price to any times, for a model that needs strikes. Do any
        fitting here, once, since the function is called at every step.
        """

    def stickiness(self) -> Sticky | None:
        """Whether the implied volatilities stay with strike or moneyness. None leaves that to `smile`."""
        return None

    def before_spot_moves(self) -> Mapping[str, Any]:
        """The fields to set first, so that the smile obeys `stickiness` when `spot` is then changed.

        Delta, gamma and scenarios all move the spot in this way. Setting them changes no price.
        """
        return {}

    def with_buckets(self, buckets: SmileBuckets) -> Mapping[str, Any]:
        """The field to set, as in `{"buckets": buckets}`, for `smile` to add them to its volatilities.

        A risk report then splits vega by strike as well as by expiry. That needs `shifted_volatility` to be
        a parallel shift of the implied volatilities. Empty if it takes no buckets, or has its own already.
        """
        return {}


def escrows_dividends(asset: Asset) -> bool:
    """Whether the asset has cash dividends in Buehler's form."""
    return isinstance(asset, SmileAsset) and bool(common_field(asset, "dividends"))


def escrow(times: Array, amounts: Array, carry: Callable[[Any], Array], time: ArrayLike) -> Array:
    """The worth at `time` of the cash dividends after it, which is D in `SmileAsset`.

    D(t) = Σ amountᵢ·exp(carry(t) − carry(tᵢ)) over tᵢ > t, where `carry` is the log of the growth to a time.
    """
    to_come = times > jnp.asarray(time)[..., None] + SAME_DATE
    return jnp.exp(carry(time)) * jnp.sum(jnp.where(to_come, amounts * jnp.exp(-carry(times)), 0.0), axis=-1)
