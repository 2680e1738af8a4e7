"""The contract's own function: from what the market shows on a date to what is paid and remembered.

It knows no model, and everything in it broadcasts. So it serves a block of paths, the nodes of a grid, or
one day of a history.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from optframe.form.clauses import CONTINUOUSLY, Clause, Form, Terms
from optframe.form.evaluation import Branch, Evaluation, Value, as_written, either
from optframe.form.expressions import Comparison, Expression, Observable, Price, State, Term
from optframe.lazy import jnp

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike


class Observation(NamedTuple):
    """What the market shows at one moment."""

    node: Any
    """The last node of the timeline that has been reached."""
    prices: Any
    """The prices, with the underlyings along the first axis."""
    path: Mapping[Observable, Any] = {}
    """The value of each observable of the continuous path."""
    on_node: ArrayLike = True
    """False between two nodes, where only the continuous clauses are due."""


class Settlement(NamedTuple):
    """What one date pays once its choices are made, and whether the contract survives it."""

    paid: Array
    """The amount that is paid on the date."""
    owed: Array
    """The amount that is earned on the date, but paid at expiry."""
    goes_on: Array
    """A boolean, or a chance where the contract may have ended at a `Touch`."""
    taken: list[Array]
    """For each event with a choice, the last first: whether it would be taken."""


class Day(NamedTuple):
    """One date's events, before anyone has made a choice."""

    events: Sequence[Any]
    """The clauses that were run, or the spec's own events if a `Script` ran them."""
    happens: list[Array]
    """For each event, whether it is due and its condition holds: a boolean, or the chance of a `Touch`."""
    amounts: list[Array]
    """What each event would pay. It is NaN where one of its expressions gave no finite number."""
    state: dict[str, Array]
    """The state after the date, if the contract goes on."""
    margins: list[Any]
    """A `Script` gives a `Margin` for each comparison, `min`, `max` and `abs`."""

    def settle(self, later: Any = None, deferral: ArrayLike = 1.0) -> Settlement:
        """What the date pays, and whether the contract goes on.

        A choice weighs its payment against the rest of the date and `later`, the worth of the dates after
        it. `deferral` is the price, on this date, of 1 at expiry. With `later` None, no choice is taken.
        """
        paid = owed = jnp.zeros(())
        goes_on, taken = jnp.ones((), bool), []
        # Backward, so that a choice knows the worth of what follows it, and an end can cancel that.
        for event, happens, amount in reversed([*zip(self.events, self.happens, self.amounts, strict=True)]):
            if event.choice and later is None:
                continue
            if event.choice:
                continuation = paid + deferral * owed + _blended(goes_on, later, 0.0)
                gain = amount * (deferral if event.paid else 1.0) - continuation
                happens &= (gain > 0 if event.choice == "holder" else gain < 0) | jnp.isnan(gain)
                taken.append(happens)
            if event.choice or event.end:
                paid, owed = _blended(happens, 0.0, paid), _blended(happens, 0.0, owed)
                goes_on = goes_on * (~happens if happens.dtype == bool else 1 - happens)
            if event.paid:
                owed += _blended(happens, amount, 0.0)
            else:
                paid += _blended(happens, amount, 0.0)
        return Settlement(paid, owed, goes_on, taken)


class BoundContract(NamedTuple):
    """A contract's form together with its numbers: all that it takes to run it."""

    form: Form
    terms: Terms
    payout: Callable[[Array], Array] | None = None
    """The function that `Payout` stands for."""
    arrays: Any = jnp
    """The module that `run` and `value` work in. A history is run in NumPy, which compiles nothing."""
    shares_amounts: bool = False
    """Whether an amount that is written several times, as a note's worst performance is, is worked out once.

    A reverse pass is then much shorter. A `Branch` is shown each `min`, `max` and `abs` only the first time.
    """

    @property
    def state_today(self) -> dict[str, Any]:
        return {name: self.terms.numbers[name] for name in self.form.state}

    def is_due(self, clause: Clause, seen: Observation) -> Any:
        """Whether the clause has a date at that moment. A continuous clause always has."""
        if clause.dates == CONTINUOUSLY:
            return self.arrays.ones((), bool)
        return self.terms.due[clause.dates][seen.node] & seen.on_node

    def value(self, expression: Expression, seen: Observation, state: Mapping[str, Any]) -> Array:
        """What one expression comes to at that moment."""
        return self._evaluation(seen, state, as_written).of(expression).number

    def run(
        self,
        seen: Observation,
        state: Mapping[str, Any],
        branch_in: Callable[[int], Branch] = lambda place: as_written,
    ) -> Day:
        """Runs the clauses in order at one moment, and gives what happens, what is paid and the new state.

        No choice is made and nothing ends here: `Day.settle` does that. `branch_in` gives the `Branch` of
        the clause at each place.
        """
        day = Day(self.form.clauses, [], [], dict(state), [])
        known: dict[Expression, Value] = {}
        for place, clause in enumerate(self.form.clauses):
            evaluation = self._evaluation(seen, day.state, branch_in(place))
            if self.shares_amounts:  # the last clause may have changed the state, and each has its own branch
                known = {each: value for each, value in known.items() if not each.reads(State, Comparison)}
                evaluation = evaluation._replace(known=known)
            happens, amount, undefined = self.is_due(clause, seen), self.arrays.zeros(()), False
            if clause.when is not None:
                holds, undefined = evaluation.of(clause.when)
                happens = happens * holds
            # The payment comes first, if there is one, and then the new values of the state.
            values = [evaluation.of(each) for each in clause.expressions[clause.when is not None :]]
            if clause.pay is not None:
                amount = values[0].number
            if undefined is not False:  # nobody can say whether it happens, so the fault must show
                happens |= undefined & self.is_due(clause, seen)
            if (undefined := either(undefined, *(value.undefined for value in values))) is not False:
                amount = self.arrays.where(undefined, math.nan, amount)
            day.happens.append(happens)
            day.amounts.append(amount)
            for (name, _), value in zip(clause.sets, values[clause.pay is not None :], strict=True):
                day.state[name] = _blended(happens, value.number, day.state[name], self.arrays)
        return day

    def _evaluation(self, seen: Observation, state: Mapping[str, Any], branch: Branch) -> Evaluation:
        """An `Evaluation` that reads this contract's terms, that state and what is `seen`."""

        def read(name: Expression) -> Any:
            if isinstance(name, Term):
                return self.terms.value(name, seen.node)
            if isinstance(name, State):
                return state[name.name]
            assert isinstance(name, Observable)
            return seen.prices[name.asset] if isinstance(name, Price) else seen.path[name]

        return Evaluation(read, self.payout, branch, self.arrays)


def _blended(happens: Array, then: Any, otherwise: Any, arrays: Any = jnp) -> Any:
    """Gives `then` where `happens` holds and `otherwise` elsewhere. A chance gives their weighted mean."""
    if happens.dtype == bool:
        return arrays.where(happens, then, otherwise)
    return arrays.asarray(happens * then + (1 - happens) * otherwise)
