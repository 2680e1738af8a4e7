"""What payment lags do to a contract's value.

A payment that waits is worth its amount times the price, when it is observed, of 1 on its payment date. Under
known rates that price is the same for all that is observed at expiry. So a solver prices the contract with
that discount taken out, and the core puts it back. To the solver, each payment is then its amount times a
*ratio*, which is 1 for most contracts.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from optframe.form.clauses import CONTINUOUSLY, EXPIRY, Clause, Form
from optframe.form.expressions import Expression, LagRatio, Term, arithmetic
from optframe.form.from_events import events_to_come
from optframe.lazy import jax, jnp
from optframe.solver.dynamics import RateDynamics
from optframe.spec.contract import Contract
from optframe.spec.lags import DelayedEvent, Delays
from optframe.spec.rates import FlatRate, ShortRate

if TYPE_CHECKING:
    from jax import Array
    from jax.typing import ArrayLike

    from optframe.solver.timeline import Timeline


class Lags:
    """A problem's payment lags. Without any, every discount and ratio here is the plain number 1."""

    def __init__(self, contract: Contract, market: RateDynamics) -> None:
        self._market, self._events = market, list(events_to_come(contract.events or ()).values())
        self._own: Any = contract.payment_lag

    def __bool__(self) -> bool:
        return self._own is not None

    @property
    def at_expiry(self) -> Any:
        """The years from expiry to its payment."""
        return self._own.delays[-1] if self else 0.0

    @property
    def discount(self) -> Any:
        """The forward price, at expiry, of 1 on its payment date. The core multiplies every value by this."""
        return self._forward(self._market.expiry, self.at_expiry) if self else 1.0

    def ratio(self, time: Any, factor: Any = None, dated: bool = True) -> Any:
        """What an option's exercise or rebate at that time is to be multiplied by.

        `factor` is a random rate's at that time. Between the contract's dates, give `dated` False: such a
        payment waits for as long as expiry's does.
        """
        if not self:
            return 1.0
        return self._ratio(time, self._delay(self._own, time) if dated else self.at_expiry, factor)

    # The contract form.

    def applied(self, form: Form, known_rates: bool = False) -> Form:
        """The form with each payment times its ratio: a `Term` if dates settle it, or else a `LagRatio`."""
        if not self:
            return form
        rates = self._market.rates
        random = isinstance(rates, ShortRate) and not known_rates

        def lagged(place: int, clause: Clause) -> Clause:
            continuous = clause.dates == CONTINUOUSLY
            like_expiry = clause.paid or (clause.dates == EXPIRY and not self._events)
            is_one = (like_expiry and not random) or (continuous and isinstance(rates, FlatRate))
            if clause.pay is None or is_one:
                return clause
            ratio: Expression = Term(_name(place), clause.dates)
            if random or continuous:
                ratio = LagRatio(place if self._events else None, not continuous)
            return replace(clause, pay=arithmetic(clause.pay, "*", ratio))

        return replace(form, clauses=tuple(lagged(*each) for each in enumerate(form.clauses)))

    def terms(self, place: int, timeline: Timeline) -> dict[str, Array]:
        """The `Term` that `applied` may give the clause at that place, on each node of the timeline."""
        if not self:
            return {}
        return {_name(place): self.observed(LagRatio(place if self._events else None), timeline.times)}

    def observed(self, ratio: LagRatio, time: Any, factor: Any = None) -> Any:
        """The value of a `LagRatio` at that time, where a random rate has that `factor`."""
        if ratio.event is None:
            return self.ratio(time, factor, ratio.dated)
        if isinstance(event := self._events[ratio.event], DelayedEvent):
            return self._ratio(time, self._delay(event.payment_lag, time), factor)
        # The solver defers this one to expiry itself.
        left = self._market.expiry - time
        return self._ratio(time, left + self.at_expiry, factor) / self._price(time, left, factor)

    def _delay(self, listed: Delays, time: ArrayLike) -> Array:
        """The years that a payment waits, which are those listed for the date nearest to `time`."""
        times, delays, date = jax.lax.stop_gradient(
            (jnp.asarray(listed.times), jnp.asarray(listed.delays), time + self._market.elapsed)
        )
        return jnp.asarray(delays[jnp.searchsorted((times[:-1] + times[1:]) / 2, date)])

    def _ratio(self, time: ArrayLike, delay: ArrayLike, factor: ArrayLike) -> Any:
        """The worth at `time` of 1 paid `delay` later, over the `discount` that the core applies to all."""
        return self._price(time, delay, factor) / self.discount

    def _price(self, time: ArrayLike, delay: ArrayLike, factor: ArrayLike) -> Array:
        """The price at `time` of 1 that is paid `delay` later. A random rate's depends on its `factor`."""
        if factor is None:
            return self._forward(time, delay)
        level, slope = self._market.bond(time, time + delay)
        return jnp.exp(-level - slope * factor)

    def _forward(self, time: Any, delay: Any) -> Array:
        """The forward discount factor P(0, time + delay) / P(0, time)."""
        return jnp.exp(self._market.rate_integral(0.0, time) - self._market.rate_integral(0.0, time + delay))


def _name(place: int) -> str:
    """The name of the `Term` that holds the ratio of the clause at that place."""
    return f"lag ratio {place}"
