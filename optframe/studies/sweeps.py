"""Prices one spec over a range of one or two of its numbers."""

import math
import os
from collections.abc import Iterable, Mapping
from itertools import islice

import polars as pl

from optframe.books.book import price_book
from optframe.books.columns import map_columns
from optframe.books.names import ALL_NAMES, Job, named
from optframe.books.outcome import OK
from optframe.books.template import Template
from optframe.errors import DataError, SpecError, shown, suggest
from optframe.live.resolving import resolve
from optframe.plots.canvas import canvas
from optframe.plots.studies import draw_sweep
from optframe.pricing.result import GreekChoice
from optframe.solver.interface import Solver
from optframe.spec.history import HistorySource
from optframe.spec.loading import MarketSource, in_market
from optframe.spec.root import Spec
from optframe.tables import read_table

MAX_POINTS = 1_000_000


def sweep(
    spec: Spec,
    vary: Mapping[str, Iterable[float]],
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    greeks: GreekChoice = False,
    *,
    plot: str | os.PathLike[str] | None = None,
    market: MarketSource | None = None,
    history: HistorySource | None = None,
) -> pl.DataFrame:
    """The spec priced at each value, or pair of values, with the columns that `price_book` adds.

    `vary` gives the values by dotted path or by a book's short name, as in `{"spot": range(80, 121)}`.
    `plot` names a PNG or SVG file for the curve or heat map.
    """
    spec = in_market(spec, market, history)
    with canvas(plot) as figure:
        grid = _grid(vary)
        _check_paths(spec, grid)
        frame = price_book(grid, spec, solver, tolerance, greeks)
        if not (frame["status"] == OK).any():
            raise SpecError(f"no point of the sweep could be priced. The first: {frame['status'][0]}")
        if figure is not None:
            draw_sweep(figure, frame, grid.columns, spec.name)
    return frame


def _grid(vary: Mapping[str, Iterable[float]]) -> pl.DataFrame:
    """Validates `vary`, and gives a table with a row for each value or pair of values."""
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise SpecError("a sweep varies one or two parameters. For more, price a book")
    axes = []
    for path, given in vary.items():
        values = list(islice(given, MAX_POINTS + 1)) if isinstance(given, Iterable) else []
        values = [value.item() if hasattr(value, "item") else value for value in values]
        if not values or not all(_is_number(value) for value in values):
            raise SpecError(f"{path}: give a list of finite numbers to sweep over, not {shown(given)}")
        axes.append(pl.DataFrame({str(path): [float(value) for value in values]}))
    if math.prod(map(len, axes)) > MAX_POINTS:
        raise SpecError(f"a sweep has a limit of {MAX_POINTS:,} points. Ask for fewer")
    return axes[0] if len(axes) == 1 else axes[0].join(axes[1], how="cross", maintain_order="left_right")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def _check_paths(spec: Spec, grid: pl.DataFrame) -> None:
    """Refuses a name that sets nothing in the spec. A book would pass it through, and the sweep be flat."""
    numbers, table = resolve(spec)[1], named(read_table(grid), {}, Job(closed=ALL_NAMES))[0]
    try:
        used = map_columns(table, Template.of(spec)).columns.values()
    except DataError as problem:
        raise SpecError(
            str(problem).removeprefix(table.name).lstrip(",: ").replace("column ", "", 1)
        ) from None
    for path in grid.columns:
        if path not in used:
            short = ["spot", "strike", "expiry", "volatility", "rate"]
            raise SpecError(f"cannot vary {shown(path)}. {suggest(path, [*short, *numbers])}")
