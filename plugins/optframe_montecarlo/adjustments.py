"""What cash dividends in Buehler's form and a quanto's drift do to a step under local volatility.

The local volatility moves the price less its escrow, which is the worth of the dividends still to come. In a
quanto, each step's normal has a mean (Girsanov). Both act on a position's `base` alone, so its `growth` stays
that of a martingale and its carry, as control variates need.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_divide, safe_log, safe_sqrt
from optframe.plugin import Problem
from optframe_montecarlo import dynamics
from optframe_montecarlo.market import Move
from optframe_montecarlo.steps import Grid
from optframe_montecarlo.watching import Passage


class Adjustment(NamedTuple):
    """An adjustment holds one step's escrows and quanto drift. Each is (assets, 1), and 0 if absent."""

    escrow_today: Array
    escrow_before: Array
    escrow_after: Array
    """The escrow at the step's end, before any dividend there."""
    normal_mean: Array

    def log_level(self, base: Array, growth: Array, spots: Array) -> Array:
        """Gives the log of the price less its escrow, over today's, where the local volatility is read."""
        return growth + safe_log(
            safe_divide(self._net(base, growth), spots[:, None] - self.escrow_today, 1.0)
        )

    def applied(
        self, passage: Passage, move: Move, normals: Array, base: Array, growth: Array
    ) -> tuple[Passage, Array]:
        """Turns the passage of the price less its escrow into the price's own, and gives the next base."""
        # Milstein's step is a·z + ¼v′·z², and z becomes z + mean.
        mean = self.normal_mean
        quanto = mean * (move.deviation + move.variance_slope * (2 * normals + mean) / 4)
        net = self._net(base, growth) * jnp.exp(quanto)
        following = net + self.escrow_after * jnp.exp(-growth - passage.change)
        share = safe_divide(self._net(base, growth) + net, base + following, 1.0)  # of the price that moves
        return passage._replace(
            change=passage.change + safe_log(safe_divide(following, base, 1.0)),
            variance=passage.variance * share**2,
            slope=share * (passage.slope + 2 * passage.variance * (1 - share)),
        ), following

    def _net(self, base: Array, growth: Array) -> Array:
        """Gives the base of the price less its escrow, as the step starts."""
        return base - self.escrow_before * jnp.exp(-growth)


def adjustments_for(problem: Problem, grid: Grid, drops: Array) -> Adjustment | None:
    """Stacks every step's adjustment, if any is needed. `drops` is (steps, assets): their dividends."""
    if not dynamics.adjusts_local_steps(problem):
        return None
    starts, ends = grid.times[:-1], grid.times[1:]

    def of_asset(place: int) -> list[Any]:
        if not dynamics.depends_on_price(asset := problem.assets[place]):
            return [0.0] * 4
        paid = drops[:, place] if "smile-dividends" in asset.terms() else 0.0
        mean = safe_divide(problem.quanto_drift(starts, ends, place), safe_sqrt(ends - starts))
        today, before, after = (problem.escrow(time, place) for time in (0.0, starts, ends))
        return [today, before, after + paid, mean]

    fields = zip(*map(of_asset, range(len(problem.assets))), strict=True)
    return Adjustment(*(jnp.stack([x + 0 * starts for x in field], axis=1)[..., None] for field in fields))
