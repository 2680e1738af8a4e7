"""From blocks of paths to a price, a bound on its error, and what the core needs to bound the Greeks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from optframe.numerics import replicate_error, safe_divide, safe_sqrt
from optframe.plugin import Problem, Sampled, ShortRate
from optframe_montecarlo import dynamics
from optframe_montecarlo.arrays import row
from optframe_montecarlo.blocks import Block, Blocks, replicate_sums, with_adjoint
from optframe_montecarlo.controls import coefficients
from optframe_montecarlo.direction import asset_weights
from optframe_montecarlo.market import Market
from optframe_montecarlo.plan import PROBED, Program
from optframe_montecarlo.roughness import unresolved_share
from optframe_montecarlo.sampling import Normals
from optframe_montecarlo.stage import Stage

_SHORTFALL = 0.02  # the least share of the assets' known value that counts as a missed tail

# Weights on a path's values, from the coarsest steps to the finest: Richardson's extrapolation, then the
# change that bounds what it leaves. Two levels are for a scheme of second order. Three are for one of
# first order, and their change is that between the two extrapolations.
_RICHARDSON = {1: ([1.0], [0.0]), 2: ([-1 / 3, 4 / 3], [-1.0, 1.0]), 3: ([0.0, -1.0, 2.0], [1.0, -3.0, 2.0])}
_OF_HALF_ORDER = ([-1.0, 0.0, 2.0], [-1.0, 0.0, 1.0])  # whose whole correction joins the error

# A kernel's half width on 2¹² paths, as a share of the scatter of its gaps, and the power of the paths by
# which it narrows. Every second replicate has half of it. Both were chosen on the reference notes, and no
# script fits them. If it narrowed more slowly, its bias would outgrow the noise on a million paths, and more
# paths would no longer shrink a Greek's bound.
_WIDTH, _NARROWING = 0.6, 0.14


class Sample(NamedTuple):
    """What a route makes of a block of paths."""

    value: Array
    """Each path's value, discounted to today."""
    delivered: Array
    """(assets, paths): each final price over its forward, which has a mean of 1."""
    controls: Sequence[Array] = ()
    """The control variates, each of mean zero. For the Greeks, the last ones may be left out."""
    rare_allowance: ArrayLike = 0.0
    """What an event too rare for the paths to meet could add to one path's value."""
    smoothed: ArrayLike = False
    """Whether the Greeks would use a kernel."""
    regret: Any = np.zeros((1, 1))
    """(sides, paths): what a policy may have lost, by each side on which it can err. The worst side counts.

    Its derivatives are what the policy's error may do to the Greeks.
    """
    extras: Array | None = None
    """(extras, paths): other amounts whose means are wanted."""


Valuer = Callable[[Problem, Program, Stage, Market, Normals, Array | None], Sample]
"""Values a block. The last argument is None for the price. For the Greeks it is the width of any kernel."""


class Estimate(NamedTuple):
    """An estimate holds the price with its error, and the other means that were taken on the same paths."""

    sampled: Sampled
    mean_square: Array
    """The mean square of a path's value."""
    extras: Array


class _Totals(NamedTuple):
    """The totals are weighted sums over the paths, mostly of a `Sample`'s fields, by slot and replicate."""

    weight: Array
    features: Array
    """The value, then the controls."""
    products: Array
    extras: Array
    delivered: Array
    rare_allowance: Array
    smoothed: Array
    regret: Array


def estimate(
    problem: Problem,
    program: Program,
    stages: Stage,
    blocks: Blocks,
    valuer: Valuer,
    bounded: ArrayLike,
    smoothed: bool = False,
    half_order: ArrayLike = False,
) -> Estimate:
    """Averages `valuer` over the paths, with control variates and extrapolation, and bounds the error.

    The error is the replicates' noise, plus the steps' bias, missed tails, a smile's wiggles, any policy's
    loss and rare events.

    `bounded` says that the contract cannot pay much more in the tails that the paths miss. `smoothed` says
    that its Greeks are sure to use a kernel, and `half_order` that the steps' bias falls as their square
    root.
    """
    choosing = program.fitting is not None
    frozen, (first, stop) = problem.map(stop_gradient), blocks.span

    def per_path(stage: Stage, block: Block) -> _Totals:
        sample, weight, features, delivered = _valued(frozen, program, valuer, stage, block, None)
        extras = jnp.zeros((0, 1)) if sample.extras is None else sample.extras
        found = (
            1.0,
            features,
            features[:, None] * features,
            extras,
            delivered,
            sample.rare_allowance,
            sample.smoothed,
            sample.regret,
        )
        return _Totals(*(weight * each for each in found))

    totals: _Totals = replicate_sums(program, stop_gradient(blocks), stop_gradient(stages), per_path)
    # The totals are by slot, which is usually a level of steps. When probing, slots 0 and 1 are the coarse
    # steps' paths that run alone and those that are compared, and slot 2 is the latter on the fine steps.
    finest: _Totals = _Totals(*(each[0] + each[1] if program.probing else each[-1] for each in totals))
    # The (features, replicates) weights take the value alone, unless control variates are fitted.
    combination = jnp.eye(len(finest.features), 1) + 0 * np.arange(len(finest.weight))
    shortfall = jnp.zeros(())
    if program.fitted:
        shortfall = _shortfall(finest.delivered / finest.weight)
        combination = jnp.where(
            shortfall > 0, combination, coefficients(finest.weight, finest.features, finest.products)
        )
    # Weights have a mean of 1, so they need only carry the value's departure from the other replicates'.
    centre = jnp.zeros(len(finest.weight))
    if program.weighted:
        others = (
            jnp.sum(combination * (x.sum(-1, keepdims=True) - x), 0)
            for x in (finest.features, finest.weight[None] * np.eye(len(combination), 1))
        )
        centre = safe_divide(*others)

    def controlled(problem: Problem, stage: Stage, block: Block, fixed: Any) -> Array:
        """Gives each path's weighted value net of its controls, and any regret, for the adjoint."""
        combination, centre, width = (each[..., block.replicate] for each in fixed)
        sample, weight, features, _ = _valued(problem, program, valuer, stage, block, width)
        value = combination[: len(features)] @ features - centre
        return weight * jnp.stack([value, sample.regret[0] + 0 * weight][: 1 + choosing])

    narrow = np.arange(len(centre)) % 2
    widths = _WIDTH * (stop / 2**12) ** -_NARROWING / (1 + narrow)
    # The totals have no derivatives. These zeros carry them: first the value's, and then the regret's.
    zeros = with_adjoint(
        problem, program, blocks, stages, controlled, 1 + choosing, (combination, centre, widths)
    )
    sums = jnp.sum(combination * totals.features, 1) - centre * totals.weight + zeros[:, 0]
    extrapolation, change = _slot_weights(program, _counts(program, blocks), half_order)
    replicates = centre + jnp.sum(extrapolation * sums, 0)

    paths = stop - first
    step_bias = _bias_factor(problem, program) * jnp.sum(change * sums, 0).mean()
    mean_square = finest.products[0, 0].sum() / finest.weight.sum()
    unseen = jnp.where(bounded, 0.0, 2 * shortfall * _holdings(problem).sum())  # in tails that were missed
    if program.table:
        deviation = safe_sqrt(mean_square - (finest.features[0].sum() / finest.weight.sum()) ** 2)
        priced_on = row(stop_gradient(stages.calm), 0 if program.probing else program.levels - 1)
        unseen += deviation * unresolved_share(frozen, priced_on)
    bias = [step_bias, stop_gradient(unseen)]
    if choosing:
        boundary_effect = zeros[:2, 1].sum() if program.probing else zeros[-1, 1].sum()
        bias.append((finest.regret.sum(-1).max() + boundary_effect) / paths)
    error = (
        replicate_error(replicates)
        + sum(map(jnp.abs, bias))
        + finest.rare_allowance.sum() / finest.weight.sum() / paths
    )
    # The wide kernel's bias is at least twice the narrow one's, so the gap between them bounds it.
    gap = replicates[narrow == 0].mean() - replicates[narrow == 1].mean()
    bias.append((smoothed or finest.smoothed.any()) * (gap - stop_gradient(gap)))
    extras = jnp.sum(extrapolation[:, None] * totals.extras, 0).mean(-1)
    return Estimate(Sampled(replicates.mean(), error, replicates, tuple(bias)), mean_square, extras)


def _valued(
    problem: Problem, program: Program, valuer: Valuer, stage: Stage, block: Block, width: Array | None
) -> tuple[Sample, Array, Array, Array]:
    """Values a block. Gives its sample, the paths' weights, their features, and the delivery's innovation.

    The features are the value and then the controls. The innovation is the mean of final price / forward − 1
    over the assets, weighted by `_holdings`.
    """
    market, likelihood = stage.market(problem, program, block.normals)
    sample, holdings = valuer(problem, program, stage, market, block.normals, width), _holdings(problem)
    delivered = safe_divide(holdings, stop_gradient(holdings.sum())) @ (sample.delivered - 1)
    # An average's noise is not the final price's: as its control, that would add more than it removes.
    final = [] if problem.averaging and not problem.floating_strike else [delivered]
    features = [sample.value, *([*final, *market.controls, *sample.controls] if program.fitted else [])]
    *features, weight, _ = jnp.broadcast_arrays(*features, block.weight * likelihood, block.wanted)
    return sample, weight, jnp.stack(features), delivered


def _counts(program: Program, blocks: Blocks) -> tuple[Array, Array]:
    """Counts, for each replicate, the paths in the span, and those that a probe runs on both levels."""
    (first, stop), draws = blocks.span, program.draws
    counts = (stop - first - np.arange(draws.replicates) - 1) // draws.replicates + 1
    rounds = (stop - first - 1) // (draws.points * draws.replicates) + 1
    return counts, jnp.minimum(counts, -(-rounds // PROBED) * draws.points)


def _slot_weights(
    program: Program, counts: tuple[Array, Array], half_order: ArrayLike
) -> tuple[Array, Array]:
    """Gives the (slots, replicates) weights on the sums for the price, and for its change with the steps."""
    every, compared = counts
    if program.probing:
        return np.array([[1.0], [1.0], [0.0]]) / every, np.array([[0.0], [-1.0], [1.0]]) / compared
    weights = jnp.array(_RICHARDSON[program.levels])
    if half_order is not False:
        weights = jnp.where(half_order, np.array(_OF_HALF_ORDER), weights)
    return weights[0, :, None] / every, weights[1, :, None] / every


def _holdings(problem: Problem) -> Array:
    """Gives about the most that delivery of each asset's weight is worth today, as (assets,)."""
    yields = [problem.yield_integral(0.0, problem.expiry, place) for place in range(len(problem.assets))]
    growth = jnp.maximum(jnp.exp(-jnp.stack(yields)), 1.0 if problem.averaging else 0.0)
    return jnp.abs(asset_weights(problem)) * problem.spots * growth


def _shortfall(delivered: Array) -> Array:
    """Gives the share of the assets' known value that lies in tails which the paths plainly missed."""
    missing = -delivered.mean()
    return jnp.where(missing > jnp.maximum(_SHORTFALL, replicate_error(delivered) / 2), missing, 0.0)


def _bias_factor(problem: Problem, program: Program) -> Array | float:
    """Gives the steps' bias that may be left, as a multiple of the change measured between levels.

    With no extrapolation, a scheme of first order leaves twice the change, and a better one less. With two
    levels and a scheme of order p, extrapolation leaves 1/(2^p − 1) − 1/3: nothing at order 2, and 0.67 at
    order 1. A model that does not give its order is taken to reach 0.8.
    """
    if program.probing:
        return 2.0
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
