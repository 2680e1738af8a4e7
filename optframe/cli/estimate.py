"""`optframe estimate`."""

from typing import Annotated, Literal

import typer

import optframe
from optframe.cli.output import print_json, print_toml, warn
from optframe.cli.table_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    RateUnitsOption,
    SheetOption,
)


def estimate(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="One history an asset, one wide or one long.")
    ],
    model: Annotated[Literal["gbm", "cir"], typer.Option(help="gbm for prices, cir for a rate.")] = "gbm",
    returns: Annotated[Literal["log", "simple"] | None, typer.Option(help="For gbm; log by default.")] = None,
    method: Annotated[
        Literal["likelihood", "least-squares"] | None, typer.Option(help="For cir; likelihood by default.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first date.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last date.")] = None,
    periods_per_year: Annotated[
        float | None, typer.Option(metavar="N", help="Observations a year; by default from the dates.")
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option("--column", metavar="NAME", help="A column to use. Repeatable.")
    ] = None,
    form: Annotated[Literal["toml", "json"], typer.Option("--format", help="How to print it.")] = "toml",
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    rate_units: RateUnitsOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
) -> None:
    """Estimate a model from histories, as TOML to paste into a spec."""
    found = optframe.estimate(
        *files,
        model=model,
        returns=returns,
        method=method,
        start=start,
        end=end,
        periods_per_year=periods_per_year,
        columns=columns or (),
        date_order=date_order,
        decimal=decimal,
        rate_units=rate_units,
        encoding=encoding,
        sheet=sheet,
    )
    for warning in found.warnings:
        warn(warning)
    if form == "json":
        print_json(found.model_dump(mode="json"))
    else:
        print_toml(found.to_toml())
