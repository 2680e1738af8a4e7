"""Laws that need another solver's price. None is known by name, and none is trusted outright."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from optframe.solver.matching import Candidate, candidates
from optframe.spec.settings import Automatic
from optframe.validation.facts import closed_form
from optframe.validation.law import built_in_law
from optframe.validation.quote import BreakdownError, InapplicableError, Quote

if TYPE_CHECKING:
    from optframe.validation.case import Case

_MUCH_SMALLER = 8.0  # a price is taken as exact if its error is this many times smaller
_ROUNDING = 1e-9


def peers_of(case: Case, changes: Mapping[str, Any] | None = None) -> list[Candidate]:
    """The other installed solvers that understand the contract: closed forms first, then the cheapest."""
    fitting, _ = candidates(case.changed(changes).problem, Automatic())
    others = [candidate for candidate in fitting if candidate.solver.kind != case.solver.kind]
    return sorted(others, key=lambda candidate: not closed_form(candidate))


def _peers_prices(
    case: Case, peers: list[Candidate], changes: Mapping[str, Any] | None = None
) -> Iterator[tuple[str, Quote]]:
    """Yields the kind and the price of each peer that gives one, pricing each only when it is asked for."""
    for peer in peers:
        # A peer that breaks down has no opinion; its own validation reports that.
        with suppress(InapplicableError, BreakdownError):
            yield peer.solver.kind, case.first_price(changes, peer.solver).quote


def _refined_peer(case: Case, kind: str, factor: float) -> Quote:
    """The price of the peer of that kind, with an error that aims to be `factor` times smaller."""
    peer = next(peer.solver for peer in peers_of(case) if peer.solver.kind == kind)
    try:
        return case.refined(case.first_price(None, peer), factor).quote
    except BreakdownError as fault:
        raise InapplicableError(str(fault)) from None


def peer_price(case: Case, changes: Mapping[str, Any]) -> Quote:
    """The first price that another solver gives for the changed spec. With none, the check ends."""
    for _, quote in _peers_prices(case, peers_of(case, changes), changes):
        return quote
    raise InapplicableError("no other solver prices this")


def _reference_price(case: Case, own: Quote, peers: list[Candidate]) -> tuple[str, Quote, str | None] | None:
    """The first peer whose price is not outvoted: its kind, its price, and any solver that backs it.

    Where a peer differs from `own`, the other solvers vote in turn. One that sides with the peer is its
    backer, and one that sides with `own` rules the peer out. If none takes a side, the peer's price stands.
    """
    for kind, quote in _peers_prices(case, peers):
        if not case.differ(own, quote):
            return kind, quote, None
        for third, other in _peers_prices(
            case, [peer for peer in peers_of(case) if peer.solver.kind != kind]
        ):
            against_us, against_peer = case.differ(other, own), case.differ(other, quote)
            if against_us and not against_peer:
                return kind, quote, third
            if against_peer and not against_us:
                break  # outvoted, so the next peer is tried
        else:
            return kind, quote, None
    return None


@built_in_law(
    "solvers-agree",
    "Its price agrees with another solver's. In a dispute a third decides, and an outvoted peer is ignored.",
    where="Contracts that another installed solver prices.",
    effort=10,
    reach=10,
)
def solvers_agree(case: Case) -> None:
    own, peers = case.price(), peers_of(case)
    found = _reference_price(case, own, [peer for peer in peers if closed_form(peer)])
    if found is None and (rest := [peer for peer in peers if not closed_form(peer)]):
        case.spend(rest[0].solver)
        found = _reference_price(case, own, rest)
    if found is None:
        raise InapplicableError("no other solver prices it")
    kind, quote, backer = found
    support = f" (backed by {backer})" if backer else " (no third solver says which is wrong)"
    claim = f"{case.solver.kind} agrees with {kind}" + (support if case.differ(own, quote) else "")
    if case.confirming:  # the peer's bound may be the one that missed
        quote = _refined_peer(case, kind, 4.0)
    case.equal(own, quote, claim)


@built_in_law(
    "error-covers",
    "The reported error covers the distance to an exact price 99 times in 100.",
    where="Where a closed form, or failing that the solver's own finer price, has a far smaller error.",
    miss_rate=0.01,
    effort=10,
)
def error_covers(case: Case) -> None:
    priced = case.first_price()
    own, rounding = priced.quote, _ROUNDING * max(case.size, abs(priced.quote.value))
    small_enough = max(own.error / _MUCH_SMALLER, rounding)
    if found := _reference_price(case, own, [peer for peer in peers_of(case) if closed_form(peer)]):
        source, exact, _ = found
        if exact.error > small_enough:
            exact = _refined_peer(case, source, exact.error / small_enough)
    elif own.error > rounding and len(priced.candidate.ladder.resolutions) > priced.level + 1:
        case.spend()
        source, exact = "its own finer price", case.refined(priced, _MUCH_SMALLER).quote
    else:
        raise InapplicableError("no other solver has a closed form, and it has no finer price of its own")
    if exact.error > small_enough:
        raise InapplicableError("no price with a far smaller error was within reach")
    distance = abs(own.value - exact.value)
    asked = f"at a tolerance of {1.1 * own.error:.2g}"
    comparison = f"{asked} the price {own} is {distance:.2g} from {exact} ({source})"
    case.within(distance, own.error + exact.error + rounding, comparison)
