"""Walks a block of paths through the contract, one date after another.

The walk knows no model. What happens on each date is a `Rule`: the plain one here, or one that splits the
date at its levels, takes a choice by a policy, or notes which conditions came near to turning.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from optframe.form import EXPIRY, BoundContract, Branch, Observation
from optframe.plugin import Problem, Settlement
from optframe_montecarlo.arrays import row
from optframe_montecarlo.loops import Rows, scan_up_to
from optframe_montecarlo.paths import Node, Paths, Position, approaches_of, path_observables
from optframe_montecarlo.stage import Stage
from optframe_montecarlo.steps import Grid
from optframe_montecarlo.structure import as_simulated


class Stop(NamedTuple):
    """One moment at which clauses may be due."""

    number: Array
    step: Array
    """The step of the grid that ends here."""
    seen: Observation
    node: Node
    more: Any
    """This step's row of whatever else the rule asked for."""


class Ledger(NamedTuple):
    """Where each path stands with the contract. The arrays end in an axis of paths."""

    state: dict[str, Array]
    alive: Array
    """The chance that the contract is still running."""
    paid: Array
    """The payments so far, discounted to today."""
    owed: Array
    """What is to be paid at expiry, not discounted."""
    notes: Any = ()
    """Whatever the rule carries from one date to the next."""

    def after(self, settled: Settlement, state: dict[str, Array], discount: Array) -> "Ledger":
        """Books one date's settlement. What an ended contract would have paid counts for nothing."""
        paid, owed = (self.alive * jnp.where(self.alive != 0, x, 0.0) for x in (settled.paid, settled.owed))
        state = {name: jnp.broadcast_to(value, self.state[name].shape) for name, value in state.items()}
        return Ledger(
            state, self.alive * settled.goes_on, self.paid + discount * paid, self.owed + owed, self.notes
        )


Rule = Callable[[Ledger, Stop], tuple[Ledger, Any]]
"""Takes the paths through one stop. What it gives beside the ledger is stacked by stop."""


class Stops(NamedTuple):
    """The steps at whose end a clause is due. Expiry is the last."""

    steps: Array
    count: Any
    nodes: Array
    """The last node of the timeline that each has reached."""
    on_node: Array
    """Whether each falls on that node, and not between two of the timeline's."""

    @classmethod
    def of(cls, contract: BoundContract, grid: Grid, capacity: int) -> "Stops":
        """Finds the stops, padded to `capacity`. A contract that is continuous stops on every step."""
        if contract.form.is_continuous:
            return cls(jnp.arange(grid.capacity), grid.count, grid.reached[1:], grid.events[1:] >= 0)
        schedules = {EXPIRY: jnp.arange(len(grid.dates)) == grid.timeline.count}
        schedules |= {clause.dates: contract.terms.due[clause.dates] for clause in contract.form.clauses}
        so_far = jnp.cumsum(jnp.stack(list(schedules.values())).any(0)[1:])
        method = "compare_all" if capacity <= 64 else "scan"
        due_nodes = 1 + jnp.searchsorted(so_far, 1 + jnp.arange(capacity), method=method)
        nodes = jnp.minimum(due_nodes, grid.timeline.count)
        return cls(grid.dates[nodes] - 1, so_far[-1], nodes, jnp.ones(capacity, bool))

    def are_due(self, contract: BoundContract, place: int) -> Array:
        """Marks the stops on which the clause at that place is due, as (stops,)."""
        due = contract.is_due(
            contract.form.clauses[place], Observation(self.nodes, None, on_node=self.on_node)
        )
        return jnp.logical_and(due, jnp.arange(len(self.steps)) < self.count)


class Walker(NamedTuple):
    """A walker takes one block of simulated paths through a contract's stops."""

    contract: BoundContract
    stops: Stops
    paths: Paths
    state_today: dict[str, Array]
    """The contract's state after today's own clauses."""

    def opening(self, *cases: int, notes: Any = ()) -> Ledger:
        """Gives the ledger as the first step begins. `cases` are the sizes of any axes before the paths'."""
        ones = jnp.ones((*cases, self.paths.delivered.shape[-1]))
        return Ledger(
            {name: x * ones for name, x in self.state_today.items()}, ones, 0 * ones, 0 * ones, notes
        )

    def walk(self, rule: Rule, opening: Ledger, more: Any = ()) -> tuple[Ledger, Any]:
        """Applies `rule` at each stop. Gives the closing ledger, and the rule's outputs stacked by stop.

        `more` is a pytree of arrays with a row for each step of the grid. The rule gets its row as
        `Stop.more`.
        """
        stops, paths = self.stops, self.paths

        def at_stop(
            index: Array, ledger: Ledger, given: tuple[Node, Any], position: Position, approaches: Any
        ) -> Any:
            seen = self._seen(index, given[0], position, approaches)
            return rule(ledger, Stop(index, stops.steps[index], seen, *given))

        rows = Rows((paths.nodes, more), stops.steps), Rows(paths.positions, stops.steps + 1)
        return scan_up_to(
            at_stop, opening, stops.count, len(stops.steps), *rows, Rows(paths.approaches, stops.nodes)
        )

    def seen_at_expiry(self) -> Observation:
        last, paths = self.stops.count - 1, self.paths
        step, node = self.stops.steps[last], self.stops.nodes[last]
        return self._seen(
            last, row(paths.nodes, step), row(paths.positions, step + 1), row(paths.approaches, node)
        )

    def _seen(self, index: Array, node: Node, position: Position, approaches: list[Array]) -> Observation:
        """Gathers what the contract observes at the stop of that index."""
        names = [*path_observables(self.contract), *approaches_of(self.contract)]
        path = dict(zip(names, [*node.observed, *approaches], strict=True))
        return Observation(
            self.stops.nodes[index], position.prices(self.paths.spots), path, self.stops.on_node[index]
        )

    def passing(self, ledger: Ledger, stop: Stop, *branch_in: Callable[[int], Branch]) -> Ledger:
        """Takes the paths through a stop of a contract that offers no choice."""
        day = self.contract.run(stop.seen, ledger.state, *branch_in)
        return ledger.after(day.settle(), day.state, stop.node.discount)

    def value(self, closing: Ledger) -> Array:
        """Gives each path's present value: what it has paid, and what it owes at expiry, discounted."""
        return closing.paid + self.paths.discount * closing.owed


def contract_of(problem: Problem, stage: Stage) -> BoundContract:
    """Gives the problem's contract as the simulation runs it, bound to the stage's terms."""
    assert stage.terms is not None
    return problem.bound(as_simulated(problem.form), stage.terms)._replace(shares_amounts=True)
