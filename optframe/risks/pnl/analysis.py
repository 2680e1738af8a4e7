"""Explains the change in a book's value by revaluing it, and sets the Greeks' prediction beside that."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import time
from typing import TYPE_CHECKING, Any, BinaryIO, Unpack

import numpy as np

from optframe.books.book import BookPricing
from optframe.books.grouping import Group
from optframe.books.outcome import Remarks
from optframe.books.running import Progress, run_pieces
from optframe.books.specs import Specs
from optframe.books.template import Template, TemplateSource
from optframe.books.trades import BookReader
from optframe.errors import SpecError
from optframe.pricing.rows import Floats, Mask
from optframe.risks.analysis import report_file, risk_orders
from optframe.risks.pieces import PieceRisk, each_row_once, piece_risk
from optframe.risks.pnl.markets import CAUSES, check_pair, markets_between
from optframe.risks.pnl.page import pnl_page
from optframe.risks.pnl.predicted import Interval
from optframe.risks.pnl.reading import AgeingBook, Reading
from optframe.risks.pnl.tables import PnL, added_up, figure_columns, split_by_cause
from optframe.risks.pnl.valuing import Valuation, Valuer
from optframe.risks.positions import Position, Positions
from optframe.risks.scenarios import Scenarios
from optframe.risks.shifting import own_number
from optframe.solver.interface import Solver
from optframe.spec.history import HistorySource
from optframe.spec.loading import MarketSource, as_market, with_history
from optframe.spec.market import Market
from optframe.tables import ReadOptions, Source, Table

if TYPE_CHECKING:
    from distributed import Client

_AGELESS = "its expiry is counted from valuation_date, so it does not age. Write it as a date"


def pnl(
    book: Source | Specs,
    before: MarketSource,
    after: MarketSource,
    template: TemplateSource | None = None,
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    *,
    history: HistorySource | None = None,
    report: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    columns: Mapping[str, str] | None = None,
    expiry_time: str | time | None = None,
    multiplier: float | str | None = None,
    **options: Unpack[ReadOptions],
) -> PnL:
    """The change in a book's value from one market to a later one, split by trade, underlying and cause.

    The book is anything that `price_book` takes. Cash that it paid in between counts, and `history` gives the
    closes that settle it. Beside the change stand what the first day's Greeks predicted, and what they leave
    unexplained. `report` names an HTML file to write.
    """
    first, last = both_markets(before, after)
    start = Template.of(template, first, with_history({}, history), expiry_time)
    reader = BookReader(start, columns, other_files=[before, after], multiplier=multiplier)
    pricing = BookPricing(reader, solver, tolerance, greeks=True, client=client)
    analysis = PnlAnalysis(pricing, book, first, last)
    with report_file(report) as page:
        table = reader.whole(book, **options)
        found = analysis.run(table)
        analysis.write_page(found, page)
    return replace(found, trades=pricing.deliver(table, found.trades))


def both_markets(before: MarketSource, after: MarketSource) -> tuple[Market, Market]:
    """Loads the two markets and checks them as a pair. One that has no history takes the other's."""
    first, last = as_market(before), as_market(after)
    if first is None or last is None:
        raise SpecError("pnl needs two markets. Give each as a market file's path or a Market")
    check_pair(first, last)
    return (
        first.model_copy(update={"history": first.history or last.history}),
        last.model_copy(update={"history": last.history or first.history}),
    )


@dataclass
class PnlAnalysis:
    """Works out a book's explained P&L, for `pnl` and for the command line."""

    pricing: BookPricing
    """The pricing of the book in the first market."""
    source: Any
    """The book as it was given, from which whole specs are read again in each market."""
    before: Market
    after: Market

    def run(self, table: Table, progress: Progress = lambda rows: None) -> PnL:
        """Values the trades in each market in turn, and sets the Greeks' prediction beside the change."""
        reader, height = self.pricing.reader, table.frame.height
        trades = reader.trades(table)
        first, valuer, remarks = Positions.of(trades), Valuer(self.pricing, height), trades.remarks
        risks = self._first_day(first, valuer, progress)
        book = AgeingBook(reader, self.source, first, self.before, self.after)
        valuations, last = self._later_markets(book, valuer, remarks)
        paid = book.paid(last)
        figures = split_by_cause(valuations, paid)
        predicted = _predicted(risks, book, last, paid, remarks)
        # The Greeks are at the first day's exchange rate, and the value is exposed to its move too.
        with np.errstate(invalid="ignore"):
            factor = np.nan_to_num(valuations[-1].units / valuations[0].units, nan=1.0)
        predicted = predicted * factor + figures["before"] * [factor - 1, np.abs(factor - 1)]
        unexplained = figures["change"] + predicted * [[-1], [1]]  # the values subtract, and the errors add
        figures |= {"predicted": predicted, "unexplained": unexplained}
        remarks.cautions = each_row_once(remarks).cautions

        def columns() -> list[Any]:
            status = remarks.statuses(height)
            return list(
                figure_columns(figures, status if remarks.faults else status.new_from_index(0, height))
            )

        return added_up(self.pricing.finish(trades, columns), first.underlyings(), first.currency)

    def write_page(self, found: PnL, file: BinaryIO | None) -> None:
        if file is not None:
            remarks = [*self.pricing.reader.notes, *self.pricing.cautions.lines()]
            file.write(pnl_page(found, self.before, self.after, remarks).encode())

    def _first_day(
        self, first: Positions, valuer: Valuer, progress: Progress
    ) -> list[tuple[Position, PieceRisk]]:
        """Prices the book in the first market, starts `valuer` there, and gives each piece with its risk."""
        risks = []

        def keep(piece: Group, found: PieceRisk) -> None:
            assert isinstance(piece, Position)
            first.trades.remarks.absorb(found.priced.remarks, piece.places)
            if len(found.priced.places):
                valuer.begin_with(piece, found.priced)
                risks.append((piece.take(np.asarray(found.priced.places)), found))

        work = [
            pair for group in first.groups for pair in risk_orders(self.pricing, group, Scenarios({}, []))
        ]
        run_pieces(piece_risk, work, keep, progress, self.pricing.client)
        valuer.begin(first.groups)
        return risks

    def _later_markets(
        self, book: AgeingBook, valuer: Valuer, remarks: Remarks
    ) -> tuple[list[Valuation], Reading]:
        """The first valuation and one for each cause, and the book as it stands in the last market."""
        valuations, wanted = [valuer.latest], ~np.isnan(valuer.latest.price)
        earlier, gaps = None, list[tuple[Mask, str]]()
        for cause, market in zip(CAUSES, markets_between(self.before, self.after), strict=True):
            if market == earlier:
                valuations.append(valuations[-1]._replace(is_new=np.zeros_like(wanted)))
                continue
            mixed, earlier = market != self.after, market
            reading = book.read(market, wanted, mixed)
            valuations.append(valuer.value(reading.groups, mixed, reading.remarks))
            gaps.append((np.isnan(valuations[-1].price), cause))
        for unpriced, cause in gaps:
            if len(rows := np.flatnonzero(unpriced & ~gaps[-1][0])):
                caution = (
                    f"has no price in the market that takes in `{cause}`, so that part is in the next cause"
                )
                remarks.cautions.append((rows, caution))
        remarks.faults += [(rows, f"on the second day: {why}") for rows, why in reading.remarks.faults]
        remarks.cautions += reading.remarks.cautions
        return valuations, reading


def _predicted(
    risks: list[tuple[Position, PieceRisk]], book: AgeingBook, last: Reading, paid: Floats, remarks: Remarks
) -> Floats:
    """Each trade's change as its Greeks predict it, and its error, as (2, rows).

    They are at the first day's exchange rates, and NaN for a trade that fails on either day. `paid` is the
    cash that a unit of each trade paid between the days, which for a holding of shares is their dividends.
    """
    predicted, group_of = np.full((2, len(paid)), np.nan), np.full(len(paid), -1)
    # A piece's trades may have parted by the last day, as when some have ended, so each is traced there.
    for place, group in enumerate(last.groups):
        group_of[group.places] = place
    for rows, _ in last.remarks.faults:
        group_of[rows] = -1
    for piece, risk in risks:
        for place in np.setdiff1d(group_of[piece.places], [-1]).tolist():
            chosen, group = np.flatnonzero(group_of[piece.places] == place), last.groups[place]
            rows = np.asarray(piece.places)[chosen]
            first, later = piece.rows.take(chosen), group.rows.take(np.searchsorted(group.places, rows))
            elapsed = book.elapsed[rows]
            if piece.shares:  # a dividend was foreseen, and makes up for the spot's drop
                spot_moves = group.take(np.searchsorted(group.places, rows)).spots - piece.take(chosen).spots
                delta_and_error = risk.greeks[:, 1, chosen]
                predicted[:, rows] = delta_and_error * (spot_moves[0] + paid[rows])
                continue
            aged = own_number(first, "contract.expiry") - own_number(later, "contract.expiry")
            if (ageless := ~book.replayed[rows] & ~np.isclose(aged, elapsed, 0, 1e-9)).any():
                remarks.cautions.append((rows[ageless], _AGELESS))
            predicted[:, rows] = Interval(first, later, np.where(ageless, aged, elapsed)).predicted(
                risk, chosen
            )
    return predicted
