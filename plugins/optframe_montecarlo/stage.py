"""All that the blocks of paths share, worked out once for each size of step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from optframe.form import Terms
from optframe.plugin import Problem
from optframe_montecarlo import dynamics
from optframe_montecarlo.arrays import reflected
from optframe_montecarlo.local import Table, table_for
from optframe_montecarlo.market import Market, draw_jumps, simulate_market
from optframe_montecarlo.plan import Program, Route
from optframe_montecarlo.sampling import Normals
from optframe_montecarlo.steps import Grid, grids_for


class Stage(NamedTuple):
    """A stage is what all paths share on one level, or size of step. Stacked, the coarsest comes first."""

    grid: Grid
    finest: Grid
    stride: Array
    """The finest steps in one of this level's."""
    calm: Market
    """The market with no shocks to rates or volatilities. That is every path's, if the models have none."""
    table: Table | None
    """The table of any local volatility."""
    terms: Terms | None
    policy: Any = None

    def normals(self, problem: Problem, normals: Normals, first: int, stop: int) -> Array:
        """Gives the normals of factors `first` up to `stop`, as (steps, factors, paths).

        For an Asian they are reflected, so that the best-spread Sobol coordinate moves the average the most.
        """
        found = normals.of(first, stop)
        if problem.averaging is None or first == stop:
            return found
        turned = reflected(found.reshape(len(found), -1), normals.best_spread, self.grid.leading(problem))
        return turned.reshape(found.shape)

    def market(self, problem: Problem, program: Program, normals: Normals) -> tuple[Market, Array | float]:
        """Simulates the market on a block of paths, and gives each path's likelihood ratio for its jumps."""
        if dynamics.has_known_moves(problem):
            return self.calm, 1.0
        first_jump = program.own_factors + dynamics.market_shocks(problem)
        jumps, weight = self.calm.moves.jump, jnp.ones(())
        if count := dynamics.jump_shocks(problem):
            # Every level has the same jumps, which are drawn on the finest steps.
            finest = normals._replace(stride=1, count=self.finest.count)
            shocks = finest.of(first_jump, first_jump + count)
            jumps, weight = draw_jumps(problem, self.finest, shocks, finest.best_spread, program.continuous)
            if program.levels > 1:
                jumps = jax.ops.segment_sum(jumps, np.arange(len(jumps)) // self.stride, len(jumps))
        shocks = self.normals(problem, normals, program.own_factors, first_jump)
        if program.route is Route.WALKER:  # which reads the same normals step by step
            shocks = normals.of(program.own_factors, first_jump)
        return simulate_market(problem, self.grid, shocks, jumps, program.bridged), weight


def stages_for(problem: Problem, program: Program, coarse_steps: ArrayLike) -> Stage:
    """Builds the stage of every level, stacked from the coarsest steps to the finest."""
    grids, capacity = grids_for(problem, program, coarse_steps), program.draws.steps
    finest: Grid = jax.tree.map(lambda stacked: stacked[-1], grids)
    terms = problem.form_terms(problem.timeline(program.pillars)) if program.route is Route.WALKER else None
    no_shocks = jnp.zeros((capacity, dynamics.market_shocks(problem), 1))

    def stage(grid: Grid, stride: Array) -> Stage:
        no_jumps = jnp.zeros((capacity, len(problem.assets), 1))
        calm = simulate_market(problem, grid, no_shocks, no_jumps, program.bridged)
        table = program.table and table_for(problem, grid, calm, program.table, stride)
        return Stage(grid, finest, stride, calm, table, terms)

    stages: Stage = jax.vmap(stage)(grids, jnp.asarray(2 ** np.arange(program.levels)[::-1]))
    return stages
