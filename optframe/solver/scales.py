"""How far each number of a contract can move before its price stops looking like a polynomial.

These scales size the bumps of finite differences, which reach up to twice as far. Too wide a bump is biased,
and too narrow a one is noisy. The factors and limits here are rules of thumb: they set how tight a Greek's
bound is, while the differences measure their own bias.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.form import (
    CONTINUOUSLY,
    Branch,
    Comparison,
    Extreme,
    Observable,
    Observation,
    Operation,
    Price,
    Touch,
)
from optframe.form.running import BoundContract
from optframe.solver.contract import ContractInMarket
from optframe.solver.timeline import Timeline
from optframe.spec.assets import DiffusionAsset, SteppedAsset
from optframe.spec.surfaces import SmileAsset

# The moves of a log price that are tried, to find the nearest level at which an expression changes sides.
_DISTANCES = 2.0 ** np.arange(-13, 0)
# The limits on the scale of a log price.
_NARROWEST, _WIDEST = 0.01, 0.2
NARROWEST_FOR_GRADIENTS = 1e-4
_LEAST_VOLATILITY = 0.01
_USUAL_VOLATILITY = 0.2  # stands in for a model that offers no variance

# The fields of the core's own `FlatRate`, `ZeroCurve` and `Asset` that hold an interest rate or a yield.
_RATE_FIELDS = (".rate", ".zero_rates", ".dividend_yield", ".dividend_yield.values")


class Scales(NamedTuple):
    """The distance over which the price is smooth, for each kind of number."""

    log_prices: Array
    """(assets,): the scale of each one's log price."""
    volatilities: Array
    """(assets,): a typical annual volatility of each."""
    rate: Array
    time: Array

    def of_number(self, path: str, value: Any, spots: Mapping[str, int]) -> Array:
        """The scale of the number at that path. `spots` maps the path of each spot to its asset's place.

        A model's own parameter gets a quarter of its size.
        """
        if path in spots:
            return self.of_spot(spots[path], value)
        if path == "contract.expiry":
            return self.time
        if path == "contract.funding_spread":
            return self.rate
        if path.startswith("contract."):
            # A term is as likely as not a level, and moving a level is much like moving the spot.
            return 0.7 * self.log_prices.min() * jnp.where(value == 0, 1.0, jnp.abs(value))
        if path.endswith(_RATE_FIELDS):
            return self.rate
        if path.startswith("correlations."):
            return jnp.clip((1 - jnp.abs(value)) / 4, 0.005, 0.05)
        return jnp.maximum(jnp.abs(value), 0.02) / 4

    def of_spot(self, asset: int, spot: Any) -> Array:
        """The scale of that asset's spot, in its currency."""
        return self.log_prices[asset] * jnp.where(spot > 0, spot, 1.0)


def scales_of(problem: ContractInMarket, narrowest: float = _NARROWEST) -> Scales:
    """Works out a problem's scales. No log price's is under `narrowest`, unless a jump is that near.

    The rate's moves the forward by at most half a standard deviation, and time's is a quarter of the way to
    the first date.
    """
    timeline = problem.timeline()
    horizon = jnp.maximum(problem.expiry, 1e-6)
    volatilities = jnp.stack([_typical_volatility(problem, k, horizon) for k in range(len(problem.assets))])
    deviations = jnp.sqrt(timeline.times)[:, None] * volatilities
    log_prices = _smooth_range(problem, timeline, deviations, narrowest)
    dates = jnp.concatenate([timeline.times, problem.pillar_times])
    first_date = jnp.min(jnp.where(dates > 0, dates, horizon))
    rate = jnp.minimum(volatilities.min() / jnp.sqrt(horizon), 0.5 / horizon) / 2
    return Scales(log_prices, volatilities, jnp.minimum(rate, 0.1), first_date / 4)


def shift_scales(problem: ContractInMarket) -> Array:
    """Each spot's scale and then each volatility's, for finite differences of a gradient.

    Unlike a price's, those lose few digits to a narrow bump, so they follow a date that is minutes away.
    """
    scales = scales_of(problem, NARROWEST_FOR_GRADIENTS)
    spots = [scales.of_spot(place, asset.spot) for place, asset in enumerate(problem.assets)]
    return jnp.append(jnp.stack(spots), scales.volatilities / 6)


def _typical_volatility(problem: ContractInMarket, place: int, horizon: Array) -> Array:
    """The asset's annual volatility up to the horizon, from whichever capability its model offers."""
    asset, today = problem.assets[place], jnp.zeros(())
    if isinstance(asset, SmileAsset):
        variance = problem.implied_variance(today, horizon, place)
    elif isinstance(asset, DiffusionAsset):
        variance = problem.variance(today, horizon, place)
    elif isinstance(asset, SteppedAsset):
        no_shocks = jnp.zeros((asset.shock_count, 1))
        variance = problem.step(asset.initial_state(), today, horizon, no_shocks, place).variance
    else:
        variance = _USUAL_VOLATILITY**2 * horizon
    return jnp.maximum(jnp.sqrt(jnp.mean(variance) / horizon), _LEAST_VOLATILITY)


def _smooth_range(
    problem: ContractInMarket, timeline: Timeline, deviations: Array, narrowest: float
) -> Array:
    """(assets,): how far each log spot can move while the price stays smooth.

    `deviations` is (nodes, assets): the standard deviation of each log price on each date. Diffusion spreads
    a date's kinks and jumps over that width, and they are hardly felt until the spot is near one. So each
    date allows the larger of its deviation and its distance to a kink, and the least of those is taken.
    """
    levels = _Levels(problem, timeline)
    contract, form = levels.contract, levels.contract.form
    distance = to_kink = levels.distance(Price, Operation)
    for clause in form.clauses:
        # Nobody knows where a choice's boundary lies, and what is kept may meet a level on any later date.
        if clause.dates != CONTINUOUSLY and (
            clause.choice or any(form.follows_the_market(x) for _, x in clause.sets)
        ):
            distance = jnp.where(contract.terms.due[clause.dates][:, None], 0.0, distance)
    scale = jnp.minimum(jnp.maximum(deviations, distance)[1:].min(0), deviations[-1])
    if any(clause.choice and clause.dates == CONTINUOUSLY for clause in form.clauses):
        scale = jnp.minimum(scale, deviations[-1] / 3)
    scale = jnp.minimum(scale, to_kink[0])  # a kink today is never smoothed
    scale = jnp.clip(jnp.minimum(scale, levels.distance(Extreme, Operation).min(0)), narrowest, _WIDEST)

    # Time smooths no condition today, on an extreme or on a touch, so a bump must stop short of those.
    unsmoothed = [
        levels.distance(Price, Comparison)[0],
        levels.distance(Extreme, Comparison).min(0),
        levels.distance_to_touch()[0],
    ]
    return jnp.stack([scale, *unsmoothed]).min(0)


class _Levels:
    """Finds how far each spot is from the levels at which the contract kinks or jumps.

    It runs the contract with one price at a time moved up and down by each of `_DISTANCES`, and sees which
    moves put a comparison, a `min`, a `max` or an `abs` on its other side. Each result is (nodes, assets).
    """

    def __init__(self, problem: ContractInMarket, timeline: Timeline) -> None:
        self.contract: BoundContract = problem.bound(problem.form, problem.form_terms(timeline))
        self._nodes = jnp.arange(timeline.length + 1)[:, None, None]
        # Axes: the asset whose price this is, the date, the asset that moves, and how far (first not at all).
        moves = np.eye(len(problem.assets))[:, None, :, None] * np.concatenate([[0], _DISTANCES, -_DISTANCES])
        self._spots = problem.spots[:, None, None, None]
        self._moved = self._spots * np.exp(moves)

    def distance(self, moving: type[Observable], kind: type[Operation]) -> Array:
        """The distance to an operation of that kind, as a `Price` or an `Extreme` that it reads moves."""
        contract, form = self.contract, self.contract.form
        prices, extremes = (self._moved, self._spots) if moving is Price else (self._spots, self._moved)
        path = {x: extremes[x.asset] if isinstance(x, Extreme) else 0.0 for x in form.observables}
        seen, sides = Observation(self._nodes, prices, path), []

        def recorder_for(clause: int) -> Branch:
            def record(operation: Operation, gap: Array, side: Array) -> Array:
                if isinstance(operation, kind) and operation.reads(moving):
                    sides.append(side & contract.is_due(form.clauses[clause], seen))
                return side

            return record

        contract.run(seen, contract.state_today, recorder_for)
        return self._distance_to_change(sides)

    def distance_to_touch(self) -> Array:
        """The distance to a barrier that is watched continuously."""
        crossings = [x.crossed for x in self.contract.form.observables if isinstance(x, Touch)]
        today = Observation(0, self._moved)
        return self._distance_to_change([self.contract.value(x, today, {}) for x in crossings])

    def _distance_to_change(self, sides: list[Array]) -> Array:
        """A quarter of the least move that changes any of the sides, or infinity if none does."""
        changed = jnp.zeros((len(self._nodes), *self._moved.shape[2:]), bool)
        for side in sides:
            changed |= side != side[..., :1]
        # The level may be only half as far as the first move to pass it, and differences go two scales out.
        return jnp.min(jnp.where(changed[..., 1:], np.tile(_DISTANCES, 2) / 4, jnp.inf), axis=-1)
