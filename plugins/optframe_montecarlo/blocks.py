"""Sums over the blocks of paths, replicate by replicate, and the adjoint of those sums.

Blocks run in turn, and each is differentiated as soon as it has been run. So memory does not grow with the
paths, and every replicate has a gradient of its own for about the cost of one (Giles and Glasserman, 2006).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.interpreters.partial_eval import dce_jaxpr
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from optframe.plugin import LognormalAsset, PathSpan, Problem
from optframe_montecarlo.arrays import row
from optframe_montecarlo.draws import Draws
from optframe_montecarlo.plan import PROBED, Program
from optframe_montecarlo.sampling import Bridge, Normals, Source, drawn
from optframe_montecarlo.stage import Stage


class Block(NamedTuple):
    """The paths of one block, on the steps of one level."""

    normals: Normals
    weight: Array | float
    """Each path's importance-sampling weight."""
    wanted: Array
    """(paths,): marks the paths that lie inside the span."""
    replicate: Array
    """The index of the block's first replicate."""


class Blocks(NamedTuple):
    """The paths of a span are drawn from these inputs, one block at a time."""

    source: Source
    span: tuple[Any, Any]
    """The number of its first path, and of the one after its last."""
    bridge: Bridge
    widening: Array
    """The factor on one normal's deviation, for importance sampling."""

    @classmethod
    def of(
        cls, problem: Problem, program: Program, stages: Stage, source: Source, span: PathSpan
    ) -> "Blocks":
        finest = row(stages.finest, 0)
        bridge = Bridge.of(finest.times, finest.count, program.levels)
        return cls(source, (jnp.asarray(span.first), jnp.asarray(span.stop)), bridge, _widening(problem))

    def folded(
        self, program: Program, draws: Draws, stages: Stage, add: Callable[..., Any], sums: Any
    ) -> Any:
        """Draws each block in turn, and updates `sums` by `add(sums, slot, level, block)` on each level.

        A slot is a level, unless the finer of two is run on only some blocks. The coarser then has one slot
        for the blocks on which it runs alone, and another for those on which the two are compared.

        A path's number is its Sobol point × replicates + its replicate. A round takes `draws.points` points
        of every replicate, in as many blocks as there are `groups` of replicates that run together.
        """
        (first, stop), groups = self.span, draws.replicates // draws.together
        rounds = (stop - first - 1) // (draws.points * draws.replicates) + 1
        in_block = np.arange(draws.points) * draws.replicates + np.arange(draws.together)[:, None]

        def add_block(turn: Array, carried: tuple[Array, Any]) -> tuple[Array, Any]:
            point, replicate = first // draws.replicates + turn // groups * draws.points, turn % groups
            # When probing, only the first 1 / PROBED of the rounds run the finer level too.
            compared = PROBED * (turn // groups) < rounds
            levels = 1 + compared if program.probing else program.levels
            brownian = drawn(
                draws, self.source, self.bridge, point, replicate, stages.grid.count[levels - 1], carried[0]
            )
            wanted = point * draws.replicates + replicate + in_block.ravel() < stop
            paths, weight = self._widened(program, brownian, stages.finest.count[0])

            def add_level(level: Any, sums: Any) -> Any:
                normals = Normals(paths, self.bridge.clock, stages.stride[level], stages.grid.count[level])
                slot = level + compared if program.probing else level
                return add(sums, slot, level, Block(normals, weight, wanted, jnp.asarray(replicate, int)))

            if program.levels == 1:
                return brownian, add_level(0, carried[1])
            return brownian, jax.lax.fori_loop(0, levels, add_level, carried[1])

        # Each block writes its paths over the last one's, which saves clearing the padded steps.
        room = jnp.zeros((draws.steps + 1, draws.factors, draws.block_paths))
        return jax.lax.fori_loop(0, rounds * groups, add_block, (room, sums))[1]

    def blank(self, program: Program, draws: Draws, stages: Stage) -> Block:
        """Gives a block of the right shapes, to trace with."""
        paths, weight = self._widened(
            program, jnp.zeros((draws.steps + 1, draws.factors, draws.block_paths)), 1
        )
        normals = Normals(paths, self.bridge.clock, stages.stride[0], stages.grid.count[0])
        return Block(normals, weight, jnp.ones(draws.block_paths, bool), jnp.zeros((), int))

    def _widened(self, program: Program, brownian: Array, count: ArrayLike) -> tuple[Array, Array | float]:
        """Widens the normal that fixes one factor's end. Gives the paths, and the weights that undo it.

        With k the widening and z the standard normal, the weight is k·exp((1 − k²)·z²/2).

        Paths then reach far strikes, and the weighted value fades in the tails, which Sobol points reward.
        """
        if program.widened is None:
            return brownian, 1.0
        end, clock = row(brownian, count)[program.widened], self.bridge.clock
        stretch = (self.widening - 1) * jnp.outer(clock / clock[count], end)
        factor = (np.arange(brownian.shape[1]) == program.widened)[:, None]
        weights = self.widening * jnp.exp((1 - self.widening**2) / 2 * end**2 / clock[count])
        return brownian + factor * stretch[:, None], weights


def slot_levels(program: Program) -> list[int]:
    """Lists the level that each slot of the sums is run on. `Blocks.folded` explains slots."""
    return [0, 0, 1] if program.probing else list(range(program.levels))


def replicate_sums(
    program: Program, blocks: Blocks, stages: Stage, per_path: Callable[[Stage, Block], Any]
) -> Any:
    """Sums `per_path`'s pytree of (..., paths) arrays into (slots, ..., replicates), for values alone."""
    draws, traced_once = program.draws, jax.jit(per_path)

    def add(sums: Any, slot: ArrayLike, level: ArrayLike, block: Block) -> Any:
        def added(so_far: Array, values: Array) -> Array:
            values = (
                jnp.where(block.wanted, values, 0.0)
                .reshape(*values.shape[:-1], draws.together, draws.points)
                .sum(-1)
            )
            start = (slot, *[0] * (values.ndim - 1), block.replicate)
            return _added_at(so_far, values[None], start)

        return jax.tree.map(added, sums, traced_once(row(stages, level), block))

    def blank(shape: Any) -> Array:
        return jnp.zeros((len(slot_levels(program)), *shape.shape[:-1], draws.replicates))

    shapes = jax.eval_shape(traced_once, row(stages, 0), blocks.blank(program, draws, stages))
    return blocks.folded(program, draws, stages, add, jax.tree.map(blank, shapes))


def with_adjoint(
    problem: Problem,
    program: Program,
    blocks: Blocks,
    stages: Stage,
    per_path: Callable[[Problem, Stage, Block, Any], Array],
    outputs: int,
    fixed: Any,
) -> Array:
    """Gives (slots, outputs, replicates) zeros, whose derivatives are those of the sums of `per_path`.

    Added to the plain sums, they supply the Greeks. `per_path` takes the problem, a stage, a block and
    `fixed`, and must close over no number. Nothing is run unless a derivative is asked for.
    """
    numbers: list[Any] = []

    def noted(number: Any) -> Any:
        numbers.append(jnp.asarray(number, float))
        return number

    problem.map(noted)
    shape = (len(slot_levels(program)), outputs, program.draws.replicates)
    levels = np.array(slot_levels(program))

    @jax.custom_jvp
    def zeros(numbers: list[Array], stages: Stage, blocks: Blocks, fixed: Any) -> Array:
        return jnp.zeros(shape)

    def slopes(primals: Any, tangents: Any) -> tuple[Array, Array]:
        """Runs each block's adjoint, and multiplies the summed gradients by the inputs' tangents."""
        numbers, stages, blocks, fixed = jax.tree.map(jnp.asarray, primals)
        moves, tree = jax.tree.flatten(tangents[:2], lambda leaf: isinstance(leaf, SymbolicZero))
        draws, of_first_level = program.draws.apart(), jax.tree.leaves((numbers, row(stages, 0)))

        @jax.jit
        def summed(leaves: list[Array], block: Block, fixed: Any) -> Array:
            own_numbers, stage = jax.tree.unflatten(tree, leaves)
            waiting = iter(own_numbers)
            values = per_path(problem.map(lambda _: next(waiting)), stage, block, fixed)
            return jnp.where(block.wanted, values, 0.0).sum(-1)

        # Most numbers reach the paths only through the stage's tables, and need no gradient here.
        traced = summed.trace(of_first_level, blocks.blank(program, draws, stages), fixed)
        is_read = dce_jaxpr(traced.jaxpr.jaxpr, [True])[1]
        moving = [k for k, x in enumerate(moves) if is_read[k] and _is_moving(x)]

        def add(sums: list[Array], slot: ArrayLike, level: ArrayLike, block: Block) -> list[Array]:
            leaves = jax.tree.leaves((numbers, row(stages, level)))

            def of_moving(*moved: Array) -> Array:
                given = dict(zip(moving, moved, strict=True))
                return jnp.asarray(summed([given.get(k, x) for k, x in enumerate(leaves)], block, fixed))

            pull_back = jax.vjp(of_moving, *(leaves[k] for k in moving))[1]
            if outputs == 1:
                found = [x[None] for x in pull_back(jnp.ones(1))]
            else:
                found = jax.lax.map(pull_back, np.eye(outputs))
            return [
                _added_at(so_far, new[None, :, None], (slot, 0, block.replicate, *[0] * (new.ndim - 1)))
                for so_far, new in zip(sums, found, strict=True)
            ]

        blank = [jnp.zeros((*shape, *of_first_level[k].shape)) for k in moving]
        gradients, total = blocks.folded(program, draws, stages, add, blank), jnp.zeros(shape)
        for k, gradient in zip(moving, gradients, strict=True):
            move = moves[k][None] if k < len(numbers) else moves[k]
            by_slot = jnp.stack([move[min(level, len(move) - 1)].ravel() for level in levels])
            total += jnp.einsum("sorn,sn->sor", gradient.reshape(*shape, -1), by_slot)
        return jnp.zeros(shape), total

    zeros.defjvp(slopes, symbolic_zeros=True)
    return jnp.asarray(zeros(numbers, stages, *stop_gradient((blocks, fixed))))


def _added_at(sums: Array, more: Array, start: tuple[Any, ...]) -> Array:
    """Gives `sums` with `more` added to the slice that begins at the indices `start`."""
    start = tuple(jnp.asarray(each, int) for each in start)
    return jax.lax.dynamic_update_slice(sums, jax.lax.dynamic_slice(sums, start, more.shape) + more, start)


def _is_moving(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0


def _widening(problem: Problem) -> Array:
    """Gives how much wider a normal one factor's end is drawn from, for importance sampling.

    The deviation is multiplied by 1 + σ√T / 2, kept between 1.5 and 3, since a lognormal price's mean comes
    from paths about σ√T deviations out. The largest σ√T of the assets is taken.
    """
    variances = [
        problem.variance(0.0, problem.expiry, place) if isinstance(asset, LognormalAsset) else 0.0
        for place, asset in enumerate(problem.assets)
    ]
    return jnp.clip(1 + jnp.sqrt(stop_gradient(jnp.max(jnp.array(variances)))) / 2, 1.5, 3.0)
