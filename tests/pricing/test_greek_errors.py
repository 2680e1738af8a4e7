"""A plugin's solver gets bounds on its Greeks with no work of its own."""

import json
from typing import Literal

import numpy as np
import polars as pl
import pytest

import optframe
from optframe.plugin import Cost, Estimate, Ladder, Sampled, Seed, Solver, jnp, numerics
from support import SPECS, black_scholes, call
from toys import Stepper, exact

NAMES = ("delta", "gamma", "vega", "theta", "rho", "vanna", "volga")


def flat(greeks):
    found = {name: getattr(greeks, name) for name in NAMES} | {"gamma": greeks.gamma["ACME"]}
    return np.array([value["ACME"] if isinstance(value, dict) else value for value in found.values()])


def ratios(solver, quantity=1):
    """Each bound over its Greek's true error."""
    result = optframe.price(call({"contract.quantity": quantity}), solver, greeks=True)
    truth = quantity * np.array([black_scholes()[name] for name in NAMES])
    return flat(result.greek_errors) / np.abs(flat(result.greeks) - truth)


class Noisy(Solver):
    """The exact price, plus noise of mean zero that is small in the price and large in its slopes."""

    kind: Literal["noisy"] = "noisy"
    seed: Seed = 0
    shows_replicates: bool = False
    bias: float = 0.0
    input_settings = frozenset({"seed"})
    understands = Stepper.understands

    def ladder(self, problem):
        return Ladder(forward_mode=self.shows_replicates)

    def cost(self, problem, resolution):
        return Cost(1e-6)

    def inputs(self, problem, resolution):
        return (np.random.default_rng(self.seed).standard_normal(16),)

    def value(self, problem, resolution, normals):
        price = exact(problem)
        replicates = (1 + self.bias) * price + 1e-6 * normals * jnp.sin(100 * price)
        error = numerics.replicate_error(replicates)
        if self.shows_replicates:
            return Sampled(replicates.mean(), error, replicates, bias=2 * self.bias * price)
        return Estimate(replicates.mean(), error)


def test_a_ladder_bounds_each_greek_closely_and_for_the_whole_quantity():
    found = ratios(Stepper(), quantity=-3)
    assert found.min() > 1
    assert found.max() < 100


@pytest.mark.parametrize("shows_replicates", [True, False])
def test_a_simulations_noise_is_bounded_from_its_replicates_or_from_other_seeds(shows_replicates):
    found = np.array([ratios(Noisy(seed=seed, shows_replicates=shows_replicates)) for seed in range(40)])
    assert np.mean(found > 1) > 0.97
    assert np.median(found) < 20


def test_a_declared_bias_is_differentiated():
    assert ratios(Noisy(shows_replicates=True, bias=0.01))[[0, 2, 3, 4]] == pytest.approx(2, rel=0.02)


def test_a_book_has_the_bounds_that_a_single_price_has():
    book = pl.DataFrame({"strike": [105, 90], "quantity": [-2, 1]})
    for solver in ("analytic", Stepper()):
        row = optframe.price_book(book, call(), solver, greeks=True).row(0, named=True)
        single = optframe.price(call({"contract.quantity": -2}), solver, greeks=True)
        errors = [row[f"{name}_error"] for name in NAMES[:5]]
        assert errors == pytest.approx(flat(single.greek_errors)[:5], rel=1e-4, abs=0)


def test_only_the_digits_that_a_bound_supports_are_printed(cli, registered):
    registered(Stepper)
    arguments = ["price", SPECS / "european-call.toml", "--greeks", "--solver", "stepper", "--tolerance", 0.5]
    bound = json.loads(cli(*arguments, "--format", "json")[1])["greek_errors"]["rho"]
    _, value, error = next(line for line in cli(*arguments)[1].splitlines() if line.startswith("rho")).split()
    assert len(value.partition(".")[2]) == -np.floor(np.log10(bound))
    assert bound <= float(error) < 1.1 * bound
    assert float(value) == pytest.approx(black_scholes()["rho"], abs=bound)
