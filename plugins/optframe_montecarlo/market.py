"""One block of paths of the market, under any dynamics that can be stepped.

Given the shocks to rates and volatility, and the jumps, each log price moves by a normal variable.
Arrays end in an axis of paths, which has length 1 where every path is alike.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics import cholesky, safe_divide, safe_sqrt
from optframe.plugin import (
    FourierRate,
    JumpAsset,
    LognormalAsset,
    Problem,
    ShortRate,
    Step,
    SteppedAsset,
    TwoFactorAsset,
)
from optframe_montecarlo.arrays import matrix_product, reflected
from optframe_montecarlo.dynamics import has_quanto_drift, shock_count, shocks_share
from optframe_montecarlo.loops import Rows, scan_up_to
from optframe_montecarlo.steps import Grid, variance_at_the_money

_LEAST_VARIANCE = 1e-6  # a year; the wings may move on a day when the money does not


class Move(NamedTuple):
    """A log price moves by `mean` + `deviation` × its own normal. All but `rate` are (assets, paths)."""

    rate: Array
    """(paths,): the short rate, integrated over the step."""
    carry: Array
    """The rate less the yield, integrated, and a stepped model's quanto drift."""
    drift: Array
    """The rest of the continuous move that is known, given the shocks."""
    jump: Array
    """The jump in the log price, which comes at the step's end."""
    deviation: Array
    variance: Array
    """The continuous move's whole variance, with the part that the shocks settle, as a bridge needs."""
    variance_slope: Array
    """How much higher that variance is where the log price is higher by 1."""

    @property
    def mean(self) -> Array:
        return self.carry + self.drift + self.jump


class Market(NamedTuple):
    """The market is the law of each step's move, given the shocks to rates and volatility and the jumps."""

    moves: Move
    """Every step's move, stacked. For a local volatility, the one at the money stands in."""
    mixing: Array
    """(assets, assets): turns independent normals into the prices' own."""
    settled: Array
    """(steps, assets, paths): the part of each price's own normal that the shocks have decided."""
    controls: list[Array]
    """Functions of the rate's path, each of mean zero."""
    states: list[Array]
    """Each is (steps, paths): the rate's factor, or a part of a model's state, after each step."""

    @property
    def discount(self) -> Array:
        """Each path's discount factor from expiry to today."""
        return jnp.exp(-self.moves.rate.sum(0))


def simulate_market(problem: Problem, grid: Grid, shocks: Array, jumps: Array, bridged: bool) -> Market:
    """Steps the rate and the assets' models, and gives the mean and deviation of each log price's moves.

    `shocks` is (steps, factors, paths): the rate's normals, then those of each asset's model in turn.
    `bridged` asks for each step's whole variance, which only a path between the nodes needs.
    """
    starts, ends, places = grid.times[:-1], grid.times[1:], range(len(problem.assets))
    shocks, settled, mixing = _correlated(problem, shocks)
    states, rates, stepped = _follow_models(problem, grid, shocks, bridged)
    controls = [] if rates is None else _rate_controls(problem, grid, rates)
    if rates is None:
        rates = problem.rate_integral(starts, ends)[:, None]
    parts = []
    for place, asset in enumerate(problem.assets):
        if place in stepped:
            drift, deviation, variance = stepped[place][:3]
        else:
            deviation = _known_deviation(problem, place, starts, ends)[:, None]
            drift, variance = -(deviation**2) / 2, deviation**2
        if isinstance(asset, JumpAsset):
            drift += problem.jump_drift(starts, ends, place)[:, None]
        parts.append((drift + deviation * settled[:, place], deviation, variance))
    drift, deviation, variance = (_by_asset(each, 1) for each in zip(*parts, strict=True))
    carries = [
        rates - problem.yield_integral(starts, ends, place)[:, None]
        if problem.assets[place].financed
        else jnp.zeros((grid.capacity, 1))
        for place in places
    ]
    if has_quanto_drift(problem):
        for place, (*_, quanto) in stepped.items():
            carries[place] += quanto
    variance_slope = jnp.outer(
        ends - starts, jnp.array([_variance_slope(problem, place) for place in places])
    )[..., None]
    moves = Move(rates, _by_asset(carries, 1), drift, jumps, deviation, variance, variance_slope)
    return Market(moves, mixing, settled, controls, jax.tree.leaves(states))


def draw_jumps(
    problem: Problem, grid: Grid, shocks: Array, leading: Array, at_every_step: bool
) -> tuple[Array, Array]:
    """Draws the jumps in the log prices, as (steps, assets, paths), and each path's likelihood ratio.

    Unless the path between the contract's dates matters, each interval's jumps come at its end.
    Few normals then decide them, and `leading` is the direction in which those are best spread.
    """
    starts, ends = grid.times[:-1], grid.times[1:]
    if not at_every_step:
        reached = grid.events[1:]
        starts = jnp.where(reached > 0, grid.timeline.times[reached - 1], ends)
    target = grid.direction(safe_sqrt(ends - starts))
    sizes, weight = [], jnp.ones(())
    for place, asset in enumerate(problem.assets):
        if not isinstance(asset, JumpAsset):
            sizes.append(jnp.zeros((grid.capacity, 1)))
            continue
        own, shocks = jnp.split(shocks, [asset.jump_shock_count], axis=1)
        own = reflected(own.reshape(len(own), -1), leading, target).reshape(own.shape)
        jump = jax.vmap(problem.jump, (0, 0, 0, None))(starts, ends, own, place)
        sizes.append(jump.size - problem.jump_drift(starts, ends, place)[:, None])
        weight *= jnp.prod(jump.weight, 0)
    return _by_asset(sizes, 1), weight


def _by_asset(arrays: Any, axis: int) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*arrays), axis)


def _correlated(problem: Problem, shocks: Array) -> tuple[Array, Array, Array]:
    """Correlates the models' shocks. Gives them, then `Market.settled` and `Market.mixing`."""
    steps, count, _ = shocks.shape
    if count and problem.correlations:
        factor = cholesky(problem.normal_correlation())
        moved = matrix_product(factor[:, :count], shocks)
        return moved[:, :count], moved[:, count:], factor[count:, count:]
    assets = len(problem.assets)
    mixing = cholesky(problem.correlation) if assets > 1 else jnp.ones((1, 1))
    return shocks, jnp.zeros((steps, assets, 1)), mixing


def _known_deviation(problem: Problem, place: int, starts: Array, ends: Array) -> Array:
    """Gives a log price's deviation on each step: exact if it is lognormal, and else at the money."""
    asset = problem.assets[place]
    if not isinstance(asset, LognormalAsset):
        variances = variance_at_the_money(problem, place, jnp.append(starts, ends[-1]))
        least = _LEAST_VARIANCE * jax.lax.stop_gradient(ends - starts)
        return safe_sqrt(jnp.maximum(jnp.diff(variances), least))
    if "volatility-curve" in asset.terms():
        return safe_sqrt(problem.variance(starts, ends, place))
    return jnp.asarray(asset.volatility * safe_sqrt(ends - starts))  # so that vega is right at zero too


def _variance_slope(problem: Problem, place: int) -> Array | float:
    """Gives the regression slope of a stochastic variance's move on the log price's, at a usual factor."""
    if not isinstance(asset := problem.assets[place], TwoFactorAsset):
        return 0.0
    usual = jnp.asarray(problem.factor_range(place).usual, float)
    found, slopes = jax.jvp(
        lambda x: problem.coefficients(asset.spot, x, 0.0, place), (usual,), (jnp.ones(()),)
    )
    return safe_divide(slopes.variance * found.covariance, found.variance)


def _follow_models(
    problem: Problem, grid: Grid, shocks: Array, bridged: bool
) -> tuple[Any, Array | None, dict[int, tuple[Array, ...]]]:
    """Steps the models that have a state or shocks of their own.

    Returns their states, a random rate's integrals, and each asset's drifts, deviations and whole variances,
    and then any quanto drifts.
    """
    rates = problem.rates if isinstance(problem.rates, ShortRate) else None
    states = {
        place: asset.initial_state()
        for place, asset in enumerate(problem.assets)
        if isinstance(asset, SteppedAsset) and not isinstance(asset, LognormalAsset)
    }
    if rates is None and not states:
        return (), None, {}
    first_shocks = np.cumsum([shock_count(model) for model in (problem.rates, *problem.assets)])

    def on_every_path(values: Any) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(jnp.asarray(x, float), shocks.shape[-1:]), values)

    def advance(step: Array, now: tuple[Any, dict[int, Any]], given: tuple[Array, Array, Array]) -> Any:
        (factor, states), (start, end, drawn) = now, given
        for_rate, *for_assets = jnp.split(drawn, first_shocks[:-1])
        integral, following, found = None, {}, {}
        if rates is not None:
            factor, integral = problem.rate_step(factor, start, end, for_rate)
        for place, state in states.items():
            following[place], drift, variance = problem.step(state, start, end, for_assets[place], place)
            quanto: list[Array] = []
            if has_quanto_drift(problem):
                plain = Step(following[place], drift, variance)
                (following[place], drift, variance), *quanto = _quanto_step(
                    problem, place, state, start, end, for_assets[place], plain
                )
            whole, model = variance, problem.assets[place]
            if bridged and (share := shocks_share(model)) is not None:
                whole = variance / (1 - share)
            elif bridged:
                whole += _variance_from_shocks(problem, place, state, start, end, for_assets[place].shape)
            found[place] = (drift, safe_sqrt(variance), whole, *quanto)
        return on_every_path(((factor, following), ((factor, following), integral, found)))

    today = on_every_path((rates and rates.initial_factor(), states))
    rows = Rows((grid.times[:-1], grid.times[1:], shocks))
    followed: tuple[Any, Any, Any] = scan_up_to(advance, today, grid.count, grid.capacity, rows)[1]
    return followed


def _quanto_step(
    problem: Problem, place: int, state: Any, start: Array, end: Array, shocks: Array, plain: Step
) -> tuple[Step, Array]:
    """The step in the paying currency's measure, and the part of its drift that is the quanto's.

    By Girsanov's theorem, each of the asset's normals gains its share of the Brownian motion's drift. What
    that adds to the price's mean is split off, so that the rest is a martingale, as controls need.
    """
    model: Any = problem.assets[place]
    mean = safe_divide(problem.quanto_drift(start, end, place), safe_sqrt(end - start))
    correlations = jnp.array(model.shock_correlations(), float)
    moved = problem.step(state, start, end, shocks + mean * correlations[:, None], place)
    own = mean * safe_sqrt((1 - jnp.sum(correlations**2)) * moved.variance)
    martingale = plain.drift + (plain.variance - moved.variance) / 2
    return moved._replace(drift=martingale), moved.drift + own - martingale


def _variance_from_shocks(
    problem: Problem, place: int, state: Any, start: Array, end: Array, shape: tuple[int, ...]
) -> Array:
    """Estimates the variance that a model's shocks add to a step, as Σ ((drift(+1) − drift(−1)) / 2)².

    Each shock is set to ±1 in turn. This serves a model that gives no `shock_correlations`.
    """
    nudges = jnp.eye(shape[0])[..., None] + jnp.zeros(shape)

    def drift(nudge: Array) -> Array:
        return problem.step(state, start, end, nudge, place).drift

    up, down = jnp.split(jax.vmap(drift)(jnp.concatenate([nudges, -nudges])), 2)
    return jnp.sum((up - down) ** 2 / 4, 0)


def _rate_controls(problem: Problem, grid: Grid, integrals: Array) -> list[Array]:
    """Gives control variates of mean zero from `integrals`, the short rate integrated over each step.

    They are the innovations in the rate's effect on the log price, in the discount factor, and in its square.
    A rate that is no `FourierRate` has only the discount factor's.
    """
    total = integrals.sum(0)
    if not isinstance(problem.rates, FourierRate):
        return [jnp.exp(-total) / problem.discount(problem.expiry) - 1]
    means = problem.mean_rate_integral(grid.times[:-1], grid.times[1:])
    effect = jax.lax.stop_gradient(grid.exposure(problem)) @ (integrals - means[:, None])
    powers = jnp.array([1.0, 2.0])
    cumulants = problem.rate_cumulant(jnp.stack([0.0 * problem.expiry, problem.expiry]), powers[None])
    return [effect, *jnp.expm1(-powers[:, None] * total - cumulants[:, None])]
