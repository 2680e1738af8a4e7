"""The model's function: from normals to the prices on every node. It knows nothing of what is paid."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.form import (
    Accrual,
    BoundContract,
    Expression,
    Extreme,
    InterestSinceTouch,
    LagRatio,
    Observable,
    Observation,
    Price,
    Touch,
)
from optframe.numerics import quick_normal_cdf, safe_divide, safe_log
from optframe.plugin import Problem
from optframe_montecarlo import dynamics
from optframe_montecarlo.adjustments import adjustments_for
from optframe_montecarlo.arrays import matrix_product, running_sum, with_row
from optframe_montecarlo.local import LocalStep
from optframe_montecarlo.loops import Rows, scan_up_to
from optframe_montecarlo.market import Market, Move
from optframe_montecarlo.plan import Program
from optframe_montecarlo.sampling import Normals
from optframe_montecarlo.stage import Stage
from optframe_montecarlo.steps import Grid
from optframe_montecarlo.structure import NearestApproach
from optframe_montecarlo.watching import Passage

_HEDGED_SHOCKS = 2
_NOT_YET = -1e30  # the nearest approach before the first date


class Position(NamedTuple):
    """Where a block of paths stands on a node. Stacked, today comes first."""

    growth: Array
    """(assets, paths): the price is `base` times the exponential of this."""
    base: Array | None
    """The spot less the dividends so far, each divided by the growth until its date. None without any."""

    def prices(self, spots: Array) -> Array:
        """Gives the prices after the node's dividend, as (assets, paths)."""
        return (spots[:, None] if self.base is None else self.base) * jnp.exp(self.growth)


class Node(NamedTuple):
    """What else the paths show at the end of a step. Stacked, each field has the steps first."""

    observed: list[Array]
    """The value of each of the `path_observables`."""
    martingales: Array | None
    """For a hedge: each price over its forward, the sum of each one's own noise, then the models' shocks."""
    discount: Any = None
    """The discount factor from the node to today."""
    factors: Any = ()
    """The rate's factor, and each part of a model's state."""
    time: Any = None


class Paths(NamedTuple):
    """The paths of one block hold all that a contract reads of the market."""

    spots: Array
    positions: Position
    nodes: Node
    approaches: list[Array]
    """Each `NearestApproach`, on every node of the timeline."""
    discount: Array
    """The discount factor from expiry to today."""
    delivered: Array
    """(assets, paths): each final price over its forward, dividends aside, which has a mean of 1."""


def path_observables(contract: BoundContract) -> list[Observable]:
    """Lists what the contract reads of the path between its nodes, such as an extreme or a touch."""
    return [each for each in contract.form.observables if not isinstance(each, Price | NearestApproach)]


def approaches_of(contract: BoundContract) -> list[NearestApproach]:
    return [each for each in contract.form.observables if isinstance(each, NearestApproach)]


def observed_today(problem: Problem, contract: BoundContract) -> Observation:
    """Gives what the contract observes today. For any `elapsed` time, prices have stayed at their spots."""
    seen = Observation(0, problem.spots[:, None])

    def value(observable: Observable) -> Any:
        if isinstance(observable, Extreme):
            return seen.prices[observable.asset]
        if isinstance(observable, NearestApproach):
            return _nearer(contract, observable, seen, _NOT_YET)
        if isinstance(observable, Touch):
            return contract.value(observable.crossed, seen, {})
        if isinstance(observable, Accrual):
            return problem.elapsed * contract.value(observable.integrand, seen, {})
        if isinstance(observable, LagRatio):
            return problem.lags.observed(observable, 0.0)
        return 0.0 if isinstance(observable, InterestSinceTouch) else problem.elapsed

    return seen._replace(path={x: value(x) for x in (*path_observables(contract), *approaches_of(contract))})


def simulate_paths(
    problem: Problem,
    program: Program,
    stage: Stage,
    market: Market,
    normals: Normals,
    contract: BoundContract,
    hedged: bool,
) -> Paths:
    """Steps a block of prices to expiry, and records what the contract observes on every node.

    Of each step's normals the first are the prices' own, and the last are spares for the Brownian bridges.
    `hedged` also records the martingales that a policy's hedge trades.
    """
    grid, assets, spots = stage.grid, len(problem.assets), problem.spots
    observables, local = path_observables(contract), np.array(dynamics.local_places(problem))
    extremes = [each for each in observables if isinstance(each, Extreme)]

    def advance(step: Array, carried: Any, given: Any, *coefficients: Array) -> Any:
        """Takes one step, carrying the position, the running extremes and the hedge's martingales."""
        before, extremes_so_far, martingales = carried
        move, settled, drops, (start, end), local_step, adjustment, rate = given
        drawn = normals.at(step)
        own = matrix_product(market.mixing, drawn[:assets])
        if local_step is not None:
            dropped = 0.0 if before.base is None else safe_log(safe_divide(before.base, spots[:, None], 1.0))
            level = before.growth + dropped
            if adjustment is not None:
                level = adjustment.log_level(before.base, before.growth, spots)
            move = _with_local_moves(move, local, local_step, coefficients[0], level, settled, own)
        passage = Passage(
            before.prices(spots),
            move.carry + move.drift + move.deviation * own,
            move.variance,
            move.variance_slope,
        )
        after = undropped = before._replace(growth=before.growth + passage.change + move.jump)
        if adjustment is not None:
            passage, base = adjustment.applied(passage, move, settled + own, before.base, before.growth)
            after = undropped = after._replace(base=base)
        if before.base is not None:  # a cash dividend drops the price, but not below zero
            left = after.base - drops[:, None] * jnp.exp(-after.growth)
            after = after._replace(base=jnp.where((left < 0) & (drops[:, None] > 0), 0.0, left))

        prices, known = after.prices(spots), {}
        within = passage.extremes(problem, extremes, drawn[-len(extremes) :]) if extremes else []
        for extreme, earlier, now in zip(extremes, extremes_so_far, within, strict=True):
            further = jnp.maximum if extreme.side == "highest" else jnp.minimum
            known[extreme] = further(further(earlier, now), prices[extreme.asset])

        def at(expression: Expression, prices: Array) -> Array:
            return contract.value(expression, Observation(0, prices), {})

        def value(observable: Observable) -> Any:
            """Gives the observable's value on this step."""
            if isinstance(observable, Accrual):  # by the trapezoid rule
                ends = (at(observable.integrand, x) for x in (passage.starts, undropped.prices(spots)))
                return sum(ends) * (end - start) / 2
            if isinstance(observable, Touch):
                # On expiry the contract itself looks for a drop across the level, so that its jump is seen.
                fell = (at(observable.crossed, prices) > 0) & (step < grid.count - 1)
                return jnp.where(fell, 1.0, passage.touch(problem))
            if isinstance(observable, InterestSinceTouch) and program.levels > 1:  # a touch comes half way
                return passage.touch(problem) * jnp.expm1(move.rate / 2)
            if isinstance(observable, InterestSinceTouch):
                return _interest_since_touch(problem, passage, move, own, drawn[-1])
            if isinstance(observable, LagRatio):
                return problem.lags.observed(observable, end, rate)
            return known[observable] if isinstance(observable, Extreme) else end + problem.elapsed

        if martingales is not None:
            shocks = jnp.sqrt(end - start) * drawn[assets : len(martingales) - assets]
            ratios = martingales[:assets] * jnp.exp(move.drift + move.deviation * own + move.jump)
            sums = martingales[assets:] + jnp.concatenate([move.deviation * own, shocks])
            martingales = jnp.concatenate([ratios, sums])
        observed = [jnp.broadcast_to(value(each), own.shape[1:]) for each in observables]
        # The position is kept as the step starts, since XLA would work out the next one a second time.
        return (after, [known[each] for each in extremes], martingales), (before, Node(observed, martingales))

    ones = jnp.ones((assets, normals.brownian.shape[-1]))
    has_base = problem.dividend_count or dynamics.adjusts_local_steps(problem)
    today = (
        Position(0 * ones, spots[:, None] * ones if has_base else None),
        [spots[extreme.asset] * ones[0] for extreme in extremes],
        martingales_today(problem) * ones[0] if hedged else None,
    )
    drops, times = grid.laid(grid.timeline.dividends)[1:], (grid.times[:-1], grid.times[1:])
    rate = market.states[0] if problem.lags and dynamics.has_random_rate(problem) else None
    local_steps = (stage.table and stage.table.steps, adjustments_for(problem, grid, drops))
    rows = [Rows((market.moves, market.settled, drops, times, *local_steps, rate))]
    rows += [Rows(stage.table.coefficients, stage.table.slices)] if stage.table else []
    (last, _, _), (positions, nodes) = scan_up_to(advance, today, grid.count, grid.capacity, *rows, spare=1)
    positions = with_row(positions, grid.count, last)
    discounts = jnp.exp(-running_sum(market.moves.rate))
    nodes = Node(nodes.observed, nodes.martingales, discounts, market.states, grid.times[1:])
    approaches = _nearest_approaches(contract, grid, positions, spots)
    delivered = jnp.exp(last.growth - market.moves.carry.sum(0))
    return Paths(spots, positions, nodes, approaches, market.discount, delivered)


def _nearest_approaches(
    contract: BoundContract, grid: Grid, positions: Position, spots: Array
) -> list[Array]:
    """Gives the running value of each `NearestApproach`, as (nodes of the timeline, paths).

    These have a loop of their own, so that the whole contract is not run on every day that is watched.
    """
    if not (approaches := approaches_of(contract)):
        return []

    def look(node: Array, so_far: list[Array], position: Position) -> tuple[list[Array], list[Array]]:
        seen = Observation(node, position.prices(spots))
        found = [_nearer(contract, each, seen, x) for each, x in zip(approaches, so_far, strict=True)]
        return found, found

    today = [jnp.full(positions.growth.shape[-1], _NOT_YET) for _ in approaches]
    capacity = min(len(grid.dates), grid.capacity + 1)
    found: list[Array] = scan_up_to(
        look, today, grid.timeline.count + 1, capacity, Rows(positions, grid.dates)
    )[1]
    return found


def _nearer(contract: BoundContract, approach: NearestApproach, seen: Observation, so_far: Any) -> Any:
    """Updates the running maximum `so_far` with each of the approach's amounts that is due on this node."""
    for dates, amount in approach.amounts:
        now = contract.value(amount, seen, {})
        so_far = jnp.where(contract.terms.due[dates][seen.node] & (now > so_far), now, so_far)
    return so_far


def martingales_today(problem: Problem) -> Array:
    """Gives `Node.martingales` today, as a column: 1 for each price's ratio, and 0 for each sum."""
    assets, shocks = len(problem.assets), min(dynamics.market_shocks(problem), _HEDGED_SHOCKS)
    return jnp.asarray(np.arange(2 * assets + shocks)[:, None] < assets, float)


def _with_local_moves(
    move: Move, places: Any, step: LocalStep, coefficients: Array, growth: Array, settled: Array, own: Array
) -> Move:
    """Gives the move with local volatilities in place of the stand-ins, for the assets at `places`.

    `growth` is the log level at which the table is read. A price's normal is `settled` + `own`.
    """

    def chosen(values: Array) -> Array:
        return values if len(places) == len(own) else values[places]

    def merged(others: Array, values: Array) -> Array:
        return (
            values if len(places) == len(own) else jnp.broadcast_to(others, own.shape).at[places].set(values)
        )

    drift, deviation, variance, slope = step.moved(coefficients, chosen(growth), chosen(settled + own))
    return move._replace(
        drift=merged(move.drift, drift + deviation * chosen(settled)),
        deviation=merged(move.deviation, deviation),
        variance=merged(move.variance, variance),
        variance_slope=merged(move.variance_slope, slope),
    )


def _interest_since_touch(problem: Problem, passage: Passage, move: Move, own: Array, normal: Array) -> Array:
    """Estimates the interest that 1 earns from a touch to the step's end, on a step of any length.

    That is the integral over u in (0, 1) of R·exp(R·(1 − u))·P(touch by u), with R the step's integrated
    rate. It is sampled at one moment u = Φ(`normal`)², which falls early more often and has the weight 2√u.
    """
    root = quick_normal_cdf(normal)
    change = (move.carry + move.drift) * root**2 + move.deviation * root * own
    sooner = passage._replace(change=change, variance=move.variance * root**2).touch(problem)
    return 2 * root * move.rate * jnp.exp(move.rate * (1 - root**2)) * sooner
