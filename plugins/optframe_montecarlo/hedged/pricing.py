"""The price of an option with early exercise, with its bound."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from optframe import American
from optframe.plugin import Problem, Sampled
from optframe_montecarlo.arrays import row
from optframe_montecarlo.early.bounds import is_convex
from optframe_montecarlo.estimator import Run, Sample, estimate
from optframe_montecarlo.events.plan import EventsProgram
from optframe_montecarlo.hedged.paths import paths_of
from optframe_montecarlo.hedged.policy import Policy, fit, path_values
from optframe_montecarlo.market import Market
from optframe_montecarlo.sampling import Source, block_modes
from optframe_montecarlo.simulation import Block, Simulation
from optframe_montecarlo.steps import Grid

_STEP = 0.4  # of a difference, as a share of its number's scale


def price(problem: Problem, program: EventsProgram, run: Run, fitting: Source | None) -> Sampled:
    assert fitting is not None
    return problem.repriced(lambda moved, *_: _with_today(moved, _held(moved, program, run, fitting)), _STEP)


def _held(problem: Problem, program: EventsProgram, run: Run, fitting: Source) -> Sampled:
    """If it is not exercised today."""
    policy_on = _policies(problem, program, run, fitting)
    size: Any = problem.spots.max() if problem.payoff.size() is None else problem.payoff.size()

    def values(problem: Problem, grid: Grid, market: Market, normals: Array) -> Sample:
        value, regret = path_values(problem, grid, paths_of(problem, grid, market, normals), policy_on(grid))
        return Sample(value, jnp.ones((len(problem.assets), 1)), (), jnp.asarray(size), extras=regret[None])

    found, (regret,) = estimate(
        problem, program.pricing, run, values, bounded=True, half_order=_on_a_kink(problem)
    )
    return found._replace(error=found.error + jnp.abs(regret), bias=(found.bias[0], regret))


def _policies(problem: Problem, program: EventsProgram, run: Run, source: Source) -> Callable[[Grid], Policy]:
    """One for each size of step, all fitted on the same paths."""
    assert program.fitting is not None
    simulation = Simulation(problem, program.pricing._replace(draws=program.fitting), run.coarse_steps)
    block = simulation.block(block_modes(program.fitting, source, jnp.zeros((), int)))

    def fitted(block: Block, grid: Grid) -> Policy:
        paths = paths_of(problem, grid, simulation.market(grid, block), block.normals)
        return fit(problem, grid, paths, block.weight)

    if program.pricing.levels == 1:
        policy = fitted(block, simulation.finest)
        return lambda grid: policy
    _, policies = jax.lax.scan(
        lambda fine, grid: (fine.coarser(), fitted(fine, grid)), block, simulation.grids
    )
    return lambda grid: row(policies, jnp.argmax(simulation.grids.count == grid.count))


def _with_today(problem: Problem, held: Sampled) -> Sampled:
    """The larger of that and what is certain: the payout if it may be taken today, or else nothing."""
    allowed = isinstance(problem.exercise, American) or problem.timeline().exercisable[0]
    least = -jnp.inf if problem.payoff.linear_piece() is None else 0.0
    certain = jnp.where(allowed, problem.payout(problem.combined(list(problem.spots))), least)
    # On a kink, extrapolation would take a digital that is in the money past its whole payout.
    settles = certain > held.value - jnp.where(_on_a_kink(problem) & (certain > 0), held.error, 0.0)
    value = jnp.where(settles, certain, held.value)
    error = jnp.maximum(held.value + held.error - value, 0.0)
    return Sampled(value, error, jnp.where(settles, certain, jnp.asarray(held.replicates)), held.bias)


def _on_a_kink(problem: Problem) -> Any:
    """Whether it may be exercised between dates on a kink or a jump of the payout, which steps often miss."""
    return isinstance(problem.exercise, American) and jnp.logical_not(is_convex(problem))
