"""`implied_volatility`: tells a book of quotes from an option chain, and inverts either."""

import itertools
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, time
from typing import Unpack

import polars as pl

from optframe.books.book import BookPricing
from optframe.books.names import MARKET_PRICE, usual_names
from optframe.books.running import Progress
from optframe.books.template import Template, TemplateSource
from optframe.chains.chain import Chain, Exercise, Given
from optframe.chains.fields import BID_AND_ASK, PRICE, Fields
from optframe.chains.reading import quote_form, read_chain
from optframe.errors import DataError, OptframeWarning
from optframe.implied.chain import ChainBook
from optframe.implied.quotes import invert_table, quote_reader
from optframe.plots.canvas import canvas
from optframe.plots.quotes import QuotePlot
from optframe.solver.interface import Solver
from optframe.spec.loading import MarketSource
from optframe.tables import ReadOptions, Source, Table
from optframe.tables.reader import joined, read_with_repeats, without_repeats


def implied_volatility(
    table: Source,
    template: TemplateSource | None = None,
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    market: MarketSource | None = None,
    columns: Mapping[str, str] | None = None,
    expiry_time: str | time | None = None,
    valuation_date: date | str | None = None,
    spot: float | None = None,
    exercise: Exercise | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    **options: Unpack[ReadOptions],
) -> pl.DataFrame:
    """The table, in its order, with `implied_volatility`, `implied_volatility_error` and `status`.

    Rows are contracts as in `price_book`, each with a `market_price` for one unit; a volatility that they
    or the template give is not used. A quote with no solution gets the bound that it breaks in `status`.
    `plot` names a PNG or SVG file for the smile.

    A table with bids and asks instead is an option chain, and is read as `calibrate` reads it, with
    `valuation_date` and the arguments after it. The middle of each quote is inverted.
    """
    given = Given(
        valuation_date=valuation_date, spot=spot, exercise=exercise, rate=rate, dividend_yield=dividend_yield
    )
    reader = quote_reader(Template.of(template, market, expiry_time=expiry_time), columns)
    stands_alone = template is None and market is None
    job = Inversion(BookPricing(reader, solver, tolerance, greeks=False), given, stands_alone)
    with canvas(plot) as figure:
        (quotes,) = job.tables(iter([read_with_repeats(table, options)]))
        frame = job.invert(quotes, plotted=figure is not None)
        if figure is not None:
            job.smile.draw_smile(figure)
    if job.chain is None:
        return job.pricing.deliver(quotes, frame)
    for line in ["; ".join(job.chain.notes), *job.chain.warnings, *job.pricing.cautions.lines()]:
        if line:
            warnings.warn(line, OptframeWarning, stacklevel=2)
    return frame


@dataclass
class Inversion:
    """One run over one source, whose first batch settles whether it is a book or a chain."""

    pricing: BookPricing
    given: Given
    stands_alone: bool
    """Whether no template or market was given, either of which makes the source a book."""
    chain: Chain | None = None
    smile: QuotePlot = field(default_factory=QuotePlot)

    def tables(self, batches: Iterator[Table]) -> Iterator[Table]:
        """Yields a book's batches; or reads a chain into `self.chain`, and yields it as one table."""
        first, columns = next(batches), self.pricing.reader.columns
        expiry_time = self.pricing.reader.template.changes.get("expiry_time")
        batches = itertools.chain([first], batches)
        if self.stands_alone and self._is_a_chain(first):
            given: Given = {**self.given, "expiry_time": expiry_time}
            self.chain = read_chain(table := joined(batches), given, columns)
            self.pricing.reader.columns = None
            yield table
            return
        for name in (name for name, value in self.given.items() if value is not None):
            raise DataError(
                f"{name} is for an option chain, which has quotes and takes no template or market. "
                f"{first.name} is read as a book: give it a column {name}, or set that in its template"
            )
        yield from self.pricing.reader.named_batches(map(without_repeats, batches))

    def _is_a_chain(self, table: Table) -> bool:
        """Tells a chain by its bids and asks, or by single prices if a chain's arguments were given."""
        reader, has_chain_arguments = (
            self.pricing.reader,
            any(value is not None for value in self.given.values()),
        )
        named = reader.columns if isinstance(reader.columns, Mapping) else {}
        if has_chain_arguments:
            return quote_form(table, named) in (BID_AND_ASK, PRICE)
        if MARKET_PRICE in named.values() or table.find(MARKET_PRICE):
            return False
        # With an expiry time, a table that has a price and a rate is a book, whatever else it has.
        has_rate = {"rate", "rates.rate"} & {*reader.template.changes, *named.values()} or table.find(
            "rate", *usual_names("rate")
        )
        if "expiry_time" in reader.template.changes and has_rate and Fields(table, {}).find(MARKET_PRICE):
            return False
        return quote_form(table, named) == BID_AND_ASK

    def invert(self, table: Table, progress: Progress = lambda rows: None, *, plotted: bool) -> pl.DataFrame:
        """Gives the implied volatilities of one of `tables`, and adds them to the smile if `plotted`."""
        if self.chain is None:
            frame = invert_table(self.pricing, table, progress)
            if plotted:
                self.smile.add(table, frame)
            return frame
        quotes = ChainBook(self.chain)
        frame = quotes.with_results(invert_table(self.pricing, self.pricing.reader.whole(quotes.book)))
        if plotted:
            self.smile.add_chain(frame)
        return frame
