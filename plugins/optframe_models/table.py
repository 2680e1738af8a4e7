"""A surface through a table of quoted volatilities.

Each row adds a forward variance to the row before it. That is a natural cubic spline in the log of
the strike, passed through a hyperbola that keeps it positive. So the surface meets every quote, is
twice differentiable, and has no calendar arbitrage between or beyond the strikes if the quotes have
none. Its total variance is linear in time at each moneyness, and the last forward variance goes on.

Its density can still be negative between or beyond the strikes. It then gives way to a `BentTable`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Literal, NamedTuple, final

from pydantic import Field

from optframe.plugin import Positive, Rule, Surface, Volatility, jnp, numerics
from optframe_models.bent_table import BentTable
from optframe_models.cubics import cubic_pieces, curvature_matrix, locate

if TYPE_CHECKING:
    from jax import Array

    from optframe_models.quoted_arbitrage import Floats

_FEW_ROWS = 6  # are added up term by term, which runs several times faster but compiles for each
_BETWEEN = "The quotes themselves hold none before any shift, but no smooth surface was found that meets them"
_CALIBRATE = "`optframe calibrate` fits a surface with no arbitrage to such quotes"


@final
class Table(Surface):
    """Implied volatilities with a row for each of `times` and a column for each of `strikes`."""

    kind: Literal["table"] = "table"
    strikes: tuple[Positive, ...] = Field(min_length=2, max_length=200)
    volatilities: tuple[tuple[Volatility, ...], ...] = Field(min_length=1, max_length=200)

    def rules(self) -> Iterable[Rule]:
        import numpy as np

        yield from super().rules()
        rows, times, strikes = len(self.volatilities), np.shape(self.times)[-1], np.shape(self.strikes)[-1]
        yield Rule(
            rows != times, "volatilities", f"has {rows} rows for {times} times. Give one for each time"
        )
        for place, row in enumerate(self.volatilities):
            fault = f"has {np.shape(row)[-1]} values for {strikes} strikes. Give one for each strike"
            yield Rule(np.shape(row)[-1] != strikes, f"volatilities.{place}", fault)
        unordered = np.any(np.diff(self.strikes, axis=-1) <= 0, axis=-1)
        yield Rule(unordered, "strikes", "must be increasing, with none repeated")

    def mended(self, forwards: Floats) -> Surface | None:
        """Gives a `BentTable` through the same quotes, or None if they allow none or none is found."""
        from optframe_models.bending import bend
        from optframe_models.quoted_arbitrage import quoted_arbitrage

        quotes = self._quotes()
        if not forwards.all() or quoted_arbitrage(*quotes, forwards):
            return None
        bends = bend(*quotes, forwards)
        return BentTable.model_construct(**vars(self), bends=bends) if bends else None

    def arbitrage_complaint(self, found: str, forwards: Floats) -> str:
        from optframe_models.quoted_arbitrage import quoted_arbitrage

        fault = quoted_arbitrage(*self._quotes(), forwards)
        return f"{fault or f'{found}. {_BETWEEN}'}. {_CALIBRATE}"

    def _quotes(self) -> tuple[Floats, Floats, Floats]:
        import numpy as np

        return np.array(self.times, float), np.array(self.strikes, float), np.array(self.volatilities, float)

    def anchored(self, forward: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        """Fits each row's forward variance in turn, and gives the function for total variance."""
        from jax.lax import scan

        times, knots = jnp.asarray(self.times), jnp.log(jnp.asarray(self.strikes))
        log_forwards = numerics.safe_log(forward(times))
        to_curvatures = curvature_matrix(knots)

        def fit_row(unexplained: Array, row: Array) -> tuple[Array, _Slice]:
            """Fits what earlier rows leave of this one, and takes the fit off every row's quotes."""
            fitted = _Slice.through(knots, unexplained[row], to_curvatures, log_forwards[row])
            return unexplained - fitted.at(knots, knots - log_forwards[:, None]), fitted

        quoted = jnp.asarray(self.volatilities) ** 2 * times[:, None]
        slices = scan(fit_row, quoted, jnp.arange(len(times)))[1]
        starts = jnp.append(0.0, times[:-1])

        def total_variance(moneyness: Array, time: Array) -> Array:
            from jax import vmap

            added = vmap(lambda one: one.at(knots, moneyness))(slices)
            shares = (jnp.asarray(time)[..., None] - starts) / (times - starts)
            shares = jnp.where((shares > 1) & (times < times[-1]), 1.0, jnp.where(shares > 0, shares, 0.0))
            if len(times) > _FEW_ROWS:
                return jnp.sum(shares * jnp.moveaxis(added, 0, -1), axis=-1)
            return jnp.asarray(sum(shares[..., row] * added[row] for row in range(len(times))))

        return total_variance


class _Slice(NamedTuple):
    """One row's forward variance: (y + √(y² + bend²))/2, where y is the spline."""

    cubics: Array
    """The spline y in ln(strike), as `cubic_pieces` gives it."""
    bend: Array
    """0 for a row with calendar arbitrage. That is left as y, so that the arbitrage is found and named."""
    log_forward: Array

    @classmethod
    def through(cls, knots: Array, variances: Array, to_curvatures: Array, log_forward: Array) -> _Slice:
        """Fits a row's forward variances at the knots. The bend is their harmonic mean."""
        positive = jnp.all(variances > 1e-14)
        inverses = 1 / jnp.where(positive, variances, 1.0)
        bend = jnp.where(positive, 1 / jnp.mean(inverses), 0.0)
        values = variances - bend**2 * inverses / 4  # the y that the hyperbola takes to each variance
        return cls(cubic_pieces(knots, values, to_curvatures), bend, log_forward)

    def at(self, knots: Array, moneyness: Array) -> Array:
        piece, x = locate(knots, moneyness + self.log_forward)
        value, slope, square, cube = self.cubics[:, piece]
        y = value + x * (slope + x * (square + x * cube))
        return jnp.where(self.bend > 0, (y + numerics.safe_sqrt(y**2 + self.bend**2)) / 2, y)
