"""Checks that a contract's events, terms, state and assets fit together."""

from collections.abc import Collection, Iterator
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

from optframe.errors import shown, suggest
from optframe.spec.clock import Clock
from optframe.spec.deal import Deal
from optframe.spec.events import Event, PackagedContract, expressions_of
from optframe.spec.expressions import FUNCTIONS, INITIAL, KEYWORDS, OF_AN_ASSET, Node, is_plain_name, pointed
from optframe.spec.packaging import asset_names, named_numbers
from optframe.spec.schedules import written_out

Fault = tuple[str, str]

_MOST_LISTED = 60


def event_faults(deal: Deal, clock: Clock) -> Iterator[Fault]:
    """Each mistake as a dotted path and a message. There are none for a contract with a plain payoff."""
    if deal.contract.has_events:
        checker = _Checker(deal, clock)
        last = checker.history_faults if checker.packaged else checker.unread_faults
        # Only the first sort that has any faults is reported, since each check relies on those before it.
        yield from list(checker.declaration_faults()) or list(checker.use_faults()) or last()


class _Checker:
    """Checks the names in one contract's events. Each `..._faults` method yields one sort of mistake."""

    def __init__(self, deal: Deal, clock: Clock) -> None:
        contract = written_out(deal.contract, deal.underlyings, clock)
        self.packaged = isinstance(contract.payoff, PackagedContract)
        self.events = contract.events or ()
        self.terms, self.state = named_numbers(contract)
        self.assets, self.declared_assets = asset_names(contract, deal.underlyings), deal.assets
        self.payoff: Any = deal.contract.payoff
        self.clock, self.has_start = clock, contract.start is not None

    def declaration_faults(self) -> Iterator[Fault]:
        """Faults for a term or a state variable whose name is not allowed, or is already taken."""
        for path, name in self._declared():
            if not is_plain_name(name):
                remedy = "Use letters, digits and underscores, with a letter first"
                if name in (*KEYWORDS, *FUNCTIONS):
                    remedy = "The language has that word already, so choose another"
                yield path.rpartition(f".{name}")[0], f"{shown(name)} cannot be a name. {remedy}"
            elif name in self.assets:
                yield path, f"{name!r} is also the name of an asset. Rename one of them"
            elif name in self.terms and path.startswith("contract.state"):
                yield path, f"{name!r} is also the name of a term. Rename one of them"

    def use_faults(self) -> Iterator[Fault]:
        """Faults for setting what is not state, and for the first misused name in each expression."""
        for index, event in enumerate(self.events):
            place = f"contract.events.{index}"
            for name in event.set or ():
                if name not in self.state:
                    yield f"{place}.set", self._not_state(name)
            for field, text, tree in expressions_of(event):
                for node, cause in self._expression_faults(tree, event):
                    if self.packaged:
                        yield "contract.payoff", cause
                    else:
                        yield f"{place}.{field}", pointed(cause, text, node.position)
                    break

    def unread_faults(self) -> Iterator[Fault]:
        """Faults for terms and state that no expression reads. A `notional` may go unread."""
        trees = [tree for event in self.events for _, _, tree in expressions_of(event)]
        read = {"notional", *(node.value.partition(".")[0] for tree in trees for node in tree.names())}
        for path, name in self._declared():
            if name not in read:
                yield path, "no expression reads it. Use it, or remove it"

    def history_faults(self) -> Iterator[Fault]:
        """Faults for a packaged contract that has past dates, but does not say what happened on them."""
        listed = [event.dates for event in self.events if isinstance(event.dates, tuple)]
        if any(self.clock.contract_years(date) < 0 for dates in listed for date in dates):
            for name in self.payoff.history():
                if getattr(self.payoff, name) is None:
                    yield (
                        f"contract.payoff.{name}",
                        "missing, and some dates have passed. Say where it stands",
                    )

    def _declared(self) -> Iterator[tuple[str, str]]:
        """The dotted path and the name of each term and state variable."""
        for table, names in (("terms", self.terms), ("state", self.state)):
            for name in names:
                yield f"contract.{'payoff' if self.packaged else table}.{name}", name

    def _not_state(self, name: str) -> str:
        """The message for an event that sets a name which is not in the state."""
        if name in self.terms:
            return f"{name!r} is a term, and terms never change. Move it to contract.state"
        remedy = suggest(name, self.state) if self.state else "Declare it there with its value today"
        return f"{shown(name)} is not in contract.state. {remedy}"

    def _expression_faults(self, tree: Node, event: Event) -> Iterator[tuple[Node, str]]:
        """Each node of the expression that misuses a name, with the cause."""
        for node in tree.walk():
            if node.kind == "call" and node.value in OF_AN_ASSET:
                if (named := node.operands[0]).value not in self.assets:
                    yield (
                        named,
                        f"{node.value} takes the name of an asset. {suggest(named.value, self.assets)}",
                    )
                elif node.value == INITIAL and not self.has_start:
                    remedy = "Give that date, or the initial price itself"
                    yield node, f"initial is the price on contract.start, which is missing. {remedy}"
            elif node.kind == "name" and isinstance(self.terms.get(node.value), tuple):
                if cause := self._list_fault(node.value, event):
                    yield node, cause
            elif node.kind == "name" and not self._is_known(node.value):
                yield node, self._unknown(node.value)

    def _is_known(self, name: str) -> bool:
        """Whether the name is an asset, a state variable, a term, or a list's entry such as `levels.0`."""
        listed, _, index = name.partition(".")
        if isinstance(entries := self.terms.get(listed), tuple):
            return index in map(str, range(len(entries)))
        return any(name in names for names in self._tables)

    @property
    def _tables(self) -> tuple[Collection[str], ...]:
        return self.assets, self.state, self.terms

    def _unknown(self, name: str) -> str:
        """The message for a name that an expression cannot read, with the likeliest remedy."""
        if name in self.declared_assets:
            return f"the asset {name!r} is not an underlying. Add it to contract.underlyings"
        if name in FUNCTIONS:
            return f"{name} is a function. Give it its values in brackets"
        known = [each for names in self._tables for each in names]
        if len(known) > _MOST_LISTED:
            known = get_close_matches(name[:80], known, n=10, cutoff=0)
        return f"unknown name {shown(name)}. {suggest(name, known)}"

    def _list_fault(self, name: str, event: Event) -> str | None:
        """Why the listed term cannot be paired off with the event's dates, or None if it can."""
        dates = 1 if event.dates is None else event.dates
        count, given = dates if isinstance(dates, int) else len(dates), len(self.terms[name])
        if given != count:
            counted = f"{name} has {given} value{'s' * (given != 1)} for {count} date{'s' * (count != 1)}"
            return f"{counted}. Give one for each date, past ones included, or a single number"
        if not isinstance(dates, int) and any(
            a > b for a, b in pairwise(map(self.clock.contract_years, dates))
        ):
            return f"{name} is a list, so the dates that read it must be in order. Sort both"
        return None
