"""A contract's events as they were written, for a solver that runs them one date at a time.

This is a view of the contract form, which does the running.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from optframe.form import expressions
from optframe.form.clauses import EXPIRY, Terms
from optframe.form.evaluation import Branch
from optframe.form.expressions import (
    Arithmetic,
    Comparison,
    Constant,
    Expression,
    Function,
    Price,
    State,
    Term,
)
from optframe.form.from_events import Names, events_to_come, form_of_events
from optframe.form.running import BoundContract, Day, Observation
from optframe.lazy import jnp
from optframe.spec.contract import Contract
from optframe.spec.events import Event, expressions_of
from optframe.spec.expressions import Node
from optframe.spec.packaging import asset_names, named_numbers

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike

    from optframe.solver.lags import Lags
    from optframe.solver.timeline import Timeline

_MOST_COMBINATIONS = 2  # each is one more variable for a regression
_KINDS_READ = {"price": Price, "extreme": expressions.Extreme, "state": State}

Extreme = tuple[str, int]
""""lowest" or "highest", and the place of an asset."""


class Calendar(NamedTuple):
    """Says when each event is due. Its arrays have an entry for each node of the timeline."""

    due: list[Array]
    lists: list[dict[str, Array]]
    """The value that each listed term has there."""


class Margin(NamedTuple):
    """What decides one comparison, `min`, `max` or `abs`. The value is smooth until a `side` changes."""

    gap: Array
    """The difference whose sign settles it, and 0 where the event is not due."""
    side: Array
    jumps: bool
    """It is a comparison, so the value may jump there. Otherwise it has a kink."""
    ends: bool
    """It is in the condition of an event that ends the contract."""
    reads: frozenset[str]
    """Those of "price", "extreme" and "state" that it depends on directly."""
    linear: bool
    """Its gap is a straight line in a factor that multiplies every price, as that of min(A, B) > K is."""
    event: Event
    operands: Hashable
    """Equal for two comparisons of the same things, such as A < K and A >= K."""


class Script:
    """The events that are still to come, with the terms and the state that they read."""

    def __init__(
        self,
        contract: Contract,
        underlyings: Sequence[str],
        listed: Collection[str],
        lags: Lags | None = None,
    ) -> None:
        """`listed` names the terms that are lists. The amounts that `run` gives have known rates' `lags`."""
        self._listed, self._lags = listed, lags
        self._to_come = events_to_come(contract.events or ())
        self._assets = asset_names(contract, underlyings)
        self._packaged = contract.payoff is not None
        self.form = form_of_events(contract.events or (), self._assets, listed)
        self.events: list[Event] = list(self._to_come.values())
        self.terms, self.state = named_numbers(contract)

    # Structure, which needs no JAX.

    @property
    def has_choice(self) -> bool:
        return self.form.has_choice

    @functools.cached_property
    def extremes(self) -> list[Extreme]:
        """The extremes of the continuous path that some expression reads."""
        return sorted((x.side, x.asset) for x in self.form.observables if isinstance(x, expressions.Extreme))

    @functools.cached_property
    def changing(self) -> list[str]:
        """The state variables that some event still sets."""
        return [name for name in self.state if name in self.form.state]

    @property
    def has_only_flags(self) -> bool:
        """Whether every state variable that starts at 0 or 1 is sure to stay one of the two."""
        return all(_is_flag(value) for clause in self.form.clauses for _, value in clause.sets)

    @property
    def has_branches(self) -> bool:
        """Whether any expression can jump or kink."""
        return self.form.has_branches

    def size(self) -> Any | None:
        """The amount that the default tolerance is a share of: the notional, if there is one."""
        if (notional := self.terms.get("notional")) is None:
            return None
        if "notional" in self._listed:
            notional = abs(notional).max(-1)
        return abs(notional) + (notional == 0)

    def reads(self, tree: Node) -> frozenset[str]:
        """Those of "price", "extreme" and "state" that an expression depends on directly."""
        return _kinds_read(Names(self._assets, self.changing).lowered(tree))

    def sets_from_prices(self, event: Event) -> bool:
        """Whether the event keeps something in the state that varies with a price."""
        names = Names(self._assets, self.changing)
        values = [names.lowered(tree) for field, _, tree in expressions_of(event) if "." in field]
        return any(value.reads(expressions.Observable) and not _is_flag(value) for value in values)

    def why_not_finite(self) -> str:
        """The reason to give when a solver's price is not finite, which names the expressions to suspect."""
        suspects = [
            "contract.payoff" if self._packaged else f"contract.events.{index}.{field} = {text[:80]!r}"
            for index, event in self._to_come.items()
            for field, text, tree in expressions_of(event)
            if any(map(_can_fail, tree.walk()))
        ]
        places = f" Look at {', '.join(list(dict.fromkeys(suspects))[:5])}." if suspects else ""
        return (
            f"an expression gives no finite number at some prices.{places} Guard each division, power, "
            "logarithm and square root, as in `log(x) if x > 0 else 0`"
        )

    # Running, in JAX.

    def calendar(self, timeline: Timeline) -> Calendar:
        """Puts each event's dates, and the terms that are listed by date, on the nodes of the timeline."""
        due, lists = [], []
        for place, clause in enumerate(self.form.clauses):
            listed = {x.name: self.terms[x.name] for x in clause.walk() if isinstance(x, Term) and x.schedule}
            if clause.dates == EXPIRY:
                due.append(jnp.arange(timeline.length + 1) == timeline.count)
                lists.append({name: jnp.full(timeline.length + 1, x[0]) for name, x in listed.items()})
            else:
                # The dates are in order, so a list's first values are those of the dates that have passed.
                to_come = len(timeline.nodes[clause.dates])
                due.append(timeline.total(clause.dates) > 0)
                lists.append({name: timeline.total(clause.dates, x[-to_come:]) for name, x in listed.items()})
            if self._lags and clause.pay is not None:
                lists[-1] |= self._lags.terms(place, timeline)
        return Calendar(due, lists)

    def run(
        self,
        calendar: Calendar,
        node: Any,
        prices: ArrayLike,
        state: Mapping[str, Any],
        extremes: Mapping[Extreme, Any] | None = None,
    ) -> Day:
        """Runs the events of that node of the timeline, in order. `prices[k]` is the k-th underlying's.

        `state` holds the variables in `changing`, and `extremes` the lowest and highest prices so far.
        Everything broadcasts, the node too. Each comparison, `min`, `max` and `abs` that is met on the way
        leaves a `Margin` in the day's `margins`, from which a solver can find the jumps and kinks.
        """
        margins: list[Margin] = []

        def recorder_for(place: int) -> Branch:
            clause, due = self.form.clauses[place], calendar.due[place][node]
            ending = list(clause.when.walk()) if clause.end and clause.when else []

            def record(operation: expressions.Operation, gap: Array, side: Array) -> Array:
                margin = Margin(
                    gap=jnp.where(due, gap, 0.0),
                    side=side & due,
                    jumps=isinstance(operation, Comparison),
                    ends=operation in ending,
                    reads=_kinds_read(operation),
                    linear=all(each.is_linear_in_prices for each in operation.operands),
                    event=self.events[place],
                    operands=operation.operands,
                )
                margins.append(margin)
                return side

            return record

        path: Any = {x: extremes[x.side, x.asset] for x in self._path_observables} if extremes else {}
        day = self.bound(calendar).run(Observation(node, prices, path), {**self.state, **state}, recorder_for)
        return day._replace(
            events=self.events, state={name: day.state[name] for name in state}, margins=margins
        )

    def combinations(self, prices: ArrayLike) -> list[Array]:
        """For regressions: the first few innermost amounts that mix several prices, as min(A, B) does."""
        contract, seen = self.bound(Calendar([], [])), Observation(0, prices)
        return [contract.value(each, seen, {}) for each in self.form.combinations[:_MOST_COMBINATIONS]]

    @property
    def _path_observables(self) -> list[expressions.Extreme]:
        return [each for each in self.form.observables if isinstance(each, expressions.Extreme)]

    def bound(self, calendar: Calendar) -> BoundContract:
        """Joins the form to this contract's numbers and to that calendar, so that it can be run."""
        known = {**self.terms, **self.state}
        numbers = {name: known[name] for name in self.form.state}
        for term in self.form.walk():
            if isinstance(term, Term) and term.schedule is None:
                listed, _, index = term.name.partition(".")
                numbers[term.name] = known[term.name] if term.name in known else known[listed][int(index)]
        schedules = [clause.dates for clause in self.form.clauses]
        by_date: dict[str, dict[str, Array]] = {schedule: {} for schedule in schedules}
        for schedule, lists in zip(schedules, calendar.lists, strict=False):
            by_date[schedule] |= lists
        form = self._lags.applied(self.form, known_rates=True) if self._lags else self.form
        return BoundContract(form, Terms(numbers, by_date, dict(zip(schedules, calendar.due, strict=False))))


def _kinds_read(expression: Expression) -> frozenset[str]:
    """Those of "price", "extreme" and "state" that the expression depends on directly."""
    return frozenset(name for name, kind in _KINDS_READ.items() if expression.reads(kind))


def _is_flag(value: Expression) -> bool:
    """Whether the expression is sure to be 0 or 1, so long as every state variable is."""
    if isinstance(value, Constant):
        return value.value in (0, 1)
    if isinstance(value, expressions.Select):
        return all(map(_is_flag, value.operands[1:]))
    if isinstance(value, Arithmetic) and value.operators == ("-",):
        return value.operands[0] == Constant(1) and _is_flag(value.operands[1])
    is_product = isinstance(value, Arithmetic) and set(value.operators) == {"*"}
    if is_product or (isinstance(value, Function) and value.name in ("min", "max")):
        return all(map(_is_flag, value.operands))
    return isinstance(value, State | Comparison | expressions.Logic)


def _can_fail(node: Node) -> bool:
    """Whether this operation can give an infinity or a NaN from finite numbers."""
    if node.kind == "arithmetic":
        return "/" in node.value
    return node.kind == "power" or (node.kind == "call" and node.value in ("exp", "log", "sqrt"))
