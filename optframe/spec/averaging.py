"""Averages of the price over a schedule of fixings."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, ClassVar, Literal, final

from pydantic import Field

from optframe.lazy import jnp, numerics
from optframe.spec.model import Part, Rule, built_in
from optframe.spec.numbers import Positive
from optframe.spec.times import MAX_DATES, ScheduleOrContinuous

if TYPE_CHECKING:
    from jax import Array


class Averaging(Part):
    """The average is `from_mean` of the plain mean of each fixing's `summand`."""

    slot: ClassVar[str] = "averaging"
    fixings: ScheduleOrContinuous
    past_fixings: tuple[Positive, ...] = Field(default=(), max_length=MAX_DATES)

    @abstractmethod
    def summand(self, price: Array) -> Array:
        """What one fixing adds to the running sum, such as the price or its logarithm."""

    @abstractmethod
    def from_mean(self, mean: Array) -> Array:
        """The average price, given the mean of the summands."""

    @property
    def continuous(self) -> bool:
        return isinstance(self.fixings, str)

    def terms(self) -> Iterable[str]:
        yield from super().terms()
        if self.continuous:
            yield "continuous-averaging"

    def rules(self) -> Iterable[Rule]:
        has_past = not isinstance(self.past_fixings, tuple)
        yield Rule(
            self.continuous and has_past,
            "past_fixings",
            "has no weight in a continuous average. List the fixings still to come instead",
        )
        yield Rule(
            isinstance(self.fixings, tuple) and not has_past,
            "fixings",
            "is empty and there are no past_fixings, so nothing is averaged. Give a count or some times",
        )


@built_in
@final
class Arithmetic(Averaging):
    """The plain mean of the fixings, past and to come."""

    kind: Literal["arithmetic"] = "arithmetic"

    def summand(self, price: Array) -> Array:
        return price

    def from_mean(self, mean: Array) -> Array:
        return mean


@built_in
@final
class Geometric(Averaging):
    """The geometric mean of the fixings, past and to come."""

    kind: Literal["geometric"] = "geometric"

    def summand(self, price: Array) -> Array:
        return numerics.safe_log(price)

    def from_mean(self, mean: Array) -> Array:
        return jnp.exp(mean)
