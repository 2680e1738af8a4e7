"""One-step survival (Glasserman and Staum, 2001; Alm, Harrach, Harrach and Keller, 2013), for any contract.

Part of each step is a move that every log price makes alike. Given the rest, a condition on the prices holds
on one side of some level of that move. So a date is valued on each side of its levels and weighted by their
chances, and the path goes on from a surviving side. Its value is then smooth where it would have jumped.
The later prices are the model's own, shifted, so this needs steps that do not depend on the price.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe.form import Arithmetic
from optframe.numerics import (
    normal_pdf,
    normal_quantile,
    quick_normal_cdf,
    safe_divide,
    safe_sqrt,
    vector_log,
)
from optframe.plugin import Settlement
from optframe_montecarlo.arrays import running_sum, unrelated_uniform
from optframe_montecarlo.market import Market
from optframe_montecarlo.sampling import Normals
from optframe_montecarlo.structure import Condition
from optframe_montecarlo.walker import Ledger, Rule, Stop, Walker

_NOWHERE = 40.0  # deviations
_NO_LEVEL = 1e100
_LEAST_SHARE = 0.01  # of the deviation since today; the variance that it adds is lost in a Greek's noise


class SharedMove(NamedTuple):
    """A shared move is the part of a step that all log prices make alike. Stacked, steps come first."""

    direction: Array
    """(assets,): the unit vector among the independent normals that moves every log price alike."""
    size: Array
    """The deviation of that move. It is 0 where the correlations allow none."""
    spread: Array
    """The deviation with which it is drawn again."""


def shared_moves(market: Market, for_greeks: bool) -> SharedMove:
    """Finds the move that all of the log prices share on each step.

    With no shared move there is no smoothing, and so no Greeks. For those alone, a little is added.
    """
    # The deviations are (steps, assets). Survival is used only where they are the same on every path.
    deviations, mixing = market.moves.deviation[..., 0], market.mixing
    direction = jnp.ones_like(deviations)
    if len(mixing) > 1:
        # This solves deviations × (mixing @ direction) = 1, so that every log price moves by as much.
        steadied = mixing @ mixing.T + 1e-13 * np.eye(len(mixing))
        direction = safe_divide(1.0, deviations) @ jnp.linalg.solve(steadied, mixing)
        direction = safe_divide(direction, safe_sqrt(jnp.sum(direction**2, 1, keepdims=True)))
    loadings = deviations * (direction @ mixing.T)
    alike = jnp.all(jnp.abs(loadings - loadings[:, :1]) <= 1e-9 * loadings[:, :1], axis=1)
    size = jnp.where(alike, loadings[:, 0], 0.0)
    least = _LEAST_SHARE * safe_sqrt(running_sum(stop_gradient(deviations).max(1, keepdims=True) ** 2))[:, 0]
    spread = jnp.where(size < least, least, size) if for_greeks else size
    return SharedMove(direction, size, spread)


def surviving(walker: Walker, levels: Sequence[Condition], normals: Normals) -> Rule:
    """Builds the rule of one-step survival. It reads `shared_moves`, and notes each path's log shift."""
    contract = walker.contract

    def rule(ledger: Ledger, stop: Stop) -> tuple[Ledger, Any]:
        move: SharedMove = stop.more
        drawn = normals.at(stop.step)[: len(move.direction)]
        normal = sum(share * each for share, each in zip(move.direction, drawn, strict=True))
        uniform = jnp.where(move.size > 0, quick_normal_cdf(normal), unrelated_uniform(drawn[0]))
        shift = ledger.notes - move.size * normal
        centre = stop.seen.prices * jnp.exp(shift)

        def chance_below(condition: Condition) -> Array:
            """Gives the chance that the shared move ends below the level at which the condition turns."""
            gap = Arithmetic(condition.comparison.of, ("-",))
            at_one, at_two = (contract.value(gap, stop.seen._replace(prices=k * centre), {}) for k in (1, 2))
            factor = 1 - safe_divide(at_one, at_two - at_one, _NO_LEVEL)
            exists = contract.is_due(contract.form.clauses[condition.place], stop.seen) & (
                factor > 1 / _NO_LEVEL
            )
            distance = safe_divide(vector_log(jnp.where(exists, factor, 1.0)), move.spread, _NOWHERE)
            return quick_normal_cdf(jnp.where(exists, jnp.clip(distance, -_NOWHERE, _NOWHERE), _NOWHERE))

        edges = jnp.stack([0 * uniform, *_in_order(list(map(chance_below, levels))), 1 + 0 * uniform])
        chances = edges[1:] - edges[:-1]
        moves = move.spread * _rough_quantile(edges[:-1] + uniform * chances)
        day = contract.run(stop.seen._replace(prices=centre[:, None] * jnp.exp(moves)), ledger.state)
        sides = day.settle()

        # Usually one side goes on. If several do, one is drawn, and its chance carries the derivatives.
        going = list(jnp.where(sides.goes_on, chances, 0.0))
        draw = unrelated_uniform(uniform) * sum(going)
        passed = [draw >= below for below in itertools.accumulate(going[:-1])]

        def survivor(by_side: Array) -> Array:
            """Picks each path's entry for the side from which it goes on."""
            chosen, *higher = jnp.broadcast_to(by_side, chances.shape)
            for is_passed, side in zip(passed, higher, strict=True):
                chosen = jnp.where(is_passed, side, chosen)
            return jnp.asarray(chosen)

        chance = survivor(jnp.stack(going))
        paid, owed = (
            jnp.asarray(sum(chances * jnp.where((chances > 0) & (ledger.alive != 0), x, 0.0)))
            for x in sides[:2]
        )
        settled = Settlement(paid, owed, chance * stop_gradient(safe_divide(sum(going), chance, 1.0)), [])
        state = {name: survivor(by_side) for name, by_side in day.state.items()}
        return ledger.after(settled, state, stop.node.discount)._replace(notes=shift + survivor(moves)), ()

    return rule


@jax.custom_jvp
def _rough_quantile(chance: Array) -> Array:
    """Gives Φ⁻¹ in single precision, in both tails, which is three times as quick.

    It only places a sample within its side, to about 1e-6 deviations. The sides' chances stay exact.
    """
    lower = normal_quantile(jnp.minimum(chance, 1 - chance).astype(np.float32))
    return jnp.where(chance < 0.5, lower, -lower).astype(float)


_rough_quantile.defjvps(lambda tangent, normal, _: tangent / normal_pdf(normal))


def _in_order(values: list[Array]) -> list[Array]:
    """Sorts the arrays path by path, by insertion, which for three is far quicker than `jnp.sort`."""
    for last in range(1, len(values)):
        for k in range(last, 0, -1):
            swapped = values[k] < values[k - 1]
            values[k - 1 : k + 1] = (
                jnp.where(swapped, values[k], values[k - 1]),
                jnp.where(swapped, values[k - 1], values[k]),
            )
    return values
