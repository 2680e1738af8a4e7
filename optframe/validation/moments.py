"""Moments of a model, worked out from each capability that it offers, with no solver involved.

A step is followed as it stands, and PDE coefficients by Euler's scheme. Each is run with coarse steps
and with fine ones on the same shocks, so the change between the two bounds the bias.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from optframe.lazy import jax, jnp, np, numerics
from optframe.pricing.programs import compiled
from optframe.solver.problem import Problem
from optframe.spec.assets import DiffusionAsset, FourierAsset, SteppedAsset
from optframe.spec.dynamics import JumpAsset, TwoFactorAsset
from optframe.spec.rates import FourierRate, ShortRate
from optframe.spec.surfaces import SmileAsset
from optframe.validation.facts import padded
from optframe.validation.quote import Quote

if TYPE_CHECKING:
    from jax import Array

    from optframe.pricing.rows import Floats, Rows
    from optframe.spec.layout import Layout

LONGEST = 1.0
"""Years. Further out, tails that no path reaches would hold part of a mean."""

POWERS = (1.0, 0.5, 0.5 + 4j)
"""The first gives the mean. The others feel the variance, and the skew and the tails."""

_State = tuple[Any, ...]
"""What a scheme carries along its paths."""
_Scheme = Callable[[_State, "Array", "Array", "Array"], _State]
"""Takes the state, a step's start and end, and its normals, and gives the state after it."""

_PATHS, _STEPS = 2**13, 32
_NOISE = 2.6  # standard errors in a 99% bound
_BIAS = 2.5  # times the change from coarse to fine, which allows for an order as low as ½


def asset_moments(rows: Rows) -> dict[str, list[Quote]]:
    """By capability, E[(price / forward)^power] for each of `POWERS`: real parts, then imaginary ones."""
    layout, vector = padded(rows)
    return _quotes(_asset_moments, layout, vector.tobytes())


def bond_prices(rows: Rows) -> dict[str, list[Quote]]:
    """By capability, the mean discount factor over the bond's price, which should be 1."""
    layout, vector = padded(rows)
    return _quotes(_bond_prices, layout, vector.tobytes())


@functools.lru_cache(maxsize=256)
def _quotes(
    function: Callable[..., dict[str, Array]], layout: Layout, packed: bytes
) -> dict[str, list[Quote]]:
    """Runs `function` on a spec's packed numbers, and turns each of its values and errors into a quote."""
    found = compiled(function, layout)(np.frombuffer(packed), _normals(_factor_count(layout, packed)))
    return {name: list(map(Quote, *np.asarray(pair).tolist())) for name, pair in found.items()}


def _factor_count(layout: Layout, packed: bytes) -> int:
    """The most normals that one step of the asset, its jumps or the rate takes, and at least two."""
    problem = Problem(layout, layout.unpack(np.frombuffer(packed)))
    parts = (problem.assets[0], problem.rates)
    return max(2, *(getattr(part, name, 0) for part in parts for name in ("shock_count", "jump_shock_count")))


@functools.cache
def _normals(factors: int) -> Floats:
    """(steps + 1, factors, paths), in antithetic halves. The last row is for the jumps."""
    half = np.random.default_rng(0).standard_normal((_STEPS + 1, factors, _PATHS // 2))
    return np.concatenate([half, -half], axis=-1)


def _asset_moments(layout: Layout, vector: Array, normals: Array) -> dict[str, Array]:
    """For each capability of the asset, an array of its moments and their errors.

    A path's state is the model's own, and then the mean and the variance of log(price/forward) given that.
    Jumps are independent of the rest, so one draw for the whole horizon multiplies each path's moment.
    """
    problem = Problem(layout, layout.unpack(vector))
    asset, horizon = problem.assets[0], jnp.minimum(problem.expiry, LONGEST)
    powers, zero = jnp.array(POWERS)[:, None], jnp.zeros(_PATHS)
    jumps: Any = 1.0
    if isinstance(asset, JumpAsset):
        size, weight = problem.jump(0.0, horizon, normals[-1, : asset.jump_shock_count])
        jumps = weight * jnp.exp(powers * size)

    def moments(state: _State) -> Array:
        """E e^(zX) = exp(z·mean + z²·variance/2), since X is normal given the path's state."""
        _, mean, variance = state
        return _parts(jumps * jnp.exp(powers * mean + powers**2 * variance / 2))

    def for_each_path(own: Any) -> Any:
        return jax.tree.map(lambda value: zero + value, own)

    def by_step(state: _State, start: Array, end: Array, shocks: Array) -> _State:
        assert isinstance(asset, SteppedAsset)
        own, mean, variance = state
        own, drift, step_variance = problem.step(own, start, end, shocks[: asset.shock_count])
        return for_each_path(own), mean + drift, variance + step_variance

    def by_one_factor(state: _State, start: Array, end: Array, shocks: Array) -> _State:
        _, log_ratio, _ = state
        variance = problem.variance(start, end, price=problem.forward(start) * jnp.exp(log_ratio))
        return (), log_ratio - variance / 2 + numerics.safe_sqrt(variance) * shocks[0], zero

    def by_two_factors(state: _State, start: Array, end: Array, shocks: Array) -> _State:
        """Euler's step, in which the price shares the factor's normal as far as their covariance asks."""
        factor, log_ratio, _ = state
        price = problem.forward(start) * jnp.exp(log_ratio)
        rates = problem.coefficients(price, jnp.maximum(factor, problem.factor_range().low), start)
        variance, factor_drift, factor_variance, covariance = (rate * (end - start) for rate in rates)
        deviation = numerics.safe_sqrt(factor_variance)
        shared = numerics.safe_divide(covariance, deviation)
        move = shared * shocks[0] + numerics.safe_sqrt(variance - shared**2) * shocks[1] - variance / 2
        return factor + factor_drift + deviation * shocks[0], log_ratio + move, zero

    schemes: dict[str, tuple[_Scheme, Any]] = {}
    if isinstance(asset, SteppedAsset):
        schemes["its step"] = by_step, for_each_path(asset.initial_state())
    if isinstance(asset, DiffusionAsset | SmileAsset):
        schemes["its local variance"] = by_one_factor, ()
    if isinstance(asset, TwoFactorAsset):
        schemes["its PDE coefficients"] = by_two_factors, zero + asset.initial_factor()
    found = {
        name: _simulated(advance, (own, zero, zero), moments, horizon, normals)
        for name, (advance, own) in schemes.items()
    }
    if isinstance(asset, FourierAsset):
        found["its characteristic function"] = _exact(
            _parts(jnp.exp(problem.cumulant(powers[:, 0], horizon)))
        )
    return found


def _bond_prices(layout: Layout, vector: Array, normals: Array) -> dict[str, Array]:
    """For each capability of the rate, an array of E exp(−∫ r dt) over the bond's price, and its error.

    A path's state is the rate's factor and the integral of the rate so far.
    """
    problem = Problem(layout, layout.unpack(vector))
    rates, horizon, zero = problem.rates, problem.expiry, jnp.zeros(_PATHS)
    assert isinstance(rates, ShortRate)
    bond = problem.discount(horizon)

    def by_step(state: _State, start: Array, end: Array, shocks: Array) -> _State:
        factor, integral = state
        factor, step_integral = problem.rate_step(factor, start, end, shocks[: rates.shock_count])
        return factor, integral + step_integral

    def by_coefficients(state: _State, start: Array, end: Array, shocks: Array) -> _State:
        """Euler's step, discounting by a bond that lasts the step, whose price is e^−(level + slope·x)."""
        factor, integral = state
        floored = jnp.maximum(factor, problem.rate_range().low)
        drift, volatility = problem.rate_coefficients(floored, start)
        level, slope = problem.bond(start, end)
        move = drift * (end - start) + volatility * jnp.sqrt(end - start) * shocks[0]
        return factor + move, integral + level + slope * floored

    def discount_over_bond(state: _State) -> Array:
        _, integral = state
        return jnp.exp(-integral)[None] / bond

    found = {
        name: _simulated(advance, (zero + rates.initial_factor(), zero), discount_over_bond, horizon, normals)
        for name, advance in {"its step": by_step, "its PDE coefficients": by_coefficients}.items()
    }
    if isinstance(rates, FourierRate):
        cumulant = problem.rate_cumulant(horizon * jnp.array([0.0, 0.3, 1.0]), jnp.ones((2, 1)))
        found["its transform"] = _exact(jnp.exp(cumulant) / bond)
    return found


def _simulated(
    advance: _Scheme, today: _State, outcome: Callable[[_State], Array], horizon: Array, normals: Array
) -> Array:
    """(2, outcomes): the means of `outcome` at the horizon, and a bound on the error of each."""

    def run(stride: Array) -> Array:
        def step(index: Array, state: _State) -> _State:
            first = index * stride
            # A coarse step, with a stride of 2, takes the sum of two fine steps' normals.
            shocks = (normals[first] + (stride - 1) * normals[first + 1]) / jnp.sqrt(stride)
            return advance(state, horizon * first / _STEPS, horizon * (first + stride) / _STEPS, shocks)

        return outcome(jax.lax.fori_loop(0, _STEPS // stride, step, today))

    fine, coarse = jax.lax.map(run, jnp.array([1, 2]))
    pairs = (fine[:, : _PATHS // 2] + fine[:, _PATHS // 2 :]) / 2
    noise = _NOISE * pairs.std(axis=1) / (_PATHS // 2) ** 0.5
    return jnp.stack([fine.mean(axis=1), noise + _BIAS * jnp.abs((fine - coarse).mean(axis=1))])


def _exact(values: Array) -> Array:
    """Stacks the values over errors of zero, as `_simulated` would give them."""
    return jnp.stack([values, jnp.zeros_like(values)])


def _parts(values: Array) -> Array:
    """The real parts, followed by the imaginary ones."""
    return jnp.concatenate([values.real, values.imag])
