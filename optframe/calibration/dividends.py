"""Reads a table of cash dividends, and gives each chain its own."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from optframe.books.symbols import as_names
from optframe.chains.carry import CashDividends
from optframe.chains.chain import Chain
from optframe.chains.roots import as_asset_name
from optframe.errors import DataError, shown
from optframe.spec.clock import Clock
from optframe.tables import Table

_DATES = ("ex date", "ex dividend date", "ex div date", "ex/eff date", "ex", "date", "time")
_AMOUNTS = ("amount", "cash amount", "dividend", "dividends", "dividend amount", "cash dividend", "cash")


def add_dividends(table: Table, chains: Sequence[Chain]) -> None:
    """Sets each chain's cash dividends from the table, which may hold other names and past dates too."""
    days, amounts = _read(table)
    if column := table.symbol_column():
        cells = as_names(table.frame[column].cast(pl.String))
        for row in cells.is_null().arg_true():
            raise DataError(f"{table.name}, row {row + 1}: {column} is empty. Name the underlying")
        names = np.array([as_asset_name(cell) for cell in cells])
    elif len(chains) == 1:
        names = np.full(len(days), chains[0].name.upper())
    else:
        raise DataError(f"{table.name} does not say whose each dividend is. Add a column underlying")
    listed = [chain for chain in chains if chain.name.upper() in names]
    if not listed:
        wanted, found = (", ".join(each[:8]) for each in ([c.name for c in chains], sorted(set(names))))
        raise DataError(
            f"{table.name} has no dividends of {wanted}, but of: {found or 'none'}. Check the names"
        )
    for chain in chains:
        if rows := np.flatnonzero(names == chain.name.upper()).tolist():
            _add(chain, table.name, sorted((days[row], amounts[row]) for row in rows))
        else:
            chain.notes.append(f"no cash dividends in {table.name}")
    if others := sorted(set(names) - {chain.name.upper() for chain in chains}):
        more = f" and {len(others) - 8:,} more" * (len(others) > 8)
        chains[-1].notes.append(f"the dividends of {', '.join(others[:8])}{more} are passed over")


def _read(table: Table) -> tuple[list[date], list[float]]:
    """Gives the ex-date and the amount of every row, and refuses the table if any row is faulty."""
    when, how_much = table.find(*_DATES), table.find(*_AMOUNTS)
    if when is None or how_much is None:
        raise DataError(
            f"{table.name} has no column for the {'amount' if when else 'ex-date'}. Name its columns "
            "underlying, ex_date and amount"
        )
    dates, amounts, faults = table.dates(when), table.numbers(how_much), dict(table.faults)
    for cells in (dates, amounts):
        faults = {
            row: cells.reason(row) for row in np.flatnonzero(cells.failed | cells.empty).tolist()
        } | faults
    for row, cell in enumerate(amounts.source):
        if amounts.values[row] < 0 or "%" in str(cell):
            faults.setdefault(row, f"{how_much} is {shown(cell)}, which is no amount of cash")
    for row in sorted(faults):
        raise DataError(f"{table.name}, row {row + 1}: {faults[row]}. Correct or remove the row")
    return dates.values.astype("datetime64[D]").tolist(), amounts.values.tolist()


def _add(chain: Chain, source: str, listed: list[tuple[date, float]]) -> None:
    """Gives the chain the dividends still to come. One that goes ex today is already out of the spot."""
    if chain.valuation_date is None:
        raise DataError(f"{chain.source} has no date from which to count ex-dates. Give --valuation-date")
    clock = Clock(chain.valuation_date, "ACT/365F")
    due = [(day, amount) for day, amount in listed if clock.years(day) > 0 and amount > 0]
    if not due:
        chain.warnings.append(f"{source} has no dividend that is still to come. Add those that you expect")
        return
    if len(set(due)) < len(due):
        raise DataError(f"{source} lists a dividend of {chain.name} twice. Remove one, or add them up")
    days, amounts = zip(*due, strict=True)
    if sum(amounts) >= (chain.spot or np.median(chain["strike"][chain.usable])):
        raise DataError(
            f"{source}: the dividends of {chain.name} add up to {sum(amounts):g}, which is more than its "
            "price. Give them for one share, in the currency of the strikes"
        )
    chain.dividends = CashDividends(days, np.array([clock.years(day) for day in days]), np.array(amounts))
    chain.notes.append(f"{len(due)} × a cash dividend up to {days[-1]}, from {source}")
