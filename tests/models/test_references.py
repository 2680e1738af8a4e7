"""Each model against prices that were computed independently of optframe."""

import json

import pytest

import optframe
from models.markets import assert_prices
from support import ROOT

CASES = map(json.loads, (ROOT / "tests/data/model-prices.jsonl").read_text().splitlines())
RUNS = [
    pytest.param(
        case, solver, id=f"{case['id']}-{solver}", marks=[] if solver == "analytic" else pytest.mark.slow
    )
    for case in CASES
    for solver in case["solvers"]
]


@pytest.mark.parametrize(("case", "solver"), RUNS)
def test_price(case, solver):
    tolerance = 1e-5 if solver == "analytic" else case["tolerance"]
    assert_prices(optframe.Spec(**case["spec"]), solver, tolerance, case["price"], case["accuracy"])
