"""Runs one measure of a solver, at one resolution, over the rows of a book."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.pricing.compiling import Effort
from optframe.pricing.measures import Measure, Valuation, price_alone
from optframe.pricing.programs import our_settings, program_for
from optframe.pricing.rows import Floats, Rows
from optframe.pricing.threads import CORES, in_parallel
from optframe.solver.interface import Solver
from optframe.solver.matching import Candidate
from optframe.solver.padding import padding_for
from optframe.spec.layout import Layout, Numbers

# Rows that are priced in turn go to one program in batches of up to this many, however long the book.
_BATCH = 32
_BATCH_SECONDS = 4e-3
_WORTH_A_THREAD = 1e-4  # seconds

# Rows that are priced side by side go in blocks of a few sizes, so that a new length compiles nothing.
_BLOCK_SIZES = (131072, 4096, 256)
_SIDE_BY_SIDE = 4096  # rows whose intermediate arrays stay in the processor's cache


class Kernel:
    """A measure's program with its inputs. Nothing is compiled until it is run, or `program` is."""

    def __init__(
        self,
        candidate: Candidate,
        rows: Rows,
        resolution: int,
        measure: Measure = price_alone,
        directions: tuple[Floats, ...] = (),
    ) -> None:
        """Each of `directions` is (calls, size): the measure is then taken that many times for each row."""
        solver, self.rows, self.directions = candidate.solver, rows, directions
        self.padding = padding_for(rows.layout, solver.padded_lengths)
        self.inputs = inputs_of(solver, rows, resolution)
        self._seconds, memory = solver.cost(rows.problem, resolution)
        self._fits_on_every_core = solver.max_memory_gb * 1e9 / CORES / max(memory, 1.0)
        traced = _as_traced(solver, candidate.ladder.setting)
        static = (traced, self.padding.layout, solver.compiled_as(rows.problem, resolution), measure)
        effort: Effort = "usual" if measure is price_alone else "derivatives"
        self._vector = rows.layout.pack(rows.numbers)
        self._block = self._block_size() if candidate.ladder.vectorised and not directions else 0
        if self._block:
            self._columns = self.padding.columns(self._vector, rows.columns)
            effort = "long-arrays" if self._block > _SIDE_BY_SIDE or candidate.ladder.long_arrays else "usual"
            self.program = program_for(_side_by_side, static, self._block_arguments(0), effort)
        else:
            widths = (self.padding.layout.size, *(each.shape[1] for each in directions))
            blank = [np.empty((_BATCH, width)) for width in widths]
            self.program = program_for(_in_turn, static, (1, blank, self.inputs), effort)

    def run(self) -> list[Floats]:
        """Each output of the measure, for every row. With directions, each is (rows, calls)."""
        if not self.program.ready:
            self.program.compile()
        return self._run_blocks() if self._block else self._run_batches()

    def _run_batches(self) -> list[Floats]:
        calls = len(self.directions[0]) if self.directions else 1
        total = self.rows.count * calls
        spread = total * self._seconds > _WORTH_A_THREAD / calls and self._fits_on_every_core >= 1
        size = min(_BATCH, int(_BATCH_SECONDS / (self._seconds + 1e-12)) + 1)
        size = min(size, -(-total // CORES)) if spread else size

        def run(start: int) -> Floats:
            stop = min(start + size, total)
            if total == 1 and not self.rows.columns:  # the usual single price, kept quick
                parts = [self._vector[None], *self.directions]
            else:
                row, call = np.divmod(np.arange(start, stop), calls)
                parts = [self._vectors(row), *(each[call] for each in self.directions)]
            parts[0] = self.padding.vectors(parts[0])
            batch = [np.empty((_BATCH, part.shape[1])) for part in parts]  # the spare rows are never read
            for whole, part in zip(batch, parts, strict=True):
                whole[: len(part)] = part
            return np.asarray(self.program(stop - start, batch, self.inputs))[: stop - start]

        starts = range(0, total, size)
        found = in_parallel(run, starts) if spread else [run(start) for start in starts]
        outputs = (found[0] if len(found) == 1 else np.concatenate(found)).T
        return list(outputs.reshape(len(outputs), -1, calls) if self.directions else outputs)

    def _vectors(self, chosen: Any) -> Floats:
        """The packed numbers of those rows."""
        vectors = np.repeat(self._vector[None], len(chosen), axis=0)
        for path, column in self.rows.columns.items():
            place = self.rows.layout.places[path]
            vectors[:, place.start : place.start + (place.length or 1)] = column[chosen].reshape(
                len(chosen), -1
            )
        return vectors

    def _run_blocks(self) -> list[Floats]:
        def run(start: int) -> list[Floats]:
            return [np.asarray(output) for output in self.program(*self._block_arguments(start))]

        blocks = in_parallel(run, range(0, self.rows.count, self._block))
        outputs = blocks[0] if len(blocks) == 1 else map(np.concatenate, zip(*blocks, strict=True))
        return [output[: self.rows.count] for output in outputs]

    def _block_arguments(self, start: int) -> tuple[Any, ...]:
        size = self._block
        columns = {path: padded(column[start : start + size], size) for path, column in self._columns.items()}
        return self.padding.vectors(self._vector), columns, self.inputs

    def _block_size(self) -> int:
        """0 where the rows are too few or too slow to repay a program of their own."""
        if self.rows.count > _BATCH and self.rows.columns:
            for size in _BLOCK_SIZES:
                quick = size * self._seconds <= _BATCH_SECONDS and size <= self._fits_on_every_core
                if quick and size <= 16 * self.rows.count and self.padding.varies(self.rows.columns):
                    return size
        return 0


def evaluate(
    candidate: Candidate, rows: Rows, resolution: int, measure: Measure = price_alone
) -> list[Floats]:
    """Each output of the measure, for every row."""
    return Kernel(candidate, rows, resolution, measure).run()


def inputs_of(solver: Solver, rows: Rows, resolution: int) -> tuple[Any, ...]:
    if type(solver).inputs is Solver.inputs:  # entering the settings is a tenth of a formula's time
        return ()
    with our_settings():
        return solver.inputs(rows.problem, resolution)


def padded(column: Floats, size: int) -> Floats:
    """The column with its last row repeated, up to that many rows."""
    missing = size - len(column)
    return np.concatenate([column, np.repeat(column[-1:], missing, axis=0)]) if missing else column


@functools.lru_cache(maxsize=1024)
def _as_traced(solver: Solver, setting: str | None) -> Solver:
    """The solver without the settings that `value` does not read, so that they do not recompile it."""
    fields = type(solver).model_fields
    unread = {"tolerance", "max_memory_gb", setting, *solver.input_settings}
    return type(solver).model_construct(
        **{name: getattr(solver, name) for name in fields if name not in unread}
    )


def _in_turn(
    solver: Solver,
    layout: Layout,
    program: Hashable,
    measure: Measure,
    count: Array,
    batch: list[Array],
    inputs: Any,
) -> Array:
    """(batch, outputs), of which the first `count` rows are worked out."""

    @jax.jit  # so that asking for its shape does not trace it a second time
    def measured(inputs: Any, vector: Array, *directions: Array) -> Array:
        return jnp.hstack(
            measure(Valuation(solver, layout, program, inputs), layout.unpack(vector), *directions)
        )

    def add_row(row: Array, outputs: Array) -> Array:
        found = measured(inputs, *(jax.lax.dynamic_index_in_dim(part, row, keepdims=False) for part in batch))
        return jnp.asarray(jax.lax.dynamic_update_index_in_dim(outputs, found, row, 0))

    width = jax.eval_shape(measured, inputs, *(part[0] for part in batch)).size
    outputs: Array = jax.lax.fori_loop(0, count, add_row, jnp.zeros((_BATCH, width)))
    return outputs


def _side_by_side(
    solver: Solver,
    layout: Layout,
    program: Hashable,
    measure: Measure,
    vector: Array,
    columns: Mapping[str, Array],
    inputs: Any,
) -> Any:
    shared, size = layout.unpack(vector), len(next(iter(columns.values())))

    def row(own: Numbers) -> list[Array]:
        return measure(Valuation(solver, layout, program, inputs), shared | own)

    # Not stacked: XLA would then work out the terms that the outputs share once for each.
    if size <= _SIDE_BY_SIDE:
        return jax.vmap(row)(dict(columns))
    return jax.lax.map(row, columns, batch_size=_SIDE_BY_SIDE)
