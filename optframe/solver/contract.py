"""The contract's half of a `Problem`: its dates, its timeline and what it pays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from optframe.form.clauses import EXPIRY, Form, Terms
from optframe.form.from_parts import form_of_parts, numbers_of_parts, payout_less_jumps
from optframe.form.running import BoundContract
from optframe.lazy import jax, jnp
from optframe.solver import padding
from optframe.solver.dynamics import Dynamics
from optframe.solver.lags import Lags
from optframe.solver.padding import PaddedDividends, PaddedList, count_of
from optframe.solver.script import Script
from optframe.solver.timeline import Dated, Timeline, merge, sum_by_node
from optframe.spec.averaging import Averaging
from optframe.spec.barriers import Barrier
from optframe.spec.combine import Combine
from optframe.spec.deal import RATES, Deal
from optframe.spec.dynamics import JumpAsset
from optframe.spec.exercise import Bermudan, Exercise
from optframe.spec.layout import Layout
from optframe.spec.payoffs import Payoff, Vanilla
from optframe.spec.times import SAME_DATE

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike


class ContractInMarket(Dynamics):
    """Adds the contract to the market's `Dynamics`. `Problem` sets the fields."""

    has_events: bool
    """Whether the contract is events, in `script`. It then has no `payoff`."""
    payoff: Payoff
    exercise: Exercise
    averaging: Averaging | None
    combine: Combine | None
    barrier: Barrier | None
    _layout: Layout
    _deal: Deal
    """The contract and the market before any shift."""
    _age: Any
    """The years from the market's `as_of` to today, or None if those are the same."""

    # Structure: plain Python values, the same for every row of a book.

    @property
    def floating_strike(self) -> bool:
        """Whether an Asian's strike is its average."""
        return isinstance(self.payoff, Vanilla) and self.payoff.floating

    @property
    def may_jump(self) -> bool:
        """Whether what the contract pays may jump as a price crosses a level."""
        if self.has_events:
            return self.form.has_branches
        return self.barrier is not None or not isinstance(self.payoff, Vanilla)

    @property
    def fixing_count(self) -> int:
        """The number of fixings still to come. It is 0 with no averaging or a continuous one."""
        return count_of(self._fixings)

    @property
    def past_fixing_count(self) -> int:
        """The number of fixings before today."""
        return count_of(self.averaging.past_fixings) if self.averaging else 0

    @property
    def exercise_count(self) -> int:
        """The number of Bermudan dates. It is 0 for other exercise."""
        return count_of(self._exercise_dates)

    @property
    def monitoring_count(self) -> int:
        """The number of dates on which the barrier is watched. It is 0 for a continuous one, or none."""
        return count_of(self._monitoring)

    @property
    def dividend_count(self) -> int:
        """The number of cash dividends on all the assets, inside the contract's life or not."""
        return sum(map(padding.dividend_count, self.assets))

    @property
    def pillar_count(self) -> int:
        """The length of `pillar_times`."""
        return sum(count_of(curve.times) for curve in self._curves)

    def schedule_length(self, name: str) -> int:
        """The number of dates to come in the schedule that a clause of `form` names, or else 0."""
        return count_of(padding.schedules_of(self._deal.contract).get(name))

    def timeline_length(self, lengths: tuple[int, ...] = ()) -> int:
        """The length of `timeline()`, once the problem is padded to a solver's `padded_lengths`."""
        return padding.timeline_length(self._deal, lengths)

    # Schedules: sorted arrays of years from today, none past expiry.

    def timeline(self, pillars: bool = False) -> Timeline:
        """Every date in order, with what happens on it. `pillars` adds the curves' pillars as dates."""
        schedules = padding.schedules_of(self._deal.contract)
        dated = {name: Dated(self._times(each), _not_padding(each)) for name, each in schedules.items()}
        paid = {f"dividends.{k}": self._dividends(k) for k in range(len(self.assets))}
        dated |= {name: dates for name, (dates, amounts) in paid.items() if len(amounts)}
        if pillars and self.pillar_count:
            dated["pillars"] = Dated(self.pillar_times)
        length = self.timeline_length() + pillars * self.pillar_count
        times, count, nodes = merge(dated, self.expiry, length)

        def total(name: str, amounts: ArrayLike = 1.0) -> Array:
            return sum_by_node(nodes[name], amounts, length) if name in nodes else jnp.zeros(length + 1)

        past = self.averaging.past_fixings if self.averaging else None
        return Timeline(
            times=times,
            count=count,
            dividends=jnp.stack([total(name, amounts) for name, (_, amounts) in paid.items()], axis=1),
            fixings=total("fixings"),
            past_fixings=_true_count(past),
            fixing_total=jnp.maximum(_true_count(self._fixings) + _true_count(past), 1),
            monitored=total("monitoring") > 0,
            exercisable=total("exercise") > 0,
            nodes=nodes,
        )

    @property
    def fixing_times(self) -> Array:
        return self._times(self._fixings)

    @property
    def exercise_times(self) -> Array:
        """The Bermudan dates. Expiry is an exercise date whether or not it is among them."""
        return self._times(self._exercise_dates)

    @property
    def monitoring_times(self) -> Array:
        return self._times(self._monitoring)

    @property
    def pillar_times(self) -> Array:
        """The times at which a curve's forward rate or volatility jumps."""
        times = [self._from_today(jnp.asarray(curve.times)) for curve in self._curves]
        return self._times(jnp.sort(jnp.concatenate(times)) if times else None)

    def dividends(self, asset: int = 0) -> tuple[Array, Array]:
        """The times and amounts of an asset's cash dividends, in the spec's order.

        One outside the contract's life has amount 0. On a shared date the spot drops first; fixing,
        monitoring and Bermudan exercise follow.
        """
        dates, amounts = self._dividends(asset)
        return dates.times, jnp.where(dates.live, amounts, 0.0)

    def _dividends(self, asset: int) -> tuple[Dated, Array]:
        """The dates, marked as live if they fall after today and by expiry, and all the amounts."""
        times, amounts = self._listed_dividends(asset)
        live = (times > 0) & (times <= self._deal.contract.expiry)
        return Dated(self._times(times), live, ordered=False), amounts

    def _listed_dividends(self, asset: int) -> tuple[Array, Array]:
        """Every dividend's time, counted from the unshifted today, and its amount."""
        part: Any = self.assets[asset]
        listed = part.dividends if part.pays_cash else ()
        if isinstance(listed, PaddedDividends):
            times, amounts = listed.times, listed.amounts
        else:
            times = jnp.array([dividend.time for dividend in listed], float)
            amounts = jnp.array([dividend.amount for dividend in listed], float)
        return self._from_today(times), amounts

    def _from_today(self, times: Array) -> Array:
        """Turns the market's times, which are counted from `as_of`, into times from the unshifted today.

        One that comes within rounding of today or of expiry is put exactly on that date.
        """
        if self._age is None:
            return times
        times, expiry = times - self._age, self._deal.contract.expiry
        for date in (0.0, expiry):
            times = jnp.where(jnp.abs(times - date) < SAME_DATE, jax.lax.stop_gradient(date), times)
        return times

    # The contract.

    @property
    def lags(self) -> Lags:
        """What a solver that understands "payment-lag" multiplies payments by. `form` has them already."""
        return Lags(self._deal.contract, self)

    @cached_property
    def form(self) -> Form:
        """The contract as typed clauses, whether it was written as parts, as a package or as events."""
        return self.lags.applied(self._form_without_lags)

    @cached_property
    def _form_without_lags(self) -> Form:
        if self.has_events:
            return self.script.form
        can_gap = any(padding.dividend_count(asset) or isinstance(asset, JumpAsset) for asset in self.assets)
        contract = self._deal.contract
        return form_of_parts(contract, len(self.assets), set(padding.schedules_of(contract)), can_gap)

    def form_terms(self, timeline: Timeline) -> Terms:
        """The numbers that `form` reads, with its dates on the nodes of that timeline."""
        if self.has_events:
            return self.script.bound(self.script.calendar(timeline)).terms
        fixings = {
            "fixings": timeline.fixings,
            "fixings_so_far": timeline.past_fixings + timeline.fixings.cumsum(),
        }
        due = {
            "fixings": timeline.fixings > 0,
            "monitoring": timeline.monitored,
            "exercise": timeline.exercisable,
            EXPIRY: jnp.arange(timeline.length + 1) == timeline.count,
        }
        numbers = numbers_of_parts(self._deal.contract) | {"total": self.past_total}
        by_date = {"fixings": fixings}
        for place, clause in enumerate(self._form_without_lags.clauses):
            by_date[clause.dates] = by_date.get(clause.dates, {}) | self.lags.terms(place, timeline)
        return Terms(numbers, by_date, due)

    def bound(self, form: Form, terms: Terms) -> BoundContract:
        """Joins a form to its numbers, so that it can be run on prices."""
        return BoundContract(form, terms, partial(payout_less_jumps, self.payoff))

    @cached_property
    def script(self) -> Script:
        """The contract's events as they were written. Only a problem that `has_events` has them."""
        tables = ("contract.terms.", "contract.payoff.")
        places = self._layout.places.items()
        listed = [path.split(".")[2] for path, place in places if place.length and path.startswith(tables)]
        return Script(self._deal.contract, self.names, listed, self.lags)

    def combined(self, prices: Sequence[Array]) -> Array:
        """The one price that averaging, barrier and payoff see, from each underlying's."""
        return prices[0] if self.combine is None else self.combine.value(prices)

    @property
    def past_total(self) -> Array:
        """The sum of the past fixings, or of their logarithms for a geometric average."""
        if self.averaging is None or not self.past_fixing_count:
            return jnp.zeros(())
        past: Any = self.averaging.past_fixings
        prices = past.entries if isinstance(past, PaddedList) else jnp.asarray(past)
        return jnp.sum(jnp.where(_not_padding(past), self.averaging.summand(prices), 0.0))

    def payout(self, price: Array, average: Array | None = None) -> Array:
        """What exercise pays at that combined price and, for an Asian, that average so far."""
        if average is None:
            if self.averaging is not None:
                raise TypeError("the payout of an Asian needs the average")
            return self.payoff.value(price)
        return self.payoff.value(price - average if self.floating_strike else average)

    @property
    def _fixings(self) -> Any:
        return self.averaging.fixings if self.averaging else None

    @property
    def _exercise_dates(self) -> Any:
        return self.exercise.dates if isinstance(self.exercise, Bermudan) else None

    @property
    def _monitoring(self) -> Any:
        return self.barrier.monitoring if self.barrier else None

    @cached_property
    def correlations(self) -> dict[frozenset[str], Any]:
        """The correlations that the spec gives, by pair of names. They can be read outside JAX.

        Those with the home currency's rate are left out if the contract pays in another currency.
        """
        deal = self._deal
        given = {frozenset(entry.between): entry.value for entry in deal.correlations}
        return given if deal.paid_in == deal.currency else {k: x for k, x in given.items() if RATES not in k}

    def _times(self, schedule: Any) -> Array:
        """A schedule as years from the shifted today, with none past expiry.

        The schedule is a count of evenly spaced dates, an array of times or a `PaddedList`.
        """
        expiry, count = self._deal.contract.expiry, count_of(schedule)
        if not count:
            return jnp.zeros(0)
        if isinstance(schedule, int):
            return jnp.asarray(expiry * (jnp.arange(1, count + 1) / count) - self.elapsed)
        if isinstance(schedule, PaddedList):
            schedule = schedule.entries * jnp.where(schedule.even > 0, expiry, 1.0)
        # What falls on today stays on today as today moves.
        return jnp.where(
            schedule < expiry, jnp.where(schedule > 0, schedule - self.elapsed, 0.0), self.expiry
        )


def _true_count(listed: Any) -> ArrayLike:
    """The length of a list without its padding."""
    return listed.count if isinstance(listed, PaddedList) else count_of(listed)


def _not_padding(listed: Any) -> ArrayLike:
    """Marks the entries of a list that are not padding."""
    return jnp.arange(count_of(listed)) < listed.count if isinstance(listed, PaddedList) else True
