"""Tells from a chain's roots what its options are on, where they are listed, and how they settle."""

import re
from pathlib import PurePath

import polars as pl

from optframe.books import venues
from optframe.books.symbols import as_names, read_symbols, venue_of
from optframe.books.venues import NSE, US, Venue
from optframe.chains.captions import Captions, series_in
from optframe.chains.fields import Fields
from optframe.errors import DataError, shown
from optframe.tables import column_key

UNNAMED = "asset"
_NAME_OF_NSE = re.compile(r"option-chain-[A-Z]+-(.+?)-\d\d?-[A-Za-z]{3}-\d{4}")


def as_asset_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "_", text).strip("_")


def underlyings(fields: Fields, contracts: pl.DataFrame) -> pl.Series:
    """Names each contract's underlying, from a column or else its root. It is null if neither says."""
    labels = _labels(fields, contracts)
    stated = labels if labels.count() else contracts["root"]
    present = set(stated.drop_nulls())
    plain = {
        root: root[:-1] if venues.is_adjusted(root) and root[:-1] in present else root for root in present
    }
    return stated.replace({root: venues.underlying_of(name) for root, name in plain.items()})


def identified(
    fields: Fields, captions: Captions, contracts: pl.DataFrame, warnings: list[str]
) -> tuple[str, Venue | None, pl.DataFrame]:
    """Gives the underlying's name as an asset's, the venue, and the contracts with two more columns.

    `adjusted` marks the contracts that deliver something else, and `at_the_open` those that settle at the
    open.
    """
    labels = _labels(fields, contracts)
    roots = set(contracts["root"].drop_nulls())
    known = set(labels.drop_nulls()) or {name.lstrip("^$.") for name in captions.names()}
    venue = _venue(fields, captions, contracts, roots or known)
    adjusted = {
        root for root in roots if venues.is_adjusted(root) and (venue is US or root[:-1] in (known or roots))
    }
    names = {venues.underlying_of(root) for root in (roots - adjusted) or roots or known}
    if venue is None and labels.count() and roots != adjusted:
        names = known  # an exchange that we do not know may list one underlying under any roots
    if len(names) > 1:
        listing = ", ".join(map(shown, sorted(names)[:8]))
        raise DataError(
            f"{fields.table.name} has options on several underlyings: {listing}. Give each a file"
        )
    of_nse = _NAME_OF_NSE.match(PurePath(fields.table.name).name)
    name = names.pop() if names else of_nse[1] if of_nse else UNNAMED
    if name in adjusted:
        adjusted.clear()
        warnings.append(
            f"{name} is an adjusted contract, so the market is of what it delivers, and not of {name[:-1]}"
        )
    series = captions.headings(fields.table.frame.height, series_in).gather(contracts["row"])
    is_odd = ~series.str.contains(r"^100(?: +\(?[A-Za-z]+\)?)*$")  # as "100/10 (XYZ 100; US$ 12)" is
    contracts = contracts.with_columns(
        adjusted=pl.col("root").is_in(adjusted).fill_null(is_odd).fill_null(False)
    )
    at_the_open = pl.repeat(False, contracts.height, eager=True)
    if venue is US:
        stated = contracts["root"].fill_null(labels.replace(name, None))
        at_the_open = _at_the_open(
            fields, contracts.with_columns(stated=stated, series=series), name, warnings
        )
    return (
        as_asset_name(name) or UNNAMED,
        venue,
        contracts.with_columns(at_the_open=at_the_open),
    )


def with_symbols(contracts: pl.DataFrame) -> pl.DataFrame:
    """Spells the OCC's symbol of each US contract that has only a root, for a book to tell them apart."""
    thousandths = (1000 * pl.col("strike")).round().cast(pl.Int64, strict=False).cast(pl.String).str.zfill(8)
    side = pl.col("type").str.head(1).str.to_uppercase()
    spelt = pl.concat_str("root", pl.col("expiry").dt.strftime("%y%m%d"), side, thousandths)
    return contracts.with_columns(pl.col("symbol").fill_null(spelt))


def _labels(fields: Fields, contracts: pl.DataFrame) -> pl.Series:
    """Gives each contract's underlying as a column states it, or null. Rows with no strike are null."""
    table = fields.table
    for column in (fields.find("underlying"), table.find("symbol", "ticker")):
        if column and table.frame[column].dtype == pl.String:
            cells = as_names(table.frame[column])
            cells = cells.gather(contracts["row"]).set(contracts["strike"].is_null(), None)
            labels = cells.drop_nulls().unique()
            # A name for each row is a contract's, in a spelling that we do not know; a number is a price.
            if 0 < 2 * len(labels) <= max(table.frame.height, 2) and labels.str.contains("[A-Z]").all():
                return cells
    return pl.repeat(None, contracts.height, dtype=pl.String, eager=True)


def _venue(fields: Fields, captions: Captions, contracts: pl.DataFrame, names: set[str]) -> Venue | None:
    """Infers the venue from a contract's symbol, the underlying's name, or the layout of the file."""
    symbols = contracts["symbol"].filter(read_symbols(contracts["symbol"])["root"].is_not_null())
    if venue := venue_of(min(names, default=""), symbols[0] if len(symbols) else None):
        return venue
    columns = {column_key(column) for column in fields.table.frame.columns}
    if {"ltp", "oi"} <= columns and contracts["row"].is_duplicated().any():
        return NSE
    # The second is the layout of Cboe's DataShop.
    return US if captions.is_of_a_us_broker or {"underlyingsymbol", "root"} <= columns else None


def _at_the_open(fields: Fields, contracts: pl.DataFrame, name: str, warnings: list[str]) -> pl.Series:
    """Marks contracts that settle at the open: by root, else by a column or heading, else by `name`."""
    roots = contracts["stated"]
    found = roots.is_in(list(filter(venues.settles_at_the_open, roots.drop_nulls().unique())))
    if column := fields.find("am_settlement"):
        words = fields.table.words(column).gather(contracts["row"])
        found = found.fill_null(words.is_in(["1", "true", "yes", "y", "am"]))
    if not venues.names_two_contracts(name):
        return found.fill_null(venues.settles_at_the_open(name))
    # thinkorswim marks every series but the monthly one, as in "100 (Weeklys)".
    found = found.fill_null(~contracts["series"].str.contains(r"\(|PM"))
    days = contracts["expiry"].filter(found.is_null()).dt.date().drop_nulls().unique()
    if any(map(venues.is_monthly_expiry, days)):
        warnings.append(venues.which_root(name))
    return found.fill_null(False)
