"""From a table as it was downloaded to a `Chain`, with a reason for each quote that cannot be used."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from optframe.books.outcome import OK
from optframe.books.venues import DERIBIT, US
from optframe.chains import facts, units
from optframe.chains.captions import Captions, without_captions
from optframe.chains.chain import Chain, Given, Mask, QuotedAs
from optframe.chains.contracts import read_contracts
from optframe.chains.fields import BID_AND_ASK, PRICE, Fields
from optframe.chains.grids import as_long_table, is_grid
from optframe.chains.roots import identified, underlyings, with_symbols
from optframe.chains.timing import Timing
from optframe.errors import DataError, shown
from optframe.spec.market import Market
from optframe.spec.messages import validated
from optframe.tables import Table

_QUOTED_AS: dict[tuple[str, ...], QuotedAs] = {BID_AND_ASK: "bid and ask", PRICE: "price"}


def quote_form(table: Table, columns: Mapping[str, str]) -> tuple[str, ...] | None:
    """Gives the form of the table's quotes, were it a chain. `columns` may hold a book's names too."""
    quotes = {theirs: ours for theirs, ours in columns.items() if str(ours).endswith(("bid", "ask", "price"))}
    found = Fields.of(table, quotes).quotes()
    return found[0] if found else None


def read_chain(table: Table, given: Given, columns: Mapping[str, str] | None = None) -> Chain:
    """Reads the chain of one underlying. A table of several underlyings is refused."""
    return _as_chain(_Listing.of(table, given, columns), given)


def read_chains(table: Table, given: Given, columns: Mapping[str, str] | None = None) -> list[Chain]:
    """Reads a chain for each underlying in the table."""
    whole = _Listing.of(table, given, columns)
    names = underlyings(whole.fields, whole.contracts)
    if len(distinct := names.drop_nulls().unique(maintain_order=True)) < 2:
        return [_as_chain(whole, given)]
    for row in whole.contracts.filter(names.is_null() & pl.col("strike").is_not_null())["row"]:
        raise DataError(f"{table.name}, row {row + 1}: the file has several underlyings. Name this row's")
    parts = (replace(whole, contracts=whole.contracts.filter(names == name), part=name) for name in distinct)
    return [_as_chain(part, given | {"rates_follow": True}) for part in parts]


@dataclass(frozen=True)
class _Listing:
    """A table's contracts, or one underlying's `part` of them."""

    fields: Fields
    captions: Captions
    form: tuple[str, ...]
    contracts: pl.DataFrame
    notes: list[str]
    warnings: list[str]
    part: str | None = None

    @classmethod
    def of(cls, table: Table, given: Given, columns: Mapping[str, str] | None) -> "_Listing":
        """Takes off the captions, unpivots a grid of volatilities, and reads the contracts."""
        facts.check_given(given)
        notes, warnings = list[str](), list[str]()
        table, captions = without_captions(table, notes)
        if table.frame.is_empty():
            raise DataError(f"{table.name} has column names but no quotes. Add them below the names")
        fields = Fields.of(table, columns)
        if is_grid(table) and not (fields.find("strike") and fields.find("expiry") and fields.quotes()):
            spot = facts.find_spot(fields, captions, np.ones(table.frame.height, bool), given, [])
            fields = as_long_table(fields, spot, notes, warnings)
        return cls(fields, captions, *read_contracts(fields, captions, notes), notes, warnings)


def _as_chain(listing: _Listing, given: Given) -> Chain:
    """Builds a chain: finds its venue, exercise, dates and spot, screens its quotes, and settles units."""
    fields, captions, contracts = listing.fields, listing.captions, listing.contracts
    table = listing.fields.table
    notes, warnings = [*listing.notes], [*listing.warnings]
    own_rows = np.isin(np.arange(table.frame.height), contracts["row"].to_numpy())
    quoted_as = _QUOTED_AS.get(listing.form, "volatility")
    name, venue, contracts = identified(fields, captions, contracts, warnings)
    # An implied volatility holds no early-exercise premium, whatever the option that it came from.
    exercise = (
        "european"
        if quoted_as == "volatility"
        else facts.find_exercise(fields, captions, venue, name, own_rows, given, notes, warnings)
    )
    expiry_time = validated(Market, {"expiry_time": given.get("expiry_time")}).expiry_time
    timing = Timing(fields, captions, venue, expiry_time, notes, warnings, own_rows)
    today, todays_rows = timing.valuation(
        given.get("valuation_date"), name, needed=contracts["expiry"].count() > 0
    )
    contracts = timing.with_years(contracts, today)
    if listing.part:  # a spot or a yield in the title would be only one underlying's
        captions = Captions([], {}, [])
    chain = Chain(
        source=f"{table.name} ({listing.part})" if listing.part else table.name,
        name=name,
        contracts=contracts.with_columns(pl.col("expiry").dt.date()),
        status=contracts["fault"].fill_null(OK).to_numpy().astype(object),
        exercise=exercise,
        spot=facts.find_spot(fields, captions, todays_rows, given, notes),
        valuation_date=None,
        expiry_time=None,
        rate=given.get("rate"),
        dividend_yield=given.get("dividend_yield"),
        notes=notes,
        warnings=warnings,
        quoted_as=quoted_as,
        venue=venue,
    )
    chain.leave_out(~todays_rows[contracts["row"].to_numpy()], "quoted on another day")
    if quoted_as == "volatility":
        facts.add_carry(chain, fields, captions, given.get("rates_follow", False))
    _complete_terms(chain)
    _screen(chain)
    chain.valuation_date, chain.expiry_time = timing.for_a_market(
        today, contracts["expiry"].filter(chain.usable)
    )
    _settle_units(chain, fields, may_be_in_coin=venue is DERIBIT)
    if quoted_as != "volatility" and units.pairs_of(chain).is_empty():
        _take_rates_from_the_file(chain, fields, captions, todays_rows)
    if venue is US:
        chain.contracts = with_symbols(chain.contracts)
    warn_of_repeats(chain)
    return chain


def _complete_terms(chain: Chain) -> None:
    """Turns shares of the spot into strikes, and gives untyped volatilities the out-of-the-money type."""
    contracts, strike = chain.contracts, pl.col("strike")
    if contracts["of_spot"].any():
        if chain.spot is None:
            raise DataError(
                f"{chain.source} has strikes as shares of the spot. Give --spot (spot= in Python)"
            )
        contracts = contracts.with_columns(pl.when("of_spot").then(strike * chain.spot).otherwise(strike))
        chain.notes.append("the strikes are shares of the spot")
    if not contracts["type"].count() and chain.quoted_as == "volatility":
        contracts = contracts.with_columns(
            type=pl.when(strike < chain.spot).then(pl.lit("put")).otherwise(pl.lit("call"))
        )
    chain.contracts = contracts


def _screen(chain: Chain) -> None:
    """Leaves out each quote with unsound terms or prices, and refuses a chain that has none left."""
    bid, ask, years = chain["bid"], chain["ask"], chain["years"]
    checks = {
        "type is neither call nor put": chain.contracts["type"].is_null().to_numpy(),
        "no positive strike": ~(chain["strike"] > 0),
        "no expiry": np.isnan(years),
        "expired: no time is left": years <= 0,
        "expires in over 100 years": years > 100,
        "an adjusted contract, which delivers something else": chain.contracts["adjusted"].to_numpy(),
        "no bid" if chain.quoted_as == "bid and ask" else f"no {chain.quoted_as}": ~(bid > 0),
        "no ask": ~(ask > 0),
        "crossed: the bid is above the ask": bid > ask,
    }
    for reason, rows in checks.items():
        chain.leave_out(rows, reason)
    if not chain.usable.any():
        raise DataError(
            f"{chain.source} has no quote that can be used: {chain.why_unusable()}. A quote needs a bid, an "
            "ask no lower, and time left. Check the valuation date, download it while the market is open, "
            "or name another column to calibrate to, as in --column 'Last=market_price'"
        )


def _settle_units(chain: Chain, fields: Fields, may_be_in_coin: bool) -> None:
    """Puts quotes and strikes in the usual units, and gives single prices a spread for their rounding."""
    form, sides = fields.quotes() or ((), {})
    columns = [str(columns[field]) for columns in sides.values() for field in form]
    if chain.quoted_as == "price":
        units.to_last_digit(chain)
        if stale := [column for column in columns if column.lower().startswith(("last", "ltp"))]:
            chain.warnings.append(f"{shown(stale[0])} holds last trades, which may be of different times")
    if chain.quoted_as == "volatility":
        units.as_fractions(chain, fields.table, columns)
    elif may_be_in_coin:
        units.from_coin(chain)
    units.check_strikes(chain)


def _take_rates_from_the_file(chain: Chain, fields: Fields, captions: Captions, rows: Mask) -> None:
    """Fills in the rate and yield from the file, for a chain in which parity cannot give them."""
    if chain.rate is None:
        chain.rate = facts.find_rate(fields, captions, "rate", rows, chain.notes)
    if chain.dividend_yield is None:
        chain.dividend_yield = facts.find_rate(fields, captions, "dividend_yield", rows, chain.notes)


def warn_of_repeats(chain: Chain) -> None:
    """Warns of contracts with several different quotes, as from two roots, underlyings or moments."""
    terms = ["type", "strike", "years"]
    distinct = chain.contracts.filter(chain.usable).unique([*terms, "bid", "ask"], maintain_order=True)
    repeats = distinct.filter(pl.struct(terms).is_duplicated()).unique(terms, maintain_order=True)
    if repeats.height:
        kind, strike, expiry, years = repeats.select("type", "strike", "expiry", "years").row(0)
        chain.warnings.append(
            f"{repeats.height:,} × a contract has several different quotes, as the {strike:g} {kind} of "
            f"{expiry or f'{years:.4g} years'} does. Keep those of one moment, or name the column that tells "
            "their roots apart, as in --column 'Class=root'"
        )
