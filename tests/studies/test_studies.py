"""Sweeps and convergence tables."""

import math
from typing import Literal

import numpy as np
import pytest

import optframe
from optframe import NoSolverError, SpecError, converge, sweep
from optframe.plugin import Cost, Ladder, Solver
from support import black_scholes, call


class Biased(Solver):
    """The discounted forward, with an error of exactly 3/steps²."""

    kind: Literal["biased"] = "biased"
    steps: int | None = None
    understands = frozenset({"call", "european", "gbm", "flat"})

    def ladder(self, problem):
        return Ladder.doubling(4, 1024, 2, setting="steps", pin=self.steps)

    def cost(self, problem, resolution):
        return Cost(1e-3)

    def value(self, problem, resolution):
        return problem.discount(problem.expiry) * problem.forward(problem.expiry) + 3 / resolution**2


def test_a_sweep_of_two_parameters_with_greeks():
    frame = sweep(call(), {"spot": range(90, 120, 10), "rates.rate": np.array([0.01, 0.06])}, greeks=True)
    assert frame.select("spot", "rates.rate").rows()[:3] == [(90, 0.01), (90, 0.06), (100, 0.01)]
    assert frame.height == 6
    for row in frame.iter_rows(named=True):
        expected = black_scholes(spot=row["spot"], rate=row["rates.rate"])
        for name in ("price", "delta", "gamma", "vega", "theta", "rho"):
            assert row[name] == pytest.approx(expected[name], rel=1e-10)


def test_a_point_out_of_range_fails_alone():
    frame = sweep(call(), {"contract.expiry": [-1, 2]})
    assert frame["price"].to_list() == [None, pytest.approx(black_scholes(expiry=2)["price"])]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"sopt": [1]}, "Did you mean 'spot'"),
        ({"rates.rat": [1]}, "Did you mean 'rate'"),
        ({"rates.long_run": [0.1]}, "no point of the sweep"),
        ({"spot": [math.nan]}, "finite numbers"),
        ({"spot": []}, "finite numbers"),
        ({"spot": 5}, "finite numbers"),
        ({"spot": [1], "strike": [1], "rate": [0]}, "one or two"),
        ({"spot": range(2000), "strike": range(2000)}, "limit"),
    ],
)
def test_a_bad_sweep_is_refused(vary, message):
    with pytest.raises(SpecError, match=message):
        sweep(call(), vary)


def test_convergence_shows_a_known_order(registered):
    registered(Biased)
    frame = converge(call({"contract.quantity": -2}), "biased")
    limit, steps = -200 * math.exp(-0.0075), frame["resolution"].to_numpy()
    assert steps.tolist() == [4, 8, 16, 32]
    assert frame["raw_price"].to_numpy() == pytest.approx(limit - 6 / steps**2)
    assert frame["order"].to_list() == [None, None, *[pytest.approx(2)] * 2]
    assert frame["error"].null_count() == 2
    assert ((frame["price"] - limit).abs() <= frame["error"]).all()
    pinned = optframe.price(call({"contract.quantity": -2}), Biased(steps=32))
    assert frame.select("price", "error").row(-1) == (pinned.price, pinned.error)


def test_convergence_needs_a_solver_that_fits(registered):
    registered(Biased)
    with pytest.raises(NoSolverError, match="does not price put"):
        converge(call({"contract.payoff.kind": "put"}), "biased")
