"""What a book's listed options take from their venue: the time of expiry, and the unit of a quote."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

import numpy as np
import polars as pl

from optframe.books import venues
from optframe.books.cells import TIME, Column, of_tokens
from optframe.books.grouping import Group
from optframe.books.holdings import Holdings
from optframe.books.names import MARKET_PRICE, ROOT_NAMES, SHORT_NAMES
from optframe.books.outcome import ALL_ROWS, Remarks, index
from optframe.books.symbols import as_names, venue_of
from optframe.books.venues import DERIBIT, US, Venue
from optframe.pricing.rows import Floats, Mask
from optframe.spec.times import is_bare_date

_TYPE, _STRIKE, _EXPIRY, _EXERCISE = (SHORT_NAMES[name] for name in ("type", "strike", "expiry", "exercise"))
EXPIRY_TIME = SHORT_NAMES["expiry_time"]
# A market that was fitted to a chain bears one of these, which says nothing of other listed contracts.
_TIMES_OF_VENUES = ("16:00:00", "13:00:00", "09:30:00", "15:30:00", "08:00:00Z")


@dataclass(frozen=True)
class _Listing:
    """What the rows of some roots have in common."""

    venue: Venue
    at_the_open: bool


@dataclass
class Listed:
    """Applies a venue's customs to the rows that name their root, in an option symbol or in a column."""

    holdings: Holdings
    remarks: Remarks

    def expiry_times(self, overruled: bool) -> Column | None:
        """The column `expiry_time`, with the venue's time for each listed row that gives none itself.

        `overruled` says that the user has set the template's time for this run. It then stands for the
        venue's usual close, but not for settlement at the open, nor for a half day.
        """
        columns, base = self.holdings.columns, self.holdings.mapped.base
        expiry, column, template_time = columns.get(_EXPIRY), columns.get(EXPIRY_TIME), base.get(EXPIRY_TIME)
        if expiry is None or expiry.times is None:
            return column
        has_time, has_offset = self._valuation_clock()
        if template_time is None and not np.any(has_time):
            return column  # whole days are counted
        # A bare date needs a time of day if its row gives none, and the valuation date or the template has
        # one.
        needs_time = expiry.where(is_bare_date) & (
            column.where(lambda cell: cell is None) if column else True
        )
        needs_time &= has_time | (template_time is not None)
        usual_close_holds = template_time is None or (
            not overruled and str(template_time) in _TIMES_OF_VENUES
        )
        # `places` points each row into `times`. A time names its zone only if the valuation date has an
        # offset.
        places, times = np.zeros(len(needs_time), np.int32), list[str | None]([None])
        for listing, rows in self._listings(by_name_too=str(template_time) == US.closes.isoformat()):
            for when, on_those_days in _times_of_day(listing, expiry, rows & needs_time, usual_close_holds):
                for zoned in (False, True):
                    places[on_those_days & (has_offset == zoned)] = len(times)
                    times.append(when.isoformat() + (f" {listing.venue.zone}" if zoned else ""))
                if when != listing.venue.closes:
                    cause = "it settles at the open" if listing.at_the_open else "that day is a half day"
                    self._warn(on_those_days, f"expires at {when:%H:%M} {listing.venue.zone}, since {cause}")
        if not places.any():
            return column
        found = of_tokens(EXPIRY_TIME, places, times)
        return column.filled(places > 0, found) if column else found

    def adjusted(self) -> Iterator[tuple[Mask, str]]:
        """Yields faults for adjusted contracts such as XYZ1, unless an asset says what they deliver.

        A row with its own spot gets only a warning.
        """
        for root, venue in self._venues.items():
            stem_is_known = self.holdings.asset(root[:-1]) is not None
            if venues.is_adjusted(root) and (venue is US or stem_is_known) and not self._is_on(root):
                rows = self._rows_of([root])
                cause = f"{root} is an adjusted contract, which delivers something other than {root[:-1]}"
                bare = rows & self.holdings.lacks_own_spot()
                self._warn(rows & ~bare, f"{cause}. Check that its spot is the worth of what it delivers")
                yield bare, f"{cause}. Put the row on an asset {root} that is worth what it delivers"

    def warn_of_customs(self, lacks_multiplier: bool) -> None:
        """Warns where a contract's size or American exercise may be missed: a symbol gives neither."""
        holdings = self.holdings
        if lacks_multiplier and (set(self._venues.values()) - {DERIBIT} or holdings.counts_contracts()):
            caution = (
                "each listed option counts as one unit of its underlying. If a contract is on 100 shares, "
                "give --multiplier 100, or a column's name (multiplier= in Python); 1 silences this"
            )
            self.remarks.cautions.append((ALL_ROWS, caution))
        if _EXERCISE not in holdings.columns and "exercise" not in holdings.mapped.base["contract"]:
            american = [
                root
                for root, venue in self._venues.items()
                if venue and venues.usual_exercise(venue, venues.underlying_of(root)) == "american"
            ]
            caution = "priced as European, though options on US shares are American: --set exercise=american"
            self._warn(self._rows_of(american), caution)

    def quote_units(self, groups: Iterable[Group]) -> Floats | None:
        """What a quote of 1 is worth in each row: the spot where it is in coin, and else 1.

        It is None for a book with no quotes of Deribit's options.
        """
        table = self.holdings.table
        roots = [root for root, venue in self._venues.items() if venue is DERIBIT]
        if not roots or (column := table.find(MARKET_PRICE)) is None:
            return None
        spots = np.full(table.frame.height, np.nan)
        for group in groups:
            spots[index(group.places)] = group.rows.problem.assets[0].spot
        columns, units = self.holdings.columns, np.ones(len(spots))
        is_put = np.broadcast_to(columns[_TYPE].where(lambda cell: cell == "put"), len(spots))
        spots[~(spots > 0)] = np.nan
        quotes, ratios = table.numbers(column).values, columns[_STRIKE].numbers / spots
        for root in roots:
            rows = self._rows_of([root]) & (spots > 0)
            if venues.is_priced_in_coin(root, quotes[rows], is_put[rows], ratios[rows]):
                units[rows] = spots[rows]
                self._warn(rows, f"{column} is taken to be in {root}, as Deribit quotes it")
        return units

    @functools.cached_property
    def _roots(self) -> pl.Series | None:
        """Each row's root, from its option symbol or else from a column of roots."""
        holdings, symbols = self.holdings, self.holdings.mapped.symbols
        sources = [] if symbols is None else [symbols["root"]]
        if (column := holdings.table.find(*ROOT_NAMES)) and column not in holdings.mapped.declined:
            sources.append(as_names(holdings.text(column)))
        return functools.reduce(pl.Series.fill_null, sources) if sources else None

    @functools.cached_property
    def _venues(self) -> Mapping[str, Venue | None]:
        """Each root's venue, by the first of its symbols."""
        if self._roots is None:
            return {}
        firsts, column = self._roots.arg_unique(), self.holdings.mapped.symbol_column
        roots = self._roots.gather(firsts)
        symbols = self.holdings.table.frame[column].gather(firsts) if column else roots
        return {
            root: venue_of(root, str(symbol)) for root, symbol in zip(roots, symbols, strict=True) if root
        }

    def _rows_of(self, roots: list[str]) -> Mask:
        if self._roots is None or not roots:
            return np.zeros(self.holdings.table.frame.height, bool)
        return self._roots.is_in(roots).fill_null(False).to_numpy()

    def _is_on(self, root: str) -> bool:
        """Whether an asset bears the root's name, and no column puts the root's rows on another."""
        asset = self.holdings.asset(root)
        return asset is not None and bool(self.holdings.rows_on(root)[self._rows_of([root])].all())

    def _listings(self, by_name_too: bool) -> Iterator[tuple[_Listing, Mask]]:
        """Yields each venue and style of settlement, with its rows.

        With `by_name_too`, a row that gives no root but is on a US index counts as listed in the US.
        """
        roots_of: dict[_Listing, list[str]] = {}
        for root, venue in self._venues.items():
            if venue:
                roots_of.setdefault(_Listing(venue, venues.settles_at_the_open(root)), []).append(root)
        yield from ((listing, self._rows_of(roots)) for listing, roots in roots_of.items())
        for name in filter(venues.is_us_index, self.holdings.mapped.base["assets"] if by_name_too else ()):
            rows = self.holdings.rows_on(name) & ~self._rows_of(list(self._venues))
            if is_vague := venues.names_two_contracts(name):
                monthly = self.holdings.columns[_EXPIRY].where(
                    lambda day: is_bare_date(day) and venues.is_monthly_expiry(day)
                )
                self._warn(
                    rows & monthly & (EXPIRY_TIME not in self.holdings.columns), venues.which_root(name)
                )
            yield _Listing(US, venues.settles_at_the_open(name) and not is_vague), rows

    def _valuation_clock(self) -> tuple[Any, Any]:
        """The rows whose valuation date has a time of day, and those whose has a UTC offset too."""
        base, column = self.holdings.mapped.base, self.holdings.columns.get("valuation_date")

        def moment(cell: object) -> datetime | None:
            today = base.get("valuation_date") if cell is None else cell
            if isinstance(today, str) and len(today) > len("2026-01-30"):
                with contextlib.suppress(ValueError):
                    today = datetime.fromisoformat(today)
            return today if isinstance(today, datetime) else None

        def has_time(cell: object) -> bool:
            return moment(cell) is not None

        def has_offset(cell: object) -> bool:
            return (today := moment(cell)) is not None and today.tzinfo is not None

        if column is None:
            return has_time(None), has_offset(None)
        return column.where(has_time), column.where(has_offset)

    def _warn(self, rows: Mask, message: str) -> None:
        if rows.any():
            self.remarks.cautions.append((np.flatnonzero(rows), message))


def _times_of_day(
    listing: _Listing, expiry: Column, rows: Mask, usual_close_too: bool
) -> Iterator[tuple[time, Mask]]:
    """Yields each time of day at which some of the rows expire, with those rows.

    Rows that expire at the venue's usual close are left out unless `usual_close_too`.
    """
    assert expiry.times is not None
    if not rows.any():
        return
    places, days = expiry.times
    usual = listing.venue.closes if usual_close_too else None
    times = [
        listing.venue.unusual_expiry(day, listing.at_the_open) or usual if isinstance(day, date) else None
        for day in days
    ]
    for when in filter(None, dict.fromkeys(times)):
        yield when, rows & (expiry.codes == TIME) & np.array([each == when for each in times])[places]
