"""The customs of the exchanges whose chains are read: their hours, clocks and styles of exercise."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from optframe.chains.chain import Exercise

# Cash-settled US index options. Those in the first set settle at the open of their last day.
SETTLED_AT_THE_OPEN = frozenset({"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"})
_EUROPEAN_ROOTS = SETTLED_AT_THE_OPEN | {
    "SPXW",
    "SPXPM",
    "XSP",
    "NDXP",
    "XND",
    "RUTW",
    "MRUT",
    "XEO",
    "NANOS",
}
_UNDERLYING_OF = {"SPXW": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Venue:
    zone: str
    closes: time
    """Also the time of day at which options expire."""
    opens: time | None = None
    """None if it trades round the clock, weekends included."""

    def on_its_clock(self, moment: datetime) -> datetime:
        """Without an offset. A moment that has none is taken to be on this clock already."""
        zone: tzinfo = UTC if self.zone == "UTC" else ZoneInfo(self.zone)
        return moment.astimezone(zone).replace(tzinfo=None) if moment.tzinfo else moment

    def last_traded(self, moment: datetime, *, overnight: bool) -> datetime:
        """The moment, or the latest close before it if the market was shut. Holidays are not known."""
        if self.opens is None:
            return moment
        day, early = moment.date(), moment.time() < self.opens and not overnight
        if day.weekday() < 5 and not early:
            return min(moment, datetime.combine(day, self.closes))
        day -= _DAY
        while day.weekday() >= 5:
            day -= _DAY
        return datetime.combine(day, self.closes)


US = Venue("America/New_York", time(16), time(9, 30))
NSE = Venue("Asia/Kolkata", time(15, 30), time(9, 15))
DERIBIT = Venue("UTC", time(8))


def venue_of(symbol: str, columns: list[str], side_by_side: bool) -> Venue | None:
    """From the spelling of a contract's symbol, or from the columns."""
    if re.fullmatch(r"[A-Z_]+-\d\d?[A-Z]{3}\d\d-[\d.]+-[CP]", symbol.upper()):
        return DERIBIT
    if side_by_side and {"ltp", "oi"} <= {column.lower() for column in columns}:
        return NSE
    return US if re.search(r"\d{6}[CP]\d", symbol.upper()) else None


def underlying_of(root: str) -> str:
    """Weeklies have roots of their own, and a digit marks a contract adjusted for a split or a merger."""
    return _UNDERLYING_OF.get(root) or re.sub(r"\d$|/USD[CT]$", "", root)


def usual_exercise(venue: Venue, underlying: str, title: str) -> Exercise:
    is_index = underlying in _EUROPEAN_ROOTS or (
        underlying != "OEX" and bool(re.search(r"(?i)\bindex$", title))
    )
    return "american" if venue is US and not is_index else "european"
