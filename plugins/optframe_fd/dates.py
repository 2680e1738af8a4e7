"""What the contract does on a date: its form, run on the nodes of a space, or today on the spots.

Values have a first axis with a copy of the space for each combination of the state.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from optframe.form import (
    COMPARISONS,
    Branch,
    Comparison,
    Form,
    Function,
    LagRatio,
    Observable,
    Observation,
    Operation,
    Years,
)
from optframe.plugin import ShortRate
from optframe_fd.breaks import Neighbourhood, averaged_at_breaks
from optframe_fd.gaps import gap_count, is_curved
from optframe_fd.moments import Moments
from optframe_fd.space import Space
from optframe_fd.states import variables_of

_ROUNDING = 1e-12

Signed = Callable[..., Array]
"""Gives a number with the sign of a gap, as `Walker.signed` does."""


class _Market(NamedTuple):
    """What a form is run on. Each array has the samples first, if it varies from one to another."""

    node: Any
    prices: Sequence[Array]
    unit: Array
    rate_factor: Array | None
    state: Mapping[str, Any]
    later: Array
    """The values just after the date."""


class Dates:
    """Runs the contract's clauses on a space. Its `shape` is (copies, *the space's shape)."""

    def __init__(self, space: Space) -> None:
        self._space, self._problem = space, space.problem
        self.moments = Moments(space.problem, space.timeline, *space.contract())
        self._variables = variables_of(space.problem) or {}
        self._counts = [len(variable.values) for variable in self._variables.values()]
        self.shape = (math.prod(self._counts), *space.shape)

    def before(self, form: Form, later: Array, node: Array, paid: Array) -> tuple[Array, Array]:
        """Gives the values just before the form's clauses, and a bound on the error that their cuts add.

        `later` holds the values just after. The prices are net of the dividends up to the node `paid`.
        """
        space, time = self._space, self._space.timeline.times[node]
        prices, total = space.prices(time, paid), space.total(node)
        moving = [*prices, *([] if total is None else [total / space.timeline.fixing_total])]
        rank = len(space.shape)
        axes = [k for k in range(-rank, 0) if form.has_choice or any(x.shape[k] > 1 for x in moving)]
        round_nodes = Neighbourhood(axes or [-1], is_curved(form))

        def sampled(values: Array) -> Array:
            return round_nodes.sampled(values.reshape((1,) * (rank + 1 - values.ndim) + values.shape))

        combinations = np.array([*itertools.product(*(each.values for each in self._variables.values()))])
        state: dict[str, Any] = {
            name: values.reshape(-1, *[1] * rank)
            for name, values in zip(self._variables, combinations.T, strict=True)
        }
        state |= {} if total is None else {"total": sampled(total)}
        unit = sampled(unit) if (unit := space.unit(time)).ndim else unit
        market = _Market(node, [*map(sampled, prices)], unit, space.rate_factor, state, sampled(later))
        values, beside = averaged_at_breaks(
            self._problem,
            lambda walker: self._worth(form, market, walker.signed),
            round_nodes,
            moving,
            self.shape,
            gap_count(form),
        )
        # Which copy a path is in is not known, so the worst stands for all.
        return values, jax.vmap(space.cutting_error, (0, 0, None))(later, beside, node).max()

    def today(self, later: Array) -> Array:
        """Gives the price, by settling today's clauses at the spots themselves, with no grid between."""
        problem, form = self._problem, self.moments.today
        factor = problem.rates.initial_factor() if isinstance(problem.rates, ShortRate) else None
        state = {name: self.moments.terms.numbers[name] for name in form.state}
        at_spots = jax.vmap(self._space.at_spot)(later)[None]
        market = _Market(0, list(problem.spots), jnp.ones(()), factor, state, at_spots)

        def as_it_stands(key: object, gap: Array, matters: ArrayLike, least: ArrayLike = 0.0) -> Array:
            """A tie is exercised, so that the Greeks are then the payoff's."""
            return jnp.asarray(gap + least)

        value, undefined = self._worth(form, market, as_it_stands)
        return jnp.where(undefined, jnp.nan, value).reshape(())

    def _worth(self, form: Form, market: _Market, signed: Signed) -> tuple[Array, Array]:
        """Gives the value just before the clauses, and a mask of where one of them gives no number."""
        contract, problem = self.moments.bound(form), self._problem
        path = {each: self._observed(each, market) for each in form.observables}
        seen = Observation(market.node, market.prices, path)

        def branch_in(place: int) -> Branch:
            """Makes `signed` settle each comparison, `min`, `max` and `abs` in the clause at that place."""
            due, numbers = contract.is_due(form.clauses[place], seen), itertools.count()

            def side(operation: Operation, gap: Array, as_written: Array) -> Array:
                if isinstance(operation, Function):
                    return signed((place, next(numbers)), gap, due) > 0
                assert isinstance(operation, Comparison)
                holds: Array = COMPARISONS[operation.operator](signed(operation.operands, gap, due), 0)
                return holds

            return side

        day = contract.run(seen, market.state, branch_in)
        worth, undefined = self._in_state(market.later, day.state), jnp.zeros((), bool)
        for place, clause in reversed([*enumerate(form.clauses)]):
            happens, amount = day.happens[place], day.amounts[place]
            fault = happens & jnp.isnan(amount)
            unit = problem.discount(problem.expiry) if clause.paid else market.unit
            paid = unit * jnp.where(jnp.isnan(amount), 0.0, amount)
            if clause.choice:
                gain = paid - worth if clause.choice == "holder" else worth - paid
                happens &= signed(place, gain, happens, _ROUNDING * jnp.abs(worth[0])) > 0
            worth = jnp.where(happens, paid if clause.choice or clause.end else paid + worth, worth)
            undefined = fault | (undefined & ~(happens & clause.end))
        return worth, undefined

    def _observed(self, observable: Observable, market: _Market) -> Any:
        """Gives a lag's ratio or the years so far, and None for any other observable."""
        time = self._space.timeline.times[market.node]
        if isinstance(observable, LagRatio):
            return self._problem.lags.observed(observable, time, market.rate_factor)
        return time + self._problem.elapsed if isinstance(observable, Years) else None

    def _in_state(self, values: Array, state: Mapping[str, Any]) -> Array:
        """Reads values of shape (samples, copies, ...) at the state that the clauses have left.

        A flag or a counter picks one copy. A linear amount weighs its copies at 0 and at 1.
        """
        if not self._variables:
            return values
        choices: list[list[tuple[Any, Any]]] = []  # for each variable, its (offset among the copies, weight)
        for place, (name, variable) in enumerate(self._variables.items()):
            stride, found = math.prod(self._counts[place + 1 :]), jnp.asarray(state[name], float)
            if variable.starts is None:
                choices.append([(0, 1 - found), (stride, found)])
            else:
                own = jnp.clip(jnp.round(found - variable.values[0]), 0, len(variable.values) - 1)
                choices.append([(stride * own.astype(int), 1.0)])

        def share(corner: Sequence[tuple[Any, Any]]) -> Array:
            indices, weights = zip(*corner, strict=True)
            index = jnp.asarray(sum(indices))
            index = index.reshape((1,) * (values.ndim - index.ndim) + index.shape)
            return jnp.asarray(math.prod(weights) * jnp.take_along_axis(values, index, 1, mode="clip"))

        return functools.reduce(jnp.add, map(share, itertools.product(*choices)))
