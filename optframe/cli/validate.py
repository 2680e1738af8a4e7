"""`optframe validate`."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from optframe.cli.options import (
    FormatOption,
    HistoryOption,
    MarketOption,
    SetOption,
    ToleranceOption,
    load_spec,
)
from optframe.cli.output import note, print_csv, print_json, print_table, printable, warn
from optframe.errors import DataError, SpecError

if TYPE_CHECKING:
    from optframe.validation import Outcome, Report


def validate(
    path: Annotated[
        str | None, typer.Argument(metavar="[SPEC]", help="Explore around this spec, not every claim.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option("--solver", metavar="KIND", help="By default the spec's, or else all.")
    ] = None,
    examples: Annotated[int, typer.Option("--examples", metavar="N", help="Cases for each law.")] = 30,
    seed: Annotated[int, typer.Option("--seed", metavar="N", help="Another seed tries other cases.")] = 0,
    laws: Annotated[
        list[str] | None, typer.Option("--law", metavar="NAME", help="Try this law alone. Repeatable.")
    ] = None,
    report_path: Annotated[
        str | None, typer.Option("--report", metavar="FILE.html", help="Write one self-contained page.")
    ] = None,
    junit_path: Annotated[
        str | None, typer.Option("--junit", metavar="FILE.xml", help="Write JUnit XML, for a pipeline.")
    ] = None,
    tolerance: ToleranceOption = None,
    assignments: SetOption = None,
    market: MarketOption = None,
    history: HistoryOption = None,
    form: FormatOption = "table",
) -> None:
    """Try the laws of option pricing on solvers. A failure is saved as a spec, with exit status 1."""
    _keep_examples_in_the_cache()
    from optframe import validation
    from optframe.tables import atomic_file

    if path is None and assignments:
        raise SpecError("--set changes a spec. Give one to explore around")
    if path is None and market:
        raise SpecError("--market gives a spec its market. Give one to explore around")
    if path is None and history:
        raise SpecError("--history gives a spec its closes. Give one to explore around")
    if report_path is not None and Path(report_path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"--report {report_path}: the report is a web page. End its name in .html")
    if junit_path is not None and Path(junit_path).suffix.lower() != ".xml":
        raise DataError(f"--junit {junit_path}: JUnit results are XML. End the name in .xml")
    around = None if path is None else load_spec(path, assignments, solver, market, history)
    with contextlib.ExitStack() as stack:
        # The files are opened first, so that a path that cannot be written is refused before the work.
        page, junit = (name and stack.enter_context(atomic_file(name)) for name in (report_path, junit_path))
        progress = stack.enter_context(_progress())
        report = validation.validate(
            solver,
            around=around,
            examples=examples,
            seed=seed,
            tolerance=tolerance,
            laws=laws or None,
            progress=progress,
        )
        if page:
            if progress:
                progress("report", str(report_path))
            page.write(report.to_html().encode())
        if junit:
            junit.write(report.to_junit().encode())
    _print(report, form)
    if not report.passed:
        raise typer.Exit(1)


def _keep_examples_in_the_cache() -> None:
    """Points Hypothesis at our cache, or it would leave a folder of its own wherever the command is run."""
    from optframe.pricing import cache

    if cache.store:
        os.environ.setdefault("HYPOTHESIS_STORAGE_DIRECTORY", str(cache.store.folder / "hypothesis"))


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str, str], None] | None]:
    """Gives a function of a solver and a law that shows them on a status line, or None off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("") as status:
        yield lambda solver, law: status.update(Text(printable(f"{solver}: {law}")))


def _print(report: Report, form: str) -> None:
    """Prints each law's outcome on each solver, and saves each failing spec in the current folder."""
    for message in report.notes:
        warn(message)
    records = [_record(outcome) for outcome in report.outcomes]
    if form == "json":
        from optframe.validation.exports import details

        print_json(
            [r | details(report, outcome) for r, outcome in zip(records, report.outcomes, strict=True)]
        )
    elif form == "csv":
        print_csv(records)
    else:
        rows = [[law.name, *(outcome.summary for outcome in row)] for law, row in report.by_law().items()]
        print_table(["law", *report.structures], rows)
        for record in records:
            if record["failure"]:
                print("\n" + printable(f"{record['solver']} breaks {record['law']}: {record['failure']}"))
            if record["file"]:
                repeat = shlex.join(["optframe", "validate", record["file"], "--law", record["law"]])
                print(f"  To repeat it: {printable(repeat)}")


def _record(outcome: Outcome) -> dict[str, Any]:
    """One outcome as a row for output. Making it also saves the failing spec, if there is one."""
    return {
        "law": outcome.law.name,
        "solver": outcome.solver,
        "status": outcome.status,
        "cases": outcome.cases,
        "misses": outcome.misses,
        "failure": outcome.failure,
        "file": _saved(outcome),
    }


def _saved(outcome: Outcome) -> str | None:
    """Saves the failing spec in the current folder and returns the file's name, or None if none is saved."""
    from optframe.tables import atomic_file

    if outcome.toml is None:
        return None
    name = re.sub(r"[^a-z0-9]+", "-", f"failed-{outcome.solver}-{outcome.law.name}".lower())[:120] + ".toml"
    try:
        with atomic_file(name) as file:
            file.write(outcome.toml.encode())
    except DataError as unwritable:  # the finding matters more than its file
        warn(f"{unwritable}. The failing spec is:")
        note(outcome.toml)
        return None
    return name
