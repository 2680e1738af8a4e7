"""Prices for the laws: through the core's own refinement, but remembered and on a short budget."""

import dataclasses
import itertools
import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from optframe.errors import NoSolverError
from optframe.live.resolving import resolve
from optframe.pricing.extrapolation import weights
from optframe.pricing.greek_bounds import greeks_level
from optframe.pricing.greeks import full_greeks
from optframe.pricing.kernels import evaluate
from optframe.pricing.refinement import refine
from optframe.pricing.result import Greeks
from optframe.pricing.rows import Rows
from optframe.solver.interface import Solver
from optframe.solver.ladder import Ladder, levels_needed
from optframe.solver.matching import Candidate, candidates, requested
from optframe.spec.root import Spec
from optframe.spec.settings import Automatic
from optframe.validation.facts import closed_form
from optframe.validation.quote import BreakdownError, InapplicableError, Quote

_TOLERANCE = 1e-3
"""The tolerance, as a share of the contract's size. Slack comes from the errors, mostly far smaller."""

_QUICK_SECONDS, _PATIENT_SECONDS = 0.02, 2.0  # the longest that one further refinement level may take
_COSTLY_LEVELS = 3  # the last ones; the earlier ones cost next to nothing
ANOTHER_SEED = 1_000_003


@dataclasses.dataclass(frozen=True)
class Priced:
    """A solver's price for one spec, with what is needed to refine it or to take its Greeks."""

    quote: Quote
    candidate: Candidate
    rows: Rows
    level: int
    """The refinement level at which the price stopped."""
    _greeks: dict[str, Quote] = dataclasses.field(default_factory=dict, init=False, compare=False)
    # Before Python 3.12, `cached_property` has one lock for all instances, and the laws run side by side.
    _lock: threading.Lock = dataclasses.field(default_factory=threading.Lock, init=False, compare=False)

    def seconds(self, for_greeks: bool = False) -> float:
        """The solver's estimate of the time for this price, or for one at the resolution of its Greeks."""
        ladder = self.candidate.ladder
        climbed = ladder.resolutions[: 1 + (greeks_level(ladder, self.level) if for_greeks else self.level)]
        return sum(
            self.candidate.solver.cost(self.rows.problem, n).seconds for n in climbed[-_COSTLY_LEVELS:]
        )

    @property
    def greeks(self) -> dict[str, Quote]:
        """The Greeks that `optframe.price` would give at this level, by dotted name, such as "gamma.A.B"."""
        with self._lock, blamed(self.candidate.solver):
            if not self._greeks:
                found = full_greeks(self.candidate, self.rows, self.level, 1.0)
                values, bounds = (dict(flattened(each.model_dump())) for each in found)
                self._greeks.update({name: Quote(value, bounds[name]) for name, value in values.items()})
        return self._greeks

    def value_for_greeks(self, rows: Rows) -> float:
        """For other numbers, the price at the resolutions and with the random numbers of `greeks`."""
        solver, ladder = self.candidate.solver, self.candidate.ladder
        shares = weights(ladder, greeks_level(ladder, self.level))
        return sum(share * raw_value(solver, rows, resolution).value for resolution, share in shares.items())

    def error_for_greeks(self) -> float:
        """The solver's own error in the price, at the finest resolution of `greeks`."""
        solver, ladder = self.candidate.solver, self.candidate.ladder
        return raw_value(solver, self.rows, ladder.resolutions[greeks_level(ladder, self.level)]).error

    def finer(self) -> "Priced":
        """A second opinion on the Greeks: the same price, with them a level finer on other random numbers."""
        solver, ladder = reseeded(self.candidate.solver, ANOTHER_SEED), self.candidate.ladder
        level = min(greeks_level(ladder, self.level) + 1, len(ladder.resolutions) - 1)
        return Priced(self.quote, dataclasses.replace(self.candidate, solver=solver), self.rows, level)


def flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    """Each number of nested tables, with its dotted name."""
    for name, held in table.items():
        if isinstance(held, Mapping):
            yield from ((f"{name}.{inner}", value) for inner, value in flattened(held))
        else:
            yield name, held


def chosen_solver(solver: str | Solver, around: Spec | None, tolerance: float | None = None) -> Solver:
    """The solver of that kind, with the spec's settings if it names the same one."""
    chosen = requested(Automatic() if around is None else around.solver, solver, tolerance)
    assert isinstance(chosen, Solver)
    return chosen


def tolerance_for(solver: Solver, rows: Rows) -> float:
    """The solver's own tolerance, or `_TOLERANCE` of the contract's size, to two digits."""
    # A spot that is all but zero is no measure of what the contract is worth.
    sized = rows.problem.has_events or rows.problem.payoff.size() is not None
    strike = 0.0 if sized else rows.numbers.get("contract.payoff.strike", 0.0)
    return solver.tolerance or float(f"{_TOLERANCE * max(float(rows.size), abs(strike) / 2):.2g}")


def reseeded(solver: Solver, offset: int) -> Solver:
    """The solver with other random numbers, if it has any and that needs no new compilation."""
    seed = getattr(solver, "seed", None)
    if offset and isinstance(seed, int) and "seed" in solver.input_settings:
        return solver.model_copy(update={"seed": (seed + offset) % 2**63})
    return solver


@contextmanager
def blamed(solver: Solver) -> Iterator[None]:
    """Turns whatever the solver's own code raises into a failure of the law that is being tried."""
    try:
        yield
    except (InapplicableError, BreakdownError):
        raise
    except NoSolverError as fault:  # the core's word for Greeks that are not finite
        raise BreakdownError(f"{solver.kind}: {fault.reasons.get(solver.kind, fault)}") from None
    except Exception as fault:
        first_line = str(fault).strip().partition("\n")[0]
        raise BreakdownError(f"{solver.kind} raised {type(fault).__name__}: {first_line}") from fault


def fitted(solver: Solver, rows: Rows) -> Candidate:
    """The solver with its ladder. Raises `InapplicableError` with its reason if it declines."""
    with blamed(solver):
        fitting, reasons = candidates(rows.problem, solver)
        objections = [*reasons.values()] or [reason for _, reason in rows.objections(solver.objections)]
    if objections:
        raise InapplicableError(objections[0])
    return fitting[0]


def objection(solver: Solver, spec: Spec) -> str | None:
    """Why the solver declines the spec. One that raises has not declined, and fails when it is asked."""
    try:
        fitted(solver, Rows(*resolve(spec)))
    except InapplicableError as declined:
        return str(declined)
    except BreakdownError:
        pass
    return None


def accepts(solver: Solver, spec: Spec) -> bool:
    return objection(solver, spec) is None


class Quoter:
    """Remembers each price, since the laws share their cases."""

    def __init__(self) -> None:
        self._known: dict[Any, Priced] = {}

    def price(self, solver: Solver, rows: Rows, tolerance: float, patient: bool) -> Priced:
        """Refines a price towards the tolerance. Unless `patient`, it compiles only what any bound needs."""
        numbers = rows.packed.tobytes()
        key = (type(solver), repr(solver), rows.layout, numbers, tolerance, patient)
        if key not in self._known:
            self._known[key] = _refined(solver, rows, tolerance, patient)
        return self._known[key]


def is_closed_form(solver: Solver, spec: Spec) -> bool:
    with suppress(BreakdownError):
        return closed_form(fitted(solver, Rows(*resolve(spec))))
    return False


def seconds_at_greeks_level(solver: Solver, spec: Spec) -> float:
    """The solver's estimate of a price's time at the coarsest resolutions that its Greeks take, or else 0."""
    rows = Rows(*resolve(spec))
    with suppress(BreakdownError), blamed(solver):
        ladder = fitted(solver, rows).ladder
        level = greeks_level(ladder, len(_least_levels(ladder)) - 1)
        window = ladder.resolutions[: level + 1][-levels_needed(ladder.order) :]
        return sum(solver.cost(rows.problem, n).seconds for n in window)
    return 0.0


def _least_levels(ladder: Ladder) -> tuple[int, ...]:
    """The fewest resolutions that give an error bound, or all of them if the user pinned the finest."""
    return ladder.resolutions[: None if ladder.pinned else levels_needed(ladder.order)]


def _affordable(candidate: Candidate, rows: Rows, patient: bool) -> Ladder:
    """The solver's ladder, cut off at the first level past the least that is too slow.

    Unless `patient`, it is also cut off at a level that would compile another program.
    """
    solver, ladder, least = candidate.solver, candidate.ladder, _least_levels(candidate.ladder)
    compiled = {solver.compiled_as(rows.problem, n) for n in least}

    def worthwhile(resolution: int) -> bool:
        seconds = solver.cost(rows.problem, resolution).seconds
        if patient:
            return seconds <= _PATIENT_SECONDS
        return seconds <= _QUICK_SECONDS and solver.compiled_as(rows.problem, resolution) in compiled

    further = itertools.takewhile(worthwhile, ladder.resolutions[len(least) :])
    return dataclasses.replace(ladder, resolutions=(*least, *further))


def _refined(solver: Solver, rows: Rows, tolerance: float, patient: bool) -> Priced:
    """Prices through the core's refinement, on the levels that are affordable."""
    candidate = fitted(solver, rows)
    if not candidate.ladder.bounded:
        raise BreakdownError(f"{solver.kind} reports no error with these settings, so no law can judge it")
    with blamed(solver):
        shortened = dataclasses.replace(candidate, ladder=_affordable(candidate, rows, patient))
        refined = refine(shortened, rows, tolerance)
    quote = _checked(solver, Quote(refined.price.item(), refined.error.item()))
    return Priced(quote, candidate, rows, refined.level.item())


def raw_value(solver: Solver, rows: Rows, resolution: int) -> Quote:
    """The solver's value and its own error at one resolution, not extrapolated."""
    candidate = fitted(solver, rows)
    with blamed(solver):
        value, error = evaluate(candidate, rows, resolution)
    return _checked(solver, Quote(value.item(), error.item()))


def raw_greeks(candidate: Candidate, rows: Rows, resolution: int) -> Greeks:
    """The Greeks at one resolution, not extrapolated."""
    ladder = Ladder(
        (resolution,),
        setting=candidate.ladder.setting,
        forward_mode=candidate.ladder.forward_mode,
        adjoint=candidate.ladder.adjoint,
    )
    with blamed(candidate.solver):
        return full_greeks(dataclasses.replace(candidate, ladder=ladder), rows, 0, 1.0)[0]


def _checked(solver: Solver, quote: Quote) -> Quote:
    """The quote, unless it is not finite or its error is negative, which is a breakdown."""
    if not math.isfinite(quote.value + quote.error):
        raise BreakdownError(f"{solver.kind} gave a price or an error that is not finite: {quote}")
    if quote.error < 0:
        raise BreakdownError(f"{solver.kind} reported a negative error: {quote}")
    return quote
