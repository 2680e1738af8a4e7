"""Europeans on a lognormal asset under a normal short rate, with any correlation (Merton, 1973).

The forward price is the asset over the bond that matures at expiry. Both are lognormal, so Black's
formula holds with the variance of their ratio.
"""

import jax.numpy as jnp

from optframe.numerics import at_least, safe_divide
from optframe.plugin import Estimate, GaussianRate, Problem
from optframe_analytic import european


def price(problem: Problem, resolution: int) -> Estimate:
    rates, expiry = problem.rates, problem.expiry
    assert isinstance(rates, GaussianRate)
    times = problem.timeline(pillars="volatility-curve" in problem.terms).times
    volatilities = safe_divide(problem.exposure(times[:-1], times[1:]), jnp.diff(times))
    risks, squared_risks = rates.bond_risk(expiry - times)
    covariance = -problem.rate_correlations[0] * jnp.sum(volatilities * jnp.diff(risks))
    forward, variance = problem.forward(expiry), problem.variance(0.0, expiry)
    if problem.assets[0].financed:
        variance = at_least(variance + 2 * covariance + squared_risks[0], 0.0)
    else:  # a future does not grow with the rate, but is discounted most on the paths where the rate rose
        forward = forward * jnp.exp(-covariance)
    return european.discounted(problem, european.mean(problem.payoff, forward, variance))
