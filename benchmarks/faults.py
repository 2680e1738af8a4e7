"""Measures how many planted faults a default validation catches, and that the sound solvers pass.

A law's outcome does not depend on the others, so to save time a fault meets the likeliest laws first,
stops at its first failure and is not shrunk. No failure is remembered from one run to the next.
"""

import argparse
import time
from collections import Counter

from hypothesis.database import InMemoryExampleDatabase
from planted import ERROR, FAULTS, GREEK, GRID, ORDER, SIMULATION, TREE, planted

import optframe
from optframe.solver.matching import solver_class
from optframe.spec.editing import as_data
from optframe.validation import catalogue
from optframe.validation.examination import DEFAULT_EXAMPLES, Examination
from optframe.validation.quoting import Quoter

LIKELIEST = {
    GREEK: ("greeks-agree", "greeks-match-differences"),
    ORDER: ("convergence-order",),
    ERROR: ("error-covers",),
}


def outcomes(solver, seed, first=(), quoter=None):
    """Those of `optframe validate --solver KIND --seed SEED`, one law at a time."""
    examination = Examination(solver, None, DEFAULT_EXAMPLES, seed, frozenset({solver.kind}))
    subject, laws = examination.subject, catalogue()
    subject.most_shrinks, subject.database, subject.quoter = 0, InMemoryExampleDatabase(), quoter or Quoter()
    for name in dict.fromkeys([*first, *laws]):
        yield examination.outcome(laws[name])


def catch(kinds, seed, pattern):
    tried, caught, quoter = Counter(), Counter(), Quoter()  # one quoter, so that the peers' prices are shared
    for place, fault in enumerate(FAULTS):
        if fault.solver in kinds and pattern in f"{fault.kind}: {fault.name}":
            first = (*LIKELIEST.get(fault.kind, ()), "solvers-agree", "error-covers")
            failure = next((o for o in outcomes(planted(place), seed, first, quoter) if o.failure), None)
            # A wrapper that breaks down has not been caught: the fault was never tried.
            if failure and " raised " in failure.failure:
                raise SystemExit(f"{fault.solver}, {fault.name}: {failure.failure}")
            tried[fault.kind] += 1
            caught[fault.kind] += failure is not None
            verdict = f"{failure.law.name}, at case {failure.cases}" if failure else "MISSED"
            print(f"{fault.solver:18} {fault.name:46} {verdict}", flush=True)
    for kind, count in tried.items():
        print(f"faults in {kind}: {caught[kind]} of {count} caught")
    print(f"in all: {caught.total()} of {tried.total()} caught")


def pass_soundly(kinds, seeds):
    for kind in kinds:
        passes = 0
        for seed in seeds:
            began = time.process_time()
            found = list(outcomes(solver_class(kind)(), seed))
            failures = [outcome for outcome in found if outcome.failure]
            passes += not failures
            cases, seconds = sum(outcome.cases for outcome in found), time.process_time() - began
            print(
                f"{kind} seed {seed}: {len(failures)} failures in {cases:,} cases, {seconds:.0f} s",
                flush=True,
            )
            for outcome in failures:
                print(f"  {outcome.law.name}: {outcome.failure}\n  {as_data(outcome.spec)}", flush=True)
        print(f"{kind}: passed on {passes} of {len(seeds)} seeds")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", action="append", help="this solver alone; repeatable")
    parser.add_argument("--seed", type=int, default=0, help="the seed, or with --sound the first one")
    parser.add_argument("--fault", default="", help="only the faults whose kind or name holds this text")
    parser.add_argument("--sound", type=int, metavar="N", help="run the sound solvers on N seeds instead")
    options = parser.parse_args()
    optframe.use_compilation_cache()
    kinds = options.solver or [TREE, GRID, SIMULATION]
    if options.sound:
        pass_soundly(kinds, range(options.seed, options.seed + options.sound))
    else:
        catch(kinds, options.seed, options.fault)


if __name__ == "__main__":
    main()
