"""`optframe book`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from optframe.cli.book_options import (
    BookArguments,
    ColumnOption,
    ExpiryTimeOption,
    MultiplierOption,
    SchedulerOption,
    WorkersOption,
    book_source,
    given_columns,
    load_template,
    print_remarks,
)
from optframe.cli.frames import OutputOption, frame_writer
from optframe.cli.options import (
    FormatOption,
    GreekOption,
    GreeksOption,
    HistoryOption,
    MarketOption,
    SetOption,
    SolverOption,
    TemplateOption,
    ToleranceOption,
)
from optframe.cli.output import note, printable
from optframe.cli.progress import tracked
from optframe.cli.table_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    PlotOption,
    RateUnitsOption,
    SheetOption,
)
from optframe.digits import error_text, price_text

if TYPE_CHECKING:
    from optframe.books.summary import Summary

_REASONS_SHOWN = 5


def book(
    files: BookArguments,
    template: TemplateOption = None,
    market: MarketOption = None,
    history: HistoryOption = None,
    columns: ColumnOption = None,
    expiry_time: ExpiryTimeOption = None,
    multiplier: MultiplierOption = None,
    output: OutputOption = None,
    greeks: GreeksOption = False,
    named: GreekOption = None,
    plot: PlotOption = None,
    solver: SolverOption = None,
    tolerance: ToleranceOption = None,
    assignments: SetOption = None,
    form: FormatOption = "table",
    scheduler: SchedulerOption = None,
    workers: WorkersOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    rate_units: RateUnitsOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
) -> None:
    """Price a table of contracts, one a row, or a folder of specs."""
    from optframe.books.book import BookPricing
    from optframe.books.cluster import connected
    from optframe.books.summary import Summary
    from optframe.books.trades import BookReader
    from optframe.plots.canvas import canvas
    from optframe.plots.quotes import QuotePlot

    start = load_template(template, market, assignments, solver, expiry_time, history)
    reader = BookReader(start, given_columns(columns), other_files=[market], multiplier=multiplier)
    batches = reader.batches(
        book_source(files),
        date_order=date_order,
        decimal=decimal,
        rate_units=rate_units,
        encoding=encoding,
        sheet=sheet,
    )
    summary, quotes = Summary(), QuotePlot()
    with (
        canvas(plot) as figure,
        frame_writer(output, form) as write,
        connected(scheduler, workers) as client,
        tracked(batches) as each,
    ):
        pricing = BookPricing(reader, solver, tolerance, named or greeks, client)
        for table, progress in each:
            frame = pricing.price(table, progress)
            if figure is not None:
                quotes.add(table, frame)
            write(frame)
            summary.add(table, frame)
        if figure is not None:
            quotes.draw_against_market(figure)
    print_remarks(pricing)
    report = "\n".join(map(printable, _summary_lines(summary, len(pricing.assets) > 1, pricing.currency)))
    if output is None and form != "table":
        note(report)  # standard output holds data for a program
    else:
        print(report if output else f"\n{report}")
    if summary.failures:
        raise typer.Exit(1)


def _summary_lines(summary: Summary, on_several_assets: bool, currency: str | None) -> Iterator[str]:
    """Yields the lines that close a book: its failures, its totals and how it compares with the market."""
    failed, totals = summary.failures.total(), dict(summary.totals)
    yield f"{summary.rows:,} rows: {summary.rows - failed:,} priced, {failed:,} failed"
    for reason, count in summary.failures.most_common(_REASONS_SHOWN):
        yield f"  {count:,} × {reason}"
    value, error = totals.pop("price"), totals.pop("error") or None
    scope = " of the priced rows" * bool(failed) + (f" in {currency}" if currency else "")
    yield f"total value{scope}: {price_text(value, error)}" + (f" ± {error_text(error)}" if error else "")
    for other, amount in sorted(summary.unconverted.items()):
        yield f"and {amount:.6g} in {other}, left out of the totals. Add an exchange rate to {currency}"
    if on_several_assets and any("." not in name for name in totals.keys() - {"theta", "rho"}):
        totals = {greek: totals[greek] for greek in ("theta", "rho") if greek in totals}
        yield "delta, gamma and vega do not add up across assets: `optframe risk` totals them for each"
    yield from (f"total {greek}: {total:.6g}" for greek, total in totals.items())
    if summary.verdicts:
        yield "against the market: " + ", ".join(
            f"{summary.verdicts[v]:,} {v}" for v in ("cheap", "fair", "rich")
        )
        yield f"mean absolute deviation: {summary.mean_absolute_deviation:.6g}"
        yield f"mean relative error: {summary.mean_relative_error:.2%}"
