"""The part of each Greek that comes from the contract's jumps, which autodiff alone would miss.

For conditions gᵢ > 0, with Δᵢ the jump in a path's value across the i-th,

    dV/dθ = E[∂f/∂θ] + Σ E[δ(gᵢ) · ∂gᵢ/∂θ · Δᵢ]

A kernel stands in for δ, in the derivative alone (Fries, 2018). Each path draws a few of the conditions that
it came near, in proportion to the kernel. The contract is then run again on the same prices with each one
turned, which gives Δ whatever the condition feeds: a flag, a count, a later test or a choice.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from optframe.form import COMPARISONS, Branch, Comparison, Operation
from optframe.numerics import safe_divide
from optframe_montecarlo.arrays import unrelated_uniform
from optframe_montecarlo.kinks import kernel, scatter
from optframe_montecarlo.structure import Condition, conditions
from optframe_montecarlo.walker import Ledger, Stop, Walker

Passing = Callable[[Ledger, Stop, Callable[[int], Branch]], Ledger]
"""Takes the paths through a stop, and shows each clause's comparisons to a `Branch`."""

_MOST_DRAWS = 3
_FOR_SCATTER = 64  # paths; the first points of a block are themselves well spread
_SAME_GAP = 1e-7  # two gaps this close, as a share of either, are one condition written twice
_NEAR_EDGE = 2.5  # scatters; a normal sample's extremes lie further than this from its mean


class _Draw(NamedTuple):
    """One condition, drawn from all those seen so far by reservoir sampling (Chao, 1982)."""

    distance: Array
    """The size of its gap."""
    total: Array
    """The sum of the kernels."""
    uniform: Array

    def offered(self, gap: Array, weight: Array) -> "_Draw":
        """Offers one more condition, which replaces the drawn one with the chance weight / new total.

        What that choice leaves of the uniform number is rescaled, and so is uniform again.
        """
        earlier, uniform = stop_gradient((self.total, self.uniform))
        total, position = earlier + weight, uniform * (earlier + weight)
        takes = position < weight
        rescaled = safe_divide(
            jnp.where(takes, position, position - weight), jnp.where(takes, weight, earlier)
        )
        return _Draw(
            jnp.where(takes, jnp.abs(gap), self.distance), total, jnp.where(total > 0, rescaled, uniform)
        )


def with_jumps(
    walker: Walker, passing: Passing, opening: Ledger, times: Array, width: Array
) -> tuple[Ledger, Array]:
    """Gives the closing ledger, and for each path a zero whose derivative is the jumps' part of a Greek.

    `times` are those of the stops, and `width` is the kernel's, as a share of each gap's scatter.
    """
    found = conditions(walker.contract.form)
    gaps = list(dict.fromkeys(each.comparison.of for each in found))
    # A path draws one condition from each lane. Conditions on the same gap share a lane.
    lanes = {each: gaps.index(each.comparison.of) % _MOST_DRAWS for each in found}
    widths = {each.place: width * _narrowing(walker, each.place, stop_gradient(times)) for each in found}

    def drawing(ledger: Ledger, stop: Stop) -> tuple[Ledger, Any]:
        """Passes a stop, and offers each condition that is due to the draw of its lane."""
        draws = list(ledger.notes[0])
        alive = stop_gradient(ledger.alive.reshape(-1, ledger.alive.shape[-1])[0] != 0)

        def offer(condition: Condition, gap: Array, holds: Array) -> Array:
            gap, lane = jnp.broadcast_to(gap, alive.shape), lanes[condition]
            due = walker.contract.is_due(walker.contract.form.clauses[condition.place], stop.seen)
            weight = _kernel_of(
                condition.comparison, gap, stop_gradient(widths[condition.place][stop.number])
            )
            draws[lane] = draws[lane].offered(gap, jnp.where(alive & due, weight, 0.0))
            return holds

        ledger = passing(ledger._replace(notes=ledger.notes[1]), stop, _shown_to(offer, lanes))
        return ledger._replace(notes=(draws, ledger.notes)), ()

    blank, uniform = [], walker.paths.delivered[0]
    for _ in range(min(len(gaps), _MOST_DRAWS)):
        uniform = unrelated_uniform(uniform + walker.paths.delivered[-1] / 3)
        blank.append(_Draw(0 * uniform - 1, 0 * uniform, uniform))
    closing, _ = walker.walk(drawing, opening._replace(notes=(blank, opening.notes)))
    distances, totals, _ = jax.tree.map(lambda *each: jnp.stack(each), *closing.notes[0])
    losses = _lost_by_turning(
        walker, passing, jax.tree.map(lambda _: None, opening.notes), stop_gradient(distances), lanes
    )
    effect = jnp.sum(stop_gradient(totals * losses) * (distances - stop_gradient(distances)), 0)
    return closing._replace(notes=closing.notes[1]), effect


def _lost_by_turning(walker: Walker, passing: Passing, notes: Any, distances: Array, known: Any) -> Array:
    """Gives what each path's value loses if a drawn condition falls the other way, as (draws, paths).

    Every condition with the same gap turns with it. Any might have been drawn, so they share the loss.
    """
    # The first case is the path as it fell.
    turning = jnp.concatenate([-jnp.ones_like(distances[:1]), distances])

    def rule(ledger: Ledger, stop: Stop) -> tuple[Ledger, Any]:
        counts = [ledger.notes[0]]

        def turn(condition: Condition, gap: Array, holds: Array) -> Array:
            sizes = jnp.broadcast_to(jnp.abs(gap), turning.shape)
            due = walker.contract.is_due(walker.contract.form.clauses[condition.place], stop.seen)
            counts.append(
                due & (ledger.alive[0] != 0) & (jnp.abs(sizes[0] - distances) <= _SAME_GAP * distances)
            )
            return holds ^ (jnp.abs(sizes - turning) <= _SAME_GAP * turning)

        ledger = passing(ledger._replace(notes=ledger.notes[1]), stop, _shown_to(turn, known))
        return ledger._replace(notes=(sum(counts), ledger.notes)), ()

    closing, _ = walker.walk(rule, walker.opening(len(turning), notes=(0 * distances, notes)))
    values = walker.value(closing)
    return jnp.nan_to_num(safe_divide(values[0] - values[1:], closing.notes[0]))


def _shown_to(look: Callable[[Condition, Array, Array], Array], known: Any) -> Callable[[int], Branch]:
    """Shows `look` the conditions that are `known`, and leaves every other branch as it is."""

    def branch_in(place: int) -> Branch:
        def branch(operation: Operation, gap: Array, side: Array) -> Array:
            if isinstance(operation, Comparison) and (condition := Condition(place, operation)) in known:
                return look(condition, gap, side)
            return side

        return branch

    return branch_in


def _narrowing(walker: Walker, place: int, times: Array) -> Array:
    """Gives the factor, at most 1, on the kernel's width at each stop, for the clause at that place.

    A clause that changes the future is felt only over the move since it was last due, so its factor is
    3·√(time since then / time since today).
    """
    clause = walker.contract.form.clauses[place]
    if not (clause.end or clause.sets or clause.choice):
        return jnp.ones_like(times)
    last_due = jax.lax.cummax(jnp.where(walker.stops.are_due(walker.contract, place), times, 0.0))
    since = safe_divide(times - jnp.append(0.0, last_due[:-1]), times)
    return jnp.minimum(3 * jnp.sqrt(jnp.maximum(since, 0.0)), 1.0)


def _kernel_of(comparison: Comparison, gap: Array, width: Array) -> Array:
    """Gives each path's kernel weight in the density of the comparison's gap at zero."""
    gap, compare = stop_gradient(gap), COMPARISONS[comparison.operator]
    spread = scatter(gap[:_FOR_SCATTER])
    if all(each.is_linear_in_prices for each in comparison.of):
        return jnp.where(compare(gap, 0.0) != compare(-gap, 0.0), kernel(gap, width * spread), 0.0)

    # Any other gap may be bounded, as a lowest price is by the spot. The kernel must stop short of the bound.
    spread, ends = scatter(gap), jnp.stack([gap.min(), gap.max()])
    at_zero = jnp.abs(gap) <= 1e-12 * spread
    is_bound = (jnp.abs(ends - gap.mean()) < _NEAR_EDGE * spread) & (jnp.abs(ends) > 1e-12 * spread)
    half_width = width * jnp.minimum(spread, jnp.min(jnp.where(is_bound, 1.5 * jnp.abs(ends), np.inf)))
    # And it may rest at zero, as max(A − K, 0) does. Then only the side on which the outcome differs counts.
    sides = jnp.where(
        at_zero.any(), 2 * (compare(gap, 0.0) != compare(0.0, 0.0)), compare(gap, 0.0) != compare(-gap, 0.0)
    )
    return jnp.where(at_zero, 0.0, sides * kernel(gap, half_width))
