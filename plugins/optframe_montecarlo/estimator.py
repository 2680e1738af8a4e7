"""From blocks of paths to a price, a bound on its error, and what the core needs to bound the Greeks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe import Basket, Spread
from optframe.numerics import replicate_error, safe_divide
from optframe.plugin import Problem, Sampled, ShortRate
from optframe_montecarlo import dynamics
from optframe_montecarlo.controls import coefficients
from optframe_montecarlo.market import Market
from optframe_montecarlo.plan import Program
from optframe_montecarlo.sampling import Source, replicate_sums
from optframe_montecarlo.simulation import Block, Simulation
from optframe_montecarlo.steps import Grid

_SHORTFALL = 0.02

# Weights on a path's values, from the finest steps to the coarsest: Richardson's extrapolation, then the
# change that bounds what it leaves. Two levels are for a scheme of second order. Three are for one of
# first order, and their change is that between the two extrapolations.
_RICHARDSON = {1: ([1.0], [0.0]), 2: ([4 / 3, -1 / 3], [1.0, -1.0]), 3: ([2.0, -1.0, 0.0], [2.0, -3.0, 1.0])}
_OF_HALF_ORDER = ([2.0, 0.0, -1.0], [1.0, 0.0, -1.0])  # whose whole correction is in doubt


class Run(NamedTuple):
    """What differs between the rungs that share a program."""

    source: Source
    paths: Any
    coarse_steps: Any
    skipped: Any = 0
    """The paths before these, which fill whole blocks."""


class Sample(NamedTuple):
    """What a route makes of a block of paths."""

    value: Array
    """Discounted."""
    delivered: Array
    """(assets, paths): each final price's surprise, as a factor whose mean is 1."""
    controls: Sequence[Array]
    """Each has mean zero."""
    unseen: Array
    """What an event too rare for the paths to meet could add to one path's value."""
    smoothing: Array | float = 0.0
    """Zero, with derivatives that bound the bias that the kernels at kinks leave in the value's."""
    extras: Array | None = None
    """(extras, paths): other amounts whose means are wanted."""


PathValues = Callable[[Problem, Grid, Market, Array], Sample]
"""Values a block, given its (steps, factors, paths) normals. The first factors are the prices' own."""


class _Totals(NamedTuple):
    weight: Array
    features: Array
    """The value, then the controls."""
    products: Array
    change: Array
    """In the features, as the steps are refined."""
    extras: Array
    smoothing: Array
    delivered: Array
    unseen: Array


def estimate(
    problem: Problem, program: Program, run: Run, values: PathValues, bounded: Any, half_order: Any = False
) -> tuple[Sampled, Array]:
    """The price, and the mean of each of the samples' extras.

    `bounded` says that the contract cannot pay much more in the tails that the paths miss.
    `half_order` says that, on three levels, the steps' bias falls only as their square root.
    """
    richardson = jnp.array(_RICHARDSON[program.levels])
    if half_order is not False:
        richardson = jnp.where(half_order, np.array(_OF_HALF_ORDER), richardson)
    totals = _simulate(problem, program, run, values, richardson)
    combination, shortfall = jnp.eye(len(totals.features), 1), jnp.zeros(())
    if program.fitted:
        shortfall = _shortfall(totals.delivered / stop_gradient(totals.weight))
        fit = coefficients(totals.weight, totals.features, totals.products)
        combination = jnp.where(shortfall > 0, combination, fit)
    replicates = jnp.sum(combination * totals.features, 0) / totals.weight
    step_bias = _bias_factor(problem, program) * jnp.mean(
        jnp.sum(combination * totals.change, 0) / totals.weight
    )
    rare_events = totals.unseen.sum() / totals.weight.sum() / run.paths
    missed_tails = jnp.where(bounded, 0.0, 2 * shortfall * _holdings(problem).sum())
    error = replicate_error(replicates) + jnp.abs(step_bias) + rare_events + missed_tails
    smoothing = totals.smoothing.sum() / totals.weight.sum()
    extras = jnp.mean(totals.extras / totals.weight, -1)
    return Sampled(replicates.mean(), error, replicates, (step_bias, smoothing)), extras


def asset_weights(problem: Problem) -> Array:
    """(assets,): those of a basket or a spread, and ones otherwise."""
    if isinstance(problem.combine, Basket):
        return jnp.asarray(problem.combine.weights)
    return jnp.array([1.0, -1.0]) if isinstance(problem.combine, Spread) else jnp.ones(len(problem.assets))


def asset_shares(problem: Problem) -> Array:
    """(assets,): each one's signed share of the combined price today."""
    holdings = asset_weights(problem) * problem.spots
    return safe_divide(holdings, stop_gradient(jnp.abs(holdings).sum()))


def _simulate(problem: Problem, program: Program, run: Run, values: PathValues, richardson: Array) -> _Totals:
    """Each replicate's weighted sums."""
    simulation, holdings = Simulation(problem, program, run.coarse_steps), _holdings(problem)
    shares = safe_divide(holdings, stop_gradient(holdings.sum()))

    def on_one_level(block: Block, grid: Grid) -> tuple[Block, tuple[Array, ...]]:
        market = simulation.market(grid, block)
        sample = values(problem, grid, market, block.normals)
        delivered = shares @ (sample.delivered - 1)
        # An average's noise is not the final price's: as its control, that would add more than it removes.
        final = [] if problem.averaging and not problem.floating_strike else [delivered]
        features = [sample.value, *final, *sample.controls, *market.controls]
        *features, smoothing, delivered, _ = jnp.broadcast_arrays(
            *features, sample.smoothing, delivered, block.weight
        )
        extras = jnp.zeros((0, 1)) if sample.extras is None else sample.extras
        following = block if program.levels == 1 else block.coarser()
        return following, (jnp.stack(features), extras, smoothing, delivered, sample.unseen)

    def per_path(modes: Array) -> _Totals:
        block = simulation.block(modes)
        if program.levels == 1:
            features, extras, *others = on_one_level(block, simulation.finest)[1]
            change = jnp.zeros_like(features)
        else:
            features, extras, *others = jax.lax.scan(on_one_level, block, simulation.grids)[1]
            features, change = jnp.tensordot(richardson, features, axes=1)
            extras, others = jnp.tensordot(richardson[0], extras, axes=1), [other[0] for other in others]
        found = _Totals(jnp.ones(()), features, features[:, None] * features, change, extras, *others)
        found = _Totals(*(block.weight * part for part in found))
        fixed = {name: stop_gradient(getattr(found, name)) for name in ("products", "delivered", "unseen")}
        return found._replace(**fixed)

    totals: _Totals = replicate_sums(problem, per_path, program.draws, run.source, run.paths, run.skipped)
    return totals


def _holdings(problem: Problem) -> Array:
    """(assets,): about the most that delivery of each one's weight is worth today."""
    yields = [problem.yield_integral(0.0, problem.expiry, place) for place in range(len(problem.assets))]
    growth = jnp.maximum(jnp.exp(-jnp.stack(yields)), 1.0 if problem.averaging else 0.0)
    return jnp.abs(asset_weights(problem)) * problem.spots * growth


def _shortfall(delivered: Array) -> Array:
    """The share of the assets' known value that lies in tails which the paths have plainly missed."""
    missing = -delivered.mean()
    return jnp.where(missing > jnp.maximum(_SHORTFALL, replicate_error(delivered) / 2), missing, 0.0)


def _bias_factor(problem: Problem, program: Program) -> Array | float:
    """The bias that extrapolation may leave, as a multiple of the change that `_RICHARDSON` measures.

    With two levels and a scheme of order p, that is 1/(2^p − 1) − 1/3: nothing at order 2, and 0.67 at
    order 1. A model that does not give its order is taken to reach 0.8.
    """
    if (
        program.levels == 3
        or (program.bridged and not dynamics.is_gaussian(problem))
        or not dynamics.assets_step_exactly(problem)
    ):
        return 1.0
    if isinstance(rates := problem.rates, ShortRate) and not rates.exact_steps:
        # A low order shows mostly through the rate's correlation with the prices.
        share = 0.82 if "rate-correlation" in problem.terms else 0.3
        return jnp.asarray(0.4 + share * (1 / (2 ** stop_gradient(rates.step_order()) - 1) - 1 / 3))
    return 0.15
