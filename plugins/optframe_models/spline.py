"""The surface that `optframe calibrate` writes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Literal, final

from pydantic import Field

from optframe.plugin import Number, Rule, Surface, jnp
from optframe_models.cubics import cubic_pieces, curvature_matrix, locate

if TYPE_CHECKING:
    from jax import Array

# A day from expiry and far from the money, a smile reaches volatilities that would be slips elsewhere.
WingVolatility = Annotated[float, Number(0, 1000, exclusive=True, percent=True)]


@final
class Spline(Surface):
    """Implied volatilities with a row for each of `times` and a column for each of `log_moneyness`.

    Total variance is a natural cubic spline in ln(strike / forward), with straight wings, and is linear in
    time from zero. Past the last time it grows, at every moneyness, at the last variance at the money.
    """

    kind: Literal["spline"] = "spline"
    log_moneyness: tuple[Annotated[float, Number(-50, 50)], ...] = Field(min_length=2, max_length=200)
    volatilities: tuple[tuple[WingVolatility, ...], ...] = Field(min_length=1, max_length=200)

    def rules(self) -> Iterable[Rule]:
        import numpy as np

        yield from super().rules()
        rows, times = len(self.volatilities), np.shape(self.times)[-1]
        knots = np.shape(self.log_moneyness)[-1]
        yield Rule(
            rows != times, "volatilities", f"has {rows} rows for {times} times. Give one for each time"
        )
        for place, row in enumerate(self.volatilities):
            fault = f"has {np.shape(row)[-1]} values for {knots} of log_moneyness. Give one for each"
            yield Rule(np.shape(row)[-1] != knots, f"volatilities.{place}", fault)
        unordered = np.any(np.diff(self.log_moneyness, axis=-1) <= 0, axis=-1)
        yield Rule(unordered, "log_moneyness", "must be increasing, with none repeated")

    def anchored(self, forward: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        """Works out the splines once, and gives the function for total variance. It needs no forwards."""
        from jax import vmap

        times, knots = jnp.asarray(self.times), jnp.asarray(self.log_moneyness)
        to_curvatures, starts = curvature_matrix(knots), jnp.append(0.0, times)
        variances = jnp.asarray(self.volatilities) ** 2 * times[:, None]
        smiles = vmap(lambda row: cubic_pieces(knots, row, to_curvatures), out_axes=1)(variances)
        piece, past = locate(knots, jnp.zeros(()))
        last_rate = jnp.polyval(smiles[::-1, -1, piece], past) / times[-1]
        # Each is (4, times + 1, knots + 1): the smile at each start, and its growth a year from there.
        levels = jnp.pad(smiles, ((0, 0), (1, 0), (0, 0)))
        beyond = jnp.zeros_like(smiles[:, :1]).at[0].set(last_rate)
        rates = jnp.concatenate([jnp.diff(levels, axis=1) / jnp.diff(starts)[:, None], beyond], axis=1)

        def total_variance(moneyness: Array, time: Array) -> Array:
            row, (piece, x) = jnp.searchsorted(times, time, method="compare_all"), locate(knots, moneyness)
            value, slope, square, cube = levels[:, row, piece] + (time - starts[row]) * rates[:, row, piece]
            return jnp.asarray(value + x * (slope + x * (square + x * cube)))

        return total_variance
