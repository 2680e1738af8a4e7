"""The public hypothesis strategy for valid specs."""

from hypothesis import strategies as st

from optframe.errors import NoSolverError
from optframe.solver.interface import Solver
from optframe.spec.root import Spec
from optframe.validation.pool import pool_around, pool_of_claims
from optframe.validation.quoting import chosen_solver, objection


def specs(
    solver: str | Solver | None = None, *, around: Spec | None = None, corners: bool = True, mixtures: int = 0
) -> st.SearchStrategy[Spec]:
    """Valid specs that `solver` accepts: over every term that it claims, or with the structure of `around`.

    With no solver, every installed term occurs. The structures are few, because each costs a
    compilation; `mixtures` adds that many random combinations of terms. With `corners`, some specs
    are degenerate: no time, volatility, strike or spot, a crossed barrier, and so on.
    """
    chosen = None if solver is None else chosen_solver(solver, around)
    pool = pool_of_claims(chosen, mixtures, seed=0) if around is None else pool_around(chosen, around)
    if chosen is not None:
        reason = objection(chosen, pool.templates[0]) if pool.templates else "it declines every one tried"
        if reason:
            raise NoSolverError({chosen.kind: reason})
    return st.one_of(pool.strategies(corners))
