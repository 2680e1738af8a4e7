"""Finds when to take a choice, by regression on paths of its own."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import safe_log
from optframe_montecarlo.arrays import row
from optframe_montecarlo.events.walk import Position, Walk
from optframe_montecarlo.regression import Fit, regress

Policy = Fit
"""Stacked, with an entry for each node of the timeline."""


def regressors(walk: Walk, index: Array, position: Position) -> Array:
    """(variables, paths): all that the future depends on, once the events at the grid's node have run."""
    variables = [
        *walk.script.combinations(position.prices),
        *safe_log(position.prices + 1e-3 * walk.problem.spots[:, None]),
        *position.state.values(),
        *position.extremes.values(),
        *(jnp.where(index > 0, state, 0.0) for state in row(walk.market.states, jnp.maximum(index - 1, 0))),
    ]
    return jnp.nan_to_num(jnp.stack(jnp.broadcast_arrays(*variables)), posinf=0.0, neginf=0.0)


def deferral(walk: Walk, position: Position) -> Array:
    """The price on this date of 1 at expiry. No choice weighs a deferred payment if rates are random."""
    return walk.market.discount / position.discount


def fit(walk: Walk, weights: Array) -> Policy:
    """Works back from expiry. `weights` are those that the paths carry."""
    timeline, choices = walk.grid.timeline, [bool(event.choice) for event in walk.script.events]
    positions, reaching = _history(walk)
    variables = len(regressors(walk, jnp.zeros((), int), walk.start()))

    def step_back(turn: Array, carried: tuple[Array, Policy]) -> tuple[Array, Policy]:
        value, policy = carried
        node = timeline.count - turn
        position: Position = row(positions, node)
        day, later = walk.day(node, position), value / position.discount

        def weigh() -> tuple[Fit, Array]:
            seen = regressors(walk, walk.grid.dates[node], position._replace(state=day.state))
            going = row(reaching, node) & day.settle().goes_on
            return regress(seen, later, jnp.where(going, weights, 0.0))

        blank = (Fit.blank(variables), jnp.zeros_like(later))
        fitted, estimate = jax.lax.cond(walk.is_due(node, choices), weigh, lambda: blank)
        settled = day.settle(estimate, deferral(walk, position))
        value = jnp.where(settled.goes_on, value, 0.0)
        value += settled.paid * position.discount + settled.owed * walk.market.discount
        return value, jax.tree.map(lambda rows, new: rows.at[node].set(new), policy, fitted)

    empty = jax.tree.map(lambda x: jnp.zeros((timeline.length + 1, *x.shape)), Fit.blank(variables))
    policy: Policy = jax.lax.fori_loop(0, timeline.count + 1, step_back, (jnp.zeros_like(weights), empty))[1]
    return policy


def _history(walk: Walk) -> tuple[Position, Array]:
    """On each node of the timeline: the position before its events, and which paths no event has ended."""

    def step(index: Array, carried: Any) -> Any:
        before, alive, history = carried
        arrival = walk.arrive(index, before)
        position, node = arrival.landed(), arrival.node
        # The steps between dates write to a spare row at the end.
        history = jax.tree.map(lambda rows, new: rows.at[node].set(new), history, (position, alive))
        day, dated = walk.day(node, position), node >= 0
        state = {name: jnp.where(dated, day.state[name], value) for name, value in position.state.items()}
        return position._replace(state=state), alive & (day.settle().goes_on | ~dated), history

    today = (walk.start(), jnp.ones(walk.normals.shape[-1], bool))
    rows = walk.grid.timeline.length + 2
    empty = jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), today)
    history: tuple[Position, Array] = jax.lax.fori_loop(0, walk.grid.count + 1, step, (*today, empty))[2]
    return history
