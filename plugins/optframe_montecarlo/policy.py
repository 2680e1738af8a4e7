"""When to take a choice and how to hedge, as functions of where a path stands.

A policy is fitted on paths of its own, so it prices without foresight, and it stays as it is under the
Greeks. It falls short of the best one. So each choice is also made with the worth of going on lowered, and
raised, by that fit's likely error. The side on which more choices turn bounds the loss.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe.form import BoundContract, Branch, Extreme, Function, Observation
from optframe.numerics import safe_divide, safe_log
from optframe.plugin import Day, Problem, Settlement, ShortRate, SteppedAsset, TwoFactorAsset
from optframe_montecarlo.arrays import row
from optframe_montecarlo.guides import guides
from optframe_montecarlo.paths import Node, martingales_today, observed_today
from optframe_montecarlo.planning import looks_ahead
from optframe_montecarlo.regression import Continuation, Hedge
from optframe_montecarlo.walker import Ledger, Stop, Stops, Walker

_MOST_COMBINATIONS = 2
_SHARE_LOST = 0.5  # a path whose choice an error turns loses from none of it to all of it, so half on average


class Policy(NamedTuple):
    """A policy holds one date's regressions. Stacked, today comes first, then each of the `Reviews`."""

    hedge: Hedge | None
    """The fitted hedge, or None where a `LookAhead` does its work."""
    continuation: Continuation
    """The fitted worth of going on, less what an option's exercise pays."""
    error: Array
    """How far that fit may be out near the boundary, in the date's own money."""


class Reviews(NamedTuple):
    """The stops at which a choice may be taken or the hedge is changed. Expiry is the last."""

    due: Array
    numbers: Array
    """For each stop, how many reviews there have been up to and including it."""

    @classmethod
    def of(cls, contract: BoundContract, stops: Stops) -> "Reviews":
        index, clauses = jnp.arange(len(stops.steps)), contract.form.clauses
        choices = [stops.are_due(contract, place) for place, clause in enumerate(clauses) if clause.choice]
        due = jnp.stack([index == stops.count - 1, *choices]).any(0) | contract.form.is_continuous
        return cls(due, jnp.cumsum(due & (index < stops.count)))


class Standing(NamedTuple):
    """Where the paths stand once a date's clauses have run."""

    variables: Array
    """(variables, paths): all that the future depends on, the most telling first."""
    exposures: Array
    """(assets, paths): each log price's share in the first variable's move, which is what a hedge follows."""
    martingales: Array | None
    prices: Array
    guides: Array | None
    """The extra regressors from `guides`, or None unless the simulation looks ahead."""

    @classmethod
    def of(
        cls, problem: Problem, contract: BoundContract, seen: Observation, state: Any, node: Node
    ) -> "Standing":
        """Gathers the regressions' variables from what is `seen`, the contract's state and the models'."""

        def variables(prices: Array) -> list[Array]:
            """Lists the contract's combinations of prices, such as a best-of, and then the log prices."""
            mixed = contract.form.combinations[:_MOST_COMBINATIONS]
            found = [contract.value(each, seen._replace(prices=prices), {}) for each in mixed]
            if mixed and isinstance(first := mixed[0], Function) and len(first.of) > 2:  # then the runner-up
                rivals = jnp.stack(
                    [contract.value(each, seen._replace(prices=prices), {}) for each in first.of]
                )
                found.append(_runner_up(rivals, 1 if first.name == "max" else -1))
            return [*found, *safe_log(prices + 1e-3 * problem.spots[:, None])]

        of_prices, pull_back = jax.vjp(variables, seen.prices)
        (slopes,) = pull_back([jnp.full_like(x, place == 0) for place, x in enumerate(of_prices)])
        others = list(state.values())
        others += [x for observable, x in seen.path.items() if isinstance(observable, Extreme)]
        every = jnp.stack(jnp.broadcast_arrays(*of_prices, *others, *_spread_out(problem, node.factors)))
        exposures = safe_divide(slopes * seen.prices, jnp.abs(slopes * seen.prices).sum(0))
        guiding = guides(problem, seen.prices, node.time) if looks_ahead(problem) else None
        return cls(
            jnp.nan_to_num(every, posinf=0.0, neginf=0.0), exposures, node.martingales, seen.prices, guiding
        )

    @classmethod
    def today(cls, problem: Problem, walker: Walker) -> "Standing":
        factors = [jnp.zeros(1) for _ in walker.paths.nodes.factors]
        seen = observed_today(problem, walker.contract)
        martingales = None if walker.paths.nodes.martingales is None else martingales_today(problem)
        node = Node([], martingales, factors=factors, time=jnp.zeros(()))
        return cls.of(problem, walker.contract, seen, walker.state_today, node)

    def instruments(self) -> Array:
        """Gives the units of each martingale in each instrument, as (instruments, martingales, paths).

        The instruments are the prices' return, its excess over their own noise, which is near half its
        square, and each of the models' shocks.
        """
        assert self.martingales is not None
        assets, count = len(self.exposures), len(self.martingales)
        shares = safe_divide(self.exposures, self.martingales[:assets])
        nothing = 0 * self.martingales[assets:]
        shocks = np.eye(count)[2 * assets :, :, None] + 0 * self.martingales
        convexity = jnp.concatenate([shares, -self.exposures, nothing[assets:]])
        return jnp.concatenate([jnp.concatenate([shares, nothing])[None], convexity[None], shocks])

    def holdings(self, hedge: Hedge) -> Array:
        """Gives the units of each martingale that the hedge holds, as (martingales, paths)."""
        return jnp.sum(hedge.at(self.variables)[:, None] * self.instruments(), 0)


def offer_in(contract: BoundContract, day: Day) -> tuple[Array, Array]:
    """Gives what exercise pays on the day, and marks the paths on which the choice matters.

    An option's continuation is fitted net of that payment, and matters only in the money. For a contract
    whose value may be negative the payment is given as 0, and a choice matters wherever it is offered.
    """
    choices = [
        (h, x) for clause, h, x in zip(day.events, day.happens, day.amounts, strict=True) if clause.choice
    ]
    if not contract.form.never_negative:
        return jnp.zeros(()), jnp.stack(jnp.broadcast_arrays(*(happens for happens, _ in choices))).any(0)
    ((happens, amount),) = choices
    return amount, happens & (amount > 0)


def worth_of_going_on(contract: BoundContract, day: Day, estimate: Array) -> Array:
    """Turns a `Continuation`'s estimate into the worth of going on, by adding back what exercise pays."""
    later = estimate + offer_in(contract, day)[0]
    return jnp.maximum(later, 0.0) if contract.form.never_negative else later


def settled_by(contract: BoundContract, day: Day, estimate: Array, deferral: Array) -> Settlement:
    """Settles the date, making its choices by a `Continuation`'s estimate."""
    return day.settle(worth_of_going_on(contract, day, estimate), deferral)


class Follower(NamedTuple):
    """Takes paths through a stop by a policy. The notes of its ledger are the regret, and any holdings.

    The regret is (2, paths): what is lost if the worth of going on is truly lower, and if it is truly higher.
    """

    problem: Problem
    walker: Walker
    policy: Policy
    reviews: Reviews

    def opening(self) -> Ledger:
        """Gives a ledger of two cases: the policy as fitted, and with the worth of going on lowered."""
        walker = self.walker
        ledger = walker.opening()
        cases = jnp.ones((2, 1))
        nothing = cases * ledger.paid
        ledger = Ledger(ledger.state, cases * ledger.alive, nothing, cases * ledger.owed, (nothing, None))
        if walker.paths.nodes.martingales is None:
            return ledger
        today = Standing.today(self.problem, walker)
        holdings = today.holdings(row(self.policy.hedge, 0)) * ledger.alive[0]
        assert today.martingales is not None
        return ledger._replace(
            paid=ledger.paid + jnp.sum(holdings * today.martingales, 0), notes=(ledger.notes[0], holdings)
        )

    def passing(self, ledger: Ledger, stop: Stop, *branch_in: Callable[[int], Branch]) -> Ledger:
        """Takes the paths through a stop, and consults the policy if the stop is a review."""
        day = self.walker.contract.run(stop.seen, ledger.state, *branch_in)

        def reviewed(ledger: Ledger) -> Ledger:
            return self._reviewed(ledger, stop, day)

        def unreviewed(ledger: Ledger) -> Ledger:
            return ledger.after(day.settle(), day.state, stop.node.discount)

        if self.walker.contract.form.is_continuous:
            return reviewed(ledger)
        after: Ledger = jax.lax.cond(self.reviews.due[stop.number], reviewed, unreviewed, ledger)
        return after

    def _reviewed(self, ledger: Ledger, stop: Stop, day: Day) -> Ledger:
        """Makes the stop's choices by the policy, notes the regret, and rebalances any hedge."""
        contract, discount = self.walker.contract, stop.node.discount
        policy: Policy = stop_gradient(row(self.policy, self.reviews.numbers[stop.number]))
        regret, holdings = ledger.notes

        def standing_in(state: Any) -> Standing:
            return stop_gradient(Standing.of(self.problem, contract, stop.seen, state, stop.node))

        def estimate_in(state: Any) -> Array:
            standing = standing_in(state)
            return policy.continuation.at(standing.variables, standing.guides)

        if regret is not None:
            estimate = estimate_in(day.state) - policy.error * np.array([[0.0], [1.0]])
        elif day.state:  # the cases have conditions turned, so each has a state of its own
            cases = {name: jnp.broadcast_to(x, ledger.alive.shape) for name, x in day.state.items()}
            estimate = jax.vmap(estimate_in)(cases)
        else:
            estimate = estimate_in({})
        deferral = stop_gradient(self.walker.paths.discount / discount)
        settled = settled_by(contract, day, estimate, deferral)
        if regret is not None:
            raised = settled_by(contract, day, estimate[0] + policy.error, deferral)
            turned = jnp.stack([settled.goes_on[1], raised.goes_on]) != settled.goes_on[0]
            lost = stop_gradient(turned * ledger.alive[0] * discount) * policy.error * _SHARE_LOST
            regret = jnp.where(regret > 0, regret, lost)  # only a path's first turned choice counts
        after = ledger.after(settled, day.state, discount)
        if holdings is None or policy.hedge is None:
            return after._replace(notes=(regret, None))
        wanted = after.alive[0] * discount * standing_in(day.state).holdings(policy.hedge)
        cost = jnp.sum((wanted - holdings) * stop.node.martingales, 0)
        return after._replace(paid=after.paid + cost, notes=(regret, wanted))


def _runner_up(rivals: Array, sign: int) -> Array:
    """Gives each path's second highest of `rivals` if `sign` is 1, and its second lowest if it is −1."""
    first = second = jnp.full_like(rivals[0], -jnp.inf)
    for rival in sign * rivals:
        first, second = jnp.maximum(first, rival), jnp.maximum(second, jnp.minimum(first, rival))
    return sign * second


def _spread_out(problem: Problem, factors: list[Array]) -> list[Array]:
    """Gives the models' states as regressors. A square-root factor gathers near 0, so its root is used."""
    rooted = [problem.rates.square_root_factor] if isinstance(problem.rates, ShortRate) else []
    for asset in problem.assets:
        if isinstance(asset, SteppedAsset):
            parts = len(jax.tree.leaves(asset.initial_state()))
            rooted += [isinstance(asset, TwoFactorAsset) and asset.square_root_factor] * parts
    return [
        jnp.sign(x) * jnp.sqrt(jnp.abs(x)) if root else x for x, root in zip(factors, rooted, strict=True)
    ]
