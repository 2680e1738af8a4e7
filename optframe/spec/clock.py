"""Turns dates and tenors into years. The computer's clock is never read."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from optframe.errors import SpecError
from optframe.spec.calendars import calendar_of
from optframe.spec.times import MAX_YEARS, Tenor, at_time_of_day, is_bare_date

DAYS_A_YEAR = {"ACT/365F": 365, "ACT/360": 360, "BUS/252": 252}
_DAY = timedelta(days=1)
_LAST_DAYS = timedelta(days=5)
_GIVE_THE_TIME = (
    "A bare date is the start of its day. Give the time, as in {day}T16:00:00, or set "
    'expiry_time = "16:00" for every bare date of the contract'
)


@dataclass(frozen=True)
class Clock:
    """A valuation date, a day count, and the time of day that a contract's bare dates take."""

    today: date | None
    day_count: str
    holidays: tuple[date, ...] = ()
    expiry_time: str | None = None
    calendar: str | tuple[str, ...] | None = None
    """Whose business days BUS/252 counts, less `holidays`. With None, the weekdays."""

    def at_expiry(self, expiry: float | date | Tenor) -> float | date | Tenor:
        """The expiry or another of a contract's times, with `expiry_time` added if it is a bare date."""
        if self.expiry_time is not None and isinstance(expiry, date) and is_bare_date(expiry):
            return at_time_of_day(expiry, self.expiry_time)
        return expiry

    def contract_years(self, when: float | date | Tenor) -> float:
        """As `years`, for one of a contract's times, which takes `expiry_time` if it is a bare date."""
        return self.years(self.at_expiry(when))

    def years_to_expiry(self, expiry: float | date | Tenor) -> float:
        """As `years`, but an expiry that is already past is refused with its cause."""
        moment = self.at_expiry(expiry)
        years = self.years(moment)
        if years < 0 and isinstance(moment, date) and self.today is not None:
            cause = f"{moment.isoformat()} is before valuation_date, {self.today.isoformat()}"
            if is_bare_date(moment) and moment == _as_datetime(self.today).date():
                raise SpecError(f"{cause}. {_GIVE_THE_TIME.format(day=moment)}")
            raise SpecError(f"{cause}, so the contract has expired. Check both")
        return years

    def expiry_caution(self, expiry: float | date | Tenor) -> str | None:
        """A warning if a bare date is within five days of a valuation date that has a time, or else None.

        So near one of its dates, a contract's price depends much on the hours that a bare date leaves out.
        """
        if not isinstance(self.today, datetime) or not isinstance(expiry, date) or self.expiry_time:
            return None
        if not is_bare_date(expiry) or not timedelta() <= expiry - self.today.date() <= _LAST_DAYS:
            return None
        effect = (
            "is today, and taken as past"
            if self.years(expiry) < 0
            else "is close, and its own day is not counted"
        )
        return f"{expiry} {effect}. {_GIVE_THE_TIME.format(day=expiry)}"

    def years(self, when: float | date | Tenor) -> float:
        """Years from the valuation date, negative for the past."""
        if isinstance(when, Tenor):
            return self._tenor_years(when)
        if not isinstance(when, date):
            return float(when)
        if self.today is None:
            raise SpecError("a date needs a top-level valuation_date, such as valuation_date = 2026-01-02")
        if type(when) is date and type(self.today) is date and self.day_count != "BUS/252":
            return (when - self.today).days / DAYS_A_YEAR[self.day_count]  # as below, but quicker
        start, end = _aligned(self.today, when)
        days = self._business_days(start, end) if self.day_count == "BUS/252" else (end - start) / _DAY
        years = days / DAYS_A_YEAR[self.day_count]
        # A past weekend is zero business days away, but still past.
        return min(years, -1e-12) if end < start else years

    def _tenor_years(self, tenor: Tenor) -> float:
        """A tenor in years. Months and years follow the calendar if there is a valuation date."""
        if tenor.unit in "dw":
            days = 1 if tenor.unit == "d" else 5 if self.day_count == "BUS/252" else 7
            return tenor.length * days / DAYS_A_YEAR[self.day_count]
        months = tenor.length * (12 if tenor.unit == "y" else 1)
        if self.today is None or months > 12 * MAX_YEARS:
            return months / 12
        if not months.is_integer():
            raise SpecError(
                f"{tenor!r} is no whole number of months from valuation_date; give a date or years"
            )
        try:
            return self.years(months_after(self.today, int(months)))
        except OverflowError:
            raise SpecError(f"{tenor!r} ends after the year {date.max.year}; check valuation_date") from None

    def _business_days(self, start: datetime, end: datetime) -> float:
        """The business days from `start` to `end`, with parts of days. Negative if `end` is earlier."""
        if end < start:
            return -self._business_days(end, start)
        calendar = calendar_of(self.calendar, self.holidays)

        def share_of_day(moment: datetime) -> float:
            midnight = datetime.combine(moment.date(), time(), moment.tzinfo)
            return (moment - midnight) / _DAY if calendar.is_open(moment) else 0.0

        return calendar.count(start, end) + share_of_day(end) - share_of_day(start)


def months_after(day: date, months: int) -> date:
    """The same day of the month, or the last day of a month that is too short."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    if year > date.max.year:
        raise OverflowError(year)
    return day.replace(year=year, month=month + 1, day=min(day.day, monthrange(year, month + 1)[1]))


def _as_datetime(day: date) -> datetime:
    return day if isinstance(day, datetime) else datetime.combine(day, time())


def _aligned(today: date, when: date) -> tuple[datetime, datetime]:
    """The two dates as date-times in one zone. A bare date is the start of its day, in the other's zone."""
    start, end = _as_datetime(today), _as_datetime(when)
    if not isinstance(today, datetime):
        start = start.replace(tzinfo=end.tzinfo)
    if not isinstance(when, datetime):
        end = end.replace(tzinfo=start.tzinfo)
    if (start.tzinfo is None) != (end.tzinfo is None):
        raise SpecError("this and valuation_date must both have a UTC offset, or neither")
    try:
        return start, end.astimezone(start.tzinfo) if start.tzinfo else end
    except OverflowError:
        raise SpecError("this date-time is out of range; check its year") from None
