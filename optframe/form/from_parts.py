"""Lowers a payoff with its combination, average, barrier and exercise to the contract form.

On one date the fixing comes first, then the barrier, then exercise. Nothing here reads a number.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from optframe.errors import PluginError
from optframe.form.clauses import CONTINUOUSLY, EXPIRY, Clause, Form
from optframe.form.expressions import (
    Accrual,
    Arithmetic,
    Constant,
    Expression,
    Function,
    InterestSinceTouch,
    Logic,
    Payout,
    Price,
    Select,
    State,
    Term,
    Touch,
    Years,
    arithmetic,
    compared,
)
from optframe.lazy import jax, jnp
from optframe.spec import averaging, combine
from optframe.spec.barriers import Barrier
from optframe.spec.contract import Contract
from optframe.spec.exercise import American, European
from optframe.spec.payoffs import Payoff, Vanilla

if TYPE_CHECKING:
    from jax import Array

ONE = Constant(1.0)
_TINY = Constant(1e-60)  # stands in for a price of 0 in a geometric average


def form_of_parts(contract: Contract, assets: int, schedules: set[str], can_gap: bool) -> Form:
    """The contract form of an option on that many `assets`, which is written as a payoff and its parts.

    `schedules` names the schedules that have dates, such as "fixings" and "exercise". `can_gap` says that
    a price may drop or jump on expiry.
    """
    price, payoff, barrier = combined_price(contract, assets), contract.payoff, contract.barrier
    assert isinstance(payoff, Payoff)
    fixing, average, has_fixed = _averaging(contract, price, "fixings" in schedules)
    if average is not None:
        floating = isinstance(payoff, Vanilla) and payoff.floating
        payout = _payout(payoff, arithmetic(price, "-", average) if floating else average)
    else:
        payout = _payout(payoff, price)

    clauses, final, exercisable = [*fixing], payout, [has_fixed] if has_fixed else []
    if barrier is not None:
        clauses += _watching(barrier, price, can_gap)
    if barrier is not None and barrier.knocks_in:
        exercisable.append(compared(State("hit"), ">", Constant(0.0)))
        # Not a `Select`, since under a continuous barrier `hit` is a chance.
        rebate = arithmetic(arithmetic(ONE, "-", State("hit")), "*", Term("rebate"))
        final = arithmetic(arithmetic(State("hit"), "*", payout), "+", rebate)
    american = isinstance(contract.exercise, American)
    if american or (not isinstance(contract.exercise, European) and "exercise" in schedules):
        when = Logic(tuple(exercisable), "and") if exercisable else None
        clauses.append(Clause(CONTINUOUSLY if american else "exercise", when, payout, choice="holder"))
    return Form((*clauses, Clause(EXPIRY, pay=final)), never_negative=payoff.linear_piece() is not None)


def numbers_of_parts(contract: Contract) -> dict[str, Any]:
    """The terms and today's state that `form_of_parts` reads, by name. It may need JAX.

    An average's numbers are left out, since they need the timeline.
    """
    numbers: dict[str, Any] = {"hit": 0.0}
    if isinstance(contract.combine, combine.Basket):
        numbers |= {f"weights.{place}": weight for place, weight in enumerate(contract.combine.weights)}
    if (barrier := contract.barrier) is not None:
        given = {"rebate": barrier.rebate, **dict(zip(("lower", "upper"), barrier.levels, strict=True))}
        numbers |= {name: value for name, value in given.items() if value is not None}
    assert isinstance(contract.payoff, Payoff)
    for place, (point, jump) in enumerate(_jumps(contract.payoff)):
        numbers |= {f"breakpoints.{place}": point, f"jumps.{place}": jump}
    return numbers


def payout_less_jumps(payoff: Payoff, price: Array) -> Array:
    """The continuous function that `Payout` stands for."""
    return payoff.value(price) - sum(jump * (price > point) for point, jump in _jumps(payoff))


def combined_price(contract: Contract, assets: int) -> Expression:
    """The one price that the average, the barrier and the payoff see."""
    prices, part = tuple(map(Price, range(assets))), contract.combine
    if part is None:
        return prices[0]
    if isinstance(part, combine.BestOf | combine.WorstOf):
        return Function(prices, "max" if isinstance(part, combine.BestOf) else "min")
    if isinstance(part, combine.Spread):
        return Arithmetic(prices, ("-",))
    if not isinstance(part, combine.Basket):
        raise PluginError(
            f"the combination {part.kind} has no contract form; narrow the solver's `understands`"
        )
    holdings = tuple(arithmetic(Term(f"weights.{price.asset}"), "*", price) for price in prices)
    return Arithmetic(holdings, ("+",) * (assets - 1))


def _averaging(
    contract: Contract, price: Expression, has_dates: bool
) -> tuple[list[Clause], Expression | None, Expression | None]:
    """The clauses that keep the running sum, the average so far, and the condition that it has a fixing.

    The average is None if the contract has none, and the condition is None for a continuous one too.
    Before the first fixing, the price itself stands for the average.
    """
    if (part := contract.averaging) is None:
        return [], None, None
    if not isinstance(part, averaging.Arithmetic | averaging.Geometric):
        raise PluginError(f"the average {part.kind} has no contract form; narrow the solver's `understands`")
    geometric = isinstance(part, averaging.Geometric)
    summand = Function((Function((price, _TINY), "max"),), "log") if geometric else price
    count: Expression = Years() if part.continuous else Term("fixings_so_far", "fixings")
    added = Accrual(summand) if part.continuous else arithmetic(Term("fixings", "fixings"), "*", summand)
    total: Expression = State("total") if part.continuous or has_dates else Term("total")
    fixing = Clause(
        CONTINUOUSLY if part.continuous else "fixings", sets=(("total", arithmetic(total, "+", added)),)
    )
    has_fixed = compared(count, ">", Constant(0.0))
    mean = Select((has_fixed, arithmetic(total, "/", count), summand))
    average = Function((mean,), "exp") if geometric else mean
    return [fixing] * isinstance(total, State), average, None if part.continuous else has_fixed


def _watching(barrier: Barrier, price: Expression, can_gap: bool) -> Iterator[Clause]:
    """The clauses of a barrier: crossing sets `hit` for a knock-in, and ends a knock-out with its rebate."""
    sides = zip(("lower", "upper"), ("<=", ">="), barrier.levels, strict=True)
    beyond = tuple(compared(price, symbol, Term(name)) for name, symbol, level in sides if level is not None)
    crossed, rebate = beyond[0] if len(beyond) == 1 else Logic(beyond, "or"), Term("rebate")

    def on_crossing(dates: str, when: Expression) -> Clause:
        if barrier.knocks_in:
            return Clause(dates, when, sets=(("hit", ONE),))
        return Clause(dates, when, rebate, end=True)

    if not barrier.continuous:
        yield on_crossing("monitoring", crossed)
        return
    if not barrier.knocks_in:
        yield Clause(CONTINUOUSLY, pay=arithmetic(rebate, "*", InterestSinceTouch(Touch(crossed))))
    yield on_crossing(CONTINUOUSLY, Touch(crossed))
    if can_gap:  # no later moment would see a last drop across the level
        yield on_crossing(EXPIRY, crossed)


def _payout(payoff: Payoff, price: Expression) -> Expression:
    """The payoff at `price`, as a continuous `Payout` plus a digital for the jump at each breakpoint."""
    jumps = [
        arithmetic(Term(f"jumps.{place}"), "*", compared(price, ">", Term(f"breakpoints.{place}")))
        for place in range(0 if isinstance(payoff, Vanilla) else len(payoff.breakpoints()))
    ]
    return Arithmetic((Payout((price,)), *jumps), ("+",) * len(jumps)) if jumps else Payout((price,))


def _jumps(payoff: Payoff) -> list[tuple[Any, Any]]:
    """Each breakpoint, with the amount by which the payoff jumps as the price rises through it."""
    if isinstance(payoff, Vanilla):
        return []
    if piece := payoff.linear_piece():
        return [(piece.strike, piece.sign * (piece.slope * piece.strike + piece.intercept))]
    found: list[tuple[Any, Any]] = []
    for point in payoff.breakpoints():
        # Each one-sided limit is extrapolated from just beside the point. A repeated point jumps only once.
        nudge = 1e-9 * jax.lax.stop_gradient(jnp.abs(point) + 1e-3) * jnp.array([-1.0, 1.0])
        values, slopes = jax.jvp(payoff.value, (point + nudge,), (jnp.ones(2),))
        below, above = values - slopes * nudge
        is_new = jnp.all(jnp.array([point != earlier for earlier, _ in found], bool))
        found.append((point, jnp.nan_to_num(is_new * (above - below), posinf=0, neginf=0)))
    return found
