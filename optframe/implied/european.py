"""Implied volatilities of European calls and puts, in compiled blocks."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.books.pieces import Order
from optframe.implied.black import implied_deviation
from optframe.implied.inverted import INSENSITIVE, Inverted, broken_bound
from optframe.numerics.logarithm import vector_log
from optframe.pricing.kernels import padded
from optframe.pricing.programs import compiled
from optframe.pricing.rows import Floats, Rows
from optframe.solver.problem import Problem
from optframe.spec.layout import Layout, Numbers

_TERMS = frozenset({"call", "put", "european", "gbm", "future", "zero-carry", "yield-curve", "flat", "curve"})
_LARGE_BLOCK, _SMALL_BLOCK = 16_384, 256
_ROUNDING = 1e-15
_SMALLEST = 1e-300


def is_black(rows: Rows, order: Order) -> bool:
    """Whether Black's formula is the price that the chosen solver gives."""
    if not order.fitting or not rows.problem.terms.keys() <= _TERMS:
        return False
    ladder = order.fitting[0].ladder
    return ladder.bounded and ladder.setting is None and len(ladder.resolutions) == 1


def invert_black(rows: Rows, quotes: Floats) -> Inverted:
    """Inverts Black's formula for every row, in blocks of a fixed size that share a compiled program."""
    kernel, shared = compiled(_block, rows.layout, effort="long-arrays"), rows.packed
    size = _LARGE_BLOCK if rows.count > 8 * _SMALL_BLOCK else _SMALL_BLOCK
    found = Inverted(np.empty(rows.count), np.empty(rows.count), {})
    for start in range(0, rows.count, size):
        block, count = slice(start, start + size), min(size, rows.count - start)
        columns = {path: padded(column[block], size) for path, column in rows.columns.items()}
        outputs = kernel(shared, columns, padded(quotes[block], size))
        found.volatility[block], found.error[block], lower, upper = (np.asarray(x)[:count] for x in outputs)
        for row in np.flatnonzero(np.isnan(found.volatility[block])).tolist():
            found.failures[start + row] = _failure(quotes[start + row], lower[row], upper[row])
    return found


def _failure(quote: float, lower: float, upper: float) -> str:
    """Words the reason why a quote has no implied volatility, given the bounds on its price."""
    if upper <= lower:
        return INSENSITIVE
    if quote > (lower + upper) / 2:
        return broken_bound("above the upper" if quote > upper else "at the upper", upper, math.inf)
    return broken_bound(
        "below the lower" if quote < lower - 2 * _ROUNDING * upper else "at the lower", lower, 0
    )


def _present_values(layout: Layout, numbers: Numbers) -> tuple[Array, Array, Array, Array]:
    """Gives today's worth of what the holder receives and pays, the expiry, and √(receives·pays).

    A put is treated as a call on the strike: its holder receives cash and pays the stock.
    """
    problem = Problem(layout, numbers)
    piece, discount = problem.payoff.linear_piece(), problem.discount(problem.expiry)
    assert piece is not None
    asset = problem.assets[0]
    stock, cash = asset.spot * jnp.exp(-problem.yield_integral(0.0, problem.expiry)), piece.strike * discount
    receives, pays = (stock, cash) if piece.sign > 0 else (cash, stock)
    return receives, pays, problem.expiry, jnp.sqrt(receives * pays)


def _block(layout: Layout, vector: Array, columns: Mapping[str, Array], quotes: Array) -> tuple[Array, ...]:
    """Gives each row's implied volatility, its error, and the lower and upper bounds on the price.

    `vector` packs the numbers that the rows share, and `columns` holds those that differ. The volatility is
    NaN where the quote is not strictly within its bounds.
    """
    shared = layout.unpack(vector)
    by_row: Any = jax.vmap(lambda own: _present_values(layout, shared | own), axis_size=len(quotes))
    receives, pays, expiry, scale = by_row(dict(columns))
    lower = jnp.maximum(receives - pays, 0.0)
    upper = jnp.where((expiry > 0) & (scale > 0), receives, lower)
    # In the money, the time value is what is left of a subtraction, and as uncertain as its terms.
    noise = _ROUNDING * jnp.where(lower > 0, receives, quotes)
    solvable = (quotes - lower > jnp.maximum(noise, _SMALLEST * scale)) & (upper - quotes > noise)
    deviation, slope = implied_deviation(
        jnp.where(solvable, (quotes - lower) / scale, 0.1),
        jnp.where(solvable, (upper - quotes) / scale, 0.9),
        jnp.where(solvable, jnp.abs(vector_log(receives / pays)), 0.0),
    )
    per_root_year = jnp.where(solvable, jax.lax.rsqrt(expiry), jnp.nan)
    error = noise / scale * slope + 100 * _ROUNDING * deviation + 2 * _ROUNDING
    return deviation * per_root_year, error * per_root_year, lower, upper
