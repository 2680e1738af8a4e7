"""Prices and Greeks against values that were computed independently of optframe."""

import functools
import json

import pytest

import optframe
from support import ROOT

CASES = list(map(json.loads, (ROOT / "tests/data/reference-prices.jsonl").read_text().splitlines()))
GROUPS = sorted({case["group"] for case in CASES})
RUNS = [(case, solver) for case in CASES for solver in ("automatic", *case["solvers"])]
COSTLY = ("cir-correlated", "cir-feller-violated", "paper-", "two-asset-bermudan")
ON_EVERY_PYTHON = [
    *((f"heston-{number}", "automatic") for number in range(1, 5)),
    ("european-1", "automatic"),
    ("bermudan-1", "trinomial"),
    ("cash-dividends-1", "finite-difference"),
    ("basket-1", "monte-carlo"),
]


def size_of(spec):
    payoff = spec["contract"]["payoff"]
    spots = [asset["spot"] for asset in spec["assets"].values()]
    return payoff.get("cash", 1) if payoff["kind"].startswith("digital") else max(spots)


def share_allowed(group, solver, spec):
    if solver == "monte-carlo" and "exercise" in spec["contract"]:
        return 1e-3
    return 1e-5 if solver == "automatic" and group not in ("bermudan-asian", "two-asset-bermudan") else 1e-4


def assert_greeks(result, expected, spec):
    """Each is near its reference, and within its bound. A tenth of the slack is the reference's own error."""
    size, floors = size_of(spec), {(greek,): 1e-3 for greek in expected.keys() & {"theta", "rho"}}
    for name, asset in spec["assets"].items():
        floors |= {("delta", name): 5e-4 / asset["spot"], ("gamma", name, name): 1e-2 / asset["spot"] ** 2}
        floors["vega", name] = 1e-3
    tables = result.greeks.model_dump(), result.greek_errors.model_dump(), expected
    for keys, floor in floors.items():
        found, bound, truth = (functools.reduce(dict.get, keys, table) for table in tables)
        slack = 5e-3 * abs(truth) + floor * size
        assert abs(found - truth) <= min(slack, bound + slack / 10), keys
        assert bound <= 10 * slack, keys


def check(case, solver, greeks):
    spec = optframe.Spec.model_validate(case["spec"])
    result = optframe.price(spec, None if solver == "automatic" else solver, greeks=greeks)
    assert abs(result.price - case["price"]) <= result.error + case["accuracy"]
    assert result.error <= share_allowed(case["group"], solver, case["spec"]) * size_of(case["spec"])
    assert solver in ("automatic", result.solver)
    if greeks:
        assert_greeks(result, case["greeks"], case["spec"])


def run(case, solver, usual):
    """Most of the time is compiling, so those that are not `usual` are marked slow."""
    marks = [] if usual else [pytest.mark.slow]
    marks += [pytest.mark.every_python] if (case["id"], solver) in ON_EVERY_PYTHON else []
    return pytest.param(case, solver, marks=marks, id=f"{case['id']}-{solver}")


def is_usual(case, solver):
    """Every closed form and close date, and most groups' first contract on one numerical solver, in turn."""
    closed = "analytic" in case["solvers"] or case["group"] == "heston"
    if solver in ("automatic", "analytic"):
        return closed or case["group"] == "edge"
    if case["group"].startswith("close-"):
        return True
    if case["group"].startswith(COSTLY):
        return False
    numerical = [kind for kind in case["solvers"] if kind != "analytic"]
    return case["id"].endswith("-1") and solver == numerical[GROUPS.index(case["group"]) % len(numerical)]


@pytest.mark.parametrize(("case", "solver"), [run(*pair, is_usual(*pair)) for pair in RUNS])
def test_price(case, solver):
    check(case, solver, greeks=False)


@pytest.mark.parametrize(
    ("case", "solver"),
    [
        run(case, solver, case["id"].endswith("-1") and solver != "automatic")
        for case, solver in RUNS
        if "greeks" in case
    ],
)
def test_greeks(case, solver):
    check(case, solver, greeks=True)
