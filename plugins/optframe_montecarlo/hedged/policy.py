"""Fits when to exercise and how to hedge, and values paths by that.

The hedge's gains have mean zero, so taking them off a path's value leaves the price as it is and removes
most of the noise, from the regression and from the price alike (Potters, Bouchaud and Sestovic, 2001).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics import safe_divide
from optframe.plugin import Problem
from optframe_montecarlo.arrays import recorded, row
from optframe_montecarlo.hedged.paths import Node, Paths
from optframe_montecarlo.regression import Fit, Scaling, regress, solved
from optframe_montecarlo.steps import Grid

_HEDGE_KNOTS = np.linspace(-1.6, 1.6, 5)  # in the first variable, in deviations
_MOST_HEDGE_VARIABLES = 4
_WORTHLESS = 1e-3  # the weight of a path on which exercise pays nothing, which counts only if few others pay


class Hedge(NamedTuple):
    """How much of each surprise to hold over one step."""

    scaling: Scaling
    coefficients: Array
    """(hedges, functions)."""

    def gains(self, node: Node) -> Array:
        """In today's money."""
        holdings = self.coefficients @ _hedge_functions(node, self.scaling)
        return node.discount * jnp.sum(holdings * node.surprises, 0)


class Policy(NamedTuple):
    """Of one step. Stacked, the steps come first."""

    advantage: Fit
    """Of holding on, over exercise."""
    hedge: Hedge


def fit(problem: Problem, grid: Grid, paths: Paths, weights: Array) -> Policy:
    """Works back from expiry. `weights` are those that the paths carry."""

    def step_back(step: Array, value: Array) -> tuple[Array, Policy]:
        node: Node = row(paths.nodes, step)
        hedge = _fitted_hedge(node, value / node.discount, weights / weights.sum())
        value -= hedge.gains(node)

        def choose() -> tuple[Array, Fit]:
            pays, target = _is_worth_taking(problem, node), value / node.discount - node.payout
            fitted, advantage = regress(node.seen, target, jnp.where(pays, 1.0, _WORTHLESS) * weights)
            return jnp.where(pays & (advantage < 0), node.discount * node.payout, value), fitted

        value, fitted = jax.lax.cond(
            paths.exercisable[step], choose, lambda: (value, Fit.blank(len(node.seen)))
        )
        return value, Policy(fitted, hedge)

    policy: Policy = recorded(problem, step_back, paths.final, grid.count, grid.capacity, backward=True)
    return policy


def path_values(problem: Problem, grid: Grid, paths: Paths, policy: Policy) -> tuple[Array, Array]:
    """Each path's discounted value less its hedge's gains, and what the policy may have lost on it."""

    def step_back(turn: Array, later: tuple[Array, Array]) -> tuple[Array, Array]:
        step = grid.count - 1 - turn
        node, own = row((paths.nodes, policy), step)
        value, regret = later[0] - own.hedge.gains(node), later[1]

        def choose() -> tuple[Array, Array]:
            fitted = own.advantage.at(node.seen)
            stops, otherwise = _is_worth_taking(problem, node) & (fitted < 0)
            # What the rough policy loses, by the fine one's reckoning, stands for what the fine one loses.
            doubt = jnp.where(stops == otherwise, 0.0, node.discount * jnp.abs(fitted[0]))
            return jnp.where(stops, node.discount * node.payout, value), doubt + jnp.where(stops, 0.0, regret)

        chosen: tuple[Array, Array] = jax.lax.cond(paths.exercisable[step], choose, lambda: (value, regret))
        return chosen

    found: tuple[Array, Array] = jax.lax.fori_loop(0, grid.count, step_back, (paths.final, 0 * paths.final))
    return found


def _is_worth_taking(problem: Problem, node: Node) -> Array:
    """To hold a call, a put or a digital is never worth less than nothing."""
    return (node.payout > 0) | (problem.payoff.linear_piece() is None)


def _fitted_hedge(node: Node, later: Array, weights: Array) -> Hedge:
    """`later` is regressed on the functions, and on their products with each surprise."""
    scaling = Scaling.of(node.seen, weights)
    sizes = jnp.sqrt(node.surprises**2 @ weights)[:, None]
    scales = jnp.where(sizes > 1e-9, safe_divide(1.0, sizes), 0.0)
    factors = jnp.concatenate([jnp.ones_like(later)[None], scales * node.surprises])
    design = (factors[:, None] * _hedge_functions(node, scaling)).reshape(-1, len(later))
    system = (design * weights) @ jnp.concatenate([design, later[None]]).T
    return Hedge(scaling, scales * solved(system[None]).reshape(len(factors), -1)[1:])


def _hedge_functions(node: Node, scaling: Scaling) -> Array:
    variables = scaling.applied(node.seen)[:_MOST_HEDGE_VARIABLES]
    hinges = jnp.maximum(variables[0] - _HEDGE_KNOTS[:, None], 0.0)
    return jnp.concatenate([jnp.ones_like(variables[:1]), variables, hinges])
