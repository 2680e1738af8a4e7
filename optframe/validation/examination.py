"""One solver with its structures, ready for any law."""

import math

from optframe.live.resolving import resolve
from optframe.pricing.threads import in_parallel
from optframe.solver.interface import Solver
from optframe.spec.arbitrage import surfaces_held
from optframe.spec.layout import Layout
from optframe.spec.root import Spec
from optframe.validation.case import Budget
from optframe.validation.facts import problem_of
from optframe.validation.findings import Outcome
from optframe.validation.law import Law
from optframe.validation.laws.soundness import prices_its_claims
from optframe.validation.pool import pool_around, pool_of_claims
from optframe.validation.quoting import is_closed_form
from optframe.validation.search import Draws
from optframe.validation.templates import USUAL_KINDS, known_terms
from optframe.validation.trial import Structure, Subject, Trial

DEFAULT_EXAMPLES = 30
_EXAMPLES_A_MIXTURE = 5  # each so many examples over the default add a random combination of terms
_STRUCTURES_AN_EXAMPLE = 2 / 3  # under the default, only so many structures are kept for each example
_ROOM, EXAMPLES_FOR_EVERYTHING = 17, 40
"""A numerical solver with more structures is crowded: unless given more examples, it compiles less."""
_SECONDS_A_CASE, _ALONE = 0.01, 10
"""A slow structure gets fewer cases, by the solver's own estimate; a spec explored alone gets longer."""


class Examination:
    """Tries laws on one solver. All of them see the same specs, and share their prices.

    `company` holds the kinds of the solvers in the same run.
    """

    def __init__(
        self, solver: Solver, around: Spec | None, examples: int, seed: int, company: frozenset[str]
    ) -> None:
        """Builds the pool of structures, cuts it to what `examples` affords, and readies its draws."""
        self.solver, self._examples, self._company = solver, examples, company
        self._exploring = around is None
        mixtures = max(examples - DEFAULT_EXAMPLES, 0) // _EXAMPLES_A_MIXTURE
        self._like: Layout | None
        if around is None:
            with surfaces_held():
                self.pool, self._like = pool_of_claims(solver, mixtures, seed), None
        else:
            self.pool = pool_around(solver, around)
            self._like = resolve(self.pool.templates[0])[0]
        self._crowded = examples < EXAMPLES_FOR_EVERYTHING and len(self.pool.templates) > _ROOM + mixtures
        self._crowded &= not all(is_closed_form(solver, spec) for spec in self.pool.templates[:1])
        if self._crowded:
            self.pool.thin(_ROOM + mixtures)
        if examples < DEFAULT_EXAMPLES:
            self.pool.narrow(math.ceil(examples * _STRUCTURES_AN_EXAMPLE))
        structures = [
            Structure(spec, Draws(strategy, seed, place))
            for place, (spec, strategy) in enumerate(
                zip(self.pool.templates, self.pool.strategies(), strict=True)
            )
        ]
        self.subject = Subject(solver, structures, seed)
        self._layouts = self.pool.layouts()

    @property
    def structures(self) -> tuple[str, ...]:
        return tuple(", ".join(problem_of(spec).terms) for spec in self.pool.templates)

    def outcome(self, law: Law) -> Outcome:
        """Tries a law, which may compile more for as many structures as its reach and `examples` allow."""
        reach = math.ceil(law.reach * self._examples / DEFAULT_EXAMPLES) if self._exploring else math.inf
        with surfaces_held(self._like):
            if not self._crowded:
                return self._tried(law, reach)
            found = self._tried(law, reach // 2)
            # A law gets a program of its own if that is the only way to test it.
            return self._tried(law, 1) if reach == 1 and found.status == "never applied" else found

    def _tried(self, law: Law, reach: float) -> Outcome:
        """Runs one trial of a law, which may compile more for `reach` structures."""
        wanted = 1 + round(law.effort * (self._examples - 1))
        seconds = wanted * _SECONDS_A_CASE * (1 if self._exploring else _ALONE)
        trial = Trial(law, self.subject, Budget(self._layouts, reach, self._company), seconds)
        if law is prices_its_claims:
            if empty := self._empty_claims():
                return Outcome(law, self.solver.kind, 0, failure=empty)
            # This law compiles every structure, which goes faster side by side.
            in_parallel(lambda template: trial.check(*template), list(enumerate(self.pool.templates)))
        return trial.outcome(wanted)

    def _empty_claims(self) -> str | None:
        """The failure of a solver that declines every contract, or most of the terms that it names.

        A term or two may be priced only in cases too narrow to find, and the report merely notes those.
        """
        named = set(known_terms()).difference(USUAL_KINDS.values()).intersection(self.solver.understands)
        declined = sorted(named.intersection(self.pool.untried))
        if not self.pool.templates:
            return "it declined every contract that was tried"
        if 2 * len(declined) > len(named):
            return f"it understands {', '.join(declined)}, but declined every such contract"
        return None
