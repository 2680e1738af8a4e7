"""Gives JAX the second derivatives of a price whose adjoint is sound only to the first order."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from optframe.pricing.programs import standard_promotion
from optframe.pricing.rows import Rows
from optframe.solver.differences import Bumps
from optframe.solver.problem import Problem
from optframe.solver.repricing import bumps_of
from optframe.solver.scales import NARROWEST_FOR_GRADIENTS, scales_of
from optframe.spec.layout import Numbers


def with_differenced_curvature(
    price_of: Callable[[Numbers], Array], rows: Rows, parameters: Numbers, share: float
) -> Array:
    """The price with those parameters in place of the row's own.

    Its gradient is its own, and its Hessian is a central difference of that, over `share` of each scale.
    """
    layout, (start, unravel) = rows.layout, ravel_pytree(parameters)

    def numbers_at(point: Array) -> Numbers:
        return {path: jnp.asarray(x, float) for path, x in (rows.numbers | unravel(point)).items()}

    def price(point: Array) -> Array:
        return price_of(numbers_at(point))

    def bumps_at(point: Array) -> Bumps:
        with standard_promotion():
            problem = Problem(layout, numbers := numbers_at(point))
            bumps = bumps_of(layout, problem, scales_of(problem, NARROWEST_FOR_GRADIENTS), numbers, share)
        return Bumps(*(ravel_pytree({path: layout.unpack(x)[path] for path in parameters})[0] for x in bumps))

    @jax.custom_jvp
    def with_gradient(point: Array) -> tuple[Array, Array]:
        found: tuple[Array, Array] = jax.value_and_grad(price)(point)
        return found

    @with_gradient.defjvp
    def _second_rule(primals: tuple[Array], tangents: tuple[Array]) -> Any:
        """Column j of the Hessian is (g(x + aⱼ) − g(x − bⱼ)) / (aⱼ + bⱼ), with bumps that stay in range."""
        (point,), (tangent,) = primals, tangents
        bumps, axes = bumps_at(point), jnp.eye(len(point))
        sides = jnp.stack(
            [jnp.minimum(bumps.size, bumps.high - point), jnp.maximum(-bumps.size, bumps.low - point)]
        )
        moves = jnp.concatenate([jnp.zeros_like(point)[None], *(sides[..., None] * axes)])
        values, gradients = jax.lax.map(lambda move: jax.value_and_grad(price)(point + move), moves)
        above, below = jnp.split(gradients[1:], 2)
        hessian = (above - below) / (sides[0] - sides[1])[:, None]
        return (values[0], gradients[0]), (gradients[0] @ tangent, tangent @ hessian)

    def _first_rule(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = with_gradient(*primals)
        return value, gradient @ tangents[0]

    differentiable = jax.custom_jvp(price)
    differentiable.defjvp(_first_rule)
    return jnp.asarray(differentiable(start))
