"""Kernels that stand in for the Dirac delta at a jump, and the allowance for a jump that no path has met."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from optframe.numerics import safe_divide
from optframe.plugin import Payoff


def scatter(values: Array) -> Array:
    """Gives the mean absolute deviation over the paths, with no derivative, or 0 if it is only rounding."""
    values = stop_gradient(values)
    middle = values.mean(-1, keepdims=True)
    deviation = jnp.abs(values - middle).mean(-1, keepdims=True)
    return jnp.where(deviation > 1e-12 * (jnp.abs(middle) + 1e-30), deviation, 0.0)


def kernel(gap: Array, half_width: Array) -> Array:
    """Gives the biweight density 15/16·(1 − (gap/h)²)² / h, with no derivative. It is 0 for h = 0."""
    sharpness = safe_divide(1.0, stop_gradient(half_width))
    return 15 / 16 * sharpness * jnp.maximum(1 - (stop_gradient(gap) * sharpness) ** 2, 0.0) ** 2


def with_jumps_if_blunt(
    payoff: Payoff, value: Array, forward: Array, blunt: Array, width: Array | None
) -> Array:
    """Gives the conditional `value` or, where conditioning is too `blunt`, the payoff at the `forward`.

    `width` is given for the Greeks alone, as a share of the forwards' scatter. A kernel of that width then
    restores the derivative of each of the payoff's jumps.
    """
    paid = payoff.value(forward)
    if width is not None:
        for point in payoff.breakpoints():
            gap = forward - point
            paid += _jump(payoff, point) * kernel(gap, width * scatter(forward)) * (gap - stop_gradient(gap))
    return jnp.where(blunt, paid, value)


def rare_payout(payoff: Payoff, price: Array, discount: Array | float = 1.0, fading: bool = False) -> Array:
    """Gives roughly what one path would add by passing a breakpoint of the payoff that no other reached.

    It is in today's money, since under a wild short rate the undiscounted price can have no mean at all.
    If `fading`, a kink counts for less once many paths are on each side, where the replicates measure it.
    """
    total = jnp.zeros(1)
    for point in payoff.breakpoints():
        spread = scatter(discount * (price - point))
        if fading:
            fewer = jnp.minimum(jnp.sum(price > point), jnp.sum(price < point))
            spread *= jnp.maximum(1 / (1 + fewer / 16), 0.1)
        near, far = (payoff.value(point + k * _nudge(point) * jnp.array([-1.0, 1.0])) for k in (1, 2))
        bend = jnp.sum(far - near) / _nudge(point)
        total += jnp.abs(_jump(payoff, point)) * discount * (scatter(price) > 0) + jnp.abs(bend) * spread / 2
    return jnp.nan_to_num(total, posinf=0.0)


def _jump(payoff: Payoff, point: Any) -> Array:
    """Measures how far the payoff jumps as the price rises through the point, with no derivative."""
    far_below, below, above, far_above = payoff.value(
        point + _nudge(point) * jnp.array([-2.0, -1.0, 1.0, 2.0])
    )
    return stop_gradient(jnp.nan_to_num(2 * (above - below) - (far_above - far_below), posinf=0, neginf=0))


def _nudge(point: ArrayLike) -> Array:
    return 1e-7 * (jnp.abs(point) + 1.0)
