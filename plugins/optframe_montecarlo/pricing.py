"""The price of a contract with its bound, and its payments date by date."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from optframe import American, Basket, BestOf, Spread, WorstOf
from optframe.numerics import at_least, safe_sqrt
from optframe.plugin import CashFlows, Day, PathSpan, Problem, Sampled, Vanilla
from optframe_montecarlo import dynamics
from optframe_montecarlo.arrays import row
from optframe_montecarlo.blocks import Blocks
from optframe_montecarlo.conditional import value_sum
from optframe_montecarlo.estimator import Estimate, Valuer, estimate
from optframe_montecarlo.lognormal import value_lognormal
from optframe_montecarlo.plan import Program, Route
from optframe_montecarlo.sampling import Source
from optframe_montecarlo.stage import Stage, stages_for
from optframe_montecarlo.walked import flows_walked, needs_kernels, today_of, value_walked, with_policy
from optframe_montecarlo.walker import Stops, contract_of

_VALUERS: dict[Route, Valuer] = {
    Route.LOGNORMAL: value_lognormal,
    Route.SUM: value_sum,
    Route.WALKER: value_walked,
}
_MISSED = 4.6  # an event that this many paths should meet is missed by all of them once in a hundred runs
_FINER = 64  # the steps along the forwards in each of an American's own


class Run(NamedTuple):
    """A run holds the solver's inputs, which differ between the resolutions that share a program."""

    source: Source
    fitting: Source | None
    """The source of the paths on which a policy is fitted, or None if there is no choice."""
    span: PathSpan
    coarse_steps: ArrayLike


def price(problem: Problem, program: Program, run: Run) -> Sampled:
    """Gives the price, its error bound, and the replicates and bias terms that bound the Greeks' errors."""
    stages, (found, mean_square, _) = _estimated(problem, program, run, _VALUERS[program.route])
    if problem.has_events:
        rare_events = _rare_events(problem, mean_square) / (run.span.stop - run.span.first)
        found = found._replace(error=jnp.maximum(found.error, rare_events))
    if isinstance(problem.exercise, American) and not (
        problem.averaging or problem.barrier or problem.dividend_count
    ):
        lost = _lost_along_forwards(problem.map(stop_gradient), stages.finest.count[0], program.draws.steps)
        found = found._replace(error=found.error + lost, bias=(*found.bias, lost))
    if program.route is Route.WALKER:
        contract = contract_of(problem, row(stages, 0))
        found = _with_today(problem, today_of(problem, contract), found)
    if problem.form.never_negative:  # noise can take a tiny price below zero
        return found._replace(value=at_least(found.value, 0.0))
    return found


def cash_flows(problem: Problem, program: Program, run: Run) -> CashFlows:
    """Gives the expected discounted payment, and the chance of ending, on each node of the timeline."""
    stages, (found, _, extras) = _estimated(problem, program, run, flows_walked)
    stage: Stage = row(stages, 0)
    contract, timeline = contract_of(problem, stage), stage.grid.timeline
    today = today_of(problem, contract).settle(found.value, problem.discount(problem.expiry))
    first = jnp.hstack([today.paid, today.owed * problem.discount(problem.expiry), 1 - today.goes_on])
    flows = jnp.vstack([first, jnp.where(today.goes_on, extras.reshape(-1, 3), 0.0)])
    nodes = jnp.append(0, Stops.of(contract, stage.grid, program.stops).nodes)
    paid, owed, ended = jax.ops.segment_sum(flows, nodes, timeline.length + 1).T
    at_expiry = jnp.arange(timeline.length + 1) == timeline.count
    due = functools.reduce(jnp.logical_or, contract.terms.due.values(), at_expiry)
    return CashFlows(
        timeline.times, due, paid + at_expiry * owed.sum(), ended + at_expiry * (1 - ended.sum())
    )


def _estimated(problem: Problem, program: Program, run: Run, valuer: Valuer) -> tuple[Stage, Estimate]:
    """Builds each level's stage, fits any exercise policy, and averages `valuer` over the paths."""
    stages = stages_for(problem, program, run.coarse_steps)
    if run.fitting is not None:
        stages = with_policy(problem, program, stages, run.fitting)
    smoothed = program.route is Route.WALKER and needs_kernels(program, contract_of(problem, row(stages, 0)))
    blocks = Blocks.of(problem, program, stages, run.source, run.span)
    return stages, estimate(
        problem, program, stages, blocks, valuer, _is_bounded(problem), smoothed, _on_a_kink(problem)
    )


def _with_today(problem: Problem, today: Day, held: Sampled) -> Sampled:
    """Adds today's payments to `held`, the value of the later dates, and makes today's choice by it."""
    deferral = problem.discount(problem.expiry)
    # On a kink, extrapolation would take a digital that is in the money past its whole payout.
    later = held.value - jnp.where(_on_a_kink(problem), held.error, 0.0)
    later = jnp.maximum(later, 0.0) if problem.form.never_negative else later

    def outcome(later: Array) -> tuple[Array, Array]:
        """Gives the worth of today's payments, and whether the contract goes on, if `later` follows."""
        settled = today.settle(stop_gradient(later) if problem.form.has_choice else None, deferral)
        return jnp.ravel(settled.paid + deferral * settled.owed)[0], jnp.ravel(settled.goes_on)[0]

    def going_on(amounts: ArrayLike) -> Array:
        return jnp.where(goes_on, jnp.asarray(amounts), 0.0)

    now, goes_on = outcome(later)
    value, error, bias = now + going_on(held.value), going_on(held.error), list(map(going_on, held.bias))
    for end in (held.value - held.error, held.value + held.error) if problem.form.has_choice else ():
        # The other decision may be the right one. It gains no more than this, but its Greeks are its own.
        other, other_goes_on = outcome(end)
        change = other + jnp.where(other_goes_on, held.value + stop_gradient(end - held.value), 0.0) - value
        bias.append(
            jnp.where(
                other_goes_on != goes_on, jnp.where(goes_on, change - stop_gradient(change), change), 0.0
            )
        )
        error += jnp.abs(bias[-1])
    return Sampled(value, error, now + going_on(held.replicates), tuple(bias))


def _is_bounded(problem: Problem) -> ArrayLike:
    """Says whether missed tails may be ignored: for events, a digital, or a put on a positive price."""
    if problem.has_events:
        return True
    if not isinstance(problem.payoff, Vanilla):
        return problem.payoff.linear_piece() is not None
    signed = problem.floating_strike or isinstance(problem.combine, Basket | Spread)
    return not signed and problem.payoff.sign < 0


def _on_a_kink(problem: Problem) -> ArrayLike:
    """Says whether an American may be exercised on a kink or a jump of its payout, which steps miss."""
    if not isinstance(problem.exercise, American):
        return False
    if not isinstance(problem.payoff, Vanilla) or (problem.barrier and not problem.barrier.knocks_in):
        return True
    if isinstance(problem.combine, BestOf | WorstOf):
        return (problem.payoff.sign > 0) != isinstance(problem.combine, BestOf)
    return False


def _rare_events(problem: Problem, mean_square: Array) -> Array:
    """Gives the allowance for a condition that no path meets. The caller divides it by the paths.

    The replicates cannot show such an event. What it pays is taken to be the contract's size, or ten times
    the root mean square of a path's value if that is less.
    """
    if not problem.form.has_branches:
        return jnp.zeros(())
    size = problem.script.size()
    size = jnp.max(problem.spots) if size is None else size
    amount = jnp.where(mean_square > 0, jnp.minimum(size, 10 * safe_sqrt(mean_square)), size)
    if dynamics.is_gaussian(problem):
        amount *= jnp.trace(problem.covariance(problem.expiry)) > 0
    return _MISSED * amount


def _lost_along_forwards(problem: Problem, steps: Array, capacity: int) -> Array:
    """Gives twice what an American loses by exercising only on the steps, if prices follow the forwards.

    The loss is measured against steps `_FINER` times shorter. Extrapolation misses it in a calm market.
    """
    times = problem.expiry * jnp.minimum(jnp.arange(_FINER * capacity + 1) / (_FINER * steps), 1.0)
    forwards = [problem.forward(times, asset) for asset in range(len(problem.assets))]
    rewards = problem.discount(times) * problem.payout(problem.combined(forwards))
    return 2 * (rewards.max() - rewards[::_FINER].max())
