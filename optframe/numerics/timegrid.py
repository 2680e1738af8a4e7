"""Time steps that land on a contract's dates."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics.guards import safe_divide


class TimeGrid(NamedTuple):
    times: Array
    """The steps + 1 times, from 0 to expiry."""
    event_nodes: Array
    """The index in `times` of each event, in the order given."""


def time_grid(
    events: Array,
    expiry: Array,
    coarse_steps: int,
    refinement: int = 1,
    clock: Callable[[Array], Array] = lambda times: times,
    spacing: Callable[[Array], Array] = lambda shares: shares,
) -> TimeGrid:
    """Lays `coarse_steps` × `refinement` steps, with a node on every event and even steps between them.

    Each of the len(events) + 1 intervals gets one coarse step, and the rest go by length. Every
    coarse step is then cut in `refinement`, so that grids nest as extrapolation needs. Events at
    one time get a node each, in the order given, with steps of zero length between them.
    Length is measured by `clock`, which rises from 0 with time, as total variance does.
    `spacing` maps [0, 1] onto itself, for uneven steps within each interval.
    """
    intervals = len(events) + 1
    if coarse_steps < intervals:
        raise ValueError(f"{len(events)} events need at least {intervals} coarse steps, not {coarse_steps}")
    order = jnp.argsort(jax.lax.stop_gradient(events), stable=True)
    knots = jnp.concatenate([jnp.zeros(1), events[order], jnp.reshape(expiry, 1)])
    rank = jnp.arange(intervals + 1)
    readings = jax.lax.stop_gradient(clock(knots))
    share = safe_divide(readings, readings[-1], rank / intervals)
    knot_nodes = refinement * (rank + jnp.round(share * (coarse_steps - intervals)).astype(int))
    nodes = jnp.arange(coarse_steps * refinement + 1)
    interval = jnp.cumsum(jnp.zeros_like(nodes).at[knot_nodes[1:-1]].set(1))
    along = (nodes - knot_nodes[interval]) / jnp.diff(knot_nodes)[interval]
    times = knots[interval] + spacing(along) * jnp.diff(knots)[interval]
    return TimeGrid(times, jnp.zeros_like(order).at[order].set(knot_nodes[1:-1]))
