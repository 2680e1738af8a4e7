"""`optframe pnl`."""

import contextlib
from typing import Annotated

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
from optframe.cli.options import (
    FormatOption,
    HistoryOption,
    SetOption,
    SolverOption,
    TemplateOption,
    ToleranceOption,
)
from optframe.cli.output import note
from optframe.cli.progress import tracked
from optframe.cli.reports import ReportOption, TablesOption, beside, print_data, print_tables, print_verdict
from optframe.cli.table_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    RateUnitsOption,
    SheetOption,
)

_TRADES_SHOWN = 10


def pnl(
    files: BookArguments,
    market: Annotated[
        list[str], typer.Option("--market", metavar="FILE", help="The first day's market. Repeatable.")
    ],
    to: Annotated[
        list[str], typer.Option("--to", metavar="FILE", help="The second day's market. Repeatable.")
    ],
    template: TemplateOption = None,
    history: HistoryOption = None,
    report: ReportOption = None,
    output: TablesOption = None,
    columns: ColumnOption = None,
    expiry_time: ExpiryTimeOption = None,
    multiplier: MultiplierOption = None,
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
    """Why a book's value changed from one market to the next, and whether its Greeks predicted it."""
    from optframe.books.book import BookPricing
    from optframe.books.cluster import connected
    from optframe.books.trades import BookReader
    from optframe.risks.analysis import report_file
    from optframe.risks.pnl.analysis import PnlAnalysis, both_markets
    from optframe.risks.pnl.tables import TABLES
    from optframe.risks.pnl.text import headline, text_tables
    from optframe.tables import table_writer

    before, after = both_markets(market, to)
    start = load_template(template, before, assignments, solver, expiry_time, history)
    reader = BookReader(start, given_columns(columns), other_files=[market, to], multiplier=multiplier)
    paths = {name: beside(output, name) for name in TABLES if output}
    with contextlib.ExitStack() as stack:
        page = stack.enter_context(report_file(report))
        writers = {name: stack.enter_context(table_writer(path)) for name, path in paths.items()}
        table = reader.whole(
            source := book_source(files),
            date_order=date_order,
            decimal=decimal,
            rate_units=rate_units,
            encoding=encoding,
            sheet=sheet,
        )
        client = stack.enter_context(connected(scheduler, workers))
        analysis = PnlAnalysis(BookPricing(reader, solver, tolerance, True, client), source, before, after)
        table, progress = next(stack.enter_context(tracked([table])))
        found = analysis.run(table, progress)
        analysis.write_page(found, page)
        for name, write in writers.items():
            write(getattr(found, name))
    print_remarks(analysis.pricing)
    if form == "table":
        print_tables(text_tables(found, _TRADES_SHOWN))
        print_verdict(headline(found), found.trades)
    else:
        print_data(found, TABLES, form)
        note(headline(found))
    if paths:
        note(f"wrote {', '.join(paths.values())}")
    if found.total["missing"][0]:
        raise typer.Exit(1)
