"""Dates from text, in the usual spellings. `parse_date` gives the local clock, and `utc_offset` its zone."""

import functools
import re
import unicodedata
import zoneinfo
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from optframe.errors import DataError, shown
from optframe.tables.options import DateOrder

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januari februari maret april mei juni juli agustus september oktober november desember",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "jan feb mrz apr maj jun jul augusti sep okt nov dec",
    "jan feb mrt apr mei jun jul aug sep okt nov dec",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada grudnia",
)
_MONTHS = {
    name[:length]: month
    for names in _MONTH_NAMES
    for month, name in enumerate(names.split(), 1)
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"  # June or July
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? |,? at )(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\b\.?)? ?"
    r"\(?(?P<zone>[a-z]+/[a-z_/-]+|[a-z]{1,8}(?: [a-z]+)?(?= time)|[a-z]{1,8})?(?: time)?\)? ?"
    r"(?:(?P<hours>[+-]\d\d?)(?::?(?P<minutes>[0-5]\d))?)?(?: utc|\[(?P<region>[\w/+-]+)\])?$"
)
# Only the abbreviations that have one meaning in markets: CST and IST have several.
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "hkt": 8,
    "sgt": 8,
    "jst": 9,
    "est": -5,
    "edt": -4,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
# Names that hold all year, summer time or not.
_REGIONS = {
    **dict.fromkeys(("et", "eastern"), "America/New_York"),
    **dict.fromkeys(("ct", "central"), "America/Chicago"),
    **dict.fromkeys(("mt", "mountain"), "America/Denver"),
    **dict.fromkeys(("pt", "pacific"), "America/Los_Angeles"),
}
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})(?:[-/.月] ?(\d{1,2})日?)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_QUARTER = re.compile(r"(\d{4})[- :]?q([1-4])|q([1-4])[- /]?(\d{4})")
_SPREADSHEET_EPOCH, _UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1)


def parse_date(text: str, order: DateOrder | None) -> datetime | None:
    """The moment that `text` spells, or None. Without an `order`, 01/02/2024 spells none."""
    day, clock = _split(text)
    try:
        date = _calendar_day(day, order)
        if date is None or clock is None:
            return date
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
        return date.replace(hour=hour, minute=int(clock[2]), second=int(clock[3] or 0))
    except (ValueError, OverflowError):
        return None


def utc_offset(text: str, local: datetime, local_zones: Mapping[str, float] = {}) -> timedelta | None:
    """The offset that a date-time states, as +02:00, Z or EDT do; None if it states none.

    `local` is what `parse_date` made of the text. `local_zones` gives the hours of abbreviations that have
    one meaning where the text is from. A zone that is still unknown is refused.
    """
    clock = _split(text)[1]
    if clock is None:
        return None
    if clock["hours"] and abs(int(clock["hours"])) < 24:
        sign = -1 if clock["hours"].startswith("-") else 1
        return timedelta(hours=int(clock["hours"]), minutes=sign * int(clock["minutes"] or 0))
    if (zone := clock["zone"] or clock["region"]) is None:
        return None
    if (hours := local_zones.get(zone, _ZONE_HOURS.get(zone))) is not None:
        return timedelta(hours=hours)
    if region := _REGIONS.get(zone) or ("/" in zone and _regions_by_lower_case().get(zone)):
        return zoneinfo.ZoneInfo(region).utcoffset(local)
    raise DataError(
        f"the time zone {zone.upper()} of {shown(text)} is unknown, or has several meanings. "
        "Write its offset, as in 13:00-06:00, or a name such as America/Chicago"
    )


@functools.cache
def _regions_by_lower_case() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


def date_order(texts: Iterable[str]) -> DateOrder | None:
    """Whether day or month comes first, by the vote of cells such as 31/01/2024; None if they do not tell."""
    found = [match for text in texts if (match := _YEAR_LAST.fullmatch(_split(text)[0]))]
    lead = sum((int(match[1]) > 12) - (int(match[3]) > 12) for match in found)
    if lead:
        return "day-first" if lead > 0 else "month-first"
    # No country writes the month first between dots.
    return "day-first" if found and all(match[2] == "." for match in found) else None


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    """The date part of `text`, in lower case and without a weekday, and the match of any time of day."""
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text[:80]).strip().lower())
    clock = _CLOCK.search(text)
    return (text[: clock.start()].strip() if clock else text), clock


def _calendar_day(text: str, order: DateOrder | None) -> datetime | None:
    """The date in a text that has no time of day, or None. A month or a quarter gives its first day."""
    if match := _YEAR_FIRST.fullmatch(text):
        return datetime(int(match[1]), int(match[2]), int(match[3] or 1))
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        if order is None and first != second:
            return None
        day, month = (first, second) if order == "day-first" else (second, first)
        return datetime(_year(match[4]), month, day)
    if match := _QUARTER.fullmatch(text):
        return datetime(int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    if re.fullmatch(r"\d+(?:[.,]\d+)?", text):
        return _from_number(float(text.replace(",", ".")))
    return _with_month_name(text)


def _from_number(number: float) -> datetime | None:
    """The moment that a bare number stands for, or None.

    It may be a spreadsheet's serial day, a date such as 20240131, or Unix seconds, milliseconds or
    microseconds. Their ranges do not overlap.
    """
    if 10_000 <= number < 110_000:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
    if 18_000_000 < number < 23_000_000 and number.is_integer():
        return datetime.strptime(str(int(number)), "%Y%m%d")
    for seconds in (number, number / 1e3, number / 1e6):
        if 3e8 < seconds < 5e9:
            return _UNIX_EPOCH + timedelta(seconds=seconds)
    return None


def _with_month_name(text: str) -> datetime | None:
    """The date in a text such as "31st jan 2024", "2024 janvier 31" or "jan 2024", or None."""
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b| de(?= )", "", text))
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    digits = [part for part in parts if part.isdecimal()]
    if len(months) != 1 or len(digits) != len(parts) - 1:
        return None
    if len(digits) == 1 and len(digits[0]) == 4:
        return datetime(int(digits[0]), months[0], 1)
    if len(digits) != 2:
        return None
    day, year = reversed(digits) if len(digits[0]) == 4 else digits
    return datetime(_year(year), months[0], int(day)) if len(year) in (2, 4) else None


def _year(digits: str) -> int:
    """The year that four or two digits spell. Two stand for 1950 to 2049."""
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 50 else 2000)
