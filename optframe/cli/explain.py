"""`optframe explain`."""

from __future__ import annotations

import optframe
from optframe.cli.options import (
    FormatOption,
    HistoryOption,
    MarketOption,
    SetOption,
    SolverOption,
    SpecArgument,
    ToleranceOption,
    load_spec,
)
from optframe.cli.output import print_csv, print_json, print_table, warn
from optframe.cli.table_options import PlotOption
from optframe.digits import error_text, price_text


def explain(
    spec: SpecArgument,
    solver: SolverOption = None,
    tolerance: ToleranceOption = None,
    market: MarketOption = None,
    history: HistoryOption = None,
    assignments: SetOption = None,
    plot: PlotOption = None,
    form: FormatOption = "table",
) -> None:
    """Show what a contract of events pays on each date, and the chance that it ends there."""
    found = optframe.explain(
        load_spec(spec, assignments, solver, market, history), solver, tolerance, plot=plot
    )
    for warning in found.warnings:
        warn(f"{spec}: {warning}")
    if form == "json":
        print_json(found.model_dump(mode="json"))
    elif form == "csv":
        print_csv([date.model_dump(mode="json") for date in found.dates])
    else:
        if found.past:
            _print_past(found)
        # A small payment on each of many dates needs more digits than their total does.
        error_per_date = found.error and found.error / len(found.dates)
        headers = ["date", "years", "discounted payment", "chance of ending"]
        rows = [
            [
                str(date.day or ""),
                f"{date.years:.4f}",
                price_text(date.payment, error_per_date),
                f"{date.chance_of_ending:.1%}",
            ]
            for date in found.dates
        ]
        first = 0 if any(date.day for date in found.dates) else 1
        print_table(headers[first:], [row[first:] for row in rows], right=headers[1:])
        error = error_text(found.error)
        print(f"\nprice {price_text(found.price, found.error)}, error {error} ({found.solver})")
        print(f"expected life {found.expected_life:.2f} years")


def _print_past(found: optframe.Explanation) -> None:
    """Prints what a live contract has done so far: each date's payment, closes and state."""
    numbers = [*found.past[0].prices, *found.past[0].state]
    rows = [
        [str(row.day), str(row.paid or ""), f"{row.amount:.8g}", "yes" * row.ends]
        + ["" if x is None else f"{x:.8g}" for x in (*row.prices.values(), *row.state.values())]
        for row in found.past
    ]
    print_table(["past date", "paid", "amount", "ends", *numbers], rows, right=["amount", *numbers])
    print()
