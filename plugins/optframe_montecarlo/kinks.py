"""What autodiff misses at a kink or a jump that no conditioning has smoothed.

`step_effect` and `kink_effect` are zero, so prices stay exact. Their derivatives are the missing Dirac
terms, spread by a kernel whose bias is of third order in its width, even where the density has a kink.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from optframe.numerics import normal_pdf, safe_divide
from optframe.plugin import Payoff

_WIDTH = 0.12  # as a share of the paths' scatter
_NARROWER = 0.4  # the second width, as a multiple of the first


def at_two_widths(valued: Callable[[Array], tuple[Array, Any]]) -> tuple[Array, Array, Any]:
    """The value that `valued(width)` gives at the usual width, a bound on its bias, and the rest.

    The bound is zero, but has derivatives. A much narrower kernel is noisy and all but unbiased, so the
    change to that one, with half as much again, bounds the bias in the value's derivatives.
    """
    values, rest = jax.vmap(valued)(jnp.array([1.0, _NARROWER]))
    return values[0], 1.5 * (values[1] - values[0]), jax.tree.map(lambda both: both[0], rest)


def scatter(values: Array) -> Array:
    """The mean absolute deviation over the paths, held fixed; 0 where it is only rounding."""
    values = jax.lax.stop_gradient(values)
    middle = values.mean(-1, keepdims=True)
    deviation = jnp.abs(values - middle).mean(-1, keepdims=True)
    return jnp.where(deviation > 1e-12 * (jnp.abs(middle) + 1e-30), deviation, 0.0)


def same_price(first: Array, second: Array) -> Array:
    """Not `==`: the compiler may work out one price twice, and round it differently."""
    return jnp.abs(first - second) <= 1e-13 * jnp.abs(second)


@jax.custom_jvp
def step_effect(gap: Array, spread: Array) -> Array:
    """Add to the indicator of gap > 0, where `spread` is the scatter of the gaps."""
    return _zeros(gap, spread)


@step_effect.defjvp
def _step_derivative(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    gap, spread = primals
    sharpness = safe_divide(1 / _WIDTH, spread)
    distance = jnp.clip(gap * sharpness, -30, 30)
    kernel = (3 + distance**2 * (distance**2 - 7) / 2) * normal_pdf(distance) * sharpness
    return step_effect(gap, spread), kernel * tangents[0]


@jax.custom_jvp
def kink_effect(gap: Array, spread: Array) -> Array:
    """Add to max(gap, 0)."""
    return _zeros(gap, spread)


kink_effect.defjvps(lambda tangent, _, gap, spread: step_effect(gap, spread) * tangent, None)


def payoff_with_kinks(
    payoff: Payoff, price: Array, spread: Array | None = None, width: Array | float = 1.0
) -> Array:
    """`payoff.value`, with the derivatives of its breakpoints. `spread` is by default the price's scatter."""
    value, spread = payoff.value(price), scatter(price) if spread is None else spread
    for point, jump, bend in _breaks(payoff, price):
        # A price that cannot be negative has no paths to spread the kernel over past zero.
        local = jnp.where(jnp.all(price >= 0), jnp.minimum(spread, jnp.abs(point)), spread)
        local = width * jax.lax.stop_gradient(local)
        value += jump * step_effect(price - point, local) + bend * kink_effect(price - point, local)
    return value


def with_kinks_if_blunt(
    payoff: Payoff, value: Array, forward: Array, blunt: Array, integrated: bool = True
) -> tuple[Array, Array]:
    """A conditional `value` or, where conditioning is too `blunt` to smooth it, the payoff at its `forward`.

    If the value was `integrated` all the same, only its derivatives are replaced. Also returns the bound
    that `at_two_widths` measures.
    """
    paid, change, _ = at_two_widths(lambda width: (payoff_with_kinks(payoff, forward, None, width), ()))
    if integrated:
        paid += jax.lax.stop_gradient(value - paid)
    return jnp.where(blunt, paid, value), jnp.where(blunt, change, 0.0)


def rare_payout(payoff: Payoff, price: Array, discount: Array | float = 1.0, fading: bool = False) -> Array:
    """Roughly what a path adds by passing a breakpoint that no other has reached.

    It is in today's money, since under a wild short rate the undiscounted price can have no mean at all.
    If `fading`, a kink counts for less once many paths are on each side, where the replicates measure it.
    """
    total = jnp.zeros(1)
    for point, jump, bend in _breaks(payoff, price):
        spread = scatter(discount * (price - point))
        if fading:
            fewer = jnp.minimum(jnp.sum(price > point), jnp.sum(price < point))
            spread *= jnp.maximum(1 / (1 + fewer / 16), 0.1)
        total += jnp.abs(jump) * discount * (scatter(price) > 0) + jnp.abs(bend) * spread / 2
    return total


def best_with_kinks(prices: Array, width: Array | float = 1.0) -> Array:
    """The largest along the first axis, with the derivatives of the kinks between them."""
    best, earlier = jax.lax.scan(
        lambda best, other: (jnp.maximum(best, other), best), prices[0], prices[1:], unroll=len(prices) <= 3
    )
    # Not inside the scan, whose reverse mode drops derivative rules before the second derivative.
    gaps, decisive = prices[1:] - earlier, same_price(jnp.maximum(prices[1:], earlier), best)
    # The kernel's width goes with the prices' level, since low prices crowd together.
    levels = jax.lax.stop_gradient(jnp.abs(prices[1:]) + jnp.abs(earlier))
    spread = width * levels * scatter(safe_divide(gaps, levels))
    return best + jnp.where(decisive, kink_effect(gaps, spread), 0.0).sum(0)


def _zeros(gap: Array, spread: Array) -> Array:
    """Under `vmap`, a rule's value must be batched wherever its derivative is, and `zeros_like` is not."""
    return jnp.where(gap > spread, 0.0, 0.0)


def _breaks(payoff: Payoff, price: Array) -> list[tuple[Array, Array, Array]]:
    """Each breakpoint, with the jumps there in the payoff and in its slope."""
    if piece := payoff.linear_piece():
        jump = piece.sign * (piece.slope * piece.strike + piece.intercept)
        return [(piece.strike, jnp.asarray(jump), jnp.asarray(piece.sign * piece.slope))]
    found: list[tuple[Array, Array, Array]] = []
    for point in payoff.breakpoints():
        nudge = 1e-9 * jax.lax.stop_gradient(jnp.abs(point) + scatter(price)) * jnp.array([-1.0, 1.0])
        values, slopes = jax.jvp(payoff.value, (point + nudge,), (jnp.ones(2),))
        sides = values - slopes * nudge
        first = jnp.all(jnp.array([point != earlier for earlier, _, _ in found], bool))
        jump, bend = (jnp.nan_to_num(first * (x[1] - x[0]), posinf=0, neginf=0) for x in (sides, slopes))
        found.append((point, jump, bend))
    return found
