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
from optframe.plugin import LognormalAsset, Problem, Sampled, ShortRate
from optframe_montecarlo import dynamics
from optframe_montecarlo.controls import coefficients
from optframe_montecarlo.market import Market, draw_jumps, simulate_market
from optframe_montecarlo.plan import Program
from optframe_montecarlo.sampling import Construction, Source, replicate_sums
from optframe_montecarlo.steps import Grid

_SHORTFALL = 0.02

# Weights on a path's values, from the finest steps to the coarsest: Richardson's extrapolation, then the
# change that bounds what it leaves. Two levels are for a scheme of second order. Three are for one of
# first order, and their change is that between the two extrapolations.
_RICHARDSON = {1: ([1.0], [0.0]), 2: ([4 / 3, -1 / 3], [1.0, -1.0]), 3: ([2.0, -1.0, 0.0], [2.0, -3.0, 1.0])}


class Run(NamedTuple):
    """What differs between the rungs that share a program."""

    source: Source
    paths: Any
    coarse_steps: Any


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
    """Zero, with derivatives that are the change in the value's when the kernels at kinks are widened."""


PathValues = Callable[[Problem, Grid, Market, Array], Sample]
"""Values a block, given its (steps, factors, paths) normals. The first factors are the prices' own."""


class _Totals(NamedTuple):
    weight: Array
    features: Array
    """The value, then the controls."""
    products: Array
    change: Array
    """In the features, as the steps are refined."""
    smoothing: Array
    delivered: Array
    unseen: Array


def estimate(problem: Problem, program: Program, run: Run, values: PathValues, bounded: Any) -> Sampled:
    """`bounded` says that the contract cannot pay much more in the tails that the paths miss."""
    totals = _simulate(problem, program, run, values)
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
    return Sampled(replicates.mean(), error, replicates, (step_bias, smoothing))


def asset_weights(problem: Problem) -> Array:
    """(assets,): those of a basket or a spread, and ones otherwise."""
    if isinstance(problem.combine, Basket):
        return jnp.asarray(problem.combine.weights)
    return jnp.array([1.0, -1.0]) if isinstance(problem.combine, Spread) else jnp.ones(len(problem.assets))


def asset_shares(problem: Problem) -> Array:
    """(assets,): each one's signed share of the combined price today."""
    holdings = asset_weights(problem) * problem.spots
    return safe_divide(holdings, stop_gradient(jnp.abs(holdings).sum()))


def _simulate(problem: Problem, program: Program, run: Run, values: PathValues) -> _Totals:
    """Each replicate's weighted sums."""
    grids = _grids(problem, program, run.coarse_steps)
    finest: Grid = grids if program.levels == 1 else jax.tree.map(lambda levels: levels[0], grids)
    leading = finest.leading(problem)
    construction = Construction.of(program.draws, finest.count, leading)
    first_jump = program.own_factors + dynamics.market_shocks(problem)
    holdings = _holdings(problem)
    shares = safe_divide(holdings, stop_gradient(holdings.sum()))

    def on_one_level(drawn: tuple[Array, Array], grid: Grid) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        normals, jumps = drawn
        shocks = normals[:, program.own_factors : first_jump]
        market = simulate_market(problem, grid, shocks, jumps, program.bridged)
        sample = values(problem, grid, market, normals)
        delivered = shares @ (sample.delivered - 1)
        # An average's noise is not the final price's: as its control, that would add more than it removes.
        final = [] if problem.averaging and not problem.floating_strike else [delivered]
        features = [sample.value, *final, *sample.controls, *market.controls]
        found = [jnp.broadcast_to(x, normals.shape[-1:]) for x in (*features, sample.smoothing, delivered)]
        coarser = drawn if program.levels == 1 else (_paired(normals) / np.sqrt(2), _paired(jumps))
        return coarser, (jnp.stack(found[:-2]), *found[-2:], sample.unseen)

    def per_path(modes: Array) -> _Totals:
        weight, jumps = jnp.ones(modes.shape[-1]), jnp.zeros((finest.capacity, len(problem.assets), 1))
        if program.widened is not None:
            modes, weight = _widened(problem, modes, program.widened)
        normals = construction.steps(modes)
        if dynamics.jump_shocks(problem):
            continuous = program.bridged or bool(problem.averaging and problem.averaging.continuous)
            jumps, likelihood = draw_jumps(problem, finest, normals[:, first_jump:], leading, continuous)
            weight *= likelihood
        if program.levels == 1:
            features, smoothing, delivered, unseen = on_one_level((normals, jumps), finest)[1]
            change = jnp.zeros_like(features)
        else:
            by_level, *others = jax.lax.scan(on_one_level, (normals, jumps), grids)[1]
            features, change = jnp.tensordot(np.array(_RICHARDSON[program.levels]), by_level, axes=1)
            smoothing, delivered, unseen = (other[0] for other in others)
        fixed = stop_gradient(weight * features[:, None] * features)
        delivered, unseen = stop_gradient((weight * delivered, weight * unseen))
        return _Totals(
            weight, weight * features, fixed, weight * change, weight * smoothing, delivered, unseen
        )

    totals: _Totals = replicate_sums(problem, per_path, program.draws, run.source, run.paths)
    return totals


def _grids(problem: Problem, program: Program, coarse_steps: Array) -> Grid:
    """The grid or, where steps are inexact, a stack of grids from the finest to the coarsest."""
    timeline, capacity = problem.timeline(pillars=program.pillars), program.draws.steps
    if program.levels == 1:
        return Grid.of(timeline, jnp.where(jnp.arange(timeline.length) < timeline.count, 1, 0), capacity)
    refinements = 2 ** np.arange(program.levels)[::-1]
    # Each interval's share is rounded up, which can add a step for every interval but one.
    room = capacity // int(refinements[0]) - timeline.count + 1
    coarse = timeline.share_steps(jnp.minimum(coarse_steps, room))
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
    if program.levels == 3 or not dynamics.assets_step_exactly(problem):
        return 1.0
    if isinstance(rates := problem.rates, ShortRate) and not rates.exact_steps:
        # A low order shows mostly through the rate's correlation with the prices.
        share = 0.82 if "rate-correlation" in problem.terms else 0.3
        return jnp.asarray(0.4 + share * (1 / (2 ** stop_gradient(rates.step_order()) - 1) - 1 / 3))
    return 0.15
