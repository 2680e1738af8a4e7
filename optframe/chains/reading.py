"""From a table as it was downloaded to a `Chain`, with a reason for each quote that cannot be used."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, time
from pathlib import PurePath

import numpy as np
import polars as pl

from optframe.books.outcome import OK
from optframe.chains import facts
from optframe.chains.chain import Chain, Given
from optframe.chains.contracts import read_contracts
from optframe.chains.fields import Fields
from optframe.chains.venues import DERIBIT, SETTLED_AT_THE_OPEN, US, Venue, underlying_of, venue_of
from optframe.errors import DataError, shown
from optframe.tables import Table

_SECONDS_A_YEAR = 365 * 86_400
_DEAREST_IN_COIN = 1.5  # a call is worth less than the coin, and no coin is so cheap in dollars


def is_chain(table: Table, columns: Mapping[str, str] | None) -> bool:
    """Whether the table has bids and asks."""
    quotes = columns.items() if isinstance(columns, Mapping) else ()
    fields = Fields.of(table, {theirs: ours for theirs, ours in quotes if ours in ("bid", "ask")})
    return bool(fields.sides() or (fields.find("bid") and fields.find("ask")))


def read_chain(table: Table, given: Given, columns: Mapping[str, str] | None = None) -> Chain:
    facts.check_given(given)
    if table.frame.is_empty():
        raise DataError(f"{table.name} has column names but no quotes. Add them below the names")
    fields, notes, warnings = Fields.of(table, columns), list[str](), list[str]()
    contracts = read_contracts(fields, notes)
    symbol = contracts.filter(pl.col("root").is_not_null())["symbol"].first()
    venue = venue_of(str(symbol or ""), table.frame.columns, bool(fields.sides()))
    name = _underlying(fields, contracts)
    exercise = facts.find_exercise(fields, venue, name, given, notes, warnings)
    today, rows = None, np.ones(table.frame.height, dtype=bool)
    if contracts["expiry"].count():
        today, rows = facts.find_date(fields, venue, exercise, given, notes)
        seconds = (_expiry_moment(venue) - pl.lit(today)).dt.total_seconds()
        contracts = contracts.with_columns(years=seconds / _SECONDS_A_YEAR)
    elif given.get("valuation_date") or fields.find("valuation_date"):
        today, rows = facts.find_date(fields, venue, exercise, given, notes)
    chain = Chain(
        source=table.name,
        name=name,
        contracts=contracts.with_columns(pl.col("expiry").dt.date()),
        status=contracts["fault"].fill_null(OK).to_numpy().astype(object),
        exercise=exercise,
        spot=facts.find_spot(fields, rows, given, notes),
        valuation_date=today and _as_a_market_has_it(today, venue),
        expiry_time=_expiry_time(venue, contracts),
        rate=given.get("rate"),
        dividend_yield=given.get("dividend_yield"),
        notes=notes,
        warnings=warnings,
    )
    chain.leave_out(~rows[contracts["row"].to_numpy()], "quoted on another day")
    _screen(chain)
    if chain.rate is None and len(set(chain.sign[chain.usable])) == 1:
        _take_rates_from_columns(chain, fields, rows)
    if (
        venue is DERIBIT
        and np.max(chain["ask"][chain.usable & (chain.sign > 0)], initial=0) < _DEAREST_IN_COIN
    ):
        _from_coin(chain)
    return chain


def _underlying(fields: Fields, contracts: pl.DataFrame) -> str:
    """The one underlying's name, made fit to be an asset's."""
    table = fields.table
    names = {underlying_of(root) for root in contracts["root"].drop_nulls().unique()}
    for column in (fields.find("underlying"), table.find("symbol", "ticker")):
        if not names and column and table.frame[column].dtype == pl.String:
            labels = {label.strip().upper() for label in table.frame[column].drop_nulls().unique()}
            # A name for each row is a contract's, in a spelling that we do not know; a number is a price.
            if 2 * len(labels) <= max(table.frame.height, 2) and all(re.search("[A-Z]", x) for x in labels):
                names = {_plain_root(label) for label in labels}
    if len(names) > 1:
        listing = ", ".join(map(shown, sorted(names)[:8]))
        raise DataError(f"{table.name} has options on several underlyings: {listing}. Give each a file")
    of_nse = re.match(r"option-chain-[A-Z]+-(.+?)-\d\d?-[A-Za-z]{3}-\d{4}", PurePath(table.name).name)
    name = names.pop() if names else of_nse[1] if of_nse else "asset"
    return re.sub(r"[^\w-]+", "_", name).strip("_") or "asset"


def _plain_root(label: str) -> str:
    return underlying_of(label) if label.isalpha() else label


def _expiry_moment(venue: Venue | None) -> pl.Expr:
    """A bare date expires at the venue's close, or at its open for the roots that settle then."""
    expiry = pl.col("expiry")
    if venue is None:
        return expiry
    moment = expiry.dt.combine(venue.closes)
    if venue is US and venue.opens:
        at_the_open = pl.col("root").is_in(SETTLED_AT_THE_OPEN).fill_null(False)
        return pl.when(at_the_open).then(expiry.dt.combine(venue.opens)).otherwise(moment)
    return moment


def _as_a_market_has_it(today: datetime, venue: Venue | None) -> date:
    if venue is DERIBIT:
        return today.replace(tzinfo=UTC)
    return today.date() if today.time() == time() and venue is None else today


def _expiry_time(venue: Venue | None, contracts: pl.DataFrame) -> str | None:
    if venue:
        return f"{venue.closes:%H:%M}" + "Z" * (venue is DERIBIT)
    times = contracts["expiry"].drop_nulls().dt.time().unique()
    return f"{times[0]:%H:%M}" if len(times) == 1 and times[0] != time() else None


def _screen(chain: Chain) -> None:
    bid, ask, years = chain["bid"], chain["ask"], chain["years"]
    adjusted = chain.contracts["root"].str.contains(r"\d$").fill_null(False).to_numpy()
    checks = {
        "type is neither call nor put": chain.contracts["type"].is_null().to_numpy(),
        "no positive strike": ~(chain["strike"] > 0),
        "no expiry": np.isnan(years),
        "expired: no time is left": years <= 0,
        "expires in over 100 years": years > 100,
        "an adjusted contract, which delivers something else": adjusted & ~adjusted.all(),
        "no bid": ~(bid > 0),
        "no ask": ~(ask > 0),
        "crossed: the bid is above the ask": bid > ask,
    }
    for reason, rows in checks.items():
        chain.leave_out(rows, reason)
    if not chain.usable.any():
        raise DataError(
            f"{chain.source} has no quote that can be used: {chain.why_unusable()}. A quote needs a bid, an "
            "ask no lower, and time left. Check the valuation date, or download it while the market is open"
        )


def _take_rates_from_columns(chain: Chain, fields: Fields, rows: np.ndarray) -> None:
    chain.rate = facts.find_rate(fields, "rate", rows)
    if chain.rate is not None:
        chain.notes.append(f"rate {chain.rate:.4g}, from the median of its column")
    if chain.dividend_yield is None:
        chain.dividend_yield = facts.find_rate(fields, "dividend_yield", rows)


def _from_coin(chain: Chain) -> None:
    """A premium in coin is worth that many times the spot today."""
    if "/USD" in str(chain.contracts["root"].drop_nulls().first()):
        return
    if chain.spot is None:
        chain.spot = _nearest_forward_in_coin(chain)
        chain.warnings.append(
            f"the chain has no spot, so its first forward, {chain.spot:.7g}, stands in. Give --spot"
        )
    chain.contracts = chain.contracts.with_columns(pl.col("bid", "ask") * chain.spot)
    chain.notes.append("prices are in coin, and were multiplied by the spot")


def _nearest_forward_in_coin(chain: Chain) -> float:
    """In coin, parity is call − put = 1 − strike / forward."""
    quotes = chain.contracts.with_columns(mid=chain.mid).filter(chain.usable)
    pairs = quotes.filter(type="call").join(quotes.filter(type="put"), on=["years", "strike"], suffix="_put")
    if pairs.is_empty():
        raise DataError(f"{chain.source} has prices in coin, and no spot. Give --spot (spot= in Python)")
    gap = pl.col("mid") - pl.col("mid_put")
    nearest = pairs.filter(pl.col("years") == pl.col("years").min()).sort(gap.abs()).head(5)
    return float(nearest.select((pl.col("strike") / (1 - gap)).median()).item())
