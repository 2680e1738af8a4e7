"""Barriers, which end a contract or start it when the price touches a level."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, Literal, final

from pydantic import Field, StrictBool

from optframe.spec.model import Part, Rule, built_in
from optframe.spec.numbers import NonNegative, Positive
from optframe.spec.times import ScheduleOrContinuous


class Barrier(Part):
    """Watches the price, after `combine` and before `averaging`. Touching a level counts as crossing it."""

    slot: ClassVar[str] = "barrier"
    rebate: NonNegative = 0.0
    monitoring: ScheduleOrContinuous = "continuous"
    hit: StrictBool | None = Field(default=None, description="Whether the level has been crossed already.")

    @property
    @abstractmethod
    def levels(self) -> tuple[Any | None, Any | None]:
        """The lower and the upper level, None where that side is open."""

    @property
    def knocks_in(self) -> bool:
        return bool(self.kind.endswith("-in"))

    @property
    def continuous(self) -> bool:
        return isinstance(self.monitoring, str)

    def crossed(self, price: Any) -> Any:
        """Whether the price is at or beyond a level, element by element."""
        lower, upper = self.levels
        return (False if lower is None else price <= lower) | (False if upper is None else price >= upper)

    def terms(self) -> Iterable[str]:
        yield from super().terms()
        if not self.continuous:
            yield "discrete-monitoring"

    def rules(self) -> Iterable[Rule]:
        yield Rule(
            isinstance(self.monitoring, tuple) and self.hit is None,
            "monitoring",
            "has no date from today on. Give the dates still to come, or say whether it was `hit`",
        )


class SingleBarrier(Barrier):
    level: Positive

    @property
    def levels(self) -> tuple[Any | None, Any | None]:
        return (None, self.level) if self.kind.startswith("up") else (self.level, None)


class DoubleBarrier(Barrier):
    lower: Positive
    upper: Positive

    @property
    def levels(self) -> tuple[Any | None, Any | None]:
        return self.lower, self.upper

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        yield Rule(self.lower >= self.upper, "lower", "must be below `upper`. Are the two swapped?")


@built_in
@final
class UpAndOut(SingleBarrier):
    """Ends when the price rises to `level`, paying `rebate` then."""

    kind: Literal["up-and-out"] = "up-and-out"


@built_in
@final
class UpAndIn(SingleBarrier):
    """Starts when the price rises to `level`; if it never does, pays `rebate` at expiry."""

    kind: Literal["up-and-in"] = "up-and-in"


@built_in
@final
class DownAndOut(SingleBarrier):
    """Ends when the price falls to `level`, paying `rebate` then."""

    kind: Literal["down-and-out"] = "down-and-out"


@built_in
@final
class DownAndIn(SingleBarrier):
    """Starts when the price falls to `level`; if it never does, pays `rebate` at expiry."""

    kind: Literal["down-and-in"] = "down-and-in"


@built_in
@final
class DoubleOut(DoubleBarrier):
    """Ends when the price reaches `lower` or `upper`, paying `rebate` then."""

    kind: Literal["double-out"] = "double-out"


@built_in
@final
class DoubleIn(DoubleBarrier):
    """Starts when the price reaches `lower` or `upper`; if it never does, pays `rebate` at expiry."""

    kind: Literal["double-in"] = "double-in"
