"""Finds when a chain was quoted and when its contracts expire, on the clock of its venue."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone

import numpy as np
import polars as pl

from optframe.books.venues import DERIBIT, NSE, US, Venue
from optframe.chains.captions import Captions
from optframe.chains.chain import Mask
from optframe.chains.fields import Fields
from optframe.errors import DataError, SpecError, shown
from optframe.spec.clock import Clock
from optframe.spec.times import Tenor, at_time_of_day
from optframe.tables import Table
from optframe.tables.dates import date_order, parse_date, utc_offset
from optframe.tables.options import DateOrder, remedy

# CST is also China's, and IST Ireland's and Israel's, but on these venues each has one meaning.
_LOCAL_ZONES: dict[Venue | None, dict[str, float]] = {US: {"cst": -6}, NSE: {"ist": 5.5}}
_AMERICAN_ZONE = re.compile(r"\b[ECMP][SD]?T$")
SECONDS_A_YEAR = 365 * 86_400
_FIRST_UNIX_SECOND = 3e8  # a larger number is a count from 1970, in UTC


@dataclass
class Timing:
    """One chain's clock. Every moment that it gives is without an offset."""

    fields: Fields
    captions: Captions
    venue: Venue | None
    expiry_time: str | None
    """The time of day at which options expire, if the user gave it, in a spec's spelling."""
    notes: list[str]
    warnings: list[str]
    own: Mask
    """Which rows of the table are the chain's."""
    _offset: timedelta | None = None
    """The valuation date's offset from UTC, where no venue has a clock of its own."""

    def valuation(
        self, stated: date | str | None, underlying: str, needed: bool
    ) -> tuple[datetime | None, Mask]:
        """Gives the time of the quotes, and a mask of the table's rows that are of that day.

        `stated` is the user's date. A bare date takes the time of day at which options expire, and a file's
        time outside the venue's hours goes back to the last close. With no date at all, the time is None, or
        the chain is refused if one is `needed`.
        """
        found, where, rows = self._as_written(stated)
        if found is None:
            if not needed:
                return None, rows
            raise DataError(
                f"{self.fields.table.name} does not say when it was quoted. Give --valuation-date "
                "2026-01-30, or a time too, as 2026-01-30T14:30 (valuation_date= in Python)"
            )
        venue, day = self.venue, found.date()
        is_bare_date = found.time() == time() and not found.utcoffset() and not (stated and found.tzinfo)
        if is_bare_date and (venue or self.expiry_time):
            moment = self._expiry_on(day, at_the_open=False)
        else:
            self._offset = None if venue else found.utcoffset()
            moment = venue.on_its_clock(found) if venue else found.replace(tzinfo=None)
        traded = moment
        if venue and stated is None and not (is_bare_date and self.expiry_time):
            moment = (moment + timedelta(seconds=30)).replace(second=0, microsecond=0)
            traded = venue.last_traded(moment, underlying)
        if traded != moment:
            where = f"the last close before {moment:%a %Y-%m-%d %H:%M} {where}"
        elif is_bare_date and moment.time() != time():
            where += ", at the time of day that options expire"
        text = f"{traded:%Y-%m-%d %H:%M}".removesuffix("" if venue else " 00:00")
        self.notes.append(f"valuation date {text}{f' {venue.zone}' if venue else ''}, {where}")
        return traded, rows

    def with_years(self, contracts: pl.DataFrame, today: datetime | None) -> pl.DataFrame:
        """Gives the contracts with their `years` to expiry, and with the time of day in each `expiry`."""
        tenors = contracts["tenor"].drop_nulls().unique()
        by_tenor = {tenor: self._tenor_years(tenor, today) for tenor in tenors}
        years = pl.col("tenor").replace_strict(by_tenor, default=pl.col("years"), return_dtype=pl.Float64)
        contracts = contracts.with_columns(years=years)
        if today is None or not contracts["expiry"].count():
            return contracts
        terms = contracts.select("expiry", "at_the_open", "row").rows()
        rows = {(expiry, at_the_open): row for expiry, at_the_open, row in terms if expiry}
        moments = {key: self._moment_of_expiry(*key, row) for key, row in rows.items()}
        expiries = pl.Series([moments.get(term[:2]) for term in terms], dtype=pl.Datetime("us"))
        if today.time() != time() and any(moment.time() == time() for moment in moments.values()):
            self.warnings.append(
                f"the quotes are of {today:%H:%M}, but the expiries are bare dates, and so the start of "
                "their days. That overstates near volatilities. Give --expiry-time, such as 16:00 "
                "(expiry_time= in Python)"
            )
        seconds = (expiries - today).dt.total_seconds()
        return contracts.with_columns(
            expiry=expiries, years=(seconds / SECONDS_A_YEAR).fill_null(contracts["years"])
        )

    def for_a_market(self, today: datetime | None, expiries: pl.Series) -> tuple[date | None, str | None]:
        """Gives a market's `valuation_date` and `expiry_time`, so a bare date expires as the chain's do."""
        times = expiries.drop_nulls().dt.time().value_counts(sort=True).to_series().to_list()
        usual: time | None = times[0] if times else None
        if self.venue and len(times) != 1:
            usual = self._usual_close(today.date()) if today else None
        if len(times) > 1:
            listed = " and ".join(f"{each:%H:%M}" for each in sorted(times))
            how = "its option symbol" if self.venue else "its time"
            self.notes.append(
                f"options expire at {listed}; a bare date takes {usual:%H:%M}, so give a book's row {how}"
            )
        text = None if usual in (None, time()) else f"{usual:%H:%M}"
        if today and self.venue is DERIBIT:
            return today.replace(tzinfo=UTC), f"{text or '00:00'}Z"
        return (today.date() if today and today.time() == time() and not self.venue else today), text

    def _tenor_years(self, tenor: str, today: datetime | None) -> float:
        try:
            return Clock(today, "ACT/365F").years(Tenor(tenor))
        except SpecError as problem:
            raise DataError(f"{self.fields.table.name}: the expiry {problem}") from None

    def _moment_of_expiry(self, written: datetime, at_the_open: bool, row: int) -> datetime:
        """Gives the moment at which a contract expires, from the expiry that is `written` in that row."""
        # A venue knows better than a vendor's time of day, which is often midnight in some zone.
        if self.venue or written.time() == time():
            return self._expiry_on(written.date(), at_the_open)
        column, table = self.fields.find("expiry"), self.fields.table
        return self._on_our_clock((column and table.moment(table.dates(column), row)) or written)

    def _expiry_on(self, day: date, at_the_open: bool) -> datetime:
        """Gives the moment of expiry on that day: the usual close, but for the open or a half day."""
        unusual = self.venue.unusual_expiry(day, at_the_open) if self.venue else None
        return datetime.combine(day, unusual or self._usual_close(day))

    def _usual_close(self, day: date) -> time:
        """Gives the time of day of expiry: the user's, or else the venue's close, or else midnight."""
        if self.expiry_time is not None:
            return self._on_our_clock(at_time_of_day(day, self.expiry_time)).time()
        return self.venue.closes if self.venue else time()

    def _on_our_clock(self, moment: datetime) -> datetime:
        """Converts a moment to the venue's time zone, or else the valuation date's, and drops the zone."""
        if self.venue:
            return self.venue.on_its_clock(moment)
        if moment.tzinfo and self._offset is not None:
            moment = moment.astimezone(timezone(self._offset))
        return moment.replace(tzinfo=None)

    def _as_written(self, stated: date | str | None) -> tuple[datetime | None, str, Mask]:
        """Gives the valuation date as it is written, words for where it was found, and that day's rows.

        The user's date comes first, then a column's, and then the title's or the footer's.
        """
        table, rows = self.fields.table, self.own
        found = None if stated is None else self._read(str(stated), None)
        if stated is not None and found is None:
            raise DataError(f"valuation_date is {shown(stated)}. Write it as 2026-01-30 or 2026-01-30T14:30")
        column = self.fields.find("valuation_date")
        latest, rows = self._latest_of(table, column, found) if column else (None, rows)
        if found or latest:
            return (
                found or latest,
                "as given" if found else f"from the latest of column {shown(column)}",
                rows,
            )
        for text, where in self.captions.times_of_quotes():
            is_american = self.venue is US or _AMERICAN_ZONE.search(text)
            order = table.conventions.options.get("date_order") or date_order([text])
            if found := self._read(text, order or ("month-first" if is_american else None)):
                return found, f"from the {where}", rows
            if parse_date(text, "day-first"):
                doubt = f"{shown(text)} in its {where} may have the day or the month first"
                raise DataError(f"{table.name}: {doubt}. {remedy('date_order')}")
        return None, "", rows

    def _read(self, text: str, order: DateOrder | None) -> datetime | None:
        """Parses a date and time, with its offset if the text has one. Any other text gives None."""
        if (moment := parse_date(text, order or date_order([text]))) is None:
            return None
        offset = utc_offset(text, moment, self._local_zones)
        return moment if offset is None else moment.replace(tzinfo=timezone(offset))

    @property
    def _local_zones(self) -> dict[str, float]:
        return _LOCAL_ZONES.get(self.venue, {})

    def _latest_of(self, table: Table, column: str, wanted: datetime | None) -> tuple[datetime | None, Mask]:
        """Gives the latest time in a column, or None if a date is `wanted`, and the rows to keep.

        Last trades may be of any day. Quotes of several days are several chains, of which `wanted` must pick
        one.
        """
        cells = table.dates(column)
        dated, days = self.own & ~np.isnat(cells.values), cells.values.astype("datetime64[D]")
        if not dated.any():
            return None, self.own
        if "last" not in column.lower() and np.ptp(cells.values[dated]) >= np.timedelta64(12, "h"):
            if wanted is None or not (days[dated] == np.datetime64(wanted.date())).any():
                raise DataError(
                    f"{table.name}: column {shown(column)} has quotes of several days, from "
                    f"{days[dated].min()} to {days[dated].max()}. Choose one of them with --valuation-date "
                    "(valuation_date= in Python)"
                )
            return None, self.own & (days == np.datetime64(wanted.date()))
        if wanted is not None:
            return None, self.own
        row = int(np.flatnonzero(dated)[cells.values[dated].argmax()])
        latest = table.moment(cells, row, self._local_zones)
        is_unix = (
            re.fullmatch(r"\d+(\.\d+)?", text := str(cells.source[row])) and float(text) > _FIRST_UNIX_SECOND
        )
        return latest.replace(tzinfo=UTC) if latest and is_unix else latest, self.own
