"""Options on the highest or the lowest price."""

from collections.abc import Iterable, Sequence
from typing import Literal

from pydantic import Field

from optframe.plugin import Event, NonNegative, PackagedContract, ScheduleOrContinuous


class Lookback(PackagedContract):
    """With a strike, a call on the highest price or a put on the lowest.

    Without one, a call that is struck at the lowest price or a put that is struck at the highest.
    """

    kind: Literal["lookback"] = "lookback"
    type: Literal["call", "put"]
    strike: NonNegative | None = None
    monitoring: ScheduleOrContinuous = "continuous"
    extreme: NonNegative | None = Field(
        default=None, description="The extreme so far. Left out, it is today's spot."
    )

    def history(self) -> Iterable[str]:
        return ("extreme",)

    def events(self, assets: Sequence[str]) -> Iterable[Event]:
        """Yields any events that track the extreme price, and then the payment at expiry."""
        (price,) = assets
        floating, call = self.strike is None, self.type == "call"
        better, of_path = ("min", "lowest") if floating == call else ("max", "highest")
        if self.monitoring != "continuous":
            if self.extreme is None:
                yield Event(dates=[0], set={"extreme": price})
            yield Event(dates=self.monitoring, set={"extreme": f"{better}(extreme, {price})"})
            extreme = "extreme"
        elif self.extreme is None:
            extreme = f"{of_path}({price})"
        else:
            extreme = f"{better}(extreme, {of_path}({price}))"
        underlying, strike = (price, extreme) if floating else (extreme, "strike")
        yield Event(pay=f"max({underlying} - {strike}, 0)" if call else f"max({strike} - {underlying}, 0)")
