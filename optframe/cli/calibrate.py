"""`optframe calibrate`."""

from __future__ import annotations

import os
import sys
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import optframe
from optframe.cli.book_options import ColumnOption, ExpiryTimeOption, given_columns
from optframe.cli.chain_options import (
    DividendYieldOption,
    ExerciseOption,
    RateOption,
    SpotOption,
    ValuationDateOption,
    fraction,
    print_notes,
)
from optframe.cli.output import print_table, print_toml, printable
from optframe.cli.table_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    PlotOption,
    RateUnitsOption,
    SheetOption,
)
from optframe.errors import DataError

if TYPE_CHECKING:
    from optframe import Calibration

_REASONS_SHOWN = 8
_EXPIRY_COLUMNS = {
    "expiry": ("expiry", ""),
    "years": ("years", ".4f"),
    "forward": ("forward", ".6g"),
    "forward_error": ("error", ".2g"),
    "discount": ("discount", ".5f"),
    "rate": ("rate", ".2%"),
    "rate_error": ("error", ".2%"),
    "dividend_yield": ("yield", ".2%"),
    "volatility": ("volatility", ".2%"),
    "quotes": ("quotes", ","),
    "inside": ("inside", ","),
    "rms_miss": ("rms miss", ".2%"),
}


def calibrate(
    chains: Annotated[
        list[str], typer.Argument(metavar="CHAIN...", help="Quotes or implied volatilities, as downloaded.")
    ],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="MARKET", help="The market file; else it is printed."),
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="KIND", help="The surface, or any model with a characteristic function.")
    ] = "local-volatility",
    sticky: Annotated[
        Literal["strike", "moneyness"] | None,
        typer.Option(help="What the surface's volatilities stay with as the spot moves."),
    ] = None,
    quotes: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write every quote with its model price and status.")
    ] = None,
    plot: PlotOption = None,
    valuation_date: ValuationDateOption = None,
    spot: SpotOption = None,
    exercise: ExerciseOption = None,
    rate: RateOption = None,
    rates: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The rate curve: a market file, or the US Treasury's par yields."),
    ] = None,
    history: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Closes, to give the correlations. Repeatable.")
    ] = None,
    dividends: Annotated[
        str | None, typer.Option(metavar="FILE", help="Cash dividends: underlying, ex-date and amount.")
    ] = None,
    dividend_yield: DividendYieldOption = None,
    expiry_time: ExpiryTimeOption = None,
    columns: ColumnOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    rate_units: RateUnitsOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
) -> None:
    """Fit a market to option chains: rates, yields and a volatility surface or model."""
    from optframe.tables import atomic_file, table_writer

    _refuse_repeats(*chains, rates, *history or (), dividends, output, quotes, plot)
    with ExitStack() as files:
        market_file = files.enter_context(atomic_file(output)) if output else None
        write_quotes = files.enter_context(table_writer(quotes)) if quotes else None
        found = optframe.calibrate(
            [*chains],
            model,
            valuation_date=valuation_date,
            spot=spot,
            exercise=exercise,
            rate=fraction("--rate", rate),
            dividend_yield=fraction("--dividend-yield", dividend_yield),
            expiry_time=expiry_time,
            columns=given_columns(columns),
            plot=plot,
            sticky=sticky,
            rates=rates,
            history=[*history] if history else None,
            dividends=dividends,
            date_order=date_order,
            decimal=decimal,
            rate_units=rate_units,
            encoding=encoding,
            sheet=sheet,
        )
        if write_quotes:
            write_quotes(found.quotes)
        if market_file:
            market_file.write(found.to_toml().encode())
    names = list(found.market.assets)
    # The last notes sum up the fits, one for each underlying.
    print_notes(found.notes[: -len(names)], found.warnings)
    with redirect_stdout(sys.stdout if output else sys.stderr):
        for name, summary in zip(names, found.notes[-len(names) :], strict=True):
            _print_fit(found, name)
            print(f"\n{summary}" + "\n" * (name != names[-1]))
    if not output:
        print_toml(found.to_toml())


def _refuse_repeats(*paths: str | None) -> None:
    """Refuses a file that is named twice, lest an output take the place of an input or of another output."""
    for path, count in Counter(os.path.realpath(path) for path in paths if path).items():
        if count > 1:
            raise DataError(f"{path} is named twice. Give each input and output a file of its own")


def _print_fit(found: Calibration, underlying: str) -> None:
    """Prints one underlying's expiries, any fitted parameters, and why quotes were left out."""
    expiries, quotes, prefix = found.expiries, found.quotes, ""
    if len(found.market.assets) > 1:
        print(underlying)
        expiries, quotes = expiries.filter(underlying=underlying), quotes.filter(underlying=underlying)
        prefix = f"{underlying}."
    headers = [header for header, _ in _EXPIRY_COLUMNS.values()]
    rows = [
        ["" if row[name] is None else format(row[name], form) for name, (_, form) in _EXPIRY_COLUMNS.items()]
        for row in expiries.iter_rows(named=True)
    ]
    print_table(headers, rows, right=headers[1:])
    if found.standard_errors:
        rows = [
            [name, f"{value:.6g}", f"{error:.2g}", "on a bound" * (prefix + name in found.at_bounds)]
            for name, value in found.market.assets[underlying]
            if (error := found.standard_errors.get(prefix + name)) is not None
        ]
        print()
        print_table(["parameter", "value", "standard error", ""], rows, right=["value", "standard error"])
    reasons = Counter(status for status in quotes["status"] if status != "ok")
    if reasons:
        print("\nleft out:")
    for reason, count in reasons.most_common(_REASONS_SHOWN):
        print(f"  {count:,} × {printable(reason)}")
