"""`optframe plugins`."""

from typing import Any

from optframe.cli.options import FormatOption
from optframe.cli.output import note, print_csv, print_json, print_table, warn

_ROLES = {
    "solvers": "solver",
    "payoffs": "payoff",
    "contracts": "contract",
    "dynamics": "asset",
    "rates": "rate model",
    "surfaces": "surface",
    "laws": "law",
}


def plugins(form: FormatOption = "table") -> None:
    """List the installed plugins: where each comes from, and what it prices."""
    from optframe.registry import REGISTRY

    records = [
        {"name": entry.name, "adds": role, "from": entry.source, "prices": _coverage(slot, entry.item)}
        for slot, role in _ROLES.items()
        for entry in REGISTRY.entries(slot).values()
    ]
    for failure in REGISTRY.failures:
        warn(failure)
    for slot, role in _ROLES.items():
        for entry in REGISTRY.gave_way(slot):
            note(f"the built-in {role} {entry.name!r} gave way to the one from {entry.source}")
    if form == "json":
        print_json(records)
    elif form == "csv":
        print_csv(records)
    else:
        print_table(["name", "adds", "from", "prices"], [list(record.values()) for record in records])


def _coverage(slot: str, item: Any) -> str:
    """The text of the "prices" column: what a solver understands, or which solvers price a part."""
    from optframe.registry import REGISTRY
    from optframe.solver.matching import understood_terms
    from optframe.spec.dynamics import JumpAsset

    if slot == "solvers":
        return ", ".join(understood_terms(item))
    if slot in ("laws", "surfaces"):
        return ""
    if slot == "contracts":
        return "priced as the events that it expands to"
    needed = {item.kind_name(), "jumps"} if issubclass(item, JumpAsset) else {item.kind_name()}
    solvers = REGISTRY.items("solvers").items()
    able = [kind for kind, solver in solvers if needed.issubset(understood_terms(solver))]
    return f"priced by {', '.join(able) or 'no installed solver'}"
