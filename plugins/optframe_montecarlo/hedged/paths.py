"""What a policy and its hedge need to know of a block of paths, on every node of the grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe import American
from optframe.numerics import safe_divide, safe_log
from optframe.plugin import Problem, ShortRate, SteppedAsset, TwoFactorAsset
from optframe_montecarlo import dynamics
from optframe_montecarlo.arrays import matrix_product, recorded, row
from optframe_montecarlo.market import Market
from optframe_montecarlo.steps import Grid

_MOST_HEDGED_SHOCKS = 2


class Node(NamedTuple):
    """Where the paths stand as a step starts, and what the step brings. Stacked, the steps come first."""

    seen: Array
    """(variables, paths): all that the future depends on."""
    payout: Array
    discount: Array
    """From here to today."""
    surprises: Array
    """(hedges, paths): the step's news, each of mean zero. The price's is first, then the models' shocks."""


class Paths(NamedTuple):
    nodes: Node
    exercisable: Array
    """(steps,): whether the option may be exercised as each starts. Today is left to the caller."""
    final: Array
    """(paths,): the discounted payout at expiry."""


def paths_of(problem: Problem, grid: Grid, market: Market, normals: Array) -> Paths:
    assets, count = len(problem.assets), normals.shape[-1]
    shocks, states = min(dynamics.market_shocks(problem), _MOST_HEDGED_SHOCKS), _spread_out(problem, market)

    def combined(prices: Array) -> Array:
        return problem.combined(list(prices))

    def advance(step: Array, now: tuple[Array, Array]) -> tuple[tuple[Array, Array], tuple[Node, Array]]:
        (prices, discount), drawn = now, row(normals, step)
        move = market.move(problem, step, prices)
        growth = jnp.exp(move.mean + move.deviation * matrix_product(market.mixing, drawn[:assets]))
        price, surprise = jax.jvp(combined, (prices,), (prices * (growth * jnp.exp(-move.carry) - 1),))
        factors = [jnp.where(step > 0, state, 0.0) for state in row(states, jnp.maximum(step - 1, 0))]
        logs = safe_log(prices + 1e-3 * problem.spots[:, None])
        node = Node(
            seen=jnp.stack([*([price] if assets > 1 else []), *logs, *factors]),
            payout=problem.payout(price),
            discount=discount,
            surprises=jnp.stack(
                [safe_divide(surprise, problem.spots.max()), *drawn[assets : assets + shocks]]
            ),
        )
        prices, discount = prices * growth, discount * jnp.exp(-move.rate)
        return (prices, discount), (node, discount * problem.payout(combined(prices)))

    today = jnp.broadcast_to(problem.spots[:, None], (assets, count)), jnp.ones(count)
    nodes, paid = recorded(problem, advance, today, grid.count, grid.capacity)
    exercisable = grid.laid(grid.timeline.exercisable)[:-1] | isinstance(problem.exercise, American)
    return Paths(nodes, exercisable.at[0].set(False), row(paid, grid.count - 1))


def _spread_out(problem: Problem, market: Market) -> list[Array]:
    """The models' states. A square-root factor can crowd near zero, which its own root does far less."""
    rooted = [problem.rates.square_root_factor] if isinstance(problem.rates, ShortRate) else []
    for asset in problem.assets:
        if isinstance(asset, SteppedAsset):
            parts = len(jax.tree.leaves(asset.initial_state()))
            rooted += [isinstance(asset, TwoFactorAsset) and asset.square_root_factor] * parts
    return [
        jnp.sign(state) * jnp.sqrt(jnp.abs(state)) if root else state
        for state, root in zip(market.states, rooted, strict=True)
    ]
