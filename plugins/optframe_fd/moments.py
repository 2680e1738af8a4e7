"""The contract's form, sorted by the moments at which the march runs it.

An American's exercise and a continuous barrier hold between the dates, as limits on the steps. They come back
as clauses today and on a dividend, the two moments at which the price can be on the wrong side of them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from optframe.form import (
    CONTINUOUSLY,
    EXPIRY,
    Accrual,
    Arithmetic,
    BoundContract,
    Clause,
    Constant,
    Expression,
    Form,
    Function,
    InterestSinceTouch,
    Payout,
    Price,
    Term,
    Terms,
    Touch,
)
from optframe.plugin import Payoff, Problem, Timeline, Vanilla
from optframe_fd.mesh import has_continuous_barrier

_BESIDE = 1e-12


class Moments:
    """The contract's clauses as three forms, and the `terms` that they read."""

    dated: Form
    """What happens on the contract's dates after today."""
    at_drop: Form
    """What happens as a dividend is paid, in the prices from just before it."""
    today: Form
    """What happens today, at the spot alone, where no kink needs to be found."""

    def __init__(self, problem: Problem, timeline: Timeline, form: Form, terms: Terms) -> None:
        self._problem = problem
        self._kinks = [] if problem.has_events else list(_kinks(problem.payoff))
        clauses = [
            clause.rewritten(_at_an_instant)
            for clause in form.clauses
            if not any(isinstance(part, InterestSinceTouch) for part in clause.walk())
        ]
        self.today = Form(tuple(clauses))
        dated = [clause for clause in clauses if clause.dates != CONTINUOUSLY]
        exercise = [clause for clause in clauses if clause.dates == CONTINUOUSLY and clause.choice]
        barrier = [
            clause for clause in clauses if clause.dates == CONTINUOUSLY and clause.when and not clause.choice
        ]
        if has_continuous_barrier(problem):  # `at_drop` sees a crossing on expiry
            dated = [clause for clause in dated if not (clause.dates == EXPIRY and clause.when)]
        if exercise:  # an American can be exercised just before the date that knocks it out
            dated = [_at_least(clause, exercise[0].pay) if clause.end else clause for clause in dated]
        if barrier and problem.barrier and problem.barrier.levels[0] is None:  # a drop crosses no upper one
            barrier = []
        self.dated = self._with_kinks_shown(dated)
        self.at_drop = self._with_kinks_shown([*exercise, *(each.rewritten(_dropped) for each in barrier)])

        numbers, due = dict(terms.numbers), dict(terms.due)
        for place, (point, kink) in enumerate(self._kinks):
            numbers |= {f"corners.{place}": point, f"kinks.{place}": kink}
        if not problem.has_events:
            numbers["sign"] = problem.payoff.sign if isinstance(problem.payoff, Vanilla) else 0.0
            due["exercise"] &= ~due[EXPIRY]
        by_date = {**terms.by_date, "dividends": {"dividend": timeline.dividends[:, 0]}}
        self.terms = Terms(numbers, by_date, due)

    def is_due(self, node: Array) -> Array:
        """Whether any clause of `dated` falls on that node of the timeline."""
        return jnp.any(jnp.array([self.terms.due[clause.dates][node] for clause in self.dated.clauses], bool))

    def bound(self, form: Form) -> BoundContract:
        """Binds one of the three forms to its terms, so that it is ready to run.

        `_with_kinks_shown` has added the payoff's kinks to `dated` and `at_drop` as terms of their own, which
        the grid can locate. So here they are taken out of the payout, and the sum is the payoff again.
        """
        contract = self._problem.bound(form, self.terms)
        if form is self.today or (payout := contract.payout) is None:
            return contract

        def less_kinks(price: Array) -> Array:
            # A jump has no one value on its own level, so a price that is on it takes the value just below.
            for point in self._problem.payoff.breakpoints():
                margin = _BESIDE * jax.lax.stop_gradient(jnp.abs(point) + 1e-3)
                price = jnp.where(jnp.abs(price - point) < margin, price - 2 * margin, price)
            return payout(price) - sum(kink * jnp.maximum(price - point, 0.0) for point, kink in self._kinks)

        return contract._replace(payout=less_kinks)

    def _with_kinks_shown(self, clauses: list[Clause]) -> Form:
        """Writes each of the payoff's kinks as a `max`, so that the grid can find it as it finds a jump."""

        def shown(part: Expression, is_chosen: bool) -> Expression:
            if not (isinstance(part, Payout) and self._kinks):
                return part
            gaps = [Arithmetic((*part.of, Term(f"corners.{k}")), ("-",)) for k in range(len(self._kinks))]
            if is_chosen and isinstance(self._problem.payoff, Vanilla):
                # Holding on is never worth less than nothing, so exercise can do without the kink.
                return Arithmetic((Term("sign"), gaps[0]), ("*",))
            hinges = [
                Arithmetic((Term(f"kinks.{k}"), Function((gap, Constant(0.0)), "max")), ("*",))
                for k, gap in enumerate(gaps)
            ]
            return Arithmetic((part, *hinges), ("+",) * len(hinges))

        def rewritten(clause: Clause) -> Clause:
            return clause.rewritten(lambda part: shown(part, clause.choice is not None))

        return Form(tuple(map(rewritten, clauses)))


def _at_an_instant(part: Expression) -> Expression:
    """Rewrites an expression for one moment, in which a touch is a crossing and nothing accrues."""
    return part.crossed if isinstance(part, Touch) else Constant(0.0) if isinstance(part, Accrual) else part


def _dropped(part: Expression) -> Expression:
    """Rewrites a price as that price less the dividend."""
    return Arithmetic((part, Term("dividend", "dividends")), ("-",)) if isinstance(part, Price) else part


def _at_least(clause: Clause, amount: Expression | None) -> Clause:
    """Makes the clause pay the larger of its own payment and `amount`."""
    assert clause.pay is not None
    assert amount is not None
    return replace(clause, pay=Function((clause.pay, amount), "max"))


def _kinks(payoff: Payoff) -> Iterator[tuple[Any, Any]]:
    """Yields each breakpoint, with the amount by which the payoff's slope rises there."""
    if piece := payoff.linear_piece():
        yield from [] if piece.is_digital else [(piece.strike, piece.sign * piece.slope)]
        return
    points = payoff.breakpoints()
    for place, point in enumerate(points):
        nudge = 1e-9 * jax.lax.stop_gradient(jnp.abs(point) + 1e-3) * jnp.array([-1.0, 1.0])
        below, above = jax.jvp(payoff.value, (point + nudge,), (jnp.ones(2),))[1]
        is_new = jnp.all(jnp.array([point != earlier for earlier in points[:place]], bool))
        yield point, jnp.nan_to_num(is_new * (above - below), posinf=0, neginf=0)
