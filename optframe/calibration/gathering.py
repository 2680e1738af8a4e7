"""Reads several files into one chain for each underlying, and finds the moment that they share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import PurePath
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from optframe.books.venues import NSE
from optframe.chains.chain import Chain, Given
from optframe.chains.reading import read_chains, warn_of_repeats
from optframe.chains.roots import UNNAMED, as_asset_name
from optframe.chains.timing import SECONDS_A_YEAR
from optframe.errors import DataError
from optframe.tables import ReadOptions, Source
from optframe.tables.reader import read_with_repeats

_SAME_MOMENT, _SAME_SESSION = timedelta(minutes=15), timedelta(hours=12)


def gather(
    sources: Sequence[Source], given: Given, columns: Mapping[str, str] | None, options: ReadOptions
) -> list[Chain]:
    """Reads one chain for each underlying, joining its files, such as NSE's with an expiry each."""
    if not sources:
        raise DataError("no chain was given. Give a file or a frame of quotes")
    parts: dict[str, list[Chain]] = defaultdict(list)
    for number, source in enumerate(sources, 1):
        table = read_with_repeats(source, options)
        for chain in read_chains(table, given, columns):
            if chain.name == UNNAMED and len(sources) > 1:
                stem = as_asset_name(PurePath(table.name).stem) if table.from_file else ""
                chain.name = stem or f"{UNNAMED}{number}"
            parts[chain.name].append(chain)
    chains = [_joined(own) for own in parts.values()]
    for name in ("spot", "dividend_yield"):
        if len(chains) > 1 and given.get(name) is not None:
            raise DataError(
                f"one {name} was given for {', '.join(parts)}. Leave it out, and give each chain a column "
                f"{name} instead"
            )
    if len({chain.venue is NSE for chain in chains if chain.venue}) > 1:
        raise DataError(
            f"{', '.join(parts)} are not all quoted in one currency, so no one rate curve serves them. "
            "Calibrate each currency's chains on their own"
        )
    return chains


def latest(chains: Sequence[Chain]) -> Chain:
    """Gives the chain that was quoted last, whose valuation date and expiry time the market takes."""
    dated = [chain for chain in chains if chain.valuation_date]
    return max(dated, key=lambda chain: _gap(chain, dated[0]), default=chains[0])


def clock_warnings(chains: Sequence[Chain]) -> list[str]:
    """Warns of each chain whose time of quoting or of expiry differs from the latest chain's."""
    last, warnings = latest(chains), []
    for chain in (chain for chain in chains if chain.valuation_date):
        if _gap(last, chain) > _SAME_MOMENT:
            warnings.append(
                f"the chains are of different moments: {chain.name} of {_moment(chain):%Y-%m-%d %H:%M}, and "
                f"{last.name} of {_moment(last):%Y-%m-%d %H:%M}. The market takes the later, so "
                f"{chain.name}'s spot is old and its pillars fall late. Download them together"
            )
        if chain.expiry_time != last.expiry_time:
            warnings.append(
                f"a bare date expires at {last.expiry_time or '00:00'}, but {chain.name}'s options do so at "
                f"{chain.expiry_time or '00:00'}. Give contracts on it their time of day"
            )
    return warnings


def _moment(chain: Chain) -> datetime:
    """Gives the time at which a chain was quoted, in its venue's time zone if it has a venue."""
    day = chain.valuation_date
    assert day is not None
    moment = day if isinstance(day, datetime) else datetime.combine(day, time())
    return moment.replace(tzinfo=ZoneInfo(chain.venue.zone)) if chain.venue else moment


def _gap(later: Chain, earlier: Chain) -> timedelta:
    """Gives the time between two chains' quotes. One of no known venue is taken on the other's clock."""
    if later.venue and earlier.venue:
        return _moment(later) - _moment(earlier)
    return _moment(later).replace(tzinfo=None) - _moment(earlier).replace(tzinfo=None)


def _joined(parts: list[Chain]) -> Chain:
    """Joins the chains of one underlying into one, on the clock and the spot of the latest."""
    if len(parts) == 1:
        return parts[0]
    last, source = latest(parts), " and ".join(part.source for part in parts)
    gaps = [_gap(last, part) if part.valuation_date else timedelta() for part in parts]
    if max(gaps) > _SAME_SESSION or len({(part.exercise, part.quoted_as) for part in parts}) > 1:
        differ = (
            "are of different days" if max(gaps) > _SAME_SESSION else "differ in exercise or form of quote"
        )
        raise DataError(f"{source} are all on {last.name}, but {differ}. Keep those that belong together")
    seconds = (pl.col("years") * SECONDS_A_YEAR).round()
    contracts = pl.concat(
        part.contracts.with_columns(
            years=pl.when(pl.col("expiry").is_null())
            .then("years")
            .otherwise((seconds - round(gap.total_seconds())) / SECONDS_A_YEAR)
        )
        for part, gap in zip(parts, gaps, strict=True)
    )
    chain = replace(
        last,
        source=source,
        contracts=contracts,
        status=np.concatenate([part.status for part in parts]),
        spot=last.spot or next((part.spot for part in parts if part.spot), None),
        notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
        warnings=list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )
    chain.leave_out(chain["years"] <= 0, "expired: no time is left")
    if max(gaps) > _SAME_MOMENT:
        chain.warnings.append(f"{source} are of different moments, {max(gaps)} apart. Download them together")
    warn_of_repeats(chain)
    return chain
