"""Contracts whose strike is set on a later date."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

from pydantic import Field

from optframe.plugin import Event, NonNegative, Number, PackagedContract, Positive, Rule, Schedule, Time

_IS_A_FRACTION = 'A return is a fraction, or a percentage in quotes such as "5%"'
Return = Annotated[float, Number(percent=True)]
Accrued = Annotated[
    float, Number(percent=True, usual=(-1, 1), too_low=_IS_A_FRACTION, too_high=_IS_A_FRACTION)
]


class ForwardStart(PackagedContract):
    """A call or put whose strike is `moneyness` times the price at `start`."""

    kind: Literal["forward-start"] = "forward-start"
    type: Literal["call", "put"]
    start: Time
    moneyness: Annotated[float, Number(0, percent=True)] = 1.0
    strike: NonNegative | None = Field(
        default=None, description="The strike as it was set, once `start` has passed."
    )

    def events(self, assets: Sequence[str]) -> Iterable[Event]:
        (price,) = assets
        yield Event(dates=[self.start], set={"strike": f"moneyness * {price}"})
        yield Event(pay=f"max({price} - strike, 0)" if self.type == "call" else f"max(strike - {price}, 0)")


class Cliquet(PackagedContract):
    """Pays the notional times the sum of the returns from reset to reset, at expiry.

    The local floor and cap bound each return, and the global ones bound the sum.
    """

    kind: Literal["cliquet"] = "cliquet"
    notional: Positive
    resets: Schedule
    local_floor: Return | None = None
    local_cap: Return | None = None
    global_floor: Return | None = None
    global_cap: Return | None = None
    last_fixing: Positive | None = Field(
        default=None, description="The price that the current period began at. Left out, today's spot."
    )
    accrued: Accrued | None = Field(default=None, description="The sum of the past periods' bounded returns.")

    def history(self) -> Iterable[str]:
        return ("last_fixing", "accrued")

    def rules(self) -> Iterable[Rule]:
        for scope in ("local", "global"):
            floor, cap = getattr(self, f"{scope}_floor"), getattr(self, f"{scope}_cap")
            if floor is not None and cap is not None:
                yield Rule(floor > cap, f"{scope}_floor", f"is above {scope}_cap. Swap them")

    def events(self, assets: Sequence[str]) -> Iterable[Event]:
        (price,) = assets
        if self.last_fixing is None:
            yield Event(dates=[0], set={"last_fixing": price})
        gain = self._bounded(f"{price} / last_fixing - 1", "local")
        yield Event(dates=self.resets, set={"accrued": f"accrued + ({gain})", "last_fixing": price})
        yield Event(pay=f"notional * {self._bounded('accrued', 'global')}")

    def _bounded(self, amount: str, scope: str) -> str:
        """Wraps an expression in whichever of the floor and the cap is given, "local" or "global"."""
        for function, field in (("max", f"{scope}_floor"), ("min", f"{scope}_cap")):
            if getattr(self, field) is not None:
                amount = f"{function}({amount}, {field})"
        return amount
