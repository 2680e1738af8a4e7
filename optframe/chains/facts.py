"""Finds a chain's spot, valuation date and style of exercise, and says where each came from."""

import math
import re
from datetime import date, datetime, time, timedelta, timezone
from numbers import Real

import numpy as np

from optframe.chains.chain import Exercise, Given, Mask
from optframe.chains.fields import Fields
from optframe.chains.venues import US, Venue, usual_exercise
from optframe.errors import DataError, shown
from optframe.tables import Table, read_table
from optframe.tables.dates import date_order, parse_date, utc_offset

_SPOT_LABEL = re.compile(r"(?i)(?:last|spot|underlying(?: value| price| index)?)\s*(?::\s*(.*))?")
_DATE_LABEL = re.compile(r"(?i)(?:date|as of|as on|last updated(?: at)?)\s*(?::\s*(.*))?")
_STYLES: dict[str, Exercise] = {
    "european": "european",
    "e": "european",
    "american": "american",
    "a": "american",
}


def check_given(given: Given) -> None:
    numbers = {name: given.get(name) for name in ("spot", "rate", "dividend_yield")}
    for name, value in numbers.items():
        low, high = (0, math.inf) if name == "spot" else (-1, 1)
        if value is not None and (
            isinstance(value, bool) or not (isinstance(value, Real) and low < float(value) < high)
        ):
            rule = "a positive number" if name == "spot" else "a fraction a year, such as 0.05 for 5%"
            raise DataError(f"{name} is {shown(value)}. It must be {rule}")
    if given.get("exercise") not in (None, "european", "american"):
        raise DataError(f"exercise is {shown(given['exercise'])}. It must be european or american")


def find_spot(fields: Fields, rows: Mask, given: Given, notes: list[str]) -> float | None:
    """`rows` are those of the table that are of the valuation date."""
    table = fields.table
    if (spot := given.get("spot")) is not None:
        return float(spot)
    if column := fields.find("spot"):
        values = table.numbers(column).values[rows]
        if len(values := values[values > 0]):
            spot, varies = float(np.median(values)), np.ptp(values) > 0
            notes.append(f"spot {spot:.7g}, from {'the median of ' * int(varies)}column {shown(column)}")
            return spot
    for text in _labelled(table, _SPOT_LABEL) or _unlabelled(table)[:1]:
        mark = "comma" if re.search(r"\.\d{3},|^\d+,(\d\d?|\d{4,})$", text) else "point"
        if (spot := float(read_table({"spot": [text]}, decimal=mark).numbers("spot").values[0])) > 0:  # type: ignore[arg-type]
            notes.append(f"spot {spot:.7g}, from the title")
            return spot
    return None


def find_rate(fields: Fields, name: str, rows: Mask) -> float | None:
    """A column's rate or yield, for a chain in which parity cannot give one."""
    if column := fields.find(name):
        values = fields.table.numbers(column, rate=True).values[rows]
        if len(values := values[np.abs(values) < 0.25]):
            return float(np.median(values))
    return None


def find_exercise(
    fields: Fields, venue: Venue | None, underlying: str, given: Given, notes: list[str], warnings: list[str]
) -> Exercise:
    table = fields.table
    if exercise := given.get("exercise"):
        return exercise
    if column := fields.find("exercise"):
        styles = {_STYLES.get(word) for word in table.words(column).drop_nulls().unique()}
        if len(styles) != 1 or not (style := styles.pop()):
            raise DataError(
                f"{table.name}: column {shown(column)} is not european throughout, nor american. Split the "
                "file, or say which with --exercise (exercise= in Python)"
            )
        notes.append(f"{style} exercise, from column {shown(column)}")
        return style
    if venue is None:
        warnings.append(
            "the chain does not give its exercise, which is taken as european. If not, use --exercise"
        )
        return "european"
    title = next((row[0] for row in table.conventions.header.title if any(row)), "")
    exercise = usual_exercise(venue, underlying, title)
    notes.append(f"{exercise} exercise, as is usual for options on {underlying}; --exercise changes it")
    return exercise


def find_date(
    fields: Fields, venue: Venue | None, exercise: Exercise, given: Given, notes: list[str]
) -> tuple[datetime, Mask]:
    """The time of the quotes on the venue's clock, and which rows of the table are of that day."""
    table, stated = fields.table, given.get("valuation_date")
    rows = np.ones(table.frame.height, dtype=bool)
    found = None if stated is None else _given_moment(stated)
    where = "as given"
    if column := fields.find("valuation_date"):
        latest, rows = _from_column(table, column, found)
        if found is None and latest:
            found, where = latest, f"from the latest of column {shown(column)}"
    for text in _labelled(table, _DATE_LABEL) or _unlabelled(table)[1:]:
        if found is None and (moment := _moment(text.replace(" @ ", " "), table)):
            found, where = moment, "from the title"
    if found is None:
        raise DataError(
            f"{table.name} does not say when it was quoted. Give --valuation-date 2026-01-30, or a time too, "
            "as 2026-01-30T14:30 (valuation_date= in Python)"
        )
    bare = found.time() == time() and not found.utcoffset() and not (stated and found.tzinfo)
    if venue is None:
        moment = found.replace(tzinfo=None)
    else:
        moment = datetime.combine(found.date(), venue.closes) if bare else venue.on_its_clock(found)
        moment = moment if stated else (moment + timedelta(seconds=30)).replace(second=0, microsecond=0)
        # US index options trade through the night.
        traded = venue.last_traded(moment, overnight=venue is US and exercise == "european")
        if stated is None and traded != moment:
            moment, where = traded, f"the last close before {moment:%a %Y-%m-%d %H:%M} {where}"
        elif bare:
            where += ", at the time of day that options expire"
    shown_moment = f"{moment:%Y-%m-%d}" if bare and not venue else f"{moment:%Y-%m-%d %H:%M}"
    notes.append(f"valuation date {shown_moment}{f' {venue.zone}' if venue else ''}, {where}")
    return moment, rows


def _from_column(table: Table, column: str, wanted: datetime | None) -> tuple[datetime | None, Mask]:
    """Last trades may be of any day, but quotes of several days are several chains."""
    cells = table.dates(column)
    dated, days = ~np.isnat(cells.values), cells.values.astype("datetime64[D]")
    everything = np.ones(len(days), dtype=bool)
    if not dated.any():
        return None, everything
    latest = table.moment(cells, int(np.flatnonzero(dated)[cells.values[dated].argmax()]))
    if "last" in column.lower() or np.ptp(cells.values[dated]) < np.timedelta64(12, "h"):
        return latest, everything
    if wanted is None or not (days == np.datetime64(wanted.date())).any():
        raise DataError(
            f"{table.name}: column {shown(column)} has quotes of several days, from {days[dated].min()} to "
            f"{days[dated].max()}. Choose one of them with --valuation-date (valuation_date= in Python)"
        )
    return latest, days == np.datetime64(wanted.date())


def _given_moment(stated: date | str) -> datetime:
    if (moment := _moment(str(stated), None)) is None:
        raise DataError(f"valuation_date is {shown(stated)}. Write it as 2026-01-30 or 2026-01-30T14:30")
    return moment


def _moment(text: str, table: Table | None) -> datetime | None:
    order = table.conventions.options.get("date_order") if table else None
    moment, offset = parse_date(text, order or date_order([text])), utc_offset(text)
    return moment.replace(tzinfo=timezone(offset)) if moment and offset is not None else moment


def _labelled(table: Table, label: re.Pattern[str]) -> list[str]:
    """The values in the title that have that label, as `Last: 4505.1` or in the cell after `Last`."""
    found = []
    for row in table.conventions.header.title:
        for cell, after in zip(row, [*row[1:], ""], strict=False):
            if match := label.fullmatch(cell):
                found.append(match[1] or after)
    return found


def _unlabelled(table: Table) -> list[str]:
    """The spot and the date of Cboe's older title, which is `SPX (S&P 500 INDEX),2750.79` over the date."""
    rows = [row for row in table.conventions.header.title if any(row)]
    return [rows[0][1], rows[1][0]] if len(rows) == 2 and len(rows[0]) > 1 and "(" in rows[0][0] else []
