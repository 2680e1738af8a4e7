"""Brownian paths, block by block, in independent replicates.

Path i is point i // replicates of replicate i % replicates. Its first normals fix where it ends, and the
rest fill it in by a Brownian bridge (Caflisch, Morokoff and Owen, 1997), so that the best-spread Sobol
coordinates decide its broad shape. One program serves any number of steps up to its capacity.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from scipy.special import ndtri

from optframe.numerics import normal_quantile, safe_divide
from optframe_montecarlo.arrays import row, with_row
from optframe_montecarlo.draws import REPLICATES, Draws, power_of_two
from optframe_montecarlo.sobol import BITS, direction_numbers, point_digits, scrambled

_SOBOL_DIMENSIONS = 8192  # later coordinates carry too little variance to gain from Sobol points


class Source(NamedTuple):
    """What it takes to draw any block. The arrays have a row for each step that takes Sobol points."""

    directions: Array
    first_points: Array
    """The digits of as many points as a block can hold."""
    keys: Array
    """(steps, 2, factors, replicates): the keys of each replicate's scramble."""
    random_key: Array
    kept: Array | None
    """The first block's normals, if it is all that most prices need. The rows of a book share them."""


@functools.lru_cache(maxsize=16)
def prepare(draws: Draws, seed: int, stream: int = 0) -> Source:
    """Builds the source of a simulation's normals. Different streams of one seed are independent."""
    steps, factors = min(draws.steps, _SOBOL_DIMENSIONS // draws.factors) * draws.sobol, draws.factors
    words = np.random.SeedSequence([seed, stream]).generate_state(2 + 2 * steps * factors * REPLICATES)
    directions = direction_numbers(max(steps * factors, 1))[: steps * factors]
    points = np.zeros((len(directions), 1), np.uint32)
    while points.shape[1] < draws.apart().points:
        points = np.hstack([points, points ^ directions[:, points.shape[1].bit_length() - 1, None]])
    arrays = (
        directions.reshape(steps, factors, BITS),
        points.reshape(steps, factors, points.shape[1]),
        np.moveaxis(words[2:].reshape(steps, factors, 2, REPLICATES), 2, 1),
    )
    kept = None
    if draws.together > 1 and steps == draws.steps:
        keys = np.moveaxis(arrays[2], 1, 0)[..., None]
        shares = (scrambled(arrays[1][:, :, None, : draws.points], keys) + 0.5) / 2**BITS
        kept = ndtri(shares).reshape(steps, factors, -1)
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return Source(*jax.device_put((*arrays, words[:2], kept)))


class Bridge(NamedTuple):
    """The order in which the nodes of the finest grid are drawn. A coarser grid's nodes all come first."""

    nodes: Array
    """(turns, 3): the node that is drawn, and those already known on each side of it."""
    weights: Array
    """(turns, 3): the weights on the node's own normal, and on the known nodes to its left and right."""
    clock: Array
    """The time of each node, with no step shorter than a thousandth of the mean, and no derivatives."""

    @classmethod
    def of(cls, times: Array, count: Any, levels: int) -> "Bridge":
        """Orders the nodes by bisection, expiry first, for `count` live steps on the finest of `levels`.

        A node at time t, between known ones at a and b, has s = (t − a) / (b − a) and

            W(t) = √(s·(b − t))·z + (1 − s)·W(a) + s·W(b)
        """
        capacity, stride = len(times) - 1, 1 << levels - 1
        lengths = safe_divide(jnp.diff(stop_gradient(times)), stop_gradient(times[-1]))
        clock = jnp.append(0.0, jnp.cumsum(jnp.maximum(lengths, 1e-3 / count)))

        # Each depth of the bisection cuts the coarsest steps into twice as many spans as the last did.
        spans = 2 ** np.arange(power_of_two(capacity // stride).bit_length() - 1)
        halves, parts = _ranges(spans), np.repeat(spans, spans)
        candidates = [
            (2 * halves[:, None] + np.array([1, 0, 2])) * (count // stride) // (2 * parts[:, None]) * stride
        ]
        for width in 2 ** np.arange(levels - 1)[::-1]:
            candidates.append(width * (2 * np.arange(capacity // (2 * width))[:, None] + np.array([1, 0, 2])))
        node, left, right = jnp.concatenate(candidates).T
        is_new = (left < node) & (node < right) & (right <= count)
        chosen = jnp.searchsorted(jnp.cumsum(is_new), np.arange(1, capacity), method="scan")
        nodes = jnp.stack([node, left, right], axis=1)[chosen] if capacity > 1 else jnp.zeros((0, 3), int)

        now, before, after = clock[nodes].T
        share = safe_divide(now - before, after - before)
        weights = jnp.stack([jnp.sqrt(jnp.abs(share * (after - now))), 1 - share, share], axis=1)
        end = jnp.array([[count, 0, 0]]), jnp.array([[jnp.sqrt(clock[count]), 0.0, 0.0]])
        return cls(jnp.concatenate([end[0], nodes]), jnp.concatenate([end[1], weights]), clock)


class Normals(NamedTuple):
    """A block's Brownian paths, as independent standard normals on the steps of one grid."""

    brownian: Array
    """(nodes of the finest grid, factors, paths)."""
    clock: Array
    stride: Any
    """The finest steps in one of this grid's."""
    count: Any

    def at(self, step: Array) -> Array:
        """Gives one step's standard normals, ΔW / √Δt, as (factors, paths)."""
        (start, early), (end, late) = (
            row((self.brownian, self.clock), (step + k) * self.stride) for k in (0, 1)
        )
        return jnp.asarray(stop_gradient((end - start) * jax.lax.rsqrt(late - early)))

    def of(self, first: int, stop: int) -> Array:
        """Gives the normals of factors `first` up to `stop` as (steps, factors, paths), 0 on the padding."""
        rises = jnp.diff(self.brownian[:, first:stop][self._nodes], axis=0)
        return safe_divide(rises, jnp.sqrt(jnp.diff(self.clock[self._nodes]))[:, None, None])

    @property
    def best_spread(self) -> Array:
        """(steps,): the unit vector along which a factor's first Sobol coordinate moves its normals."""
        readings = self.clock[self._nodes]
        return jnp.sqrt(jnp.diff(readings) / readings[-1])

    @property
    def _nodes(self) -> Array:
        """The finest grid's node for each of this grid's. The padding repeats the last."""
        return jnp.multiply(jnp.minimum(np.arange(len(self.clock)), self.count), self.stride)


def drawn(
    draws: Draws,
    source: Source,
    bridge: Bridge,
    point: Array,
    replicate: Array,
    turns: ArrayLike,
    into: Array,
) -> Array:
    """Draws the block that begins at that point and replicate, as (nodes, factors, paths) Brownian paths.

    Only the bridge's first `turns` nodes are filled. They overwrite `into`, an earlier block's paths, which
    saves clearing room for steps that are only padding.
    """
    offsets = point_digits(source.directions.reshape(-1, BITS), point.astype(jnp.uint32)[None])
    offsets = offsets.reshape(-1, draws.factors, 1, 1)
    keys = jax.lax.dynamic_slice_in_dim(source.keys, replicate, draws.together, axis=3)[..., None]

    def sobol_words(turn: Array) -> Any:
        first_points, offset, key = row((source.first_points, offsets, keys), turn)
        return scrambled(first_points[:, None, : draws.points] ^ offset, key).reshape(draws.factors, -1)

    def random_words(turn: Array) -> Array:
        def of_one(point: Array, replicate: Array) -> Array:
            key = jax.random.wrap_key_data(source.random_key, impl="threefry2x32")
            key = functools.reduce(jax.random.fold_in, (turn, replicate, point), key)
            return jax.random.bits(key, (draws.factors, 2), jnp.uint32)

        # Keyed by pairs of points, so that a path is the same whichever block it is drawn in.
        pairs, replicates = point // 2 + np.arange(draws.points // 2), replicate + np.arange(draws.together)
        words = jax.vmap(jax.vmap(of_one, (0, None), 1), (None, 0), 1)(pairs, replicates)
        return words.reshape(draws.factors, -1)

    def filled(normals_at: Callable[[Array], Array], first: int, stop: ArrayLike, brownian: Array) -> Array:
        """Fills in the bridge's turns from `first` up to `stop`, each from `normals_at(turn)`."""

        def fill(turn: Array, brownian: Array) -> Array:
            (node, left, right), weights = row((bridge.nodes, bridge.weights), turn)
            known = weights[1] * row(brownian, left) + weights[2] * row(brownian, right)
            return jnp.asarray(with_row(brownian, node, known + weights[0] * normals_at(turn)))

        return jnp.asarray(jax.lax.fori_loop(first, stop, fill, brownian))

    def afresh(brownian: Array) -> Array:
        """Draws from Sobol points while their dimensions last, and then from pseudo-random ones."""
        if sobol_turns := len(source.keys):
            brownian = filled(
                lambda k: _normals(sobol_words(k)), 0, jnp.minimum(turns, sobol_turns), brownian
            )
        if sobol_turns < draws.steps:
            brownian = filled(lambda k: _normals(random_words(k)), sobol_turns, turns, brownian)
        return brownian

    if source.kept is None or draws.together == 1:
        return afresh(into)
    from_kept = functools.partial(filled, functools.partial(row, source.kept), 0, turns)
    return jnp.asarray(jax.lax.cond(point == 0, from_kept, afresh, into))


def _normals(words: Array) -> Array:
    """Turns 32-bit words into standard normals. Each word stands for the middle of its cell of (0, 1)."""
    return normal_quantile((words.astype(float) + 0.5) / 2**BITS)


def _ranges(counts: Any) -> Any:
    """Joins `arange(count)` for each of the counts, end to end."""
    return np.concatenate([np.zeros(0, int), *map(np.arange, counts)])
