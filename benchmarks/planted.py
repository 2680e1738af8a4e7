"""Faults to plant in the tree, the grid and the simulation.

Each fault is a set of factors that `inputs` hands to one wrapper round the sound solver. They are traced,
so all the faults of a solver share its compiled programs. A factor scales a number before the solver sees
it, or the price or error after, or the slope along one shift while leaving the price as it was.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from optframe.plugin import Estimate, Problem, Sampled
from optframe.solver.matching import solver_class

# By the end of a number's dotted path, in a padded problem or an exact one.
FIELDS = {
    "strike": (".strike",),
    "cash": (".cash",),
    "volatility": (".volatility", ".volatility.values"),
    "yield": (".dividend_yield", ".dividend_yield.values"),
    "rate": (".rate", ".zero_rates"),
    "dividend": (".amount", ".amounts"),
    "dividend date": (".dividends.times", ".time"),
    "rebate": (".rebate",),
    "level": (".level", ".upper"),
    "correlation": (".value",),
    "past": (".past_fixings", ".past_fixings.entries"),
    "fixing date": (".fixings", ".fixings.entries"),
    "exercise date": (".dates", ".dates.entries"),
    "reversion": ("rates.mean_reversion",),
}
OUTPUTS = ("price", "error", "delta", "gamma", "vega", "rho", "theta", "yield slope")


def everywhere(problem):
    return True


class Fault(NamedTuple):
    solver: str
    kind: str
    name: str
    factors: dict[str, float]
    """By a name in FIELDS or OUTPUTS. "first order" is instead a share of the price that is wrong at the
    coarsest resolution, and only halves as that doubles."""
    where: Callable[[Problem], bool] = everywhere
    ladder: Callable = lambda ladder: ladder


def having(term):
    return lambda problem: term in problem.terms


def moneyness(problem):
    strike = getattr(problem.payoff, "strike", None)
    return strike / (problem.assets[0].spot or 1.0) if isinstance(strike, float) else 1.0


def rate(problem):
    return getattr(problem.rates, "rate", 0.04)


def high_strike(problem):
    return moneyness(problem) > 1.6


def high_yield(problem):
    return problem.yield_range(0)[1] > 0.08


def low_volatility(problem):
    return 0 < problem.highest_volatility() < 0.08


def american_at_a_high_rate(problem):
    return "american" in problem.terms and rate(problem) > 0.1


def timid(factor):
    """The price's bound is that many times too small."""
    return lambda ladder: dataclasses.replace(
        ladder, safety=ladder.safety / factor, greek_safety=ladder.greek_safety or 2 * ladder.safety
    )


def declaring(order):
    return lambda ladder: dataclasses.replace(ladder, order=ladder.order and order, residual_order=None)


TREE, GRID, SIMULATION = "trinomial", "finite-difference", "monte-carlo"
REGION, TERM, ORDER, ERROR, GREEK = "a region", "a term", "the order", "the error", "one Greek"

IN_EVERY_SOLVER = [
    (REGION, "variance 5% high for strikes over 1.6 spots", {"volatility": 1.05**0.5}, high_strike),
    (REGION, "price 2% high for yields over 8%", {"price": 1.02}, high_yield),
    (GREEK, "vega 1% high", {"vega": 1.01}),
]
IN_THE_TREE = [
    (REGION, "a negative rate is taken as zero", {"rate": 0.0}, lambda p: rate(p) < 0),
    (REGION, "price 1% low beyond ten years", {"price": 0.99}, lambda p: p.expiry > 10),
    (REGION, "Americans 1% low at rates over 10%", {"price": 0.99}, american_at_a_high_rate),
    (REGION, "price 1% high for spots under 5", {"price": 1.01}, lambda p: p.assets[0].spot < 5),
    (TERM, "no yield in an Asian", {"yield": 0.0}, having("arithmetic")),
    (TERM, "correlation 10% weak", {"correlation": 0.9}),
    (TERM, "cash dividends 5% short", {"dividend": 0.95}),
    (TERM, "Bermudan dates 10% early", {"exercise date": 0.9}),
    (TERM, "past fixings 1% low", {"past": 0.99}),
    (ORDER, "a first-order error of 1%", {"first order": 0.01}),
    (ORDER, "fourth order declared", {}, everywhere, declaring(4)),
    (ERROR, "bound 20 times too small", {}, everywhere, timid(20)),
    (GREEK, "theta 2% low", {"theta": 0.98}),
    (GREEK, "an American's rho 3% high", {"rho": 1.03}, having("american")),
]
IN_THE_GRID = [
    (REGION, "volatility 2% low above 80%", {"volatility": 0.98}, lambda p: p.highest_volatility() > 0.8),
    (REGION, "price 2% high within a week of expiry", {"price": 1.02}, lambda p: p.expiry < 7 / 365),
    (REGION, "strike 0.5% high under 0.6 spots", {"strike": 1.005}, lambda p: moneyness(p) < 0.6),
    (REGION, "a negative yield is taken as zero", {"yield": 0.0}, lambda p: p.yield_range(0)[0] < 0),
    (TERM, "no rebate", {"rebate": 0.0}),
    (TERM, "no cross term between two assets", {"correlation": 0.0}, lambda p: len(p.assets) == 2),
    (TERM, "a discrete barrier 0.5% high", {"level": 1.005}, having("discrete-monitoring")),
    (TERM, "dividends paid 10% early", {"dividend date": 0.9}),
    (TERM, "the rate's mean reversion 10% slow", {"reversion": 0.9}),
    (ORDER, "a first-order error of 0.2%", {"first order": 0.002}),
    (ORDER, "first order for one barrier only", {"first order": 0.02}, having("up-and-out")),
    (ERROR, "bound 10 times too small", {}, everywhere, timid(10)),
    (GREEK, "gamma off by 2% of price over spot squared", {"gamma": 1.02}),
    (GREEK, "delta 1% low for yields over 8%", {"delta": 0.99}, high_yield),
]
IN_THE_SIMULATION = [
    (REGION, "price 1% low for volatilities under 8%", {"price": 0.99}, low_volatility),
    (REGION, "rate 2% short above 12%", {"rate": 0.98}, lambda p: rate(p) > 0.12),
    (REGION, "price 0.5% high for spots over 3,000", {"price": 1.005}, lambda p: p.assets[0].spot > 3000),
    (REGION, "puts 1% low beyond five years", {"price": 0.99}, lambda p: "put" in p.terms and p.expiry > 5),
    (TERM, "no correlation with the rate", {"correlation": 0.0}, having("rate-correlation")),
    (TERM, "fixings 5% early", {"fixing date": 0.95}),
    (TERM, "a continuous barrier 1% high", {"level": 1.01}, lambda p: not p.monitoring_count),
    (TERM, "no cash dividends", {"dividend": 0.0}),
    (TERM, "a digital pays 1% short", {"cash": 0.99}),
    (TERM, "early exercise 3% low", {"price": 0.97}, having("american")),
    (ERROR, "bound 5 times too small", {"error": 0.2}),
    (ERROR, "no error for two assets", {"error": 0.0}, lambda p: len(p.assets) == 2),
    (GREEK, "rho 2% low", {"rho": 0.98}),
    (GREEK, "sensitivity to the yield 5% high", {"yield slope": 1.05}),
]
FAULTS = [
    Fault(solver, *fault)
    for solver, own in {TREE: IN_THE_TREE, GRID: IN_THE_GRID, SIMULATION: IN_THE_SIMULATION}.items()
    for fault in IN_EVERY_SOLVER + own
]


def planted(place):
    """The solver with the fault at that place in FAULTS. It keeps its kind, so its sound self is no peer."""
    return _WRAPPERS[FAULTS[place].solver](fault=place)


def _wrapper(sound):
    class Faulty(sound):
        fault: int = 0
        input_settings = sound.input_settings | {"fault"}

        def ladder(self, problem):
            return FAULTS[self.fault].ladder(super().ladder(problem))

        def inputs(self, problem, resolution):
            # Validation prices one contract at a time, so here the numbers are plain floats.
            fault, factors = FAULTS[self.fault], dict.fromkeys((*FIELDS, *OUTPUTS), 1.0)
            if fault.where(problem):
                factors |= fault.factors
                coarseness = self.ladder(problem).resolutions[0] / resolution
                factors["price"] += factors.pop("first order", 0.0) * coarseness
            return *super().inputs(problem, resolution), np.array(list(factors.values()))

        def value(self, problem, resolution, *inputs):
            factors = dict(zip((*FIELDS, *OUTPUTS), inputs[-1], strict=True))
            found = super().value(_distorted(problem, factors), resolution, *inputs[:-1])
            found = Sampled(*found) if isinstance(found, Estimate | Sampled) else Sampled(found, 0.0)
            scale = factors["price"]
            if problem._shifts is not None:
                move = problem._shifts.spots[0] / jax.numpy.maximum(problem.assets[0].spot, 1e-9)
                scale = scale + (factors["gamma"] - 1) * move**2 / 2
            value, replicates, bias = (scale * jax.numpy.asarray(x) for x in (found[0], *found[2:]))
            return Sampled(value, factors["error"] * found.error, replicates, bias)

    return Faulty


def _distorted(problem, factors):
    numbers = dict(problem._numbers)
    for path, number in problem._numbers.items():
        for field, endings in FIELDS.items():
            if path.endswith(endings) and (field, path) != ("volatility", "rates.volatility"):
                numbers[path] = number * factors[field]
        if path.endswith(".dividend_yield"):
            numbers[path] += (factors["yield slope"] - 1) * (number - jax.lax.stop_gradient(number))
    shifts = problem._shifts
    if shifts is not None:
        shifts = shifts._replace(
            spots=tuple(factors["delta"] * shift for shift in shifts.spots),
            volatilities=tuple(factors["vega"] * shift for shift in shifts.volatilities),
            rate=factors["rho"] * shifts.rate,
            elapsed=factors["theta"] * shifts.elapsed,
        )
    return Problem(problem._layout, numbers, shifts, problem._reversible)


_WRAPPERS = {kind: _wrapper(solver_class(kind)) for kind in (TREE, GRID, SIMULATION)}
