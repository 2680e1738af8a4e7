"""The error from ripples in a smile that are narrower than a cell, as noise in a table of quotes makes.

Several coarse grids can all step over the same ripple, so the changes between them do not show it.
"""

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import normal_pdf, safe_divide, safe_sqrt
from optframe.plugin import Problem
from optframe_fd.axis import Axis
from optframe_fd.diffusion import density_on_nodes, net_and_moneyness, slope_and_curvature
from optframe_fd.stencils import spacing

# Each covers over 99 in 100 of the rough tables of benchmarks/coverage.py: calls and puts, and then digitals.
_SAFETY = 40.0
_SAFETY_AT_A_JUMP = 100.0
_SAFETY_ON_A_PLANE = 3.0  # times those, as fitted on baskets under the same tables


def ripple_error(
    problem: Problem, asset: int, axis: Axis, values: Array, centre: Array, variance: Array, deviation: Array
) -> Array:
    """Gives what the asset's variance adds to today's values, times the share that the cells do not resolve.

    `values` run along the asset's `axis`, whose node at 0 is the price `centre` at expiry. The log price has
    that `variance` by then, and the nodes are weighed by a normal density of that `deviation`.
    """
    problem = problem.map(jax.lax.stop_gradient)
    values, nodes, centre, variance, deviation = jax.lax.stop_gradient(
        (values, axis.nodes, centre, variance, deviation)
    )
    gaps, prices = spacing(jnp.exp(nodes), axis.last, relative=True), centre * jnp.exp(nodes)
    chance = gaps.interior * gaps.above * jnp.exp(-(nodes**2) / (2 * deviation**2))
    chance = safe_divide(chance, jnp.sum(chance))
    from_variance = chance @ jnp.abs(gaps.stencil(variance / 2).apply(values))
    share = _SAFETY * (chance @ _unresolved_share(problem, prices, asset))
    on_a_plane = len(problem.assets) > 1
    if problem.may_jump:
        share += _SAFETY_AT_A_JUMP * _unresolved_chance(problem, prices, asset)
    elif on_a_plane:  # its cells are so wide that a call, the integral of those chances, feels one cell's
        cell = chance @ gaps.above / deviation
        share += _SAFETY_AT_A_JUMP * cell * _unresolved_chance(problem, prices, asset)
    return from_variance * share * (_SAFETY_ON_A_PLANE if on_a_plane else 1.0)


def _unresolved_share(problem: Problem, prices: Array, asset: int) -> Array:
    """Estimates, at each node, the share of the variance that its cells are too wide to see.

    A ripple of relative size ε in the density changes prices by about ε², as in any homogenisation.
    It is measured against cells of half the width, and so is of fourth order where the smile is smooth.
    """
    halved = _halved_moneyness(problem, prices, asset)
    variance = problem.implied_variance(halved, problem.expiry, asset)
    coarse, fine = density_on_nodes(variance[::2], halved[::2], 0), density_on_nodes(variance, halved, 0)[::2]
    return ((coarse - fine) / (coarse + fine)) ** 2


def _unresolved_chance(problem: Problem, prices: Array, asset: int) -> Array:
    """Estimates the largest error that the cells leave in the chance of ending above a price.

    That chance is N(d₂) − φ(d₂)·w′/(2√w), for the total implied variance w, so it feels a ripple in the smile
    to the first order. The true slope w′ is set against differences over the cells and their halves. Those
    are extrapolated, as the prices are, so that next to nothing is left where the smile is smooth.
    """
    halved = _halved_moneyness(problem, prices, asset)
    variance, slope = jax.jvp(
        lambda moneyness: problem.implied_variance(moneyness, problem.expiry, asset),
        (halved,),
        (jnp.ones_like(halved),),
    )
    coarse = slope_and_curvature(variance[::2], halved[::2], 0)[0]
    fine = slope_and_curvature(variance, halved, 0)[0][::2]
    missed = jnp.where((coarse != 0) & (fine != 0), slope[::2] - (4 * fine - coarse) / 3, 0.0)  # 0 at an end
    deviation = safe_sqrt(variance[::2])
    d2 = -safe_divide(halved[::2], deviation) - deviation / 2
    return jnp.max(safe_divide(normal_pdf(d2) * jnp.abs(missed), 2 * deviation))


def _halved_moneyness(problem: Problem, prices: Array, asset: int) -> Array:
    """Gives the log moneyness at expiry of each price, and of the point half way to the next."""
    moneyness = net_and_moneyness(problem, problem.expiry, prices, asset)[1]
    between = (moneyness + jnp.append(moneyness[1:], moneyness[-1])) / 2
    return jnp.stack([moneyness, between], 1).ravel()
