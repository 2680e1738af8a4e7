"""Fits a policy, by working back from expiry on paths of its own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.form import BoundContract
from optframe.numerics import safe_divide
from optframe.plugin import Day, Problem
from optframe_montecarlo.arrays import row, with_row
from optframe_montecarlo.lookahead import LookAhead, PriceMove
from optframe_montecarlo.policy import Policy, Reviews, Standing, offer_in, settled_by
from optframe_montecarlo.regression import Continuation, Hedge
from optframe_montecarlo.walker import Ledger, Stop, Walker

_BESIDE_THE_POINT = 1e-3  # the weight of a path with no choice worth a thought, which counts if few have one
_ERROR_FACTOR = 1.5  # on the root mean square of the rough fit's departure from the fine one


class Record(NamedTuple):
    """What a block of paths brings to one review. Stacked, today comes first."""

    period: tuple[Array, Array]
    """Since the last review: what was paid or owed, discounted, and what survived."""
    reach: Array
    """The weight with which a path goes on from here, if it takes no choice."""
    happens: list[Array]
    amounts: list[Array]
    standing: Standing
    discount: Array
    deferral: Array
    """The price, on the review's date, of 1 at expiry."""
    normals: Array | None
    """(assets, paths): those of the last step, where the simulation looks ahead."""


def recorded(
    problem: Problem, walker: Walker, weights: ArrayLike, capacity: int, normals: Array | None
) -> Record:
    """Walks a block to expiry, taking no choice, and records today and up to `capacity` reviews."""
    contract, final, opening = walker.contract, walker.paths.discount, walker.opening()
    reviews, ones = Reviews.of(contract, walker.stops), opening.alive

    def on_every_path(record: Record) -> Record:
        spread: Record = jax.tree.map(lambda x: x * ones, record)
        return spread

    def rule(ledger: Ledger, stop: Stop) -> tuple[Ledger, Record]:
        day, discount = contract.run(stop.seen, ledger.state), stop.node.discount
        after = ledger.after(day.settle(), day.state, discount)
        standing = Standing.of(problem, contract, stop.seen, day.state, stop.node)
        period, reach = (walker.value(ledger), ledger.alive), ledger.notes * after.alive
        record = Record(
            period, reach, day.happens, day.amounts, standing, discount, final / discount, stop.more
        )
        afresh = opening._replace(state=after.state, notes=reach)
        # A review starts the ledger afresh, so that each record holds one period's payments.
        carried = jax.tree.map(lambda *two: jnp.where(reviews.due[stop.number], *two), afresh, after)
        return carried, on_every_path(record)

    records = walker.walk(rule, opening._replace(notes=weights * ones), normals)[1]
    places = jnp.searchsorted(reviews.numbers, jnp.arange(capacity + 1))
    records = jax.tree.map(lambda rows: rows[places], records)
    today = row(records, 0)._replace(reach=weights, standing=Standing.today(problem, walker), discount=1.0)
    found: Record = with_row(records, 0, on_every_path(today))
    return found


def fitted(
    contract: BoundContract, records: Record, count: ArrayLike, is_chance: list[bool], ahead: LookAhead | None
) -> Policy:
    """Fits the policy of each of `count` reviews by backward induction (Longstaff and Schwartz, 2001).

    `records` are those of all the fitting paths. `is_chance` marks the clauses that happen at a touch.
    """

    def day_of(record: Record) -> Day:
        happens = [x if chance else x > 0 for x, chance in zip(record.happens, is_chance, strict=True)]
        return Day(contract.form.clauses, happens, record.amounts, {}, [])

    def worth(record: Record, estimate: Array, later: Array) -> Array:
        """Gives a path's present value at a review. It chooses by `estimate`, and going on earns `later`."""
        settled = settled_by(contract, day_of(record), estimate, record.deferral)
        now = record.discount * (settled.paid + record.deferral * settled.owed)
        return jnp.asarray(now + settled.goes_on * jnp.where(settled.goes_on != 0, later, 0.0))

    def step_back(number: Array, value: Array, next_fit: Continuation | None) -> tuple[Array, Policy]:
        """Fits one review from the paths' `value` at the next. Gives their value here, and its policy."""
        here, following = row(records, number), row(records, number + 1)
        (paid, survived), variables = following.period, here.standing.variables
        later = (paid + survived * jnp.where(survived != 0, value, 0.0)) / here.discount
        hedge = None
        if ahead is None:
            rises = following.standing.martingales - here.standing.martingales
            gains = jnp.sum(here.standing.instruments() * rises, 1)
            hedge = Hedge.fitted(variables, gains, later, here.reach)
            later -= jnp.sum(hedge.at(variables) * gains, 0)
        elif next_fit is not None:
            assert following.normals is not None
            move = PriceMove(here.standing.prices, following.standing.prices, following.normals)
            later -= ahead.increment(number, next_fit, move).value * following.discount / here.discount
        continuation, estimate, error = _continuation(contract, day_of(here), here, later)
        return worth(here, estimate, here.discount * later), Policy(hedge, continuation, error)

    def retreat(turn: Array, carried: tuple[Array, Policy]) -> tuple[Array, Policy]:
        (value, policies), number = carried, jnp.asarray(count - 1 - turn, int)
        value, policy = traced_once(number, value, ahead and row(policies.continuation, number + 1))
        return value, with_row(policies, number, policy)

    last, traced_once = row(records, count), jax.jit(step_back)
    at_expiry = worth(last, -offer_in(contract, day_of(last))[0], jnp.zeros(()))
    shapes = jax.eval_shape(traced_once, jnp.zeros((), int), at_expiry, None)[1]
    blank = jax.tree.map(lambda shape: jnp.zeros((len(records.reach), *shape.shape)), shapes)
    policy: Policy = jax.lax.fori_loop(0, count, retreat, (at_expiry, blank))[1]
    return policy


def _continuation(
    contract: BoundContract, day: Day, here: Record, later: Array
) -> tuple[Continuation, Array, Array]:
    """Fits the worth of going on. Gives the fit, its estimates, and its likely error near the boundary."""
    offer, matters = offer_in(contract, day)
    variables, guides = here.standing.variables, here.standing.guides
    # A look ahead needs the option's worth out of the money too.
    weights = here.reach * jnp.where(matters | (guides is not None), 1.0, _BESIDE_THE_POINT)
    continuation, (fine, rough) = Continuation.fitted(variables, guides, later - offer, weights)

    def mean_square(weights: Array, otherwise: Array | float) -> Array:
        return safe_divide(weights @ (fine - rough) ** 2, weights.sum(), otherwise)

    overall = mean_square(weights, 0.0)
    band = jnp.sqrt(overall) * jnp.array([[-3.0], [3.0]])
    lower, higher = settled_by(contract, day, fine + band, here.deferral).goes_on
    # Near the boundary the two fits might agree by luck, so the other paths have a say.
    nearby = mean_square(weights * (lower != higher), overall)
    return continuation, fine, _ERROR_FACTOR * jnp.sqrt((3 * nearby + overall) / 4)
