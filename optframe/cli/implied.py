"""`optframe implied`."""

from typing import Annotated

import typer

from optframe.cli.book_options import (
    ColumnOption,
    ExpiryTimeOption,
    given_columns,
    load_template,
    print_remarks,
)
from optframe.cli.frames import OutputOption, frame_writer
from optframe.cli.options import (
    FormatOption,
    MarketOption,
    SetOption,
    SolverOption,
    TemplateOption,
    ToleranceOption,
)
from optframe.cli.output import note
from optframe.cli.progress import tracked
from optframe.cli.table_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    PlotOption,
    RateUnitsOption,
    SheetOption,
)


def implied(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A book with a market_price column.")],
    template: TemplateOption = None,
    market: MarketOption = None,
    columns: ColumnOption = None,
    expiry_time: ExpiryTimeOption = None,
    output: OutputOption = None,
    plot: PlotOption = None,
    solver: SolverOption = None,
    tolerance: ToleranceOption = None,
    assignments: SetOption = None,
    form: FormatOption = "table",
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    rate_units: RateUnitsOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
) -> None:
    """Find the volatility at which each quote is the model's price."""
    from optframe.books.book import BookPricing
    from optframe.implied.quotes import invert_table, quote_reader
    from optframe.plots.canvas import canvas
    from optframe.plots.quotes import QuotePlot

    reader = quote_reader(
        load_template(template, market, assignments, solver, expiry_time), given_columns(columns)
    )
    batches = reader.batches(
        file, date_order=date_order, decimal=decimal, rate_units=rate_units, encoding=encoding, sheet=sheet
    )
    pricing, smile, rows, failed = BookPricing(reader, solver, tolerance, greeks=False), QuotePlot(), 0, 0
    with canvas(plot) as figure, frame_writer(output, form) as write, tracked(batches) as each:
        for table, progress in each:
            write(frame := invert_table(pricing, table, progress))
            rows, failed = rows + frame.height, failed + frame["implied_volatility"].null_count()
            if figure is not None:
                smile.add(table, frame)
        if figure is not None:
            smile.draw_smile(figure)
    print_remarks(pricing)
    note(f"{rows:,} quotes: {rows - failed:,} solved, {failed:,} failed")
    if failed:
        raise typer.Exit(1)
