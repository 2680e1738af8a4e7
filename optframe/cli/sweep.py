"""`optframe sweep`."""

from decimal import Decimal
from typing import Annotated

import typer

import optframe
from optframe.cli.frames import OutputOption, frame_writer
from optframe.cli.options import (
    FormatOption,
    GreekOption,
    GreeksOption,
    HistoryOption,
    MarketOption,
    SetOption,
    SolverOption,
    SpecArgument,
    ToleranceOption,
    load_spec,
)
from optframe.cli.table_options import PlotOption
from optframe.errors import SpecError, shown

_MOST_VALUES = 100_000


def sweep(
    spec: SpecArgument,
    vary: Annotated[
        list[str],
        typer.Option("--vary", metavar="PATH=START:STOP:COUNT", help="As in spot=80:120:41. Once or twice."),
    ],
    greeks: GreeksOption = False,
    named: GreekOption = None,
    plot: PlotOption = None,
    output: OutputOption = None,
    solver: SolverOption = None,
    tolerance: ToleranceOption = None,
    market: MarketOption = None,
    history: HistoryOption = None,
    assignments: SetOption = None,
    form: FormatOption = "table",
) -> None:
    """Price a spec over a range of one or two parameters."""
    loaded = load_spec(spec, assignments, solver, market, history)
    ranges = dict(map(_range, vary))
    if len(ranges) < len(vary):
        raise SpecError("--vary names one parameter twice. Give each once")
    with frame_writer(output, form) as write:
        write(frame := optframe.sweep(loaded, ranges, solver, tolerance, named or greeks, plot=plot))
    if frame["price"].has_nulls():
        raise typer.Exit(1)


def _range(text: str) -> tuple[str, list[float]]:
    """The path in PATH=START:STOP:COUNT, and its values, evenly spaced with both ends included.

    They are worked out in decimal, so that 0.1:0.5:5 holds 0.3 itself.
    """
    path, _, rest = text.partition("=")
    try:
        first, last, number = (part.strip() for part in rest.split(":"))
        start, stop = (Decimal(end.removesuffix("%")) / (100 if "%" in end else 1) for end in (first, last))
        count = int(number)
        if 2 <= count <= _MOST_VALUES:
            return path.strip(), [float(start + (stop - start) * k / (count - 1)) for k in range(count)]
    except (ValueError, ArithmeticError):
        raise SpecError(
            f"--vary {shown(text)}: write PATH=START:STOP:COUNT in numbers, as in rates.rate=1%:5%:9"
        ) from None
    raise SpecError(f"--vary {shown(text)}: COUNT must be from 2 to the limit of {_MOST_VALUES:,}")
