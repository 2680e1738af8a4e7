"""What a `table` is priced on when its plain splines have an arbitrage that its quotes do not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, final

from optframe.plugin import Positive, Surface, Volatility, jnp
from optframe_models.cubics import cubic_pieces, curvature_matrix, locate

if TYPE_CHECKING:
    from jax import Array


@dataclass(frozen=True)
class Bends:
    """Smiles with no arbitrage, as `bending` found them."""

    knots: tuple[float, ...]
    """The knots of every smile, in ln(strike)."""
    log_variances: tuple[tuple[float, ...], ...]
    """The log of total variance, with a row for each time and a column for each knot."""
    pieces: int
    """The number of pieces from one quoted strike to the next."""
    first_quoted: int
    """The place of the lowest quoted strike among the knots."""


@final
class BentTable(Surface):
    """Each smile is a natural cubic spline of ln(total variance) in ln(strike), through the `bends`.

    When a quote or a strike moves, as for a sensitivity, the smile moves smoothly with it and keeps its
    bends. Total variance is linear in time at each moneyness. Past the last time it grows, at every
    moneyness, at the last variance at the money.
    """

    kind: Literal["table"] = "table"
    strikes: tuple[Positive, ...]
    volatilities: tuple[tuple[Volatility, ...], ...]
    bends: Bends

    def anchored(self, forward: Callable[[Array], Array]) -> Callable[[Array, Array], Array]:
        from jax import vmap

        times, (knots, values) = jnp.asarray(self.times), self._through_the_quotes()
        log_forwards, to_curvatures = jnp.log(forward(times)), curvature_matrix(knots)
        smiles = vmap(lambda row: cubic_pieces(knots, row, to_curvatures), out_axes=1)(values)

        def smile(row: Array, moneyness: Array) -> Array:
            piece, x = locate(knots, jnp.clip(moneyness + log_forwards[row], knots[0], knots[-1]))
            value, slope, square, cube = smiles[:, row, piece]
            return jnp.exp(value + x * (slope + x * (square + x * cube)))

        last, starts = len(times) - 1, jnp.append(0.0, times)
        last_rate = smile(jnp.asarray(last), jnp.zeros(())) / times[last]

        def total_variance(moneyness: Array, time: Array) -> Array:
            row = jnp.minimum(jnp.searchsorted(times, time, method="compare_all"), last)
            past = time > times[last]
            share = jnp.where(past, 1.0, (time - starts[row]) / (times[row] - starts[row]))
            earlier = jnp.where(row > 0, smile(jnp.maximum(row - 1, 0), moneyness), 0.0) if last else 0.0
            beyond = jnp.where(past, (time - times[last]) * last_rate, 0.0)
            return (1 - share) * earlier + share * smile(row, moneyness) + beyond

        return total_variance

    def _through_the_quotes(self) -> tuple[Array, Array]:
        """Gives the knots and the values of the bends, moved by as much as the quotes beside them have."""
        import numpy as np
        from scipy.interpolate import CubicSpline

        knots, values = np.array(self.bends.knots), np.array(self.bends.log_variances)
        quoted = self.bends.first_quoted + self.bends.pieces * np.arange(len(self.strikes))
        cardinal = CubicSpline(knots[quoted], np.eye(len(quoted)), bc_type="clamped")
        spread = cardinal(np.clip(knots, *knots[quoted[[0, -1]]])).T
        variances = jnp.maximum(jnp.asarray(self.volatilities), 1e-6) ** 2 * jnp.asarray(self.times)[:, None]
        return (
            knots + (jnp.log(jnp.asarray(self.strikes)) - knots[quoted]) @ spread,
            values + (jnp.log(variances) - values[:, quoted]) @ spread,
        )
