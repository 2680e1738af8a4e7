"""Implied volatilities of a table of quotes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from optframe.books.book import BookPricing
from optframe.books.grouping import Group
from optframe.books.names import MARKET_PRICE
from optframe.books.outcome import Remarks, index, pick
from optframe.books.pieces import Order
from optframe.books.running import Progress, run_here
from optframe.books.screening import screen
from optframe.books.template import Template
from optframe.books.trades import BookReader
from optframe.errors import DataError
from optframe.implied.european import invert_black, is_black
from optframe.implied.inverted import NO_TIME, Inverted
from optframe.implied.search import invert_by_search
from optframe.pricing.rows import Floats
from optframe.spec.assets import Asset, LognormalAsset
from optframe.spec.gbm import GBM
from optframe.tables import Cells, Table

_STAND_IN = 0.2  # lets a row be validated before its volatility is known
_LOGNORMAL = ("gbm", "future")
_VAGUE = 0.005
_EXPIRY = "contract.expiry"


def quote_reader(template: Template, columns: Mapping[str, str] | None) -> BookReader:
    """Builds the reader of a book of quotes, with each of the market's assets made lognormal."""
    if (market := template.market) is not None:
        assets = {name: _lognormal(asset) for name, asset in market.assets.items()}
        template = replace(template, market=market.model_copy(update={"assets": assets}))
    return BookReader(template, columns, needs_quotes=True)


def _lognormal(asset: Asset) -> Asset:
    """Keeps a lognormal asset, and replaces any other model with a GBM of the same spot and yield."""
    if asset.kind in _LOGNORMAL:
        return asset
    return GBM(spot=asset.spot, dividend_yield=asset.dividend_yield, volatility=_STAND_IN)


def _stand_ins(base: Mapping[str, Any]) -> dict[str, Any]:
    """Gives a placeholder volatility for each lognormal asset of a spec's data, by its path."""
    return {_path(name): _STAND_IN for name, asset in base["assets"].items() if asset["kind"] in _LOGNORMAL}


def invert_table(pricing: BookPricing, table: Table, progress: Progress = lambda rows: None) -> pl.DataFrame:
    """Inverts one batch. Its warnings join `pricing.cautions`, and `progress` hears of each piece."""
    if (column := table.find(MARKET_PRICE)) is None:
        raise DataError(
            f"{table.name} has no column {MARKET_PRICE} to invert. "
            f"Say which holds the quotes, with --column 'NAME={MARKET_PRICE}'. "
            f"Its columns are: {', '.join(table.frame.columns[:30])}"
        )
    trades, height = pricing.reader.trades(table, _stand_ins), table.frame.height
    quotes = table.numbers(column)
    if trades.quote_units is not None:
        quotes = replace(quotes, values=quotes.values * trades.quote_units)
    book = _Book(quotes, np.empty(height), np.empty(height), {}, trades.remarks)
    work = [pair for group in trades.groups if book.accepts(group) for pair in pricing.pieces(group)]
    run_here(book.invert, work, progress)
    return pricing.finish(trades, book.columns)


@dataclass
class _Book:
    """A batch's quotes and results. Several threads fill it at once, since no two pieces share a row."""

    quotes: Cells
    volatility: Floats
    error: Floats
    failures: dict[int, str]
    remarks: Remarks

    def accepts(self, group: Group) -> bool:
        """Tells whether a group holds options on one lognormal asset, and records a fault if it does not."""
        if group.shares:
            self.remarks.faults.append(
                (
                    np.asarray(group.places),
                    "the row holds shares, and only an option has an implied volatility",
                )
            )
            return False
        asset, *others = group.rows.problem.assets
        if others or not isinstance(asset, LognormalAsset):
            has = f"{len(others) + 1} underlyings" if others else f"a {asset.kind} asset"
            reason = f"an implied volatility is that of one gbm asset or future, and this contract has {has}"
            self.remarks.faults.append((np.asarray(group.places), reason))
        return not others and isinstance(asset, LognormalAsset)

    def invert(self, piece: Group, order: Order) -> None:
        """Fills in one piece's rows, by Black's formula where that is the price, and else by a search."""
        own, rows, places = Remarks(), piece.rows, piece.places
        sound, quotes = screen(rows, own), self.quotes.values[index(places)]
        self.remarks.absorb(own, places)
        if len(sound) < rows.count or not np.isfinite(quotes).all():
            sound = np.asarray(sound, np.intp)
            quoted = np.isfinite(quotes[sound])
            self.failures |= {row: self.quotes.reason(row) for row in pick(places, sound[~quoted]).tolist()}
            rows, places, quotes = rows.take(kept := sound[quoted]), pick(places, kept), quotes[kept]
        if not rows.count:
            return
        if is_black(rows, order):
            found: Inverted = invert_black(rows, quotes)
        else:
            found = invert_by_search(rows, quotes, _path(rows.problem.names[0]), order)
        self.volatility[index(places)], self.error[index(places)] = found.volatility, found.error
        expiry = np.broadcast_to(rows.columns.get(_EXPIRY, rows.numbers[_EXPIRY]), rows.count)
        for row, reason in found.failures.items():
            self.failures[int(places[row])] = reason if expiry[row] > 0 else NO_TIME
        if len(vague := np.flatnonzero(found.error > _VAGUE)):
            message = "the price hardly depends on the volatility; see implied_volatility_error"
            found.remarks.cautions.append((vague, message))
        self.remarks.absorb(found.remarks, places)

    def columns(self) -> list[pl.Series]:
        """The finished columns, in which a failed row has nulls, and its reason as its status."""
        self.remarks.faults.extend((np.array([row]), reason) for row, reason in self.failures.items())
        for failed, _ in self.remarks.faults:
            self.volatility[failed] = self.error[failed] = np.nan
        # Turning NaN into null takes another pass over a column, so it is skipped where there is none.
        blanks = bool(np.isnan(self.error.sum()))
        return [
            pl.Series("implied_volatility", self.volatility, nan_to_null=blanks),
            pl.Series("implied_volatility_error", self.error, nan_to_null=blanks),
            self.remarks.statuses(len(self.volatility)),
        ]


def _path(asset: str) -> str:
    return f"assets.{asset}.volatility"
