"""`optframe risk`."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Annotated, Any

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
    MarketOption,
    SetOption,
    SolverOption,
    TemplateOption,
    ToleranceOption,
)
from optframe.cli.output import note, printable
from optframe.cli.progress import tracked
from optframe.cli.reports import ReportOption, TablesOption, beside, print_data, print_tables, print_verdict
from optframe.cli.table_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    RateUnitsOption,
    SheetOption,
)

if TYPE_CHECKING:
    from optframe.risks.totals import Risk

_TRADES_SHOWN = 30


def risk(
    files: BookArguments,
    template: TemplateOption = None,
    market: MarketOption = None,
    history: HistoryOption = None,
    spots: Annotated[
        str | None,
        typer.Option("--spots", metavar="MOVES", help="The grid's moves of spot, as in -10%,0,10%."),
    ] = None,
    volatilities: Annotated[
        str | None,
        typer.Option("--volatilities", metavar="MOVES", help="What the grid adds to volatilities."),
    ] = None,
    scenarios: Annotated[
        str | None, typer.Option("--scenarios", metavar="FILE", help="Named scenarios, in a TOML file.")
    ] = None,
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
    var: Annotated[
        str | None,
        typer.Option("--var", metavar="LEVELS", help="Value at risk over the history's days, as in 95%,99%."),
    ] = None,
) -> None:
    """A book's Greeks by underlying, vega and rho in buckets, value in scenarios, and value at risk."""
    from optframe.books.book import BookPricing
    from optframe.books.cluster import connected
    from optframe.books.trades import BookReader
    from optframe.risks.analysis import RiskAnalysis, report_file
    from optframe.risks.display import headline
    from optframe.risks.scenarios import SPOT_MOVES, VOLATILITY_MOVES, Scenarios
    from optframe.risks.totals import TABLES
    from optframe.risks.value_at_risk import confidence_levels
    from optframe.tables import table_writer

    start = load_template(template, market, assignments, solver, expiry_time, history)
    moves = Scenarios.of(scenarios, _moves(spots, SPOT_MOVES), _moves(volatilities, VOLATILITY_MOVES))
    reader = BookReader(start, given_columns(columns), other_files=[market, scenarios], multiplier=multiplier)
    levels = confidence_levels(_moves(var, ()))
    asked = {"scenarios": bool(scenarios), "var": bool(levels), "past_days": bool(levels)}
    paths = {name: beside(output, name) for name in TABLES if output and asked.get(name, True)}
    with contextlib.ExitStack() as stack:
        page = stack.enter_context(report_file(report))
        writers = {name: stack.enter_context(table_writer(path)) for name, path in paths.items()}
        table = reader.whole(
            book_source(files),
            date_order=date_order,
            decimal=decimal,
            rate_units=rate_units,
            encoding=encoding,
            sheet=sheet,
        )
        client = stack.enter_context(connected(scheduler, workers))
        pricing = BookPricing(reader, solver, tolerance, True, client)
        analysis = RiskAnalysis(pricing, moves, levels)
        table, progress = next(stack.enter_context(tracked([table])))
        found = analysis.run(table, progress)
        analysis.write_page(found, page)
        for name, write in writers.items():
            write(getattr(found, name))
    print_remarks(pricing)
    if form == "table":
        _print_risk(found.desk or found, with_trades=output is None)
    else:
        print_data(found, TABLES, form)
        note(headline(found))
    if paths:
        note(f"wrote {', '.join(paths.values())}")
    if any(table["missing"].sum() for table in (found.total, found.grid, found.scenarios, found.past_days)):
        raise typer.Exit(1)


def _moves(text: str | None, default: tuple[float, ...]) -> list[Any]:
    """The values in a list such as -10%,0,10%, each read as `--set` reads one; `default` if not given."""
    from optframe.spec.editing import parse_value

    return list(default) if text is None else [parse_value(move) for move in text.split(",") if move.strip()]


def _print_risk(found: Risk, with_trades: bool) -> None:
    """Prints the tables, the sentences that explain their units and conventions, and the verdict."""
    from optframe.risks import display
    from optframe.risks.text import text_tables

    print_tables(text_tables(found, _TRADES_SHOWN if with_trades else 0))
    for sentence in (display.UNITS_READING, *display.conventions(found)):
        print(printable(sentence))
    print_verdict(display.headline(found), found.trades)
