"""What a deal must say about its currencies before it can be priced."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from optframe.errors import suggest
from optframe.spec.assets import LognormalAsset, common_field
from optframe.spec.currencies import exchange_rates, route
from optframe.spec.rates import ShortRate

if TYPE_CHECKING:
    from collections.abc import Mapping

    from optframe.spec.assets import Asset
    from optframe.spec.deal import Deal

Fault = tuple[str, str]


def currency_faults(deal: Deal) -> list[Fault]:
    """The path and the message of each mistake in the currencies' names or, if none, in a quanto's data."""
    return list(_naming_faults(deal)) or list(_quanto_faults(deal))


def asset_faults(assets: Mapping[str, Asset]) -> Iterator[Fault]:
    """Faults for `dividends` or `foreign` on an asset whose model cannot use that field."""
    for name, asset in assets.items():
        if common_field(asset, "dividends") and not (asset.financed and asset.pays_cash):
            yield f"assets.{name}.dividends", f"a {asset.kind} pays no dividends. Remove them"
        if common_field(asset, "foreign") and not asset.financed:
            yield f"assets.{name}.foreign", f"a {asset.kind} earns no foreign rate. Remove this"


def _naming_faults(deal: Deal) -> Iterator[Fault]:
    """Faults for a currency that has no rates or has them twice, and for a redundant exchange rate."""
    named = {"contract.currency": deal.contract.currency}
    for name, asset in deal.assets.items():
        named |= {f"assets.{name}.{field}": common_field(asset, field) for field in ("currency", "foreign")}
    if deal.currency is None:
        if deal.currencies or any(named.values()):
            yield "currency", 'missing. Say which currency `rates` belongs to, as in currency = "USD"'
        return
    if deal.currency in deal.currencies:
        yield (
            f"currencies.{deal.currency}",
            "is the market's own currency, whose rates are `rates`. Remove it",
        )
    known = [deal.currency, *deal.currencies]
    for path, currency in named.items():
        if currency is not None and currency not in known:
            yield (
                path,
                f"{currency!r} has no rates. Add [currencies.{currency}.rates]. {suggest(currency, known)}",
            )
    seen: dict[frozenset[str | None], str] = {}
    for name, (foreign, domestic) in exchange_rates(deal).items():
        path, first = f"assets.{name}.foreign", seen.setdefault(frozenset((foreign, domestic)), name)
        if foreign == domestic:
            yield path, f"{name} is quoted in {domestic} too. Name the currency whose price it is"
        elif first != name:
            yield path, f"{first} already exchanges {foreign} and {domestic}. Keep one of the two"


def _quanto_faults(deal: Deal) -> Iterator[Fault]:
    """Faults for each underlying that cannot be priced in the paying currency.

    A quanto needs lognormal exchange rates that lead to that currency, each with a correlation to the
    underlying. Growth and discounting may not differ by a random short rate.
    """
    paid_in, given = deal.paid_in, {frozenset(entry.between) for entry in deal.correlations}
    for name in deal.underlyings:
        own, foreign = deal.currency_of(name), common_field(deal.assets[name], "foreign")
        yields_market_rate = foreign == deal.currency is not None
        quanto_on_market_rate = own != paid_in and deal.currency in (own, paid_in)
        if isinstance(deal.rates, ShortRate) and (yields_market_rate or quanto_on_market_rate):
            yield (
                "rates",
                f"{name} would grow at another rate than discounts the contract, which is not priced under "
                f'a random rate. Use kind = "flat" or "curve"',
            )
        quanto = f"{name} is in {own} and the contract pays in {paid_in}"
        if (legs := route(deal, own, paid_in)) is None:
            table = f'[assets.{own}{paid_in}] with foreign = "{own}" and currency = "{paid_in}"'
            yield "assets", f"{quanto}, which needs their exchange rate. Add {table}"
        for rate, _ in legs or ():
            if not isinstance(deal.assets[rate], LognormalAsset):
                remedy = 'Use kind = "gbm", with its volatilities at the money'
                yield f"assets.{rate}", f"{quanto}, which needs a lognormal exchange rate. {remedy}"
            if rate != name and frozenset((name, rate)) not in given:
                remedy = f'Add [[correlations]] with between = ["{name}", "{rate}"] and a value'
                yield "correlations", f"missing for {name} and {rate}: {quanto}. {remedy}"
