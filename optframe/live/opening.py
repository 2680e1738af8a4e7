"""A contract with a `start`, written out as it stood on its first day."""

from collections.abc import Callable, Iterator, Sequence

from optframe.spec.contract import Contract
from optframe.spec.events import Event, PackagedContract, expressions_of
from optframe.spec.expressions import INITIAL, with_asset_calls
from optframe.spec.layout import PlacedError
from optframe.spec.packaging import asset_names
from optframe.spec.times import Dates


def initial_name(place: int) -> str:
    """The state variable that holds the initial price of the underlying at that place."""
    return f"_initial{place}"


def with_initial_prices(contract: Contract, underlyings: Sequence[str]) -> Contract:
    """The contract with `initial(A)` as state, which a new first event sets on `start`."""
    assets, initials = asset_names(contract, underlyings), dict[str, str]()

    def as_state(function: str, asset: str) -> str | None:
        if function != INITIAL:
            return None
        initials[name := initial_name(assets.index(asset))] = f"`{asset}`"
        return name

    events = [with_calls_replaced(event, as_state) for event in contract.events or ()]
    if not initials:
        return contract
    strike = Event.model_construct(dates=Dates([contract.start]), set=dict(sorted(initials.items())))
    state = (contract.state or {}) | dict.fromkeys(sorted(initials), 0.0)
    return contract.model_copy(update={"events": (strike, *events), "state": state})


def with_calls_replaced(event: Event, text_for: Callable[[str, str], str | None]) -> Event:
    """The event with each call such as `initial(A)` replaced by any text that `text_for` gives for it."""
    changes = {
        "when": event.when and with_asset_calls(event.when, text_for),
        "pay": event.pay and with_asset_calls(event.pay, text_for),
        "set": event.set and {name: with_asset_calls(text, text_for) for name, text in event.set.items()},
    }
    return event.model_copy(update=changes)


def refuse_a_written_past(contract: Contract, events: Sequence[Event] | None) -> None:
    """Refuses a field that says what has happened since `start`, as it could disagree with the history.

    `contract` is as the spec has it, and `events` are those that it stands for.
    """
    for path in _written_past(contract, events or ()):
        cause = "says what has happened so far, which the history since contract.start gives"
        raise PlacedError(path, f"{cause}. Remove it, or remove start")


def _written_past(contract: Contract, events: Sequence[Event]) -> Iterator[str]:
    """Yields the path of each field in which the spec has written a part of the contract's past."""
    if contract.averaging is not None and contract.averaging.past_fixings:
        yield "contract.averaging.past_fixings"
    if isinstance(package := contract.payoff, PackagedContract):
        for name in (*package.history(), *_set_before_read(events)):
            if name in package.model_fields_set and getattr(package, name) is not None:
                yield f"contract.payoff.{name}"


def _set_before_read(events: Sequence[Event]) -> Iterator[str]:
    """The state whose starting value no event sees, as that of a forward start's strike."""
    read: set[str] = set()
    for event in events:
        read |= {node.value for _, _, tree in expressions_of(event) for node in tree.names()}
        if event.when is None:
            yield from (name for name in event.set or () if name not in read)
