"""The autocallable note, on one asset or on the worst of several."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, StrictBool

from optframe import SpecError
from optframe.plugin import (
    Event,
    Number,
    NumberOrList,
    PackagedContract,
    Positive,
    Rule,
    Schedule,
    ScheduleOrContinuous,
)

# Levels are shares of the initial price, so one over 10 is a price or a percentage written by mistake.
Level = Annotated[float, Number(0, 10, percent=True)]
LevelByDate = Annotated[Any, NumberOrList(0, 10, percent=True)]

_IS_A_SHARE = 'It is a share of the notional, not a count or an amount: write 2% as 0.02 or "2%"'
CouponByDate = Annotated[Any, NumberOrList(0, 10, percent=True, usual=(0, 0.5), too_high=_IS_A_SHARE)]
Coupons = Annotated[float, Number(0, 10, percent=True, usual=(0, 0.5), too_high=_IS_A_SHARE)]
Share = Annotated[float, Number(0, 1, percent=True)]
Premium = Annotated[Any, NumberOrList(0, 10, percent=True, usual=(0, 2), too_high=_IS_A_SHARE)]

# Each of these fields means nothing without one of those beside it.
_NEEDS = {
    "coupon_barrier": ("coupon",),
    "memory": ("coupon",),
    "coupons_a_year": ("coupon", "fixed_coupon"),
    "premium_step": ("call_premium",),
    "monitoring": ("knock_in",),
    "knocked_in": ("knock_in",),
}


class Autocall(PackagedContract):
    """Repays the notional early on the first call date when the worst performance is at `trigger` or above.

    A performance is a price over its `initial` one. On each of `dates` a coupon is paid if the worst is at
    `coupon_barrier` or above. A note that reaches expiry repays the notional, unless the worst has been
    under `knock_in`: then it repays the notional times the worst performance, if that is less.

    In general it then loses `gearing` times the worst's fall beyond `buffer`, and at most the notional.
    """

    kind: Literal["autocall"] = "autocall"
    several_assets: ClassVar[bool] = True
    notional: Positive
    initial: Annotated[Any, NumberOrList(0, exclusive=True)] | None = Field(
        default=None, description="A price, or one for each underlying. Left out, the closes on `start`."
    )
    dates: Schedule
    coupon: CouponByDate | None = Field(
        default=None, description="A share of the notional, for one date unless `coupons_a_year` is given."
    )
    fixed_coupon: CouponByDate | None = Field(default=None, description="Is paid whatever the prices are.")
    coupons_a_year: Annotated[float, Number(0, 366, exclusive=True)] | None = Field(
        default=None, description="Makes the coupons a year's rates, of which each date pays one such part."
    )
    coupon_barrier: LevelByDate | None = Field(default=None, description="Left out, it is the trigger.")
    memory: StrictBool = Field(default=False, description="A missed coupon is paid with the next one.")
    trigger: LevelByDate = 1.0
    call_dates: Schedule | None = Field(default=None, description="Left out, they are `dates`.")
    step_down: Share | None = Field(
        default=None, description="How far the trigger falls on each call date after the first."
    )
    call: Literal["trigger", "issuer"] = Field(
        default="trigger", description="What calls the note: the trigger, or the issuer when that suits it."
    )
    call_premium: Premium | None = Field(
        default=None, description="A share of the notional that a call adds."
    )
    premium_step: Coupons | None = Field(
        default=None, description="How far the premium rises on each call date after the first."
    )
    knock_in: Level | None = Field(default=None, description="May be left out beside a `buffer`.")
    buffer: Share | None = Field(
        default=None, description="The part of a fall that costs the holder nothing."
    )
    gearing: Annotated[float, Number(0, 100, exclusive=True, percent=True)] | None = Field(
        default=None, description="What each further 1% of the fall costs, in percent of the notional."
    )
    monitoring: ScheduleOrContinuous | None = Field(
        default=None, description="When the knock-in is watched. Left out, at expiry only."
    )
    knocked_in: StrictBool | None = Field(default=None, description="Whether it has knocked in already.")
    unpaid: Coupons | None = Field(
        default=None, description="The sum of the coupons missed so far, as a share of the notional."
    )

    def history(self) -> Iterable[str]:
        is_watched = self.monitoring is not None or self.knocked_in is not None
        return ["unpaid"] * self.memory + ["knocked_in"] * is_watched

    def rules(self) -> Iterable[Rule]:
        yield Rule(self.unpaid is not None and not self.memory, "unpaid", "needs memory = true")

    def derived_terms(self) -> Mapping[str, tuple[float, ...]]:
        """Gives `earlier_calls`, the count of call dates before each, if the trigger or premium steps."""
        if self.step_down is None and self.premium_step is None:
            return {}
        dates = self.call_dates or self.dates
        return {"earlier_calls": tuple(map(float, range(dates if isinstance(dates, int) else len(dates))))}

    def events(self, assets: Sequence[str]) -> Iterable[Event]:
        """Yields the coupons, the call, any watch for the knock-in, and the repayment less any loss."""
        for mistake in self._mistakes():
            raise SpecError(mistake)
        worst = self._worst(assets, assets)
        yield from self._coupons(worst)
        yield self._call(worst)

        # `hit` is the condition for a loss at expiry. With None, any fall beyond the buffer is one.
        if self.knocked_in or self.knock_in is None:
            hit = None
        elif self.monitoring is None:
            hit = f"{worst} < knock_in"
        elif self.monitoring == "continuous":
            hit = f"{self._worst([f'lowest({asset})' for asset in assets], assets)} < knock_in"
        else:
            hit = "hit"
            yield Event(dates=self.monitoring, when=f"{worst} < knock_in", set={"hit": "1"})
        # Two events, since on many assets one expression has no room for the worst performance twice.
        yield Event(pay="notional")
        yield Event(when=hit, pay=f"notional * {self._loss(worst)}")

    def _mistakes(self) -> Iterator[str]:
        """Yields a message for each field that is lacking, or that nothing would read."""
        given = {name for name, value in self if value is not None and value is not False}
        if given.isdisjoint(("coupon", "fixed_coupon", "call_premium")):
            yield "coupon is missing. Add it, or a fixed_coupon or a call_premium"
        if given.isdisjoint(("knock_in", "buffer")):
            yield "knock_in is missing. Add it, or a buffer. With buffer = 0, any fall is a loss"
        for name, needed in _NEEDS.items():
            if name in given and given.isdisjoint(needed):
                yield f"{name} needs {' or '.join(needed)}. Add that, or remove {name}"
        barrier_is_trigger = "coupon" in given and self.coupon_barrier is None
        if self.call == "issuer":
            if "step_down" in given or self.trigger != 1:
                yield "a note that the issuer calls has no trigger or step_down. Remove them"
            if barrier_is_trigger:
                yield "a note that the issuer calls needs a coupon_barrier. Add one, or write a fixed_coupon"
        elif barrier_is_trigger and "step_down" in given and self.call_dates not in (None, self.dates):
            yield "the trigger steps down on call_dates, and not on `dates`. Add a coupon_barrier"

    def _coupons(self, worst: str) -> Iterator[Event]:
        """Yields the fixed and the conditional coupon. `worst` is the worst performance's expression."""
        part = "" if self.coupons_a_year is None else " / coupons_a_year"
        if self.fixed_coupon is not None:
            yield Event(dates=self.dates, pay=f"notional * fixed_coupon{part}")
        earned = f"{worst} >= {self._trigger if self.coupon_barrier is None else 'coupon_barrier'}"
        if self.memory:
            pay = f"notional * (coupon{part} + unpaid) if {earned} else 0"
            yield Event(
                dates=self.dates, pay=pay, set={"unpaid": f"0 if {earned} else unpaid + coupon{part}"}
            )
        elif self.coupon is not None:
            yield Event(dates=self.dates, when=earned, pay=f"notional * coupon{part}")

    def _call(self, worst: str) -> Event:
        """Gives the event that repays the note early, at the trigger or by the issuer's choice."""
        dates, pay = self.call_dates or self.dates, "notional"
        if self.call_premium is not None:
            rise = "" if self.premium_step is None else " + premium_step * earlier_calls"
            pay = f"notional * (1 + call_premium{rise})"
        if self.call == "issuer":
            return Event(dates=dates, pay=pay, choice="issuer")
        return Event(dates=dates, when=f"{worst} >= {self._trigger}", pay=pay, end=True)

    @property
    def _trigger(self) -> str:
        return "trigger" if self.step_down is None else "trigger - step_down * earlier_calls"

    def _loss(self, worst: str) -> str:
        """Writes the expression for the loss at expiry, as a share of the notional from −1 to 0."""
        fall = f"(min({worst}{'' if self.buffer is None else ' + buffer'}, 1) - 1)"
        return fall if self.gearing is None else f"max(gearing * {fall}, -1)"

    def _worst(self, prices: Sequence[str], assets: Sequence[str]) -> str:
        """Writes the expression for the least of the prices, each as a share of its asset's initial one."""
        if self.initial is None:
            initials = [f"initial({asset})" for asset in assets]
        elif not isinstance(self.initial, tuple):
            initials = ["initial"] * len(assets)
        elif len(self.initial) == len(assets):
            initials = [f"initial.{place}" for place in range(len(assets))]
        else:
            counts = f"{len(self.initial)} prices for {len(assets)} underlyings"
            raise SpecError(f"initial has {counts}. Give one for each")
        shares = [f"{price} / {initial}" for price, initial in zip(prices, initials, strict=True)]
        return shares[0] if len(shares) == 1 else f"min({', '.join(shares)})"
