"""A contract's events as a solver runs them: one date at a time, on whole arrays of prices."""

from __future__ import annotations

import functools
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from optframe.lazy import jnp
from optframe.solver.evaluation import Evaluation
from optframe.spec.contract import Contract
from optframe.spec.events import Event, expressions_of
from optframe.spec.expressions import EXTREMES, Node
from optframe.spec.packaging import asset_names, named_numbers

if TYPE_CHECKING:
    from jax import Array

    from optframe.solver.timeline import Timeline

_MOST_COMBINATIONS = 2

Extreme = tuple[str, int]
""""lowest" or "highest", and the place of an asset."""


class Calendar(NamedTuple):
    """For each event, arrays with an entry for each node of the timeline."""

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


class Settlement(NamedTuple):
    paid: Array
    """On the date."""
    owed: Array
    """At expiry."""
    goes_on: Array
    taken: list[Array]
    """For each event with a choice, the last first: whether it would be taken."""


class Day(NamedTuple):
    """One date's events, before anyone has made a choice."""

    events: Sequence[Event]
    happens: list[Array]
    amounts: list[Array]
    """NaN where one of the event's expressions gave no finite number."""
    state: dict[str, Array]
    """After the date, if the contract goes on."""
    margins: list[Margin]

    def settle(self, later: Any = None, deferral: Any = 1.0) -> Settlement:
        """What the date pays, and whether the contract goes on.

        A choice weighs its payment against the rest of the date and `later`, the worth of the dates after
        it. `deferral` is the price, on this date, of 1 at expiry. With `later` None, no choice is taken.
        """
        paid = owed = jnp.zeros(())
        goes_on, taken = jnp.ones((), bool), []
        for event, happens, amount in reversed([*zip(self.events, self.happens, self.amounts, strict=True)]):
            if event.choice and later is None:
                continue
            if event.choice:
                declined = paid + deferral * owed + jnp.where(goes_on, later, 0.0)
                gain = amount * (deferral if event.paid else 1.0) - declined
                happens &= (gain > 0 if event.choice == "holder" else gain < 0) | jnp.isnan(gain)
                taken.append(happens)
            if event.choice or event.end:
                paid, owed = jnp.where(happens, 0.0, paid), jnp.where(happens, 0.0, owed)
                goes_on &= ~happens
            if event.paid:
                owed += jnp.where(happens, amount, 0.0)
            else:
                paid += jnp.where(happens, amount, 0.0)
        return Settlement(paid, owed, goes_on, taken)


class Script:
    """The events that are still to come, with the terms and the state that they read."""

    def __init__(self, contract: Contract, underlyings: Sequence[str], listed: Collection[str]) -> None:
        """`listed` names the terms that are lists."""
        self._listed = listed
        self._indices = [k for k, event in enumerate(contract.events or ()) if not _is_past(event)]
        self._assets = asset_names(contract, underlyings)
        self._packaged = contract.payoff is not None
        self.events: list[Event] = [(contract.events or ())[index] for index in self._indices]
        self.terms, self.state = named_numbers(contract)

    # Structure, which needs no JAX.

    @property
    def has_choice(self) -> bool:
        return any(event.choice for event in self.events)

    @functools.cached_property
    def extremes(self) -> list[Extreme]:
        """The extremes of the continuous path that some expression reads."""
        calls = [node for node in self._nodes() if node.kind == "call" and node.value in EXTREMES]
        return sorted({(call.value, self._assets.index(call.operands[0].value)) for call in calls})

    @functools.cached_property
    def changing(self) -> list[str]:
        """The state variables that some event still sets."""
        return [name for name in self.state if any(name in (event.set or ()) for event in self.events)]

    @property
    def has_only_flags(self) -> bool:
        """Whether every state variable that starts at 0 or 1 is sure to stay one of the two."""
        settings = [tree for event in self.events for field, _, tree in expressions_of(event) if "." in field]
        return all(map(self._is_flag, settings))

    @property
    def has_branches(self) -> bool:
        """Whether any expression can jump or kink."""
        return any(node.kind == "comparison" or node.value in ("min", "max", "abs") for node in self._nodes())

    def size(self) -> Any | None:
        """The amount that the default tolerance is a share of: the notional, if there is one."""
        if (notional := self.terms.get("notional")) is None:
            return None
        if "notional" in self._listed:
            notional = abs(notional).max(-1)
        return abs(notional) + (notional == 0)

    def reads(self, tree: Node) -> frozenset[str]:
        """Those of "price", "extreme" and "state" that an expression depends on directly."""
        nodes = list(tree.walk())
        of_path = [node.operands[0] for node in nodes if node.kind == "call" and node.value in EXTREMES]
        names = {node.value for node in tree.names() if node not in of_path}
        found = {"price": names.intersection(self._assets), "state": names.intersection(self.changing)}
        return frozenset(kind for kind, some in (found | {"extreme": set(of_path)}).items() if some)

    def sets_from_prices(self, event: Event) -> bool:
        """Whether the event keeps something in the state that varies with a price."""
        trees = [tree for field, _, tree in expressions_of(event) if "." in field]
        return any(self.reads(tree) - {"state"} and not self._is_flag(tree) for tree in trees)

    def why_not_finite(self) -> str:
        """The reason to give when a solver's price is not finite, which names the expressions to suspect."""
        suspects = [
            "contract.payoff" if self._packaged else f"contract.events.{index}.{field} = {text[:80]!r}"
            for index, event in zip(self._indices, self.events, strict=True)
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
        due, lists = [], []
        for index, event in zip(self._indices, self.events, strict=True):
            read = {node.value for _, _, tree in expressions_of(event) for node in tree.names()}
            listed = {name: self.terms[name] for name in self._listed if name in read}
            if event.dates is None:
                due.append(jnp.arange(timeline.length + 1) == timeline.count)
                lists.append({name: jnp.full(timeline.length + 1, x[0]) for name, x in listed.items()})
            else:
                # The dates are in order, so a list's first values are those of the dates that have passed.
                schedule = f"events.{index}"
                to_come = len(timeline.nodes[schedule])
                due.append(timeline.total(schedule) > 0)
                lists.append({name: timeline.total(schedule, x[-to_come:]) for name, x in listed.items()})
        return Calendar(due, lists)

    def run(
        self,
        calendar: Calendar,
        node: Any,
        prices: Any,
        state: Mapping[str, Any],
        extremes: Mapping[Extreme, Any] | None = None,
    ) -> Day:
        """The events of that node of the timeline, in order. `prices[k]` is the k-th underlying's.

        `state` holds the variables in `changing`. Everything broadcasts, the node too.
        """
        day = Day(self.events, [], [], dict(state), [])
        for event, due, lists in zip(self.events, calendar.due, calendar.lists, strict=True):
            known = self.terms | self.state | day.state | {name: x[node] for name, x in lists.items()}
            known |= {name: prices[place] for place, name in enumerate(self._assets)}
            values = {}
            for field, _, tree in expressions_of(event):
                evaluation = Evaluation(functools.partial(self._read, known, extremes or {}))
                values[field] = evaluation.value(tree)
                for part, operands, gap, side in evaluation.margins:
                    margin = Margin(
                        gap=jnp.where(due[node], gap, 0.0),
                        side=side & due[node],
                        jumps=part.kind == "comparison",
                        ends=event.end and field == "when",
                        reads=self.reads(part),
                        linear=all(map(self._scales_with_prices, operands)),
                        event=event,
                        operands=tuple(operand.shape() for operand in operands),
                    )
                    day.margins.append(margin)

            happens = due[node] & (values["when"] != 0) if event.when else due[node]
            amount = values.get("pay", jnp.zeros(()))
            for value in values.values():
                amount = jnp.where(jnp.isfinite(value), amount, jnp.nan)
            day.happens.append(happens)
            day.amounts.append(amount)
            for name in event.set or ():
                day.state[name] = jnp.where(happens, values[f"set.{name}"], day.state[name])
        return day

    def combinations(self, prices: Any) -> list[Array]:
        """For regressions: the first few innermost amounts that mix several prices, as min(A, B) does."""
        known = self.terms | {name: prices[place] for place, name in enumerate(self._assets)}

        def mixes(node: Node) -> bool:
            return len({each.value for each in node.names()}.intersection(self._assets)) > 1

        found = {
            node.shape(): node
            for node in self._nodes()
            if node.kind in ("arithmetic", "call") and mixes(node) and not any(map(mixes, node.operands))
            if self.reads(node) == {"price"} and not any(each.value in self._listed for each in node.names())
        }
        evaluation = Evaluation(functools.partial(self._read, known | self.state, {}))
        return [evaluation.value(node) for node in list(found.values())[:_MOST_COMBINATIONS]]

    def _read(
        self, known: Mapping[str, Any], extremes: Mapping[Extreme, Any], name: str, of: str | None
    ) -> Any:
        if of is not None:
            return extremes[of, self._assets.index(name)]
        if name in known:
            return known[name]
        listed, _, index = name.partition(".")
        return self.terms[listed][int(index)]

    def _nodes(self) -> list[Node]:
        return [node for event in self.events for _, _, tree in expressions_of(event) for node in tree.walk()]

    def _scales_with_prices(self, tree: Node) -> bool:
        return all(
            node.kind in ("name", "number", "negative", "arithmetic")
            or "price" not in self.reads(node)
            or (node.value in ("min", "max") and all("price" in self.reads(each) for each in node.operands))
            for node in tree.walk()
        )

    def _is_flag(self, node: Node) -> bool:
        if node.kind == "number":
            return node.value in (0, 1)
        if node.kind == "name":
            return node.value in self.changing
        if node.kind == "if":
            return all(map(self._is_flag, node.operands[1:]))
        if node.kind == "arithmetic" and node.value == ("-",):
            return node.operands[0][:2] == ("number", 1) and self._is_flag(node.operands[1])
        if node.value in ("min", "max") or (node.kind == "arithmetic" and set(node.value) == {"*"}):
            return all(map(self._is_flag, node.operands))
        return node.kind in ("comparison", "and", "or", "not")


def _is_past(event: Event) -> bool:
    return isinstance(event.dates, tuple)  # resolved dates are an array, unless none is left


def _can_fail(node: Node) -> bool:
    if node.kind == "arithmetic":
        return "/" in node.value
    return node.kind == "power" or (node.kind == "call" and node.value in ("exp", "log", "sqrt"))
