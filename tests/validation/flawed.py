"""Small solvers that are sound until their `flaw` is set."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from optframe import numerics
from optframe.plugin import Cost, Estimate, Ladder, Objection, Seed, Solver

PLAIN = frozenset({"call", "put", "european", "gbm", "flat"})
Z_99 = 2.58


class Flawed(Solver):
    flaw: str = "none"
    understands = PLAIN

    def cost(self, problem, resolution):
        return Cost(1e-3)


def lognormal_inputs(problem):
    expiry = problem.expiry
    return problem.discount(expiry), problem.forward(expiry), problem.variance(0.0, expiry)


class Formula(Flawed):
    kind: Literal["formula"] = "formula"

    def objections(self, problem):
        yield Objection(self.flaw == "declines", "it would rather not")

    def value(self, problem, resolution):
        if self.flaw == "raises":
            raise RuntimeError("<script>alert(1)</script> \x1b[2J")
        discount, forward, variance = lognormal_inputs(problem)
        if self.flaw == "no yield":
            forward = problem.assets[0].spot / discount
        if self.flaw == "vega":  # 1% too high, with the price as it was
            volatility = problem.assets[0].volatility
            variance = (1.01 * volatility - 0.01 * jax.lax.stop_gradient(volatility)) ** 2 * problem.expiry
        if self.flaw == "high strike":
            variance *= jnp.where(problem.payoff.strike > 1.6 * problem.assets[0].spot, 1.05, 1.0)
        price = discount * problem.payoff.expected(forward, variance)
        if self.flaw == "high yield":
            return price * jnp.where(problem.assets[0].dividend_yield > 0.08, 1.02, 1.0)
        if self.flaw == "nan at expiry":
            return price * problem.expiry / jnp.sqrt(problem.expiry) ** 2
        if self.flaw == "huge bound":
            return Estimate(1.2 * price, 50.0)
        return price


class Quantiles(Flawed):
    """The payoff averaged over fixed points. Unless each is smoothed, autodiff finds no gamma."""

    kind: Literal["quantiles"] = "quantiles"

    def value(self, problem, resolution):
        discount, forward, variance = lognormal_inputs(problem)
        kept = variance * (0.0 if self.flaw == "zero gamma" else 0.05)
        points = ndtri((np.arange(20_000) + 0.5) / 20_000)
        growth = jnp.exp(numerics.safe_sqrt(variance - kept) * points)
        prices = forward * growth / jnp.mean(growth)
        paid = (
            problem.payoff.value(prices)
            if self.flaw == "zero gamma"
            else problem.payoff.expected(prices, kept)
        )
        return Estimate(discount * jnp.mean(paid), 1e-4 * discount * forward * jnp.expm1(variance) + 1e-3)


class Simulation(Flawed):
    """Plain sampling, whose 99% bound misses as often as a bound may."""

    kind: Literal["simulation"] = "simulation"
    seed: Seed = 0
    understands = PLAIN - {"call"}
    input_settings = frozenset({"seed"})

    def objections(self, problem):
        asset = problem.assets[0]
        moneyness = abs(math.log((asset.spot + 1e-99) / (problem.payoff.strike + 1e-99)))
        reach = 2 * asset.volatility * problem.expiry**0.5
        yield Objection(
            moneyness > reach or reach > 3, "too few paths would matter for the error to be normal"
        )

    def inputs(self, problem, resolution):
        return (np.random.default_rng(self.seed).standard_normal(100_000),)

    def value(self, problem, resolution, normals):
        discount, forward, variance = lognormal_inputs(problem)
        paid = discount * problem.payoff.value(forward * jnp.exp(jnp.sqrt(variance) * normals - variance / 2))
        error = Z_99 * jnp.std(paid) / len(normals) ** 0.5
        return Estimate(jnp.mean(paid), error / 10 if self.flaw == "small bound" else error)


class Converging(Flawed):
    """The right price, plus an error that falls at the declared second order or only at the first."""

    kind: Literal["converging"] = "converging"

    def ladder(self, problem):
        return Ladder.doubling(16, 256, order=2)

    def value(self, problem, resolution):
        discount, forward, variance = lognormal_inputs(problem)
        price = discount * problem.payoff.expected(forward, variance)
        return price * (1 + 0.01 / resolution ** (1 if self.flaw == "first order" else 2))


class ShortRate(Flawed):
    """Euler paths of a CIR rate, with the price conditional on each."""

    kind: Literal["short-rate"] = "short-rate"
    understands = PLAIN - {"flat"} | {"cir"}

    def value(self, problem, resolution):
        rates, expiry, steps, paths = problem.rates, problem.expiry, 128, 2048
        step = expiry / steps
        noise = step if self.flaw == "dt for its root" else numerics.safe_sqrt(step)

        def advance(rate, normals):
            level = jnp.maximum(rate, 0.0)
            shock = rates.volatility * numerics.safe_sqrt(level) * noise * jnp.stack([normals, -normals])
            rate = rate + rates.mean_reversion * (rates.long_run - level) * step + shock
            return rate, (level + jnp.maximum(rate, 0.0)) / 2 * step

        normals = np.random.default_rng(0).standard_normal((steps, paths))
        last, pieces = jax.lax.scan(advance, jnp.full((2, paths), rates.initial), normals)
        integral, asset = pieces.sum(0), problem.assets[0]
        forward = asset.spot * jnp.exp(integral - asset.dividend_yield * expiry)
        discount = jnp.exp(-(last * expiry if self.flaw == "last rate" else integral))
        paid = jnp.mean(discount * problem.payoff.expected(forward, problem.variance(0.0, expiry)), 0)
        bias = problem.payoff.strike * step * abs(rates.long_run - rates.initial) / 4
        return Estimate(jnp.mean(paid), Z_99 * jnp.std(paid) / paths**0.5 + bias)


class Grid(Flawed):
    """Explicit differences for two assets, in deviations from each one's median."""

    kind: Literal["grid"] = "grid"
    understands = PLAIN | {"best-of"}

    def objections(self, problem):
        yield Objection(len(problem.assets) != 2, "it is for two assets")

    def ladder(self, problem):
        return Ladder((128,))

    def value(self, problem, resolution):
        expiry, steps = problem.expiry, resolution**2 // 16
        nodes = jnp.linspace(-5, 5, resolution + 1)
        variances = [problem.variance(0.0, expiry, place) for place in range(2)]
        first, second = (
            problem.forward(expiry, place) * jnp.exp(numerics.safe_sqrt(variance) * nodes - variance / 2)
            for place, variance in enumerate(variances)
        )
        ratio = (resolution / 10) ** 2 / steps
        cross = problem.correlation[0, 1] * (1.0 if self.flaw == "no quarter" else 0.25)

        def step(_, v):
            straight = v[2:, 1:-1] + v[:-2, 1:-1] + v[1:-1, 2:] + v[1:-1, :-2] - 4 * v[1:-1, 1:-1]
            diagonal = v[2:, 2:] + v[:-2, :-2] - v[2:, :-2] - v[:-2, 2:]
            return v.at[1:-1, 1:-1].add(ratio * (straight / 2 + cross * diagonal))

        values = jax.lax.fori_loop(0, steps, step, problem.payout(problem.combined([first[:, None], second])))
        price = problem.discount(expiry) * values[resolution // 2, resolution // 2]
        return Estimate(price, 2e-4 * problem.spots.max())


class ExpectedAverage(Flawed):
    """Takes a floating strike for a fixed one at the average's mean. Parity cannot tell."""

    kind: Literal["expected-average"] = "expected-average"
    understands = PLAIN | {"arithmetic", "floating-strike"}

    def objections(self, problem):
        yield Objection(not problem.floating_strike, "it is for floating strikes")

    def value(self, problem, resolution):
        discount, forward, variance = lognormal_inputs(problem)
        strike = jnp.mean(problem.forward(problem.fixing_times))
        return discount * numerics.black(problem.payoff.sign, forward, strike, variance)
