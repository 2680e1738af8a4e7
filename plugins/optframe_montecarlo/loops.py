"""A loop over the live steps of a padded grid, which can be differentiated in reverse.

`lax.scan` would run the padding too, and `lax.fori_loop` has no reverse mode for a traced count. Here the
way forward keeps only what each step starts from, and the way back works that step out again.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe_montecarlo.arrays import row, with_row

Step = Callable[..., tuple[Any, Any]]


class Rows(NamedTuple):
    """A pytree of arrays, of which each step reads one row: its own, or the one at its entry of `places`.

    An array that a step indexed for itself would cost its whole length at every step of the way back.
    """

    arrays: Any
    places: Array | None = None

    def place(self, index: Array) -> Array:
        return index if self.places is None else row(self.places, index)


def scan_up_to(
    step: Step, carried: Any, count: Any, capacity: int, *rows: Rows, spare: int = 0
) -> tuple[Any, Any]:
    """Runs `step(index, carried, *rows)`, which gives what to carry on and an output, `count` times.

    It returns what was carried last, and the outputs stacked to `capacity` + `spare` with zeros.
    All are floats.
    """
    first = jnp.zeros((), int)
    if capacity == 1:
        carried, output = step(first, carried, *_read(rows, first))
        return carried, jax.tree.map(lambda each: jnp.stack([each] * (1 + spare)), output)
    # What the step closes over becomes an argument, since the way back is traced after this call has ended.
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(first, carried, *_read(rows, first))
    jaxpr, is_float = traced.jaxpr, [jnp.issubdtype(jnp.result_type(x), float) for x in traced.consts]
    floats = [x if wanted else None for x, wanted in zip(traced.consts, is_float, strict=True)]
    others = [None if wanted else x for x, wanted in zip(traced.consts, is_float, strict=True)]

    @jax.jit
    def closed(others: list[Any], index: Array, floats: list[Any], *arguments: Any) -> Any:
        constants = [x if other is None else other for x, other in zip(floats, others, strict=True)]
        found = jax.core.eval_jaxpr(jaxpr, constants, index, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), found)

    found: tuple[Any, Any] = _scan(closed, capacity + spare, count, carried, rows, floats, others)
    return found


def _read(rows: tuple[Rows, ...], index: Array) -> list[Any]:
    return [row(each.arrays, each.place(index)) for each in rows]


def _forward(
    step: Step, capacity: int, count: Any, carried: Any, rows: tuple[Rows, ...], floats: Any, others: Any
) -> Any:
    """Runs the loop, and gives its result and what `_backward` needs. XLA drops a history left unread."""

    def advance(index: Array, now: Any) -> Any:
        pair, stacked = now
        before = row(pair, _side(index))
        after, output = step(others, jnp.asarray(index, int), floats, before, *_read(rows, index))
        return with_row(pair, _side(index + 1), after), with_row(stacked, index, (output, before))

    first = jnp.zeros((), int)
    shapes = jax.eval_shape(step, others, first, floats, carried, *_read(rows, first))[::-1]
    blank = jax.tree.map(lambda shape: jnp.zeros((capacity, *shape.shape)), shapes)
    pair, (outputs, history) = jax.lax.fori_loop(0, count, advance, (_twice(carried), blank))
    return (row(pair, _side(count)), outputs), (count, history, rows, floats, others)


def _twice(carried: Any) -> Any:
    """Stacks two copies, for steps to write by turns. XLA does not vectorise a loop that writes in place."""
    return jax.tree.map(lambda each: jnp.stack([each, each]), carried)


def _side(turn: Any) -> Any:
    """Picks the copy that a turn reads. `turn % 2` would add eight operations, to handle a sign."""
    return turn & 1


def _backward(step: Step, capacity: int, kept: Any, slopes: Any) -> Any:
    """Runs the adjoint from the last step to the first. Each `to_x` is the cotangent of `x`."""
    (count, history, rows, floats, others), (to_last, to_outputs) = kept, slopes

    def retreat(turn: Array, later: Any) -> Any:
        pair, to_arrays, to_floats = later
        index = jnp.asarray(count - 1 - turn, int)
        again = functools.partial(step, others, index)
        _, pull_back = jax.vjp(again, floats, row(history, index), *_read(rows, index))
        more_to_floats, to_before, *to_read = pull_back((row(pair, _side(turn)), row(to_outputs, index)))
        places = [each.place(index) for each in rows]
        to_arrays = [
            with_row(so_far, place, jax.tree.map(jnp.add, row(so_far, place), more))
            for so_far, place, more in zip(to_arrays, places, to_read, strict=True)
        ]
        pair = with_row(pair, _side(turn + 1), to_before)
        return pair, to_arrays, jax.tree.map(jnp.add, to_floats, more_to_floats)

    nothing = jax.tree.map(jnp.zeros_like, ([each.arrays for each in rows], floats))
    pair, to_arrays, to_floats = jax.lax.fori_loop(0, count, retreat, (_twice(to_last), *nothing))
    return None, row(pair, _side(count)), tuple(map(Rows, to_arrays)), to_floats, None


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _scan(
    step: Step, capacity: int, count: Any, carried: Any, rows: tuple[Rows, ...], floats: Any, others: Any
) -> Any:
    return _forward(step, capacity, count, carried, rows, floats, others)[0]


_scan.defvjp(_forward, _backward)
