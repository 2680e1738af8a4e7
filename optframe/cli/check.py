"""`optframe check`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from optframe.cli import BAD_INPUT
from optframe.cli.options import HistoryOption, MarketOption, SetOption, SpecArguments, load_spec
from optframe.cli.output import complain, printable, warn
from optframe.errors import NoSolverError, SpecError

if TYPE_CHECKING:
    from optframe import Spec


def check(
    specs: SpecArguments,
    market: MarketOption = None,
    history: HistoryOption = None,
    assignments: SetOption = None,
) -> None:
    """Validate specs without pricing them, and say which solvers accept each."""
    from optframe.live.resolving import date_cautions, resolve
    from optframe.solver.matching import accepting
    from optframe.spec.checks import warnings_for
    from optframe.spec.loading import as_market

    failed, loaded = False, as_market(market)
    for path in specs:
        try:
            spec = load_spec(path, assignments, market=loaded, history=history)
            for warning in [*warnings_for(*resolve(spec)), *date_cautions(spec)]:
                warn(f"{path}: {warning}")
            print(printable(f"{path}: ok ({', '.join(accepting(spec))})"))
        except (SpecError, NoSolverError) as problem:
            complain(str(problem) if isinstance(problem, SpecError) else f"{path}: {problem}")
            failed = True
    if failed:
        raise typer.Exit(BAD_INPUT)


def load_all(
    paths: Sequence[str],
    assignments: Sequence[str] | None,
    solver: str | None,
    market: list[str] | None,
    history: list[str] | None,
) -> list[Spec]:
    """Loads every spec, or raises one `SpecError` with every file's mistakes, before any pricing begins."""
    from optframe.spec.loading import as_market

    specs, faults, loaded = [], [], as_market(market)
    for path in paths:
        try:
            specs.append(load_spec(path, assignments, solver, loaded, history))
        except SpecError as problem:
            faults.append(str(problem))
    if faults:
        raise SpecError("\n".join(dict.fromkeys(faults)))
    return specs
