"""A contract with its market: everything that the price depends on."""

from collections.abc import Iterable
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import Field, StrictStr, field_validator, model_validator

from optframe.errors import suggest
from optframe.lazy import np
from optframe.spec.assets import Asset, CurrencyCode, common_field
from optframe.spec.combine import Basket, Spread
from optframe.spec.contract import Contract
from optframe.spec.currencies import Currency, currencies_used, quanto_rates
from optframe.spec.currency_checks import asset_faults, currency_faults
from optframe.spec.curves import Curve, YieldCurve
from optframe.spec.model import Model, Rule, Slot, fault, refuse
from optframe.spec.numbers import CorrelationValue
from optframe.spec.rates import Rates, ShortRate, ZeroCurve
from optframe.spec.surfaces import SmileAsset, Surface
from optframe.spec.times import PastOrFutureTime

MAX_ASSETS = 50
RATES = "rates"


class Correlation(Model):
    """Between two assets' Brownian motions, or an asset's and the short rate's ("rates")."""

    between: tuple[StrictStr, StrictStr]
    value: CorrelationValue


class Deal(Model):
    contract: Contract
    assets: dict[str, Annotated[Asset, Slot(Asset)]]
    rates: Annotated[Rates, Slot(Rates)]
    correlations: tuple[Correlation, ...] = ()
    currency: CurrencyCode | None = Field(default=None, description="That of `rates`, and of any asset.")
    currencies: dict[CurrencyCode, Currency] = Field(default_factory=dict, max_length=MAX_ASSETS)
    as_of: PastOrFutureTime | None = Field(
        default=None, description="The moment from which the market's times in years are counted."
    )

    @property
    def underlyings(self) -> tuple[str, ...]:
        return self.contract.underlyings or tuple(self.assets)

    @property
    def paid_in(self) -> str | None:
        """The currency that the contract pays in. None if the market names none."""
        if self.contract.currency or not self.currencies:
            return self.contract.currency or self.currency
        shared, *others = {self.currency_of(name) for name in self.underlyings}
        return self.currency if others else shared

    def currency_of(self, asset: str) -> str | None:
        return common_field(self.assets[asset], "currency") or self.currency

    def rates_in(self, currency: str | None) -> Rates:
        """The interest rates of a currency: its entry in `currencies`, or else the market's own."""
        return self.currencies[currency].rates if currency in self.currencies else self.rates

    def rates_path(self, currency: str | None) -> str:
        return f"currencies.{currency}.rates" if currency in self.currencies else "rates"

    @field_validator("assets", mode="before")
    @classmethod
    def _check_asset_names(cls, assets: Any) -> object:
        if isinstance(assets, dict):
            if not 1 <= len(assets) <= MAX_ASSETS:
                raise fault(f"declare from 1 to the limit of {MAX_ASSETS} assets; got {len(assets)}")
            if isinstance(assets.get("kind"), str):
                raise fault("each asset needs a name: write [assets.NAME] above its fields")
            if RATES in assets or "" in assets:
                raise fault(f'an asset cannot be named "{RATES}" or nothing. Choose another name')
        return assets

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        faults = [*self._underlying_faults(), *asset_faults(self.assets)] or list(self._correlation_faults())
        if faults := faults or currency_faults(self):
            refuse(faults[:20])
        return self

    def _underlying_faults(self) -> Iterable[tuple[str, str]]:
        """Faults where the underlyings do not fit the declared assets or the contract's `combine`."""
        names, combine = self.underlyings, self.contract.combine
        path = "contract.underlyings"
        if self.contract.underlyings is None and len(names) > 1:
            yield path, f"missing, and several assets are declared. List those used, from: {', '.join(names)}"
            return
        for name in names[: MAX_ASSETS + 1]:
            if name not in self.assets:
                yield path, f"no asset {name!r} is declared. {suggest(name, self.assets)}"
        if len(set(names)) < len(names):
            yield path, "names an asset twice. List each once"
        if combine is None and len(names) > 1 and not self.contract.has_events:
            yield "contract.combine", "missing. Several underlyings need best-of, worst-of, spread or basket"
        if isinstance(combine, Basket):
            if len(combine.weights) != len(names):
                count = f"has {len(combine.weights)} weights for {len(names)} underlyings"
                yield "contract.combine.weights", f"{count}. Give one for each"
        elif combine is not None and (len(names) < 2 or (isinstance(combine, Spread) and len(names) > 2)):
            needed = "exactly" if isinstance(combine, Spread) else "at least"
            yield "contract.combine", f"{combine.kind} needs {needed} two underlyings; got {len(names)}"

    def _correlation_faults(self) -> Iterable[tuple[str, str]]:
        """Faults for a pair that is unknown, repeated or meaningless, or missing for two underlyings."""
        known, seen = [*self.assets, RATES], set()
        for index, correlation in enumerate(self.correlations[: (MAX_ASSETS + 1) ** 2]):
            path, pair = f"correlations.{index}.between", frozenset(correlation.between)
            for name in pair.difference(known):
                yield path, f"no asset {name!r} is declared. {suggest(name, known)}"
            if len(pair) == 1:
                yield path, "names the same thing twice. Give two different names"
            elif pair in seen:
                yield path, "repeats an earlier pair. Keep one of the two"
            elif RATES in pair and not isinstance(self.rates, ShortRate):
                remedy = 'Remove this, or use kind = "cir" or "hull-white"'
                yield path, f"a {self.rates.kind} rate is not random. {remedy}"
            seen.add(pair)
        for first, second in combinations(self.underlyings, 2):
            if frozenset((first, second)) not in seen:
                remedy = f'Add [[correlations]] with between = ["{first}", "{second}"] and a value'
                yield "correlations", f"missing for {first} and {second}. {remedy}"

    def rules(self) -> Iterable[Rule]:
        if len(self.correlations) > 1:
            yield self._definiteness_rule()
        if self.as_of is not None:
            remedy = "Move valuation_date on, or remove as_of to count the market's years from today"
            yield Rule(self.as_of > 0, "as_of", f"is after valuation_date. {remedy}")
        for currency in currencies_used(self):
            if isinstance(rates := self.rates_in(currency), ZeroCurve):
                yield self._ends_early(rates, self.rates_path(currency), "the curve", "its last forward rate")
        for name in self.underlyings:
            asset, path = self.assets[name], f"assets.{name}"
            if self.currencies and (foreign := common_field(asset, "foreign")):
                twice = isinstance(asset.dividend_yield, YieldCurve) or asset.dividend_yield != 0
                message = f"is added to the {foreign} rate, which is already this exchange rate's yield"
                yield Rule(twice, f"{path}.dividend_yield", message, caution=True)
            if isinstance(curve := asset.dividend_yield, YieldCurve):
                yield self._ends_early(curve, f"{path}.dividend_yield", "the curve", "its last forward yield")
            if isinstance(asset, SmileAsset):
                for field, value in asset:
                    if isinstance(value, Surface):
                        yield self._ends_early(value, f"{path}.{field}", "the surface", "its last smile")
                yield Rule(
                    isinstance(self.rates_in(self.paid_in), ShortRate),
                    path,
                    "local volatility is derived as if rates were known. Under a random rate, Europeans "
                    "differ from the surface's prices",
                    caution=True,
                )

    def _ends_early(self, curve: Curve, path: str, what: str, extended: str) -> Rule:
        """Warns if a curve ends before expiry. `what` and `extended` are phrases for the message."""
        last = np.max(curve.times, axis=-1) + (0.0 if self.as_of is None else self.as_of)
        early = self.contract.expiry > last + 1e-9
        return Rule(
            early, f"{path}.times", f"{what} ends before expiry, so {extended} is extended", caution=True
        )

    def _definiteness_rule(self) -> Rule:
        """Checks that the correlation matrix is positive semi-definite, for one spec or for each row."""
        names = correlated(self)
        place = {name: index for index, name in enumerate(names)}
        used = [entry for entry in self.correlations if set(entry.between) <= place.keys()]
        rows = np.broadcast_shapes(*(np.shape(entry.value) for entry in used))
        matrix = np.tile(np.eye(len(names)), (*rows, 1, 1))
        for entry in used:
            first, second = (place[name] for name in entry.between)
            matrix[..., first, second] = matrix[..., second, first] = entry.value
        least = np.linalg.eigvalsh(np.clip(np.nan_to_num(matrix), -1, 1))[..., 0]
        detail = "" if rows else f" (its least eigenvalue is {least:.3g})"
        return Rule(
            least < -1e-12,
            "correlations",
            f"the correlation matrix of {', '.join(names)} is not positive semi-definite{detail}, "
            "so no market can have it. Check the signs, or shrink the values toward 0",
        )


def correlated(deal: Deal) -> list[str]:
    """The names in the correlation matrix that must be valid.

    They are the underlyings, a random short rate, and each quanto exchange rate that has a correlation
    with every name before it.
    """
    names = list(deal.underlyings) + ([RATES] if isinstance(deal.rates, ShortRate) else [])
    for rate in quanto_rates(deal):  # one that lacks a correlation is free to have any that fits
        if all(any({rate, name} == set(x.between) for x in deal.correlations) for name in names):
            names.append(rate)
    return names
