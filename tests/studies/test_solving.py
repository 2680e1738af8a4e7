"""`solve` on a simulation, which searches on few paths."""

import math
from typing import Literal

import numpy as np
import pytest
from scipy.optimize import brentq

import optframe
from optframe.numerics import replicate_error
from optframe.plugin import Cost, Ladder, PathSpan, Sampled, jnp
from optframe.pricing import single
from support import black_scholes, call
from toys import Stepper, exact

FEWEST, MOST, REPLICATES = 2**8, 2**17, 16
NOISE = np.random.default_rng(5).normal(size=MOST).reshape(-1, REPLICATES)
STRIKE = "contract.payoff.strike"


class Simulation(Stepper):
    """Each path is worth Black and Scholes's price, plus a normal."""

    kind: Literal["simulation"] = "simulation"
    noise: float = 0.25

    def ladder(self, problem):
        return Ladder.doubling(
            FEWEST, MOST, None, setting="steps", pin=self.steps, forward_mode=True, noise_order=0.5
        )

    def cost(self, problem, resolution):
        return Cost(1e-8 * resolution)

    def compiled_as(self, problem, resolution):
        return None

    def inputs(self, problem, resolution):
        return (PathSpan(0, resolution, FEWEST),)

    def worth(self, problem):
        return exact(problem)

    def value(self, problem, resolution, span):
        paths = jnp.arange(MOST).reshape(NOISE.shape)
        taken = (paths >= span.first) & (paths < span.stop)
        replicates = self.worth(problem) + self.noise * jnp.sum(taken * NOISE, 0) / taken.sum(0)
        return Sampled(replicates.mean(), replicate_error(replicates), replicates)


class WithAPlateau(Simulation):
    """The price all but stands still as the strike passes 100, which a long chord would not show."""

    def worth(self, problem):
        return 10 + (100 - problem.payoff.strike) ** 3


@pytest.fixture
def paths_of_prices(monkeypatch):
    # `optframe.price` is looked up once and kept, so that must happen before the patch.
    price, paths = optframe.price, []

    def recording(*arguments):
        result = price(*arguments)
        paths.append(result.settings["steps"])
        return result

    monkeypatch.setattr(single, "price", recording)
    return paths


@pytest.mark.parametrize(("steps", "tolerance"), [(None, 0.004), (2**16, None)])
@pytest.mark.parametrize("strike", [88.0, 104.0])
def test_it_takes_under_twice_the_paths_of_a_price(strike, steps, tolerance, paths_of_prices):
    spec, solver = call({STRIKE: 100.0}), Simulation(steps=steps)
    wanted = black_scholes(strike=strike)["price"]
    found = optframe.solve(spec, STRIKE, wanted, solver, tolerance)
    assert sum(paths_of_prices) < 2 * found.result.settings["steps"]
    assert abs(found.value - strike) <= found.error < 0.05
    assert found.result == optframe.price(optframe.replace(spec, {STRIKE: found.value}), solver, tolerance)

    # Any true price within the result's bound puts the solution within the solution's.
    for shift in (-found.result.error, found.result.error):
        offset = found.result.price + shift - black_scholes(strike=found.value)["price"]
        root = brentq(lambda x, offset=offset: black_scholes(strike=x)["price"] + offset - wanted, 50, 150)
        assert abs(root - found.value) <= found.error


def test_the_bound_holds_where_the_price_is_far_from_straight():
    found = optframe.solve(call({STRIKE: 103.0}), STRIKE, 10, WithAPlateau(), 0.004)
    assert abs(found.value - 100) <= found.error < 1
    assert found.error >= math.cbrt(found.result.error)


class StraightInItsStrike(Simulation):
    def worth(self, problem):
        return 60 - 0.4 * problem.payoff.strike


@pytest.mark.parametrize("between", [None, (50, 140)])
def test_a_number_that_the_price_is_straight_in_takes_five_prices(between, paths_of_prices):
    found = optframe.solve(call({STRIKE: 100.0}), STRIKE, 10, StraightInItsStrike(), 0.004, between=between)
    assert abs(found.value - 125) <= found.error < 0.05
    assert len(paths_of_prices) <= 5
