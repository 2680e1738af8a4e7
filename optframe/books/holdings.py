"""Tells what each row of a book holds: an option or shares, and on which asset."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from optframe.books.cells import EMPTY, NUMBER, Column, Unreadable, distinct_cells, of_tokens, read_column
from optframe.books.columns import TERMS, UNDERLYINGS, Mapped
from optframe.books.names import CLASS_WORDS, SHORT_NAMES, UNDERLYING
from optframe.books.template import narrowed, underlyings_of
from optframe.books.venues import underlying_of
from optframe.errors import DataError, shown, suggest
from optframe.pricing.rows import Mask
from optframe.tables import Table, column_key, read_table

_TYPE, _STRIKE, _EXPIRY = (SHORT_NAMES[short] for short in ("type", "strike", "expiry"))
_SHARE_WORDS = (
    *("share", "shares", "stock", "stocks", "stk", "equity", "equities", "common stock"),
    *("etf", "etfs", "etfs & closed end funds", "underlying"),
)
_NOTHING = ("-", "--", "—", "n/a", "na", "none")
_ACCOUNT_TYPES = ("margin", "cash")  # which some brokers put under `Type`
_NO_TYPE = ("-", "--", *_ACCOUNT_TYPES)
TOTAL = r"(?i)^(?:(?:grand |sub[ -]?|account )?totals?|sum)\b"
_CLASS_NAMES = ("asset class", "asset type", "security type", "sec type", "instrument type")
_NO_TERMS = "so the row is no option. If it holds shares, write `shares` as its type"


@dataclass
class Holdings:
    """Reads from a table's columns what each row holds, and on which asset."""

    table: Table
    mapped: Mapped
    columns: Mapping[str, Column]

    def underlyings(self) -> tuple[Column | None, list[str]]:
        """A column of `contract.underlyings` that puts each row on the asset that it names, and warnings.

        The column is None where the rows have nothing to choose: the book already says which assets they
        are on, or each brings its own spot and volatility, or none names an underlying.
        """
        assets, defaults = self.mapped.base["assets"], underlyings_of(self.mapped.base)
        brings_own_market = len(assets) == 1 and self.has_own("spot") and self.has_own("volatility")
        if self._is_settled or brings_own_market:
            return None, []
        if self._names is None:
            if len(defaults) > 1:
                raise DataError(
                    f"{self.table.name} does not say which asset each row is on. Add a column `underlying` "
                    f"that holds one of: {', '.join(defaults[:30])}"
                )
            return None, []

        places, names = distinct_cells(self._names)
        distinct = list(dict.fromkeys(underlying_of(name) for name in names if name))
        unknown = [name for name in distinct if not self.asset(name)]
        default = defaults[0] if len(defaults) == 1 else None
        unknown_take_default = len(defaults) == 1 and self._unknown_take_default(distinct, unknown)
        cells = [self._underlying_cell(name, default, unknown_take_default) for name in names]

        cautions = []
        # One unknown name that may be only a trade's own needs no warning, nor does a nameless asset.
        worth_a_warning = list(assets) != ["asset"] and (self._are_certain or len(unknown) > 1)
        if unknown_take_default and unknown and worth_a_warning:
            listed = ", ".join(map(shown, unknown[:3])) + (" and others" if len(unknown) > 3 else "")
            cautions.append(f"rows on {listed} are priced on the asset {default!r}, for want of their own")
        return of_tokens(UNDERLYING, places, cells), cautions

    def _underlying_cell(
        self, name: str | None, default: str | None, unknown_take_default: bool
    ) -> list[str] | Unreadable:
        """The underlyings of a row that gives this name: its own asset, or the default, or else a fault."""
        if asset := self.asset(name):
            return [asset]
        if default and (unknown_take_default or not name):
            return [default]
        if not name:
            return Unreadable("the row does not say which asset it is on")
        cause = f"the underlying {shown(name)} is no asset of the template or the market"
        return Unreadable(f"{cause}. {suggest(name, list(self.mapped.base['assets'])[:30])}")

    def labels(self) -> pl.Series | None:
        """The underlying by which each row is totalled.

        It is null for a row that is totalled by its asset's name, and None if all are.
        """
        if self._is_settled or self._names is None:
            return None
        places, names = distinct_cells(self._names)
        real = self._are_certain or self.has_own("spot")  # otherwise they may be the trades' own names
        labels = [self.asset(name) or (underlying_of(name) if real and name else None) for name in names]
        return pl.Series(labels, dtype=pl.String).gather(places)

    def shares(self) -> Column | None:
        """A column that is True for a row of shares, a fault for any other row with no terms, and else empty.

        A row holds shares if it has no terms, and its type or asset class says so, or its symbol is that of
        an underlying. The column is None if every row is an option.
        """
        terms = [self.columns[path] for path in (_TYPE, _STRIKE, _EXPIRY) if path in self.columns]
        kind = self.columns.get(_TYPE)
        typed_as_shares, no_type = False, True
        if kind:
            typed_as_shares = kind.where(lambda cell: cell in _SHARE_WORDS)
            no_type = kind.where(lambda cell: _is_blank(cell) or cell in _ACCOUNT_TYPES) | typed_as_shares
        if not np.count_nonzero(no_type) or "events" in self.mapped.base["contract"]:
            return None

        no_payoff = np.broadcast_to(no_type, self.table.frame.height).copy()
        for path, column in self.columns.items():
            if path.startswith("contract.payoff") and path != _TYPE:
                is_zero = (column.codes == NUMBER) & (column.numbers == 0) if kind else False
                no_payoff &= column.where(_is_blank) | is_zero
        no_expiry = self.columns[_EXPIRY].where(_is_blank) if _EXPIRY in self.columns else True
        classed_as_shares, classed_otherwise = self._classes()
        called_shares = no_payoff & no_expiry & (typed_as_shares | classed_as_shares)
        # One empty cell takes the template's value, but a row with none of its terms is no such option.
        has_no_terms = no_payoff & (no_expiry | (kind is not None and _STRIKE in self.columns))
        has_no_terms &= len(terms) > 1 or bool(terms and self.mapped.symbol_column)
        if not (called_shares | has_no_terms).any():
            return None

        named_as_underlying = has_no_terms & no_expiry & ~classed_otherwise & self._is_an_underlying()
        places = np.where(called_shares | named_as_underlying, 1, np.where(has_no_terms, 2, 0))
        return of_tokens("shares", places.astype(np.int32), [None, True, self._no_terms_fault(terms)])

    def _no_terms_fault(self, terms: list[Column]) -> Unreadable:
        """The fault of a row that is neither shares nor an option, which names the cells that it lacks."""
        given = [column.name for column in terms if column.name in self.table.frame.columns][:2]
        if given and self.mapped.symbols is None:
            return Unreadable(f"{' and '.join(given)} {'are' if given[1:] else 'is'} empty, {_NO_TERMS}")
        return Unreadable(f"{self.mapped.symbol_column} is no option symbol, {_NO_TERMS}")

    def incomplete(self, shares: Column | None) -> Iterator[tuple[Mask, str]]:
        """Yields the rows that lack a term for which the template's should not stand in, with their fault."""
        is_option = shares.where(lambda cell: cell is None) if shares else True
        for path in (_TYPE, _STRIKE, _EXPIRY):
            if (column := self.columns.get(path)) and np.count_nonzero(column.codes == EMPTY):
                empty = np.broadcast_to(column.codes == EMPTY, self.table.frame.height)
                is_total = self.text(self.table.frame.columns[0]).str.contains(TOTAL).fill_null(False)
                yield is_option & empty & is_total.to_numpy(), "the row is a total, not a trade. Remove it"
                if path in self.mapped.guessed:  # a vendor's file knows nothing of the template
                    yield is_option & empty, f"{column.name} is empty"
        yield from self._on_another_stocks_spot()

    def _on_another_stocks_spot(self) -> Iterator[tuple[Mask, str]]:
        """Yields the rows that name a stock which is no asset, and leave its spot empty, with their fault."""
        if self._is_settled or self._names is None or not (self.has_own("spot") and self._are_certain):
            return
        if not (empty := self.lacks_own_spot()).any():
            return
        places, names = distinct_cells(self._names)
        stocks = {underlying_of(name) for name in names if name}
        if len(stocks) > 1:  # a lone name may mean the template's asset
            is_unknown = np.array([bool(name) and not self.asset(underlying_of(name)) for name in names])
            yield (
                is_unknown[places] & empty,
                "the spot is empty, and the row's underlying is no asset. Give its spot",
            )

    def lacks_own_spot(self) -> Mask:
        """The rows for which no cell gives a spot."""
        lacks = np.ones(self.table.frame.height, bool)
        for path, column in self.columns.items():
            if path.startswith("assets.") and path.endswith(".spot"):
                lacks &= column.codes == EMPTY
        return lacks

    def rows_on(self, name: str) -> Mask:
        """The rows that name this asset; or all of them, if it is the only one and no column names any."""
        if self._is_settled or self._names is None:
            return np.full(self.table.frame.height, underlyings_of(self.mapped.base) == [name])
        places, names = distinct_cells(self._names)
        return np.array([bool(each) and _key(each) == _key(name) for each in names])[places]

    def counts_contracts(self) -> bool:
        """Whether the quantity's name, or a column of asset classes, shows a book of listed options."""
        if (quantity := self.mapped.columns.get(SHORT_NAMES["quantity"])) is None:
            return False
        column = self._class_column()
        classes = self.table.words(column).drop_nulls().unique() if column else ()
        return "contracts" in column_key(quantity) or any(map(CLASS_WORDS.fullmatch, classes))

    @property
    def _is_settled(self) -> bool:
        """Whether a column of `contract.underlyings`, or a template on several assets, leaves no choice."""
        return UNDERLYINGS in self.mapped.columns or len(self.mapped.underlyings) > 1

    def has_own(self, short: str) -> bool:
        """Whether a column gives each row this field of its asset, such as its spot."""
        return any(path.startswith("assets.") and path.endswith(f".{short}") for path in self.mapped.columns)

    def _unknown_take_default(self, names: list[str], unknown: list[str]) -> bool:
        """Whether rows whose names are no asset's may be priced on the template's one asset.

        They may if each has its own spot. Otherwise two different stocks must never share one spot.
        """
        if self.has_own("spot"):
            return True
        none_known = len(unknown) == len(names)
        return none_known and (len(unknown) == 1 or not self._are_certain)

    def asset(self, name: str | None) -> str | None:
        """The asset that a name stands for, however it is punctuated, or None."""
        return self._assets_by_key.get(_key(name)) if name else None

    @functools.cached_property
    def _assets_by_key(self) -> dict[str, str]:
        return {_key(name): name for name in self.mapped.base["assets"]}

    @property
    def _are_certain(self) -> bool:
        """Whether `_names` are surely underlyings. A column `symbol` may hold anything."""
        return bool(self.table.find(UNDERLYING)) or self.mapped.symbols is not None

    @functools.cached_property
    def _names(self) -> pl.Series | None:
        """What each row says that it is on: its `underlying`, its option symbol's root, or its symbol."""
        sources = [self.text(column)] if (column := self.table.find(UNDERLYING)) else []
        if self.mapped.symbols is not None:
            sources.append(self.mapped.symbols["root"])
        for column in filter(None, dict.fromkeys((self.mapped.ticker_column, self.mapped.symbol_column))):
            if not sources or all(source.has_nulls() for source in sources):
                sources.append(self.text(column).str.extract(r"^(\S+)"))
        return functools.reduce(pl.Series.fill_null, sources) if sources else None

    def text(self, column: str) -> pl.Series:
        """The column as trimmed text, with null for an empty cell or one that is not text at all."""
        cells = self.table.frame[column]
        if cells.dtype.is_nested() or cells.dtype == pl.Object:
            return pl.repeat(None, len(cells), dtype=pl.String, eager=True)
        return cells.cast(pl.String).str.strip_chars().replace("", None)

    def _class_column(self) -> str | None:
        """The column of asset classes. A column `Type` is that, if another column gives call or put."""
        plain = Table.find(self.table, "type")
        is_spare = plain and plain not in (*self.mapped.columns.values(), *self.mapped.declined)
        return self.table.find(*_CLASS_NAMES) or (plain if is_spare else None)

    def _classes(self) -> tuple[Mask | np.bool_, Mask | np.bool_]:
        """The rows that a column such as `Asset Class` calls shares, and those that it calls otherwise."""
        if (column := self._class_column()) is None:
            return np.False_, np.False_
        words = self.text(column).str.to_lowercase()
        is_share = words.is_in(_SHARE_WORDS)
        is_other = ~(is_share | words.is_in(_ACCOUNT_TYPES))
        return is_share.fill_null(False).to_numpy(), is_other.fill_null(False).to_numpy()

    def _is_an_underlying(self) -> Mask:
        """The rows whose whole symbol is the name of an asset, or of what other rows are options on."""
        if self.mapped.ticker_column is None:
            return np.zeros(self.table.frame.height, bool)
        known = set(self._assets_by_key)
        if self._names is not None and (kind := self.columns.get(_TYPE)):
            is_option = np.broadcast_to(kind.where(lambda cell: cell in ("call", "put")), len(self._names))
            known |= set(map(_key, self._names.filter(is_option.copy()).drop_nulls().unique()))
        places, symbols = distinct_cells(self.text(self.mapped.ticker_column))
        return np.array([bool(symbol) and _key(symbol) in known for symbol in symbols])[places]


def spelt_by_symbols(mapped: Mapped, columns: Mapping[str, Column]) -> Iterator[tuple[str, Column]]:
    """Yields the columns of type, strike and expiry, filled from option symbols where a row lacks them."""
    if mapped.symbols is None:
        return
    symbols, is_option = read_table(mapped.symbols), mapped.symbols["root"].is_not_null().to_numpy()
    for short in TERMS:
        spelt = read_column(symbols, short, path := SHORT_NAMES[short])
        if (given := columns.get(path)) is None:
            yield path, spelt
        elif (rows := is_option & given.where(_gives_no_term)).any():
            yield path, given.filled(rows, spelt)


def share_data(base: Mapping[str, Any], asset: str) -> dict[str, Any]:
    """The raw data of a spec that checks a holding's spot and quantity. Nothing else in it is used."""
    currencies, rates = base.get("currencies", {}), {"kind": "flat", "rate": 0}
    kept = ("spot", "currency", "foreign") if currencies else ("spot",)
    return {
        "contract": {"expiry": 0, "payoff": {"kind": "call", "strike": 0}, "underlyings": [asset]},
        "assets": {
            name: {"kind": "gbm", "volatility": 0.2, **{key: x for key, x in table.items() if key in kept}}
            for name, table in narrowed({**base, "contract": {}}, [asset])["assets"].items()
        },
        "rates": rates,
        "currency": base.get("currency"),
        "currencies": {currency: {"rates": rates} for currency in currencies},
    }


def _gives_no_term(cell: object) -> bool:
    """Whether a cell is empty, or names an account type or asset class where a term should be."""
    return cell is None or cell in _NO_TYPE or (isinstance(cell, str) and bool(CLASS_WORDS.fullmatch(cell)))


def _is_blank(cell: object) -> bool:
    text = cell.text if isinstance(cell, Unreadable) else cell
    return cell is None or (isinstance(text, str) and text.strip().lower() in _NOTHING)


def _key(name: str) -> str:
    """A form in which names compare: BRK.B, BRK/B and brkb are one name, as are ^SPX and SPXW."""
    return re.sub(r"[\W_]", "", underlying_of(name.upper().lstrip("^$.")))
