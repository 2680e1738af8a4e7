"""`optframe price`."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import typer

import optframe
from optframe.cli import BAD_INPUT
from optframe.cli.check import load_all
from optframe.cli.options import (
    FormatOption,
    GreekOption,
    GreeksOption,
    HistoryOption,
    MarketOption,
    SetOption,
    SolverOption,
    SpecArguments,
    ToleranceOption,
)
from optframe.cli.output import complain, print_csv, print_json, print_table, printable, warn
from optframe.digits import error_text, greek_text, price_text
from optframe.registry import REGISTRY

if TYPE_CHECKING:
    from optframe import Greeks, Result


def price(
    specs: SpecArguments,
    solver: SolverOption = None,
    tolerance: ToleranceOption = None,
    greeks: GreeksOption = False,
    named: GreekOption = None,
    market: MarketOption = None,
    history: HistoryOption = None,
    assignments: SetOption = None,
    form: FormatOption = "table",
) -> None:
    """Price specs, each with a bound on its error."""
    from optframe.solver.matching import accepting

    results = []
    for path, spec in zip(specs, load_all(specs, assignments, solver, market, history), strict=True):
        try:
            accepting(spec, solver)  # a refusal need not wait for JAX to load
            result = optframe.price(spec, solver, tolerance, named or greeks)
        except optframe.NoSolverError as problem:
            complain(f"{path}: {problem}")
            continue
        results.append((path, result))
        for warning in result.warnings:
            warn(f"{path}: {warning}")
    for failure in REGISTRY.failures:
        warn(failure)
    if results and form == "json":
        records = [result.model_dump(mode="json") for _, result in results]
        print_json(records if len(specs) > 1 else records[0])
    elif results and form == "csv":
        print_csv([_flat_record(path, result) for path, result in results])
    elif results:
        _print_results(results)
    if len(results) < len(specs):
        raise typer.Exit(BAD_INPUT)


def _print_results(results: list[tuple[str, Result]]) -> None:
    """Prints a table of the prices, and then each one's Greeks. Each result comes with its spec's path."""
    rows = [
        [
            r.name or path,
            price_text(r.price, r.error),
            error_text(r.error),
            r.solver,
            f"{r.year_fraction:.6g}",
        ]
        for path, r in results
    ]
    print_table(["contract", "price", "error", "solver", "years"], rows, right=("price", "error", "years"))
    for path, result in results:
        if result.greeks is not None:
            print(f"\n{printable(result.name or path)}" if len(results) > 1 else "")
            # The sensitivities to a spot and to a flat rate would only repeat delta and rho.
            shown = {".spot": result.greeks.delta, "rates.rate": result.greeks.rho}
            repeats = tuple(ending for ending, greek in shown.items() if greek is not None)
            rows = [
                [greek, to, greek_text(value, error), error_text(error)]
                for greek, to, value, error in _with_errors(result.greeks, result.greek_errors)
                if greek != "sensitivity" or not to.endswith(repeats)
            ]
            print_table(["greek", "to", "value", "error"], rows, right=("value", "error"))


def _with_errors(greeks: Greeks, errors: Greeks | None) -> list[tuple[str, str, float, float | None]]:
    """The rows of `listed(greeks)`, each with its error bound, or None, as a fourth item."""
    bounds = {(greek, to): error for greek, to, error in listed(errors)} if errors else {}
    return [(greek, to, value, bounds.get((greek, to))) for greek, to, value in listed(greeks)]


def listed(greeks: Greeks) -> list[tuple[str, str, float]]:
    """Each figure that was asked for, as (Greek, what it is with respect to, value).

    The second is an asset's name, "A.B" for a cross gamma, a parameter's path, or "" for theta and rho.
    """
    gammas = greeks.gamma or {}
    tables = {
        "delta": greeks.delta,
        "gamma": {
            first if first == second else f"{first}.{second}": gammas[first][second]
            for first, second in itertools.combinations_with_replacement(gammas, 2)
        },
        "vega": greeks.vega,
        "theta": None if greeks.theta is None else {"": greeks.theta},
        "rho": None if greeks.rho is None else {"": greeks.rho},
        "vanna": greeks.vanna,
        "volga": greeks.volga,
        "sensitivity": greeks.sensitivities,
    }
    return [(greek, to, value) for greek, table in tables.items() for to, value in (table or {}).items()]


def column_suffix(greeks: Greeks, greek: str, to: str) -> str:
    """What follows a Greek in a column's name, as in a book: nothing for one asset, and `.NAME` for several.

    `to` is what the Greek is with respect to, as `listed` gives it. A sensitivity always has its path.
    """
    several = any(
        len(table or ()) > 1
        for table in (greeks.delta, greeks.gamma, greeks.vega, greeks.vanna, greeks.volga)
    )
    return f".{to}" if to and (several or greek == "sensitivity") else ""


def _flat_record(path: str, result: Result) -> dict[str, Any]:
    """One result as a row of CSV, with a column for each Greek and, at the end, for each Greek's error."""
    record = {"file": path} | result.model_dump(include={"name", "price", "error", "solver", "year_fraction"})
    errors = {}
    if result.greeks is not None:
        for greek, to, value, error in _with_errors(result.greeks, result.greek_errors):
            suffix = column_suffix(result.greeks, greek, to)
            record[greek + suffix], errors[f"{greek}_error{suffix}"] = value, error
    return record | {"warnings": "; ".join(result.warnings)} | errors
