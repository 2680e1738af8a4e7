"""Which of a contract's numbers change, and to what, when a volatility or the rate is shifted.

The model says so itself, in the method that defines its vega or rho. So ladders and scenarios hold for
any model, and agree with its Greeks.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from optframe.pricing.programs import our_settings
from optframe.pricing.rows import Floats, Rows
from optframe.spec.assets import Asset
from optframe.spec.clock import Clock
from optframe.spec.currencies import currencies_used, quanto_rates
from optframe.spec.deal import Deal
from optframe.spec.layout import split
from optframe.spec.model import Model
from optframe.spec.rates import Rates
from optframe.spec.surfaces import SmileAsset

_SMALL = 2.0**-12


def own_number(rows: Rows, path: str) -> Floats:
    """Each row's value of the number at that path, as (rows,) or, for a list, (rows, length)."""
    return _for_every_row(rows, path, rows.columns.get(path, rows.numbers[path]))


def deal_of(rows: Rows) -> Deal:
    """The market as the spec has it, with columns in place of numbers. A solver sees an equivalent one."""
    return rows.layout.assemble({**rows.numbers, **rows.columns})


def volatility_parts(deal: Deal) -> dict[str, str]:
    """The path of each asset that has a vega: the underlyings, and then a quanto's exchange rates."""
    return {name: f"assets.{name}" for name in (*deal.underlyings, *quanto_rates(deal))}


def rate_parts(deal: Deal) -> dict[str | None, str]:
    """The path of the rates of each currency that has a rho, with the paying currency first."""
    return {currency: deal.rates_path(currency) for currency in currencies_used(deal)}


def part_at(deal: Deal, path: str) -> Asset | Rates:
    """The asset or the rates at that dotted path."""
    parts: dict[str, Asset | Rates] = {f"assets.{name}": asset for name, asset in deal.assets.items()}
    parts |= {deal.rates_path(currency): deal.rates_in(currency) for currency in (None, *deal.currencies)}
    return parts[path]


def shifted(rows: Rows, part: str, shift: float) -> dict[str, Floats]:
    """The numbers that change, by path, as the volatility of the asset at `part` is shifted, or the rates."""
    model = part_at(deal_of(rows), part)
    by: Any = np.float64(shift)
    with our_settings():
        fields = model.shifted_volatility(by) if isinstance(model, Asset) else model.shifted(by)
    found = {path: _for_every_row(rows, path, value) for path, value in _numbers_in(rows, part, fields)}
    return {
        path: value
        for path, value in found.items()
        if not np.array_equal(value, own_number(rows, path), equal_nan=True)
    }


def slopes(rows: Rows, part: str, shift: float = 0.0) -> dict[str, Floats]:
    """How fast each number that the part's shift moves rises with it, by path, at that `shift`.

    This is a central difference, which is exact where the number is linear or quadratic in the shift.
    """
    up, down = (shifted(rows, part, shift + step) for step in (_SMALL, -_SMALL))
    return {path: (up[path] - down[path]) / (2 * _SMALL) for path in up if path in down}


def age_of(rows: Rows) -> Floats:
    """The years from `as_of` to today, by which the market's times are ahead of the contract's."""
    return -own_number(rows, "as_of") if "as_of" in rows.numbers else np.zeros(rows.count)


def ready_for_spot_moves(rows: Rows) -> Rows:
    """The same contracts, in which a change of a spot alone leaves each smile with what it sticks to."""
    for name, asset in zip(rows.problem.names, rows.problem.assets, strict=True):
        if isinstance(asset, SmileAsset) and (by_row := asset.before_spot_moves()):
            shared: Any = rows.layout.assemble(rows.numbers).assets[name]
            rows = with_fields(rows, name, shared.before_spot_moves(), by_row)
    return rows


def with_fields(rows: Rows, name: str, shared: Mapping[str, Any], by_row: Mapping[str, Any]) -> Rows:
    """The rows with more fields set on that asset. `by_row` is `shared` with columns where rows differ."""
    deal = rows.layout.assemble(rows.numbers)
    assets = {**deal.assets, name: deal.assets[name].model_copy(update=shared)}
    # Every time is in years by now, so any clock will do.
    extended = Rows(*split(deal.model_copy(update={"assets": assets}), Clock(None, "ACT/365F")))
    columns = {
        path: value
        for path, value in _numbers_in(extended, f"assets.{name}", dict(by_row))
        if np.ndim(value) > np.ndim(extended.numbers[path])
    }
    return Rows(extended.layout, extended.numbers, {**rows.columns, **columns}, rows.count)


def _numbers_in(rows: Rows, path: str, value: object) -> Iterator[tuple[str, Any]]:
    """Yields the path and value of each of the layout's numbers within `value`, which stands at `path`."""
    if path in rows.layout.places:
        yield path, value
    elif isinstance(value, Model | dict | tuple):
        items = enumerate(value) if isinstance(value, tuple) else dict(value).items()
        for name, item in items:
            yield from _numbers_in(rows, f"{path}.{name}", item)


def _for_every_row(rows: Rows, path: str, value: object) -> Floats:
    length = rows.layout.places[path].length
    return np.broadcast_to(
        np.asarray(value, float), (rows.count,) if length is None else (rows.count, length)
    )
