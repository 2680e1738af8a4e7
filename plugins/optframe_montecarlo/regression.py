"""The worth of going on, regressed on where a path stands (Longstaff and Schwartz, 2001).

Any policy prices without foresight, but falls short of the best one. So each date is fitted twice: finely
on all the paths, and roughly on half of them with half of the functions. What the two policies disagree
over bounds what the fine one loses. Nothing here depends on the dynamics.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics import safe_divide
from optframe_montecarlo.splines import basis_for

_RIDGE = 1e-7
_FURTHEST = 8.0  # deviations


class Scaling(NamedTuple):
    """Brings each variable to a mean of 0 and a variance of 1."""

    means: Array
    scales: Array

    @classmethod
    def of(cls, seen: Array, weights: Array) -> "Scaling":
        """`seen` is (variables, paths), and the weights add up to 1."""
        means = seen @ weights
        deviations = jnp.sqrt((seen - means[:, None]) ** 2 @ weights)
        return cls(means, jnp.where(deviations > 1e-9 * jnp.abs(means), safe_divide(1.0, deviations), 0.0))

    def applied(self, seen: Array) -> Array:
        return jnp.clip((seen - self.means[:, None]) * self.scales[:, None], -_FURTHEST, _FURTHEST)


class Fit(NamedTuple):
    """Of one date."""

    scaling: Scaling
    coefficients: Array
    """(2, functions): the fine fit, then the rough."""

    @classmethod
    def blank(cls, variables: int) -> "Fit":
        nothing = jnp.zeros(variables)
        return cls(Scaling(nothing, nothing), jnp.zeros((2, len(basis_for(variables).knots))))

    def at(self, seen: Array) -> Array:
        """(2, paths): the worth on this date of the dates after it, by each fit."""
        return self.coefficients @ basis_for(len(seen)).at(self.scaling.applied(seen))


def regress(seen: Array, target: Array, weights: Array) -> tuple[Fit, Array]:
    """One date's fits by weighted least squares, and the fine one's estimate on these paths."""
    weights = safe_divide(weights, weights.sum())
    target, basis, scaling = (
        jnp.where(weights > 0, target, 0.0),
        basis_for(len(seen)),
        Scaling.of(seen, weights),
    )
    functions = basis.at(scaling.applied(seen))

    # Neighbouring paths belong to different replicates, so each half is itself evenly spread.
    weighted, columns = functions * weights, jnp.concatenate([functions, target[None]])
    first, second = (weighted[:, half::2] @ columns[:, half::2].T for half in (0, 1))
    coefficients = solved(
        jnp.stack([first + second, 2 * first * np.outer(basis.rough, [*basis.rough, True])])
    )
    return Fit(scaling, coefficients), coefficients[0] @ functions


def solved(systems: Array) -> Array:
    """Gauss-Jordan elimination on normal equations, [matrix | vector]. LAPACK would be slower to load."""
    size = systems.shape[1]

    def eliminate(pivot: Array, systems: Array) -> Array:
        scaled = systems[:, pivot] / systems[:, pivot, pivot, None]
        cleared = systems - systems[:, :, pivot, None] * scaled[:, None]
        return jnp.where(np.arange(size)[:, None] == pivot, scaled[:, None], cleared)

    return jnp.asarray(
        jax.lax.fori_loop(0, size, eliminate, systems + _RIDGE * np.eye(size, size + 1))[..., -1]
    )
