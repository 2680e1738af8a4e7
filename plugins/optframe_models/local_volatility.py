"""Dupire's (1994) local volatility."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, final

from pydantic import Field

from optframe.plugin import (
    AnySurface,
    Curve,
    NonNegative,
    Number,
    Rule,
    SmileAsset,
    SmileBuckets,
    jnp,
    numerics,
)

if TYPE_CHECKING:
    from jax import Array

_INSTANT = 1e-12  # years; today's implied volatility is that of an option with this long to run
_EXAMPLE = {
    "kind": "essvi",
    "times": [0.3, 1.0],
    "theta": [0.02, 0.06],
    "rho": [-0.6, -0.5],
    "psi": [0.08, 0.15],
}
_SLIP = 'Was a percentage meant? Write 0.01 or "1%" for one point of volatility'
_SHIFT = Number(
    -1, 1, percent=True, usual=(-0.2, 0.5), too_low=f"No volatility goes below 0. {_SLIP}", too_high=_SLIP
)


class Shifts(Curve):
    """Amounts that are linear between the times, and flat outside them."""

    values: tuple[Annotated[float, _SHIFT], ...] = Field(min_length=1)
    pillar_fields: ClassVar[tuple[str, ...]] = ("times", "values")

    def at(self, time: Array) -> Array:
        return jnp.interp(time, jnp.asarray(self.times), jnp.asarray(self.values))


@final
class LocalVolatility(SmileAsset):
    """The one volatility for each price and time that reprices an implied-volatility `surface`."""

    kind: Literal["local-volatility"] = "local-volatility"
    surface: AnySurface = Field(examples=[_EXAMPLE])
    shifts: Annotated[Any, replace(_SHIFT, table=Shifts)] = Field(
        0.0,
        examples=[0.0, 0.03],
        description="Added to every implied volatility: one number, or a table of times and values.",
    )
    sticky: Literal["strike", "moneyness"] | None = Field(
        None, description="What the implied volatilities stay with as the spot moves."
    )
    surface_spot: NonNegative | None = Field(
        None, description="With `sticky`, the spot at which the surface was quoted. By default, `spot`."
    )
    buckets: SmileBuckets | None = Field(
        None, description="Added to the implied volatilities round each of some strikes and expiries."
    )
    inner_fields: ClassVar[tuple[str, ...]] = ("sticky", "surface_spot", "buckets")

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        remedy = 'Add sticky = "strike" or "moneyness", or remove it'
        idle = self.surface_spot is not None and self.sticky is None
        yield Rule(idle, "surface_spot", f"does not say what has stayed fixed since. {remedy}")

    def smile(self, forward: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        """Makes the function for the implied volatility: the surface's, plus `shifts` and `buckets`."""
        total_variance = self._total_variance(forward)
        bucketed = self.buckets.added_volatility() if self.buckets else None

        def volatility(moneyness: Array, time: Array) -> Array:
            time = jnp.maximum(time, _INSTANT)
            shift = self.shifts.at(time) if isinstance(self.shifts, Shifts) else self.shifts
            if bucketed:
                shift = shift + bucketed(moneyness, time)
            return jnp.maximum(numerics.safe_sqrt(total_variance(moneyness, time) / time) + shift, 0.0)

        return volatility

    def _total_variance(self, forward: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        """Gives the surface as it was quoted at `surface_spot`, to be read at today's log-moneyness."""
        if self.surface_spot is None:
            return self.surface.anchored(forward)
        ratio = numerics.safe_divide(self.surface_spot, self.spot, 1.0)
        if self.dividends:  # a move of the spot falls wholly on the price less its dividends
            ratio = 1 + numerics.safe_divide(self.surface_spot - self.spot, forward(jnp.zeros(())))
        quoted = self.surface.anchored(lambda time: ratio * forward(time))
        if self.sticky == "moneyness":
            return quoted
        # ln(K / F then) = ln(K / F now) + ln(spot now / spot then)
        move = -numerics.safe_log(ratio)
        return lambda moneyness, time: quoted(moneyness + move, time)

    def stickiness(self) -> Literal["strike", "moneyness"] | None:
        return self.sticky

    def before_spot_moves(self) -> Mapping[str, Any]:
        return {"surface_spot": self.spot} if self.sticky and self.surface_spot is None else {}

    def with_buckets(self, buckets: SmileBuckets) -> Mapping[str, Any]:
        return {} if self.buckets else {"buckets": buckets}

    def simpler_limit(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        times, zeros = self.surface.times, [0.0] * len(self.surface.times)
        flat = {"kind": "essvi", "times": times, "theta": [t / 16 for t in times], "rho": zeros, "psi": zeros}
        return {"surface": flat, "shifts": 0.0}, {"kind": "gbm", "volatility": 0.25}

    def shifted_volatility(self, shift: Array) -> Mapping[str, Any]:
        """Vega is the sensitivity to a parallel shift of the implied surface."""
        if isinstance(curve := self.shifts, Shifts):
            return {"shifts": curve.model_copy(update={"values": jnp.asarray(curve.values) + shift})}
        return {"shifts": self.shifts + shift}
