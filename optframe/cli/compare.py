"""`optframe compare`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import optframe
from optframe.cli.options import (
    FormatOption,
    GreekOption,
    GreeksOption,
    HistoryOption,
    MarketOption,
    SetOption,
    SpecArgument,
    ToleranceOption,
    load_spec,
)
from optframe.cli.output import print_csv, print_json, print_table, warn
from optframe.cli.price import column_suffix, listed
from optframe.digits import error_text, greek_text, price_text, seconds_text
from optframe.errors import NoSolverError

if TYPE_CHECKING:
    from optframe import Greeks, Spec

_FIELDS = ("solver", "price", "error", "seconds", "first_call_seconds", "status")
_USUAL_GREEKS = ("delta", "gamma", "vega", "theta", "rho")


def compare(
    path: SpecArgument,
    tolerance: ToleranceOption = None,
    greeks: GreeksOption = False,
    named: GreekOption = None,
    market: MarketOption = None,
    history: HistoryOption = None,
    assignments: SetOption = None,
    form: FormatOption = "table",
) -> None:
    """Price one spec with every solver, side by side."""
    from optframe.registry import REGISTRY

    spec = load_spec(path, assignments, market=market, history=history)
    warnings: dict[str, None] = {}
    chosen = named or (_USUAL_GREEKS if greeks else ())
    records = [_attempt(spec, kind, tolerance, chosen, warnings) for kind in REGISTRY.items("solvers")]
    if all(record["price"] is None for record in records):
        raise NoSolverError({record["solver"]: record["status"] for record in records})
    for warning in [*REGISTRY.failures, *warnings]:
        warn(warning)
    if form == "json":
        print_json(records)
    elif form == "csv":
        print_csv(records)
    else:
        _print_records(records)


def _attempt(
    spec: Spec, kind: str, tolerance: float | None, greeks: Sequence[str], warnings: dict[str, None]
) -> dict[str, Any]:
    """One solver's row of the comparison: its price, Greeks and timings, or why it declines.

    The result's warnings are added to `warnings`, a dict that serves as an ordered set.
    """
    times = []
    try:
        for _ in range(2):  # the first call compiles
            start = time.perf_counter()
            result = optframe.price(spec, kind, tolerance, greeks)
            times.append(time.perf_counter() - start)
    except NoSolverError as problem:
        return dict.fromkeys(_FIELDS) | {"solver": kind, "status": f"declines: {problem.reasons[kind]}"}
    warnings.update(dict.fromkeys(result.warnings))
    record = dict(zip(_FIELDS, (kind, result.price, result.error, times[1], times[0], "ok"), strict=True))
    return record | _columns(result.greeks, "") | _columns(result.greek_errors, "_error")


def _columns(greeks: Greeks | None, ending: str) -> dict[str, float]:
    """The Greeks by the column names that a book would use, with `ending` after each Greek's own name."""
    if greeks is None:
        return {}
    found: dict[str, float] = {}
    for greek, to, value in listed(greeks):
        if greek != "gamma" or to in (greeks.gamma or ()):  # a book has no cross gamma
            found[greek + ending + column_suffix(greeks, greek, to)] = value
    return found


def _error_of(record: dict[str, Any], column: str) -> float | None:
    """The error bound of a Greek's column, as `delta_error.KO` is that of `delta.KO`."""
    greek, dot, asset = column.partition(".")
    return record.get(f"{greek}_error{dot}{asset}")


def _print_records(records: list[dict[str, Any]]) -> None:
    """Prints a row for each solver. A Greek's error has no column, and shows only in its rounding."""
    greeks = list(dict.fromkeys(key for record in records for key in record if key not in _FIELDS))
    greeks = [column for column in greeks if not column.partition(".")[0].endswith("_error")]
    numeric = ["price", "error", *greeks, "time", "first call"]
    rows = []
    for record in records:
        price, error, cells = record["price"], record["error"], [""] * len(numeric)
        if price is not None:
            cells = [price_text(price, error), error_text(error)]
            cells += [greek_text(record[greek], _error_of(record, greek)) for greek in greeks]
            cells += [seconds_text(record["seconds"]), seconds_text(record["first_call_seconds"])]
        rows.append([record["solver"], *cells, record["status"]])
    print_table(["solver", *numeric, "status"], rows, right=numeric)
