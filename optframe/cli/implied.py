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
from optframe.cli.chain_options import (
    DividendYieldOption,
    ExerciseOption,
    RateOption,
    SpotOption,
    ValuationDateOption,
    fraction,
    print_notes,
)
from optframe.cli.frames import OutputOption, frame_writer
from optframe.cli.options import (
    FormatOption,
    HistoryOption,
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
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A book with a market_price column, or a chain.")
    ],
    template: TemplateOption = None,
    market: MarketOption = None,
    history: HistoryOption = None,
    columns: ColumnOption = None,
    expiry_time: ExpiryTimeOption = None,
    valuation_date: ValuationDateOption = None,
    spot: SpotOption = None,
    exercise: ExerciseOption = None,
    rate: RateOption = None,
    dividend_yield: DividendYieldOption = None,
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
    from optframe.chains.chain import Given
    from optframe.implied.job import Inversion
    from optframe.implied.quotes import quote_reader
    from optframe.plots.canvas import canvas
    from optframe.tables import ReadOptions
    from optframe.tables.reader import batches_with_repeats

    reader = quote_reader(
        load_template(template, market, assignments, solver, expiry_time, history), given_columns(columns)
    )
    given = Given(
        valuation_date=valuation_date,
        spot=spot,
        exercise=exercise,
        rate=fraction("--rate", rate),
        dividend_yield=fraction("--dividend-yield", dividend_yield),
    )
    stands_alone = not (template or market)
    job = Inversion(BookPricing(reader, solver, tolerance, greeks=False), given, stands_alone)
    options = ReadOptions(
        date_order=date_order, decimal=decimal, rate_units=rate_units, encoding=encoding, sheet=sheet
    )
    batches = job.tables(batches_with_repeats(file, options))
    rows = failed = 0
    with canvas(plot) as figure, frame_writer(output, form) as write, tracked(batches) as each:
        for table, progress in each:
            write(frame := job.invert(table, progress, plotted=figure is not None))
            rows, failed = rows + frame.height, failed + frame["implied_volatility"].null_count()
        if figure is not None:
            job.smile.draw_smile(figure)
    if job.chain is not None:
        print_notes(job.chain.notes, job.chain.warnings)
    print_remarks(job.pricing)
    note(f"{rows:,} quotes: {rows - failed:,} solved, {failed:,} failed")
    if failed:
        raise typer.Exit(1)
