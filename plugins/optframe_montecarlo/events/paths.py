"""Values a block of paths, by running the events on each date."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from optframe.plugin import Event
from optframe_montecarlo.arrays import row
from optframe_montecarlo.events.policy import Policy, deferral, regressors
from optframe_montecarlo.events.strata import Passage, stratified, worth_splitting
from optframe_montecarlo.events.walk import Arrival, Position, Walk


def path_values(walk: Walk, policy: Policy | None, by_date: bool) -> tuple[Array, Array, Array]:
    """Each path's discounted value, what the policy may have lost on it, and its flows.

    With `by_date`, the flows are (3, nodes, paths): the discounted payment on each node of the timeline,
    the discounted amount that falls due at expiry, and the chance of ending there. Otherwise they are empty.
    """
    ways = _ways(walk, policy)
    paths = walk.normals.shape[-1]

    def step(index: Array, carried: Any) -> Any:
        before, alive, value, regret, flows = carried
        arrival = walk.arrive(index, before)
        # The last way whose test holds is the one that is taken.
        way = functools.reduce(jnp.maximum, [k * test(arrival.node) for k, (test, _) in enumerate(ways)])
        shaped = [functools.partial(_on_every_path, walk, passing) for _, passing in ways]
        passage, doubt = jax.lax.switch(way, shaped, index, arrival)

        discount = arrival.centre.discount
        paid, owed, doubt = (
            jnp.where(alive > 0, alive * amount, 0.0)
            for amount in (passage.paid * discount, passage.owed * walk.market.discount, doubt * discount)
        )
        if by_date:
            flows = flows.at[:, arrival.node].add(jnp.stack([paid, owed, alive * (1 - passage.survival)]))
        return passage.position, alive * passage.survival, value + paid + owed, regret + doubt, flows

    nothing = jnp.zeros(paths)
    flows = jnp.zeros((3, by_date * (walk.grid.timeline.length + 1), paths))
    today = (walk.start(), jnp.ones(paths), nothing, nothing, flows)
    first = jnp.where(walk.is_due(jnp.zeros((), int), [True] * len(walk.script.events)), 0, 1)
    found: tuple[Array, Array, Array] = jax.lax.fori_loop(first, walk.grid.count + 1, step, today)[2:]
    return found


def _ways(walk: Walk, policy: Policy | None) -> list[tuple[Any, Any]]:
    """The ways to pass a node, from the cheapest, each with the test of whether a node needs it."""
    events, timeline = walk.script.events, walk.grid.timeline
    ways: list[tuple[Any, Any]] = [(lambda node: 0, _uneventfully)]
    if events:
        ways.append((lambda node: walk.is_due(node, [True] * len(events)), _plainly))
    if policy is not None:
        choices = [bool(event.choice) for event in events]
        ways.append((lambda node: walk.is_due(node, choices), functools.partial(_choosing, policy)))
    elif not walk.script.extremes and (
        places := worth_splitting(margins := walk.day(0, walk.start()).margins)
    ):
        ends = [any(margins[k].ends and margins[k].event is event for k in places) for event in events]
        # If every date is split, the plain way need not be compiled.
        split = {
            event.dates for event, ending in zip(events, ends, strict=True) if ending and _is_even(event)
        }
        if all(_is_even(event) and event.dates in (None, *split) for event in events):
            ways.pop()
        ways.append(
            (
                lambda node: walk.is_due(node, ends) | (node == timeline.count),
                functools.partial(_in_strata, places),
            )
        )
    return ways


def _is_even(event: Event) -> bool:
    return isinstance(event.dates, int | None)


def _on_every_path(walk: Walk, passing: Any, index: Array, arrival: Arrival) -> tuple[Passage, Array]:
    """The branches of a switch must agree in shape."""
    (paid, owed, survival, position), doubt = passing(walk, index, arrival)

    def spread(values: Any) -> Array:
        return jnp.broadcast_to(jnp.asarray(values, float), arrival.normal.shape)

    moved: Position = position._replace(state=jax.tree.map(spread, position.state))
    return Passage(spread(paid), spread(owed), spread(survival), moved), spread(doubt)


def _uneventfully(walk: Walk, index: Array, arrival: Arrival) -> tuple[Any, Any]:
    return (0.0, 0.0, 1.0, arrival.landed()), 0.0


def _plainly(walk: Walk, index: Array, arrival: Arrival) -> tuple[Any, Any]:
    day = walk.day(arrival.node, landed := arrival.landed())
    return (*day.settle()[:3], landed._replace(state=day.state)), 0.0


def _in_strata(places: list[int], walk: Walk, index: Array, arrival: Arrival) -> tuple[Any, Any]:
    return stratified(walk, arrival, places), 0.0


def _choosing(policy: Policy, walk: Walk, index: Array, arrival: Arrival) -> tuple[Any, Any]:
    day = walk.day(arrival.node, landed := arrival.landed())
    position = landed._replace(state=day.state)
    fine, rough = row(policy, arrival.node).at(regressors(walk, index, position))
    settled, otherwise = (day.settle(later, deferral(walk, position)) for later in (fine, rough))
    return (*settled[:3], position), jnp.where(
        settled.goes_on == otherwise.goes_on, 0.0, jnp.abs(fine - rough)
    )
