"""Values any contract by walking paths through its form. The other routes are special cases of this one."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from optframe.form import BoundContract, Payout, Touch
from optframe.plugin import Day, Problem
from optframe_montecarlo import fitting
from optframe_montecarlo.arrays import row, running_sum
from optframe_montecarlo.conditions import with_jumps
from optframe_montecarlo.direction import aligned_mixing, asset_shares
from optframe_montecarlo.estimator import Sample
from optframe_montecarlo.hedges import hedged_walk
from optframe_montecarlo.kinks import rare_payout
from optframe_montecarlo.lookahead import LookAhead
from optframe_montecarlo.market import Market
from optframe_montecarlo.paths import Paths, observed_today, simulate_paths
from optframe_montecarlo.plan import Program
from optframe_montecarlo.planning import looks_ahead
from optframe_montecarlo.policy import Follower, Policy, Reviews
from optframe_montecarlo.sampling import Bridge, Normals, Source, drawn
from optframe_montecarlo.stage import Stage
from optframe_montecarlo.steps import Grid
from optframe_montecarlo.structure import conditions, survival_levels
from optframe_montecarlo.survival import shared_moves, surviving
from optframe_montecarlo.walker import Ledger, Rule, Stop, Stops, Walker, contract_of

_FITTING_SCATTER = 1.3


def today_of(problem: Problem, contract: BoundContract) -> Day:
    """Runs today's own clauses, which are the same on every path."""
    return contract.run(observed_today(problem, contract), contract.state_today)


def needs_kernels(program: Program, contract: BoundContract) -> bool:
    """Whether any of the contract's jumps is left unsmoothed."""
    return len(conditions(contract.form)) > len(survival_levels(contract.form)) * program.survival


def value_walked(
    problem: Problem, program: Program, stage: Stage, market: Market, normals: Normals, width: Array | None
) -> Sample:
    """Values the dates after today on each path of a block, supposing that the contract goes on.

    `width` is None for the price. For the Greeks it is the width of the kernel at any jump.
    """
    for_greeks = width is not None
    walker, market = _walker(problem, program, stage, market, normals, hedged=not for_greeks)
    jumps = jnp.zeros(())
    controls: list[Array] = []
    if width is not None and needs_kernels(program, walker.contract):
        passing, opening = _passing(problem, stage, walker)
        closing, jumps = with_jumps(walker, passing, opening, stage.grid.times[1:][walker.stops.steps], width)
    elif looks_ahead(problem):
        ahead = LookAhead.of(problem, stage, walker.stops)
        closing = ahead.walk(
            _follower(problem, stage, walker), normals.of(0, program.own_factors), for_greeks
        )
    elif program.hedged and not for_greeks:
        closing, controls = hedged_walk(problem, walker, market, stage.grid.times)
    else:
        closing = walker.walk(*_rule(problem, program, stage, market, normals, walker, for_greeks))[0]
    if problem.averaging and program.fitted and not for_greeks:
        controls.append(_average_innovation(problem, stage.grid, market, walker.paths))
    value, regret = walker.value(closing), jnp.zeros((1, 1))
    if stage.policy is not None:
        boundary_effect = value[-1] - value[0]
        value, regret = value[0], closing.notes[0] + boundary_effect - stop_gradient(boundary_effect)
    rare_allowance = 0.0 if problem.has_events else _rare_payout(problem, walker, closing)
    return Sample(value + jumps, walker.paths.delivered, controls, rare_allowance, regret=regret)


def flows_walked(
    problem: Problem, program: Program, stage: Stage, market: Market, normals: Normals, width: Array | None
) -> Sample:
    """Values a block, with each stop's discounted payment, debt at expiry and chance of ending as extras."""
    walker, market = _walker(problem, program, stage, market, normals, hedged=False)
    rule, opening, more = _rule(problem, program, stage, market, normals, walker, False)

    def itemised(before: Ledger, stop: Stop) -> tuple[Ledger, Array]:
        after = rule(before, stop)[0]
        flows = [
            after.paid - before.paid,
            walker.paths.discount * (after.owed - before.owed),
            before.alive - after.alive,
        ]
        return after, jnp.stack([x.reshape(-1, x.shape[-1])[0] for x in flows])

    flows = walker.walk(itemised, opening, more)[1]
    return Sample(flows[:, :2].sum((0, 1)), walker.paths.delivered, extras=flows.reshape(-1, flows.shape[-1]))


def with_policy(problem: Problem, program: Program, stages: Stage, source: Source) -> Stage:
    """Gives the stages with a fitted policy. One serves every level, unless it acts on every step."""
    sizes = program.fitting
    assert sizes is not None
    frozen, fixed, draws = problem.map(stop_gradient), stop_gradient(stages), program.draws.apart()
    finest = row(fixed.finest, 0)
    bridge = Bridge.of(finest.times, finest.count, program.levels)

    # A look ahead takes each mean under the true law, so its paths are free to reach further into the tails.
    scatter = _FITTING_SCATTER if looks_ahead(problem) else 1.0

    def fitted_on(stage: Stage) -> Policy:
        """Simulates the fitting paths on one level, block by block, and fits a policy to their records."""

        def record(room: Array, block: Array) -> tuple[Array, fitting.Record]:
            turns = finest.count if program.weighted else stage.grid.count  # jumps fall on the finest steps
            brownian = drawn(draws, source, bridge, block * draws.points, jnp.zeros((), int), turns, room)
            normals = Normals(scatter * brownian, bridge.clock, stage.stride, stage.grid.count)
            market, weights = stage.market(frozen, program, normals)
            walker = _walker(frozen, program, stage, market, normals, hedged=True)[0]
            placing = normals.of(0, program.own_factors) if looks_ahead(problem) else None
            return brownian, fitting.recorded(frozen, walker, weights, sizes.reviews, placing)

        room = jnp.zeros((draws.steps + 1, draws.factors, draws.points))
        records = jax.lax.scan(record, room, jnp.arange(sizes.paths // draws.points))[1]
        records = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), records)
        contract = contract_of(frozen, stage)
        stops = Stops.of(contract, stage.grid, program.stops)
        ahead = LookAhead.of(frozen, stage, stops) if looks_ahead(problem) else None
        by_chance = [isinstance(clause.when, Touch) for clause in contract.form.clauses]
        return fitting.fitted(contract, records, Reviews.of(contract, stops).numbers[-1], by_chance, ahead)

    if problem.form.is_continuous:
        return stages._replace(policy=jax.lax.map(fitted_on, fixed))
    policy = fitted_on(row(fixed, 0))
    return stages._replace(policy=jax.tree.map(lambda x: jnp.stack([x] * program.levels), policy))


def _walker(
    problem: Problem, program: Program, stage: Stage, market: Market, normals: Normals, hedged: bool
) -> tuple[Walker, Market]:
    """Simulates a block's paths, and gives their walker and the market that they follow.

    That market's mixing is turned, so that the first normal is the move that the prices share the most.
    """
    contract = contract_of(problem, stage)
    market = market._replace(mixing=aligned_mixing(problem, market, False)[0])
    hedged = hedged and program.fitting is not None and not looks_ahead(problem)
    paths = simulate_paths(problem, program, stage, market, normals, contract, hedged)
    stops = Stops.of(contract, stage.grid, program.stops)
    return Walker(contract, stops, paths, today_of(problem, contract).state), market


def _passing(problem: Problem, stage: Stage, walker: Walker) -> tuple[Any, Ledger]:
    """Gives the function that takes paths through a stop, by any policy, and the opening ledger."""
    if stage.policy is None:
        return walker.passing, walker.opening()
    follower = _follower(problem, stage, walker)
    return follower.passing, follower.opening()


def _follower(problem: Problem, stage: Stage, walker: Walker) -> Follower:
    return Follower(problem, walker, stage.policy, Reviews.of(walker.contract, walker.stops))


def _rule(
    problem: Problem,
    program: Program,
    stage: Stage,
    market: Market,
    normals: Normals,
    walker: Walker,
    for_greeks: bool,
) -> tuple[Rule, Ledger, Any]:
    """Gives the arguments of `Walker.walk`: the rule, the opening ledger, and the rule's rows by step."""
    passing, opening = _passing(problem, stage, walker)
    if program.survival:
        rule = surviving(walker, survival_levels(walker.contract.form), normals)
        return rule, opening._replace(notes=opening.paid), shared_moves(market, for_greeks)
    return lambda ledger, stop: (passing(ledger, stop), ()), opening, ()


def _average_innovation(problem: Problem, grid: Grid, market: Market, paths: Paths) -> Array:
    """Gives a control variate for an Asian: the weighted average of price / forward − 1."""
    innovations = jnp.exp(paths.positions.growth[1:] - running_sum(market.moves.carry)) - 1
    weights = jnp.outer(grid.fixing_weights(problem)[1:] * grid.live, asset_shares(problem))
    return jnp.tensordot(weights, innovations, axes=2)


def _rare_payout(problem: Problem, walker: Walker, closing: Ledger) -> Array:
    """Gives the allowance for a breakpoint of the payoff that few paths pass, judged at expiry."""
    contract, seen = walker.contract, walker.seen_at_expiry()
    payout = next(part for part in contract.form.walk() if isinstance(part, Payout))
    price = contract.value(payout.of[0], seen, closing.state) + 0 * seen.prices[0]
    return rare_payout(problem.payoff, price, walker.paths.discount, fading=problem.barrier is None)
