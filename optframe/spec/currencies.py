"""Currencies, their rates, and the exchange rates that lead from one to another."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import field_validator

from optframe.spec.assets import common_field
from optframe.spec.model import Model, Slot, fault
from optframe.spec.rates import FlatRate, RateCurve, Rates

if TYPE_CHECKING:
    from optframe.spec.deal import Deal


class Currency(Model):
    """A currency other than the market's own."""

    rates: Annotated[Rates, Slot(Rates)]

    @field_validator("rates")
    @classmethod
    def _check_rates_are_known(cls, rates: Rates) -> Rates:
        if not isinstance(rates, FlatRate | RateCurve):
            raise fault(f'a foreign currency\'s rates are "flat" or a "curve", not "{rates.kind}"')
        return rates


class Leg(NamedTuple):
    """One exchange rate on the way between two currencies."""

    asset: str
    power: int
    """1 to multiply by its price, and −1 to divide by it."""


def exchange_route(
    pairs: Mapping[str, tuple[str, str | None]], source: str | None, target: str | None
) -> tuple[Leg, ...] | None:
    """The fewest exchange rates whose product is the price in `target` of 1 in `source`. None if none do.

    `pairs` gives each exchange rate's foreign currency, and the currency that it is quoted in.
    """
    routes: dict[str | None, tuple[Leg, ...]] = {source: ()}
    reached = [source]
    for currency in reached:
        for name, (foreign, domestic) in pairs.items():
            for start, end, power in ((foreign, domestic, 1), (domestic, foreign, -1)):
                if start == currency and end not in routes:
                    routes[end] = (*routes[currency], Leg(name, power))
                    reached.append(end)
    return routes.get(target)


def exchange_rates(deal: "Deal") -> dict[str, tuple[str, str | None]]:
    """The deal's exchange rates by name, each as its foreign currency and the one that it is quoted in."""
    foreign = {name: common_field(asset, "foreign") for name, asset in deal.assets.items()}
    return {name: (currency, deal.currency_of(name)) for name, currency in foreign.items() if currency}


def route(deal: "Deal", source: str | None, target: str | None) -> tuple[Leg, ...] | None:
    """The exchange rates among the deal's assets that convert `source` to `target`, or None if none do."""
    return exchange_route(exchange_rates(deal), source, target)


def quanto_rates(deal: "Deal") -> tuple[str, ...]:
    """The exchange rates that the price depends on, though they are not underlyings."""
    if not deal.currencies:
        return ()
    routes = [route(deal, deal.currency_of(name), deal.paid_in) or () for name in deal.underlyings]
    names = dict.fromkeys(leg.asset for legs in routes for leg in legs)
    return tuple(name for name in names if name not in deal.underlyings)


def currencies_used(deal: "Deal") -> tuple[str | None, ...]:
    """The currencies whose rates the price depends on, the paying one first."""
    if not deal.currencies:
        return (deal.currency,)
    pairs = exchange_rates(deal)
    used = [each for name in deal.underlyings for each in pairs.get(name, [deal.currency_of(name)])]
    return tuple(dict.fromkeys([deal.paid_in, *used]))
