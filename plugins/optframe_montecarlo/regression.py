"""The regressions of one date: the worth of going on (Longstaff and Schwartz, 2001), and the hedge.

A hedge's gains have a mean of zero. So taking them off a path's value leaves the price as it is, and removes
most of the noise from the regression and from the price alike (Potters, Bouchaud and Sestovic, 2001).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from optframe.numerics import safe_divide
from optframe_montecarlo.splines import basis_for

_RIDGE = 1e-8
_FURTHEST = 8.0  # deviations
_HEDGE_KNOTS = np.linspace(-1.8, 1.8, 7)  # in the first variable, in deviations
_MOST_HEDGE_VARIABLES = 4


class Scaling(NamedTuple):
    """Brings each variable to a mean of 0 and a variance of 1."""

    means: Array
    scales: Array

    @classmethod
    def of(cls, seen: Array, weights: Array) -> "Scaling":
        """Measures `seen`, which is (variables, paths), under weights that add up to 1."""
        means = seen @ weights
        deviations = jnp.sqrt((seen - means[:, None]) ** 2 @ weights)
        return cls(means, jnp.where(deviations > 1e-9 * jnp.abs(means), safe_divide(1.0, deviations), 0.0))

    def applied(self, seen: Array) -> Array:
        return jnp.clip((seen - self.means[:, None]) * self.scales[:, None], -_FURTHEST, _FURTHEST)


class Continuation(NamedTuple):
    """The worth, on one date, of the dates after it."""

    scaling: Scaling
    coefficients: Array

    @classmethod
    def fitted(
        cls, seen: Array, guides: Array | None, later: Array, weights: Array
    ) -> tuple["Continuation", Array]:
        """Regresses `later` on splines of `seen`, (variables, paths), and on any `guides`, with weights.

        Beside the fit it gives (2, paths) estimates: the fit's own, and a rough one from half of the paths
        and of the splines. What the two disagree over is the measure of the first one's error.
        """
        weights = safe_divide(weights, weights.sum())
        later, scaling = jnp.where(weights > 0, later, 0.0), Scaling.of(seen, weights)
        functions, is_rough = _functions(scaling.applied(seen), guides)
        halves = (
            jnp.split(x, 2, axis=1) for x in (functions * weights, jnp.concatenate([functions, later[None]]))
        )
        # Each half of the paths has its own normal equations, laid out as [matrix | vector].
        first, second = (weighted @ columns.T for weighted, columns in zip(*halves, strict=True))
        fine, rough = _solved(first + second), _solved(2 * first * np.outer(is_rough, [*is_rough, True]))
        if guides is None:
            fine = _shrunk(fine, first + second, len(seen) + 1, (weights * (later - fine @ functions)) ** 2)
        return cls(scaling, fine), jnp.stack([fine, rough]) @ functions

    def at(self, seen: Array, guides: Array | None) -> Array:
        """Gives the fitted value on each path, from its (variables, paths) and any guides."""
        return self.coefficients @ _functions(self.scaling.applied(seen), guides)[0]


class Hedge(NamedTuple):
    """How much of each instrument to hold until the next date."""

    scaling: Scaling
    coefficients: Array
    """(instruments, functions)."""

    @classmethod
    def fitted(cls, seen: Array, gains: Array, later: Array, weights: Array) -> "Hedge":
        """Fits the holdings by regressing `later` on functions of `seen`, and on those times `gains`.

        `gains` is (instruments, paths): what one unit of each earns until the next date.
        """
        weights = safe_divide(weights, weights.sum())
        scaling, sizes = Scaling.of(seen, weights), jnp.sqrt(gains**2 @ weights)[:, None]
        scales = jnp.where(sizes > 1e-9, safe_divide(1.0, sizes), 0.0)
        factors = jnp.concatenate([jnp.ones_like(later)[None], scales * gains])
        design = (factors[:, None] * _hedge_functions(scaling.applied(seen))).reshape(-1, len(later))
        later = jnp.where(weights > 0, later, 0.0)
        system = (design * weights) @ jnp.concatenate([design, (later - later @ weights)[None]]).T
        return cls(scaling, scales * _solved(system, 1e4 * _RIDGE).reshape(len(factors), -1)[1:])

    def at(self, seen: Array) -> Array:
        """Gives the amount of each instrument to hold, as (instruments, paths)."""
        return self.coefficients @ _hedge_functions(self.scaling.applied(seen))


def _functions(standardised: Array, guides: Array | None) -> tuple[Array, list[bool]]:
    """Gives the regressors as (functions, paths), and marks those that the rough fit uses."""
    basis = basis_for(len(standardised), finer=guides is not None)
    if guides is None:
        return basis.at(standardised), list(basis.rough)
    return jnp.concatenate([basis.at(standardised), guides]), [*basis.rough, *[True] * len(guides)]


def _shrunk(fit: Array, system: Array, straight: int, squared_misses: Array) -> Array:
    """Keeps only as much of a fit's bends as stands out from their noise (James and Stein, 1961).

    The first `straight` functions make a plane. Hours before a choice the prices have hardly spread, so the
    worth of going on is all but a plane, and bends that followed the noise would blur the boundary.
    """
    gram, is_straight = system[:, :-1], np.arange(len(fit)) < straight
    bends = fit - _solved(system * np.outer(is_straight, [*is_straight, True]))
    freedom = jnp.trace(jnp.linalg.solve(gram + _RIDGE * np.eye(len(fit)), gram)) - straight
    noise = jnp.maximum(freedom, 0.0) * squared_misses.sum()
    return fit - jnp.clip(safe_divide(noise, bends @ gram @ bends), 0.0, 1.0) * bends


def _hedge_functions(standardised: Array) -> Array:
    """Gives the hedge's regressors: a constant, the first few variables, and hinges in the first one."""
    variables = standardised[:_MOST_HEDGE_VARIABLES]
    hinges = jnp.maximum(variables[0] - _HEDGE_KNOTS[:, None], 0.0)
    return jnp.concatenate([jnp.ones_like(variables[:1]), variables, hinges])


def _solved(system: Array, ridge: float = _RIDGE) -> Array:
    """Solves normal equations that are laid out as [matrix | vector], with a ridge on the diagonal."""
    return jnp.asarray(jnp.linalg.solve(system[:, :-1] + ridge * np.eye(len(system)), system[:, -1]))
