"""A market's one rate curve, where it is given: in a market file, or as the US Treasury's par yields."""

import os
import re
from dataclasses import dataclass, field
from datetime import date, datetime

import numpy as np

from optframe.books.venues import NSE
from optframe.chains.carry import Floats, ZeroRates
from optframe.chains.chain import Chain
from optframe.errors import DataError, shown
from optframe.spec.clock import Clock
from optframe.spec.loading import load_market
from optframe.spec.market import Market
from optframe.spec.rates import FlatRate, RateCurve
from optframe.tables import ReadOptions, Source, Table, read_table
from optframe.tables.dates import date_order

_MATURITY = re.compile(r"(?i)\s*(\d+(?:[.,]\d+)?)\s*(mo|month|yr|year)s?\s*")
_OLDEST = np.timedelta64(7, "D")
_LOWEST, _HIGHEST = -2.0, 25.0  # percent
_FRACTIONS = 0.25  # in percent, the Treasury's longest yields have never been so low


@dataclass(frozen=True)
class GivenRates:
    curve: ZeroRates
    note: str
    warnings: list[str] = field(default_factory=list)
    currency: str | None = None


def read_rates(source: Source | Market, chain: Chain, options: ReadOptions) -> GivenRates:
    """Reads the curve for the chain's day from a market, a market file or the Treasury's par yields."""
    today = _day(chain.valuation_date)
    if isinstance(source, Market):
        return _of_a_market(source, "the market given as rates", today)
    if isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".toml"):
        return _of_a_market(load_market(source), os.fspath(source), today)
    table = read_table(source, **options)
    if chain.venue is NSE:
        raise DataError(
            f"{table.name}: the Treasury's yields are not the rupee's. Give a market file instead"
        )
    return _of_the_treasury(table, today)


def _day(moment: date | None) -> date | None:
    return moment.date() if isinstance(moment, datetime) else moment


def _of_a_market(market: Market, name: str, today: date | None) -> GivenRates:
    """Takes a market's flat rate or zero curve, with a warning if the market is of another day."""
    rates, start = market.rates, market.as_of or market.valuation_date
    if not isinstance(rates, FlatRate | RateCurve):
        has = f'"{rates.kind}" rates' if rates else "no rates"
        raise DataError(f'{name} has {has}. Give it [rates] of kind "flat" or "curve"')
    if market.day_count not in (None, "ACT/365F"):
        raise DataError(
            f"{name} counts {market.day_count}, and a calibrated market ACT/365F. Restate its rates"
        )
    if isinstance(rates, FlatRate):
        curve = ZeroRates.flat(rates.rate)
    else:
        times = np.array([Clock(start or today, "ACT/365F").years(time) for time in rates.times])
        if len(times) != len(rates.zero_rates) or (np.diff(times, prepend=0.0) <= 0).any():
            raise DataError(f"{name}: rates.times must be after today and increasing, one for each zero rate")
        curve = ZeroRates(times, np.array(rates.zero_rates))
    stale = start and today and _day(start) != today
    warnings = [f"the rates of {name} are of {_day(start)}, and the quotes of {today}"] if stale else []
    return GivenRates(curve, f"rates from {name}", warnings, market.currency)


def _of_the_treasury(table: Table, today: date | None) -> GivenRates:
    """Bootstraps zero rates from the day's row of the US Treasury's table of par yields."""
    matches = {column: match for column in table.frame.columns if (match := _MATURITY.fullmatch(column))}
    if not matches or not (column := table.find("date")):
        raise DataError(
            f"{table.name} is not the US Treasury's table of par yields, whose columns are Date, 1 Mo, 2 Mo "
            "and so on. Give that, or a market file whose name ends in .toml"
        )
    row, day = _row_of(table, column, today)
    quoted = {}
    for name, match in matches.items():
        cells, place = table.numbers(name), f"{table.name}, row {row + 1}"
        if cells.failed[row] and table.words(name)[row] not in ("n/a", "na"):
            raise DataError(f"{place}: {cells.reason(row)}. Correct it, or empty it")
        if np.isfinite(value := cells.values[row] * (100 if "%" in str(cells.source[row]) else 1)):
            if not _LOWEST < value < _HIGHEST:
                raise DataError(
                    f"{place}: {shown(name)} is {value:g}, which is no yield in percent. Correct it"
                )
            quoted[float(match[1].replace(",", ".")) / (12 if match[2][0] in "mM" else 1)] = value
    if not quoted or (max(quoted) >= 10 and max(quoted.values()) < _FRACTIONS):
        raise DataError(f"{table.name} has no yields in percent for {day}. Use the file as it was downloaded")
    maturities, percent = np.array(sorted(quoted.items())).T
    warnings = [f"{table.name} has no yields for {today}, so those of {day} are used"] * (
        day != (today or day)
    )
    note = f"rates from the Treasury's par yields of {day}, in {table.name}"
    return GivenRates(bootstrapped(maturities, percent / 100), note, warnings)


def _row_of(table: Table, column: str, today: date | None) -> tuple[int, date]:
    """Gives the index and date of today's row, or else of the last row in the week before."""
    if not table.conventions.options.get("date_order"):  # the Treasury's own order, unless the dates deny it
        texts = table.frame[column].cast(str).drop_nulls()
        table.conventions.orders[column] = date_order(texts) or "month-first"
    cells = table.dates(column)
    for row, fault in (
        {row: cells.reason(row) for row in np.flatnonzero(cells.failed).tolist()} | dict(table.faults)
    ).items():
        raise DataError(f"{table.name}, row {row + 1}: {fault}. Correct or remove the row")
    days = cells.values.astype("datetime64[D]")
    if today is None and len(days) != 1:
        raise DataError(
            f"the chain has no date by which to choose a row of {table.name}. Give --valuation-date"
        )
    ages = (days[0] if today is None else np.datetime64(today)) - days
    if not len(near := np.flatnonzero((ages >= np.timedelta64(0, "D")) & (ages <= _OLDEST))):
        raise DataError(f"{table.name} has no yields for {today} or the week before. Download that year's")
    row = int(near[ages[near].argmin()])
    return row, days[row].item()


def bootstrapped(maturities: Floats, par_yields: Floats) -> ZeroRates:
    """Bootstraps continuously compounded zero rates from par yields y, which are fractions a year.

    A bill, under six months, pays simple interest: its discount factor is D = 1 / (1 + y·T). A bond matures
    at each half year, pays y/2 every half year and is worth par, so D = (1 − A·y/2) / (1 + y/2), where A sums
    the earlier bonds' D. Par yields are taken to be linear between the maturities.
    """
    bills = maturities < 0.5
    times, discounts = list(maturities[bills]), list(1 / (1 + par_yields[bills] * maturities[bills]))
    annuity = 0.0
    for time in np.arange(1, int(2 * maturities[-1]) + 1) / 2:
        coupon = np.interp(time, maturities, par_yields) / 2
        times.append(time)
        discounts.append((1 - coupon * annuity) / (1 + coupon))
        annuity += discounts[-1]
    return ZeroRates(np.array(times), (-np.log(discounts) / times).round(8))
