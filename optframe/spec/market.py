"""A market on its own, which many contracts can share."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictStr, field_validator, model_validator

from optframe.errors import SpecError, suggest
from optframe.spec.assets import Asset, CurrencyCode, common_field
from optframe.spec.contract_dates import moving_count_cautions
from optframe.spec.currencies import Currency, exchange_route
from optframe.spec.currency_checks import asset_faults
from optframe.spec.deal import RATES, Correlation
from optframe.spec.history import History
from optframe.spec.market_summary import market_html, short_fields
from optframe.spec.model import Model, Slot, fault, refuse
from optframe.spec.rates import Rates
from optframe.spec.root import DayCount, Spec, check_version
from optframe.spec.times import MAX_DATES, Date, TimeOfDay

_REPLACED = (
    "valuation_date",
    "as_of",
    "day_count",
    "holidays",
    "expiry_time",
    "history",
    "rates",
    "currency",
)


class Market(Model):
    """What a market file holds. Every field is optional, and replaces the spec's where it is given."""

    version: Literal[1] = 1
    name: StrictStr | None = None
    valuation_date: Date | None = None
    as_of: Date | None = None
    day_count: DayCount | None = None
    holidays: tuple[Date, ...] = Field(default=(), max_length=MAX_DATES)
    expiry_time: TimeOfDay | None = None
    history: History | None = None
    assets: dict[str, Annotated[Asset, Slot(Asset)]] = Field(default_factory=dict)
    rates: Annotated[Rates, Slot(Rates)] | None = None
    correlations: tuple[Correlation, ...] = ()
    currency: CurrencyCode | None = None
    currencies: dict[CurrencyCode, Currency] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _check_version(cls, data: object) -> object:
        return check_version(data)

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        return short_fields(self)

    def _repr_html_(self) -> str:
        return market_html(self)

    @classmethod
    def _unknown_field(cls, key: str) -> str:
        if key in ("contract", "solver"):
            return "belongs in a spec, not in a market. Remove it, or check which file is which"
        return super()._unknown_field(key)

    @field_validator("assets", mode="before")
    @classmethod
    def _check_asset_names(cls, assets: Any) -> object:
        if isinstance(assets, dict) and isinstance(assets.get("kind"), str):
            raise fault("each asset needs a name: write [assets.NAME] above its fields")
        return assets

    @model_validator(mode="after")
    def _check_assets(self) -> Self:
        if faults := list(asset_faults(self.assets)):
            refuse(faults[:20])
        # A contract takes only the correlations that it needs, so a misspelt name would never be seen.
        known = [*self.assets, RATES]
        for index, correlation in enumerate(self.correlations):
            for name in correlation.between if self.assets else ():
                if name not in known:
                    cause = f"no asset {name!r} is declared. {suggest(name, known)}"
                    refuse([(f"correlations.{index}.between", cause)])
        return self


def market_cautions(market: Market | None, spec: Spec) -> Iterator[str]:
    """Warnings about a spec that was laid on this market."""
    if market is None:
        return
    # A contract whose asset bears another name than the market's would miss it unnoticed.
    for name in spec.underlyings:
        if market.assets and name not in market.assets:
            held = ", ".join(list(market.assets)[:10])
            yield f"the market has no asset {name!r}, so the spec's own was used. The market has: {held}"
    if market.valuation_date is not None and isinstance(spec.contract.expiry, date):
        yield from moving_count_cautions(spec.contract)


def with_market(data: Mapping[str, Any], market: Mapping[str, Any]) -> dict[str, Any]:
    """A spec's raw data with a market's raw data laid over it.

    Assets replace each other by name, and correlations by pair. Of the market's assets, only those that the
    spec names are taken, and the exchange rates that they need; a spec that names none gets them all.
    """
    merged, own = dict(data), data.get("assets", {})
    if market.get("day_count", "BUS/252") != "BUS/252":
        merged.pop("holidays", None)
    if market.get("assets") or "rates" in market:
        merged.pop("as_of", None)
    if data.get("currency", theirs := market.get("currency")) != theirs is not None:
        remedy = "Remove it, and give the contract or its assets a `currency` instead"
        raise SpecError(f"currency: the spec's is {data['currency']} and the market's is {theirs}. {remedy}")
    merged |= {name: market[name] for name in _REPLACED if name in market}
    if market.get("currencies") and isinstance(currencies := data.get("currencies", {}), dict):
        merged["currencies"] = currencies | market["currencies"]
    if _counts_business_days(data) and isinstance(holidays := data.get("holidays"), list):
        merged["holidays"] = [*holidays, *market.get("holidays", ())]
    correlations = data.get("correlations", [])
    if not isinstance(own, dict) or not isinstance(correlations, list):
        return merged  # validation will say what is wrong with them
    offered = market.get("assets", {})
    names = [*own, *_underlyings(data)] or list(offered)
    for name in names:
        if offered and name not in own and name not in offered:
            cause = f"neither the spec nor the market has an asset {name!r}. {suggest(name, offered)}"
            raise SpecError(f"contract.underlyings: {cause}")
    if assets := own | {name: offered[name] for name in names if name in offered}:
        if needed := exchange_rates_needed(merged, assets, offered):
            merged["contract"] = {"underlyings": list(assets)} | merged["contract"]
        merged["assets"] = assets = assets | needed
    taken = correlations_among(market.get("correlations", []), assets)
    pairs = [_pair(entry) for entry in taken]
    merged["correlations"] = [entry for entry in correlations if _pair(entry) not in pairs] + taken
    return merged


def exchange_rates_needed(
    data: Mapping[str, Any], taken: Mapping[str, Any], offered: Mapping[str, Any]
) -> dict[str, Any]:
    """The exchange rates that a contract needs beyond the assets already `taken`, from those `offered`.

    They lead from each underlying's currency to the paying one, and from that to the market's own.
    `data` is the spec's raw data, and an asset may be raw or validated.
    """
    if not data.get("currencies") or not isinstance(contract := data.get("contract"), dict):
        return {}

    def code(table: Any, field: str, default: Any = None) -> Any:
        """The currency code in that field of a raw table or an asset, or else `default`."""
        found = table.get(field) if isinstance(table, dict) else None
        found = common_field(table, field) if isinstance(table, Asset) else found
        return found if isinstance(found, str) else default

    home, known = code(data, "currency"), {**offered, **taken}
    pairs = {
        name: (code(asset, "foreign"), code(asset, "currency", home))
        for name, asset in known.items()
        if code(asset, "foreign")
    }
    own = [code(taken[name], "currency", home) for name in _underlyings(data) or taken if name in taken]
    paid_in = code(contract, "currency", own[0] if len(set(own)) == 1 else home)
    ends = [*((currency, paid_in) for currency in own), (paid_in, home)]
    legs = [leg for source, target in ends for leg in exchange_route(pairs, source, target) or ()]
    return {leg.asset: known[leg.asset] for leg in legs if leg.asset not in taken}


def correlations_among(correlations: Iterable[Any], assets: Iterable[str]) -> list[Any]:
    """The raw correlations that concern only these assets and the short rate."""
    known = {*assets, RATES}
    return [entry for entry in correlations if _pair(entry) <= known]


def _counts_business_days(data: Mapping[str, Any]) -> bool:
    """Whether the spec's own holidays move its contract's dates, whatever the market's day count."""
    contract = data.get("contract")
    if not isinstance(contract, dict):
        return False
    events = contract["events"] if isinstance(contract.get("events"), list) else []
    lagged = any(isinstance(x, dict) and x.get("paid") not in (None, "expiry") for x in events)
    return lagged or any(map(contract.get, ("calendar", "payment_calendar", "payment_lag")))


def _underlyings(data: Mapping[str, Any]) -> list[str]:
    """The underlyings that a spec's raw data lists. Anything malformed is left for validation to report."""
    contract = data.get("contract")
    listed = contract.get("underlyings") if isinstance(contract, dict) else None
    return [name for name in listed if isinstance(name, str)] if isinstance(listed, list) else []


def _pair(entry: object) -> set[str]:
    """The names that a raw correlation is between, or none if it is malformed."""
    between = entry.get("between") if isinstance(entry, dict) else None
    return set(map(str, between)) if isinstance(between, list) else set()
