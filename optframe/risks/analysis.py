"""The risk of a book."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import time
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Unpack

import numpy as np
import polars as pl

from optframe.books.book import BookPricing
from optframe.books.grouping import Group
from optframe.books.outcome import ALL_ROWS, OK
from optframe.books.results import Results, chosen_for_book
from optframe.books.running import Progress, run_pieces
from optframe.books.specs import Specs
from optframe.books.template import Template, TemplateSource
from optframe.books.trades import BookReader
from optframe.errors import DataError, SpecError
from optframe.risks.moving import Moves
from optframe.risks.page import risk_page
from optframe.risks.pieces import PieceRisk, RiskOrder, piece_risk
from optframe.risks.positions import Position, Positions
from optframe.risks.scenarios import SPOT_MOVES, VOLATILITY_MOVES, Scenarios, ScenarioSource
from optframe.risks.totals import Part, Risk, added_up
from optframe.risks.units import part_for_a_trader, trades_for_a_trader
from optframe.risks.value_at_risk import (
    Levels,
    PastDays,
    confidence_levels,
    past_days,
    thin_tails,
    value_at_risk,
)
from optframe.solver.interface import Solver
from optframe.spec.calendars import day_of
from optframe.spec.history import History, HistorySource
from optframe.spec.loading import MarketSource, with_history
from optframe.tables import ReadOptions, Source, Table, atomic_file

if TYPE_CHECKING:
    from distributed import Client


def risk(
    book: Source | Specs,
    template: TemplateSource | None = None,
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    *,
    market: MarketSource | None = None,
    history: HistorySource | None = None,
    spots: Iterable[float | str] = SPOT_MOVES,
    volatilities: Iterable[float | str] = VOLATILITY_MOVES,
    scenarios: ScenarioSource | None = None,
    var: Levels | None = None,
    report: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    columns: Mapping[str, str] | None = None,
    expiry_time: str | time | None = None,
    multiplier: float | str | None = None,
    **options: Unpack[ReadOptions],
) -> Risk:
    """Value and Greeks by trade and by underlying, vega and rho in buckets, and revaluation in scenarios.

    The book is anything that `price_book` takes. It is revalued at every pair of a relative move in `spots`
    and an added move in `volatilities`, and in `scenarios`: a TOML file's path, or a dict such as
    `{"crash": {"spot": "-20%", "volatility": "10%"}}`. `var`, such as 0.99 or a list of levels, asks for
    value at risk under each day's moves in `history`. `report` names an HTML file to write.
    """
    start = Template.of(template, market, with_history({}, history), expiry_time)
    reader = BookReader(start, columns, other_files=[market, scenarios], multiplier=multiplier)
    pricing = BookPricing(reader, solver, tolerance, greeks=True, client=client)
    analysis = RiskAnalysis(pricing, Scenarios.of(scenarios, spots, volatilities), confidence_levels(var))
    with report_file(report) as page:
        table = reader.whole(book, **options)
        found = analysis.run(table)
        analysis.write_page(found, page)
    return replace(found, trades=pricing.deliver(table, found.trades))


def report_file(path: str | os.PathLike[str] | None) -> contextlib.AbstractContextManager[BinaryIO | None]:
    """Opens the report's file, if any, before the work, so that a bad path is refused at once."""
    if path is None:
        return contextlib.nullcontext()
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"{os.fspath(path)}: the report is a web page. End its name in .html")
    return atomic_file(path)


@dataclass
class RiskAnalysis:
    """Works out a book's risk, for `risk` and for the command line."""

    pricing: BookPricing
    scenarios: Scenarios
    levels: Sequence[float] = ()
    """The confidence levels of value at risk. With none, it is not worked out."""

    def run(self, table: Table, progress: Progress = lambda rows: None) -> Risk:
        """Prices the table's trades with their Greeks, revalues them in each scenario, and adds them up."""
        trades = self.pricing.reader.trades(table)
        book = Positions.of(trades)
        past = self._past_days(book) if self.levels else PastDays()
        scenarios = replace(self.scenarios, past=past.scenarios)
        results = Results(trades, chosen_for_book(True))
        priced: list[tuple[Position, Part]] = []
        changes = np.full((len(scenarios.named), table.frame.height), np.nan)

        def keep(piece: Group, found: PieceRisk) -> None:
            """Files a finished piece's results under the book's own rows."""
            assert isinstance(piece, Position)
            results.add(piece, found.priced)
            if len(kept := np.asarray(found.priced.places, np.intp)):
                own = piece.take(kept)
                priced.append((own, Part(np.asarray(own.places), own.names, found, own.exchanges)))
                changes[:, own.places] = found.changes

        work = [pair for group in book.groups for pair in risk_orders(self.pricing, group, scenarios)]
        run_pieces(piece_risk, work, keep, progress, self.pricing.client)
        cautions = [*past.cautions, *thin_tails(self.levels, len(past.dates))]
        if scenarios.named:
            cautions += scenarios.cautions({target for own, _ in priced for target in own.every_target})
        trades.remarks.cautions += [(ALL_ROWS, caution) for caution in cautions]
        by_scenario = [
            pl.Series(f"change.{name}", change, nan_to_null=True)
            for name, change in zip(scenarios.named, changes, strict=True)
        ]
        frame = self.pricing.finish(trades, lambda: results.columns() + by_scenario)
        failed_on = book.underlyings().filter(frame["status"] != OK)

        def totals(frame: pl.DataFrame, parts: list[Part]) -> Risk:
            found = added_up(frame, parts, failed_on, scenarios, past.dates, book.currency)
            var = value_at_risk(self.levels, found.past_days, past.left_out)
            return replace(found, var=var)

        desk = totals(trades_for_a_trader(frame, priced), [part_for_a_trader(*pair) for pair in priced])
        return replace(totals(frame, [part for _, part in priced]), desk=desk)

    def write_page(self, found: Risk, file: BinaryIO | None) -> None:
        if file is not None:
            reader = self.pricing.reader
            remarks = [*reader.notes, *self.pricing.cautions.lines()]
            file.write(
                risk_page(found.desk or found, self.scenarios, reader.template.market, remarks).encode()
            )

    def _past_days(self, book: Positions) -> PastDays:
        """The history's daily moves of every spot that the book depends on, up to the valuation date."""
        if not book.groups:
            return PastDays()
        template, specs = self.pricing.reader.template, [group.spec for group in book.groups]
        sources = [each for each in (template.market, *specs) if each is not None]
        history = template.changes.get("history") or next((x.history for x in sources if x.history), None)
        if history is None:
            raise SpecError(
                "var: needs past closes. Give them as --history FILE, or as `history` in the market"
            )
        dates = [x.valuation_date for x in sources[::-1] if x.valuation_date]
        spots = {
            target.name for group in book.groups for target in group.every_target if target.field == "spot"
        }
        return past_days(History.of(history), sorted(spots), min(map(day_of, dates), default=None))


def risk_orders(
    pricing: BookPricing, group: Position, scenarios: Scenarios
) -> Iterator[tuple[Group, RiskOrder]]:
    """Cuts the group into pieces, and gives each with its order for `piece_risk`."""
    sizes = scenarios.moves(group.targets)
    # Conversion multiplies a value by Π Xᵖ, so moves m of the exchange rates X scale it by Π (1 + m)ᵖ.
    with np.errstate(divide="ignore"):
        factors = (1 + scenarios.moves(group.exchange_targets)) ** [each.power for each in group.route]
    exchange_moves = np.where(np.isfinite(factors), factors, np.nan).prod(axis=1)
    for piece, order in pricing.pieces(group, prices_a_row=1 + len(sizes)):
        assert isinstance(piece, Position)
        yield (
            piece,
            RiskOrder(
                **vars(order),
                moves=Moves(group.targets, sizes, piece.days_a_year),
                named=len(scenarios.named),
                exchange_rate=piece.exchange_rate,
                exchange_moves=exchange_moves,
            ),
        )
