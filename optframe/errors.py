"""The errors that optframe raises on purpose. Each names the place, the cause and the remedy."""

import difflib
from collections.abc import Iterable, Mapping


class OptframeError(Exception):
    """Base of every deliberate refusal."""


class SpecError(OptframeError, ValueError):
    """A spec, or an argument that changes one, is wrong or past a limit."""


class DataError(OptframeError, ValueError):
    """A table or file cannot be read, understood or written."""


class PluginError(OptframeError):
    """A plugin cannot be registered, or broke the solver interface."""


class NoSolverError(OptframeError):
    """No solver prices the contract. `reasons` holds each one's reason, by kind."""

    def __init__(self, reasons: Mapping[str, str]) -> None:
        super().__init__(dict(reasons))
        self.reasons = dict(reasons)

    def __str__(self) -> str:
        if len(self.reasons) == 1:
            ((kind, reason),) = self.reasons.items()
            return f"{kind} declines this contract: {reason}"
        lines = (f"\n  {kind}: {reason}" for kind, reason in self.reasons.items())
        return "no solver prices this contract:" + "".join(lines)


class OptframeWarning(UserWarning):
    """A caution about rows of a table, which have no `warnings` field to carry it."""


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name that `name` most likely misspells or abbreviates."""
    choices = {choice.lower(): choice for choice in valid}
    typed = name.lower()[:80]
    close = difflib.get_close_matches(typed, choices, n=1)
    close = close or [choice for choice in choices if len(typed) > 2 and typed in choice]
    return choices[close[0]] if close else None


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, and all of them."""
    choices = list(valid)
    guess = nearest(name, choices)
    listing = f"Valid here: {', '.join(choices)}"
    return f"Did you mean {guess!r}? {listing}" if guess else listing


def shown(value: object) -> str:
    """A user's value for a message: quoted, with control characters escaped, and short."""
    if isinstance(value, Mapping | list | tuple):
        return "a table" if isinstance(value, Mapping) else "a list"
    if isinstance(value, int) and abs(value) > 10**40:
        return "a number of over 40 digits"
    text = repr(value) if isinstance(value, str) else str(value)
    if isinstance(value, bool):
        text = text.lower()  # as TOML spells it
    return text if len(text) <= 60 else text[:57] + "..."
