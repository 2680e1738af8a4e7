"""Gives JAX the derivatives of a function by central differences, where autodiff would miss its jumps.

A contract's conditions make each path's value a step function, whose derivative is zero, though the price
is smooth. Differences see the steps, need no smoothing of the price, and hold for any expression. They
are of sixth order, from three steps either side, which lets the steps be wide and so a simulation's noise
small. At the edge of a number's range they go to one side only.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray


class Bumps(NamedTuple):
    """Says how far to bump each coordinate of a point, and the range that it must stay in."""

    size: Array
    low: Array
    high: Array


# The six points besides 0, in steps: of the central stencil, then of the one-sided.
_POINTS = np.array([[-3, -2, -1, 1, 2, 3], [0.5, 1, 1.5, 2, 2.5, 3]])
_REACH = 3
# For a first derivative and a second. They were fitted to cover the bias of over 99 in 100 random calls with
# digitals.
_SHARES_OF_NEXT_ORDER = np.array([[0.3], [0.05]])


def _weights(points: NDArray[np.float64], used: list[int]) -> NDArray[np.float64]:
    """(2, points): the weights w for which Σ w·(f(x) − f(0)) gives f′(0), and those that give f″(0).

    They differentiate the polynomial through 0 and the `used` points. Every other point has no weight.
    """
    powers = points[used, None] ** np.arange(1, len(used) + 1)
    weights = np.zeros((2, len(points)))
    weights[:, used] = np.linalg.inv(powers)[:2] * [[1], [2]]
    return weights


def _with_bias_terms(points: NDArray[np.float64], used: list[int], fewer: list[int]) -> NDArray[np.float64]:
    """(2, 3, points): for each derivative, the weights of its estimate and of two terms that bound its bias.

    The first term is the change from the stencil of `fewer` points, tripled for where the price is less
    smooth. At some prices that change happens to vanish, though the bias does not. The other derivative's
    change is a difference of the next order, which is then at its largest, so a share of it is the second
    term.
    """
    weights = _weights(points, used)
    change = 3 * (weights - _weights(points, fewer))
    return np.stack([weights, change, _SHARES_OF_NEXT_ORDER * change[::-1]], axis=1)


# Axes: the stencil, the derivative, the estimate or a bias term, and the point. The one-sided stencil uses
# fewer points, since a high order would magnify the noise there.
_WEIGHTS = np.stack(
    [
        _with_bias_terms(_POINTS[0], [0, 1, 2, 3, 4, 5], [1, 2, 3, 4]),
        _with_bias_terms(_POINTS[1], [0, 2, 4, 5], [0, 2, 4]),
    ]
)

Function = Callable[[Array, Array], Array]
"""Takes the bumped point, and then the point itself, for whatever must not move, such as a mesh."""


class _Derivatives(NamedTuple):
    """Each field is (3, outputs): the estimate, and the two terms that bound its bias."""

    value: Array
    along_first: Array
    along_second: Array
    along_both: Array


def differenced(function: Function, bumps_at: Callable[[Array], Bumps], point: Array) -> Array:
    """(3, outputs): `function(point, point)`, and zeros whose derivatives bound the differences' bias.

    The function's first argument moves, and its second stays at `point`. This form takes a derivative along
    the one or two directions that forward mode gives it, and so cannot be reversed.
    """

    @jax.custom_jvp
    def with_slope(point: Array, first: Array) -> tuple[Array, Array]:
        return _along(function, bumps_at(point), point, first, first)[:2]

    @with_slope.defjvp
    def _second_rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
        point, first = primals
        found = _along(function, bumps_at(point), point, first, tangents[0])
        return found[:2], found[2:]

    value = jax.custom_jvp(lambda point: _with_zero_bias(function(point, point)))
    value.defjvp(lambda primals, tangents: with_slope(*primals, *tangents))
    return jnp.asarray(value(point))


def differenced_reversibly(
    function: Function, bumps_at: Callable[[Array], Bumps], point: Array, movable: NDArray[np.intp]
) -> Array:
    """As `differenced`, for reverse mode too. It costs a difference along every axis that is `movable`.

    The gradient is built an axis at a time, and the Hessian a pair of axes at a time.
    """
    axes = np.eye(len(point))[movable]

    def along_each(point: Array, firsts: Any, seconds: Any) -> _Derivatives:
        bumps = bumps_at(point)
        found: _Derivatives = jax.lax.map(lambda two: _along(function, bumps, point, *two), (firsts, seconds))
        return found

    @jax.custom_jvp
    def with_gradient(point: Array) -> tuple[Array, Array]:
        found = along_each(point, axes, axes)
        return found.value[0], found.along_first

    @with_gradient.defjvp
    def _second_rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
        rows, columns = np.triu_indices(len(axes))
        pair = np.zeros((len(axes), len(axes)), int)
        pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
        found, move = along_each(primals[0], axes[rows], axes[columns]), tangents[0][movable]
        gradient, hessian = found.along_first[np.diag(pair)], found.along_both[pair]
        return (found.value[0], gradient), (jnp.tensordot(move, gradient, 1), jnp.tensordot(move, hessian, 1))

    def _first_rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value, gradient = with_gradient(*primals)
        return value, jnp.tensordot(tangents[0][movable], gradient, 1)

    value = jax.custom_jvp(lambda point: _with_zero_bias(function(point, point)))
    value.defjvp(_first_rule)
    return jnp.asarray(value(point))


def _with_zero_bias(values: Array) -> Array:
    """Adds the two bias terms, which are zero for values that are not differences."""
    return jnp.stack([values, jnp.zeros_like(values), jnp.zeros_like(values)])


def _along(function: Function, bumps: Bumps, point: Array, first: Array, second: Array) -> _Derivatives:
    """The function's derivatives along two directions u and v, and its mixed derivative, by differences.

    It is evaluated on three lines through the point: along u, along v and along their sum. Then

        f_uv = (f_(u+v)(u+v) − f_uu − f_vv) / 2
    """
    first_step, first_one_sided = _bump_along(bumps, point, first)
    second_step, second_one_sided = _bump_along(bumps, point, second)
    # Two steps at once would reach twice as far as is safe.
    same = jnp.all(first == second)
    first_step, second_step = (jnp.where(same, step, step / 2) for step in (first_step, second_step))
    lines = jnp.stack([first_step * first, second_step * second, first_step * first + second_step * second])
    # The one-sided stencil looks ahead only. At the top of a range, a negative step turns it round.
    stencils = jnp.stack([first_one_sided, second_one_sided, first_one_sided | second_one_sided]).astype(int)
    moves = jnp.asarray(_POINTS)[stencils][..., None] * lines[:, None]
    points = point + jnp.concatenate([jnp.zeros((1, len(point))), moves.reshape(-1, len(point))])

    # One loop, so that the function is compiled once. Along one direction twice, one line is enough.
    once = jax.jit(function)
    values = jax.lax.fori_loop(
        0,
        jnp.where(same, 1 + _POINTS.shape[1], len(points)),
        lambda index, values: values.at[index].set(once(points[index], point)),
        jnp.zeros((len(points), *jax.eval_shape(once, point, point).shape)),
    )
    rises = (values[1:] - values[0]).reshape(*moves.shape[:2], -1)
    # Indices: line, derivative, estimate or bias term (k), point and output.
    slopes, curvatures = jnp.einsum("ldkp,lpo->dlko", jnp.asarray(_WEIGHTS)[stencils], rises)
    mixed = jnp.where(same, curvatures[0], (curvatures[2] - curvatures[0] - curvatures[1]) / 2)
    return _Derivatives(
        _with_zero_bias(values[0]),
        slopes[0] / first_step,
        jnp.where(same, slopes[0], slopes[1]) / second_step,
        mixed / (first_step * second_step),
    )


def _bump_along(bumps: Bumps, point: Array, direction: Array) -> tuple[Array, Array]:
    """The signed bump along a direction, and whether the stencil must be one-sided to stay in range.

    The bump is the largest that moves no coordinate by more than its own size. It is negative if there is
    room only behind the point.
    """
    moves = direction != 0
    size = jnp.min(jnp.where(moves, bumps.size / jnp.abs(direction), jnp.inf))
    size = jnp.where(moves.any(), size, 1.0)

    def fits(reach: Array) -> Array:
        moved = point + reach * direction
        return jnp.all(~moves | ((moved >= bumps.low) & (moved <= bumps.high)))

    forward, backward = fits(_REACH * size), fits(-_REACH * size)
    return jnp.where(forward | ~backward, size, -size), ~(forward & backward)
