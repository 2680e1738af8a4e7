"""Values a date on each side of its conditions, and weights each side by its chance.

A path that may end then goes on from the surviving side with a smaller weight, so that its value is
smooth where it would have jumped. This is one-step survival (Alm, Harrach, Harrach and Keller, 2013), for
any expression: each side is sampled and tested against the conditions as written. A level that is found
only roughly therefore costs some smoothness, and never adds bias.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics import normal_quantile, quick_normal_cdf, safe_divide, vector_log
from optframe.plugin import Margin, Settlement
from optframe_montecarlo.events.walk import Arrival, Position, Walk

_MOST_LEVELS = 3
_PROBE = 1.25
_NOWHERE = 40.0  # deviations


class Passage(NamedTuple):
    """What a date does to the paths that reach it."""

    paid: Array
    owed: Array
    survival: Array
    """The chance of going on."""
    position: Position


def worth_splitting(margins: Sequence[Margin]) -> list[int]:
    """The places of the comparisons to split at: those that may end the contract, then those at expiry."""
    chosen: dict[object, int] = {}
    for place, margin in sorted(enumerate(margins), key=lambda found: not found[1].ends):
        at_expiry = isinstance(margin.event.dates, int | None)
        if margin.jumps and "price" in margin.reads and (margin.ends or at_expiry):
            chosen.setdefault((margin.operands, margin.ends and id(margin.event)), place)
    return list(chosen.values())[:_MOST_LEVELS]


def stratified(walk: Walk, arrival: Arrival, places: Sequence[int]) -> Passage:
    cuts = _cuts(walk, arrival, places)
    sides = list(itertools.pairwise([jnp.zeros(()), *cuts, jnp.ones(())]))
    uniform = quick_normal_cdf(arrival.normal)
    chances = jnp.stack([upper - lower for lower, upper in sides])
    # Side by side on one array, XLA would work in place, and then not vectorise.
    normals = [normal_quantile(lower + uniform * (upper - lower)) for lower, upper in sides]
    factors = jnp.stack([jnp.exp(arrival.shared * normal) for normal in normals])
    day = walk.day(arrival.node, arrival.position._replace(prices=arrival.prices_at(factors)))
    settled: Settlement = day.settle()

    def mean(values: Array) -> Array:
        return jnp.asarray(sum(jnp.where(chances > 0, chances * values, 0.0)))

    # Usually one side goes on. If several do, one is drawn in proportion to its chance.
    surviving = jnp.where(settled.goes_on, chances, 0.0)
    survival = jnp.asarray(sum(surviving))
    draw = _unrelated(uniform) * survival
    drawn = jnp.asarray(sum(draw >= below for below in itertools.accumulate(surviving[:-1])))

    def survivor(sides: Array) -> Array:
        return jnp.take_along_axis(jnp.broadcast_to(sides, chances.shape), drawn[None], 0, mode="clip")[0]

    position = arrival.position._replace(
        prices=arrival.prices_at(survivor(factors)[None])[:, 0],
        state={name: survivor(x) for name, x in day.state.items()},
    )
    return Passage(mean(settled.paid), mean(settled.owed), survival, position)


def _cuts(walk: Walk, arrival: Arrival, places: Sequence[int]) -> list[Array]:
    """In order, the chance that the shared move falls short of each comparison's level.

    Two steps of the secant method find the level, exactly so where the gap is linear in the prices or has
    one kink. A comparison with no level cuts at 1, which leaves a side with no chance.
    """
    count, paths = len(places), len(arrival.normal)

    def margins_at(factors: Array) -> list[Margin]:
        day = walk.day(arrival.node, arrival.position._replace(prices=arrival.prices_at(factors)))
        found = [day.margins[place] for place in places]
        return [margin._replace(gap=jnp.broadcast_to(margin.gap, (len(factors), paths))) for margin in found]

    margins = margins_at(jnp.array([[1.0], [_PROBE]]))
    at_one, at_probe = jnp.stack([margin.gap for margin in margins], axis=1)
    levels = 1 + (_PROBE - 1) * at_one / (at_one - at_probe)
    if not all(margin.linear for margin in margins):
        at_levels = jnp.stack([margin.gap[k] for k, margin in enumerate(margins_at(levels))])
        closer = levels - at_levels * (levels - _PROBE) / (at_levels - at_probe)
        levels = jnp.where(jnp.isfinite(closer), closer, levels)
    # Before expiry, a split with two surviving sides would add a random draw and smooth nothing.
    wanted = np.array([[margin.ends] for margin in margins]) | (arrival.node == walk.grid.timeline.count)
    usable = wanted & (levels > 1e-300) & (levels < 1e300) & (arrival.shared > 0)
    cuts = list(quick_normal_cdf(safe_divide(vector_log(levels), usable * arrival.shared, _NOWHERE)))
    for last in range(1, count):  # an insertion sort, which for three is far quicker than `jnp.sort`
        for k in range(last, 0, -1):
            cuts[k - 1], cuts[k] = jnp.minimum(cuts[k - 1], cuts[k]), jnp.maximum(cuts[k - 1], cuts[k])
    return cuts


def _unrelated(uniform: Array) -> Array:
    """A second uniform number, hashed from the first one's bits by the finaliser of MurmurHash3."""
    bits = (jax.lax.bitcast_convert_type(uniform, jnp.uint64) >> 12).astype(jnp.uint32)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        bits = (bits ^ (bits >> shift)) * np.uint32(factor)
    return (bits >> 1).astype(jnp.int32) * 2.0**-31
