"""Validates solvers, from a script or from a plugin's own tests."""

import functools
import numbers
from collections.abc import Callable, Iterable

from optframe.errors import NoSolverError, SpecError, shown, suggest
from optframe.live.resolving import date_cautions
from optframe.pricing.threads import in_parallel
from optframe.registry import REGISTRY
from optframe.solver.interface import Solver
from optframe.spec.root import Spec
from optframe.validation.examination import DEFAULT_EXAMPLES, EXAMPLES_FOR_EVERYTHING, Examination
from optframe.validation.facts import plain
from optframe.validation.findings import Outcome, commonest_obstacle
from optframe.validation.law import Law
from optframe.validation.laws import catalogue
from optframe.validation.quoting import chosen_solver, objection
from optframe.validation.report import Report
from optframe.validation.search import global_generators_kept

_MOST_EXAMPLES = 100_000
_UNTRIED = (
    "it accepted no such contract, or none could be made. "
    "A plugin's field can offer a value with Field(examples=[...])"
)
_SKIPPED = f"they were left out to save time. A run of {EXAMPLES_FOR_EVERYTHING} examples tries every term"


def validate(
    solver: str | Solver | None = None,
    *,
    around: Spec | None = None,
    examples: int = DEFAULT_EXAMPLES,
    seed: int = 0,
    tolerance: float | None = None,
    laws: Iterable[str | Law] | None = None,
    progress: Callable[[str, str], None] | None = None,
) -> Report:
    """Tries the laws on everything that a solver claims, or on `around` and specs like it.

    With no `solver`, it is the one that `around` names, or else every one installed. `examples` is
    about how many cases each law gets; 1 with `around` tries that spec alone. `tolerance` is
    1e-3 of each contract's size unless it or the spec says otherwise. `progress` is
    called with a solver's kind and a law's name before each is tried.
    """
    chosen = _chosen_laws(laws)
    examples, seed = _counts(examples, seed)
    examinations, notes = _examinations(solver, around, examples, seed, tolerance)

    def tried(task: tuple[Examination, Law]) -> Outcome:
        examination, law = task
        if progress is not None:
            progress(examination.solver.kind, law.name)
        return examination.outcome(law)

    # The first law compiles what the rest share. They go side by side, those that compile most ahead.
    first = [(examination, law) for law in chosen[:1] for examination in examinations]
    by_reach = sorted(chosen[1:], key=lambda law: -law.reach)
    rest = [(examination, law) for law in by_reach for examination in examinations]
    with global_generators_kept():
        found = dict(zip(first + rest, [*map(tried, first), *in_parallel(tried, rest)], strict=True))
    outcomes = [found[examination, law] for examination in examinations for law in chosen]
    structures = {examination.solver.kind: examination.structures for examination in examinations}
    solvers = tuple(examination.solver for examination in examinations)
    return Report(tuple(outcomes), examples, seed, around, structures, tuple(notes), solvers)


def conformance_tests(
    solver: str | Solver,
    *,
    examples: int = DEFAULT_EXAMPLES,
    seed: int = 0,
    around: Spec | None = None,
    required: Iterable[str | Law] = (),
) -> Callable[[Law], None]:
    """A pytest test with one case for each law: `test_conformance = conformance_tests("my-kind")`.

    A failure shows the TOML that reproduces it. A law that never applies to the solver is skipped, unless
    it is among those `required`: then it fails.
    """
    import pytest

    must_apply = _chosen_laws(required, "required")

    @functools.cache
    def examination() -> Examination:
        return _examinations(solver, around, *_counts(examples, seed))[0][0]

    @pytest.mark.parametrize("law", catalogue().values(), ids=list(catalogue()))
    def test_conformance(law: Law) -> None:
        outcome = examination().outcome(law)
        if outcome.failure:
            pytest.fail(outcome.toml or outcome.failure, pytrace=False)
        if not outcome.cases:
            idle = f"{law.name} never applied to {outcome.solver}"
            if law in must_apply:
                pytest.fail(f"{idle}: {commonest_obstacle(outcome)}", pytrace=False)
            pytest.skip(idle)

    return test_conformance


def _chosen_laws(laws: Iterable[str | Law] | None, argument: str = "laws") -> list[Law]:
    """The laws that were asked for, by name or as objects, each once. None asks for them all."""
    known = catalogue()
    asked = list(known.values() if laws is None else [laws] if isinstance(laws, str | Law) else laws)
    for law in asked:
        if not isinstance(law, Law) and law not in known:
            raise SpecError(f"{argument}: no law is named {shown(law)}. {suggest(str(law), known)}")
    return list(dict.fromkeys(law if isinstance(law, Law) else known[law] for law in asked))


def _counts(examples: int, seed: int) -> tuple[int, int]:
    """Checks that `examples` and `seed` are whole numbers in range."""
    for name, given, least, most in (("examples", examples, 1, _MOST_EXAMPLES), ("seed", seed, 0, 2**32)):
        if isinstance(given, bool) or not isinstance(given, numbers.Integral) or not least <= given <= most:
            raise SpecError(f"{name}: expected a whole number from {least} to {most:,}, not {shown(given)}")
    return int(examples), int(seed)


def _examinations(
    solver: str | Solver | None, around: Spec | None, examples: int, seed: int, tolerance: float | None = None
) -> tuple[list[Examination], list[str]]:
    """An examination for each solver that takes part, and notes on what is left out."""
    spec = None if around is None else plain(around)
    if solver is None and around is not None and isinstance(around.solver, Solver):
        solver = around.solver
    asked: list[str | Solver] = list(REGISTRY.items("solvers")) if solver is None else [solver]
    solvers = [chosen_solver(one, around, tolerance) for one in asked]
    reasons = {one.kind: reason for one in solvers if spec is not None and (reason := objection(one, spec))}
    company = frozenset(one.kind for one in solvers).difference(reasons)
    if not company:
        raise NoSolverError(reasons)
    examinations = [
        Examination(one, around, examples, seed, company) for one in solvers if one.kind in company
    ]
    notes = [f"{kind} declines this contract: {reason}" for kind, reason in reasons.items()]
    notes += [] if around is None else date_cautions(around)
    if around is not None and around.contract.pays_later:
        notes.append("the laws were checked with each payment made when it is observed, without its lag")
    for one in examinations:
        omissions = ((one.pool.untried, _UNTRIED), (one.pool.skipped, _SKIPPED))
        notes += [
            f"{one.solver.kind} was not tried on {', '.join(terms)}: {why}"
            for terms, why in omissions
            if terms
        ]
    return examinations, [*notes, *REGISTRY.failures]
