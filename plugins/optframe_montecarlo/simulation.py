"""From a block of modes to the market's paths, on each size of step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe import European
from optframe.plugin import LognormalAsset, Problem
from optframe_montecarlo import dynamics
from optframe_montecarlo.market import Market, draw_jumps, simulate_market
from optframe_montecarlo.plan import Program
from optframe_montecarlo.sampling import Construction
from optframe_montecarlo.steps import Grid


class Block(NamedTuple):
    """All the randomness in a block of paths."""

    normals: Array
    """(steps, factors, paths)."""
    jumps: Array
    """(steps, assets, paths), in the log prices."""
    weight: Array
    """(paths,): what each path counts for in a mean."""

    def coarser(self) -> "Block":
        """The same paths, on steps that are twice as long."""
        return Block(_paired(self.normals) / np.sqrt(2), _paired(self.jumps), self.weight)


class Simulation:
    """What every block of one price shares."""

    def __init__(self, problem: Problem, program: Program, coarse_steps: Array) -> None:
        self._problem, self._program = problem, program
        self._first_jump = program.own_factors + dynamics.market_shocks(problem)
        self.grids = _grids(problem, program, coarse_steps)
        self.finest: Grid = self.grids if program.levels == 1 else jax.tree.map(lambda x: x[0], self.grids)
        self._leading = self.finest.leading(problem)
        self._construction = Construction.of(program.draws, self.finest.count, self._leading)

    def block(self, modes: Array) -> Block:
        """On the finest steps."""
        problem, program = self._problem, self._program
        weight, jumps = jnp.ones(modes.shape[-1]), jnp.zeros((self.finest.capacity, len(problem.assets), 1))
        if program.widened is not None:
            modes, weight = _widened(problem, modes, program.widened)
        normals = self._construction.steps(modes)
        if dynamics.jump_shocks(problem):
            continuous = program.bridged or bool(problem.averaging and problem.averaging.continuous)
            continuous |= not isinstance(problem.exercise, European)  # it is hedged at every step
            shocks = normals[:, self._first_jump :]
            jumps, likelihood = draw_jumps(problem, self.finest, shocks, self._leading, continuous)
            weight *= likelihood
        return Block(normals, jumps, weight)

    def market(self, grid: Grid, block: Block) -> Market:
        shocks = block.normals[:, self._program.own_factors : self._first_jump]
        return simulate_market(self._problem, grid, shocks, block.jumps, self._program.bridged)


def _grids(problem: Problem, program: Program, coarse_steps: Array) -> Grid:
    """The grid or, where steps are inexact, a stack of grids from the finest to the coarsest."""
    timeline, capacity = problem.timeline(pillars=program.pillars), program.draws.steps
    if program.levels == 1:
        return Grid.of(timeline, jnp.where(jnp.arange(timeline.length) < timeline.count, 1, 0), capacity)
    refinements = 2 ** np.arange(program.levels)[::-1]
    # Each interval's share is rounded up, which can add a step for every interval but one.
    room = capacity // int(refinements[0]) - timeline.count + 1
    # By the dates as they were written, so that repricing with today moved keeps the same steps.
    coarse = timeline.share_steps(
        jnp.minimum(coarse_steps, room), clock=lambda t: t + (t > 0) * problem.elapsed
    )
    return jax.vmap(lambda refinement: Grid.of(timeline, refinement * coarse, capacity))(refinements)


def _paired(steps: Array) -> Array:
    """The sums of successive pairs of steps, padded to the same length."""
    pairs = steps.reshape(-1, 2, *steps.shape[1:])
    sums = pairs[:, 0] + pairs[:, 1]
    return jnp.concatenate([sums, jnp.zeros_like(sums)])


def _widened(problem: Problem, modes: Array, factor: int) -> tuple[Array, Array]:
    """The modes with a factor's first drawn from a wider normal, and the weights that undo it.

    Paths then reach far strikes, and the weighted value dies away in the tails, which Sobol points reward.
    A price's mean comes from paths as many deviations out as its log has deviation, so the width follows.
    """
    variances = [
        problem.variance(0.0, problem.expiry, place) if isinstance(asset, LognormalAsset) else 0.0
        for place, asset in enumerate(problem.assets)
    ]
    width = jnp.clip(1 + jnp.sqrt(stop_gradient(jnp.max(jnp.array(variances)))) / 2, 1.5, 3.0)
    weights = width * jnp.exp((1 - width**2) / 2 * modes[0, factor] ** 2)
    return modes.at[0, factor].multiply(width), weights
