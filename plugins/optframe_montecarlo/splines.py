"""The functions that the worth of going on is regressed on: splines in a few directions."""

import functools
import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

_LINEAR = -1e2  # a knot so far out that its hinge is a straight line
_LAST_BEND = 2.6  # deviations; past here every function is straight, lest a rare path meet a wild value
_MOST_PAIRED = 5
_FEW_VARIABLES = 3


class Basis(NamedTuple):
    """Function k is the hinge max(`hinges`[k]·x − `knots`[k], 0), times x[`factors`[k]] or else squared."""

    hinges: Any
    knots: Any
    factors: Any
    rough: Any
    """Marks about half of the functions, which make a coarser basis."""

    def at(self, standardised: Array) -> Array:
        """Evaluates the basis as (functions, paths), from (variables, paths) of mean 0 and variance 1."""
        variables = jnp.concatenate([standardised, jnp.ones_like(standardised[:1])])
        along, knots, factors = self.hinges @ variables, self.knots[:, None], self.factors[:, None]
        hinge, beyond = jnp.maximum(along - knots, 0.0), jnp.maximum(along - _LAST_BEND, 0.0)
        bent = jnp.where(knots == _LINEAR, along, jnp.where(factors < 0, (hinge**2 - beyond**2) / 2, hinge))
        return bent * variables[self.factors] if (self.factors >= 0).any() else bent


@functools.cache
def basis_for(variables: int, finer: bool) -> Basis:
    """Builds the spline basis. The earlier variables get more knots, and are paired with each other.

    A `finer` basis is for values with little noise. On one variable it has twice the knots.
    """
    axes = np.eye(variables + 1)
    functions = [(axis, _LINEAR, -1, True) for axis in axes]

    def add(direction: Any, knots: Any, factor: int = -1) -> None:
        functions.extend((direction, knot, factor, k % 2 == 0) for k, knot in enumerate(knots))

    for place in range(min(variables, 4 * _MOST_PAIRED)):
        finely = place == 0 or variables <= _FEW_VARIABLES
        fine_knots = 25 if finer and variables == 1 else 13
        add(axes[place], np.linspace(-2.6, 2.2, fine_knots) if finely else np.linspace(-2.0, 1.0, 4))
    for first, second in itertools.combinations(range(min(variables, _MOST_PAIRED)), 2):
        add(axes[first], [_LINEAR, -1.0, 0.0, 1.0] if first == 0 else [_LINEAR, 0.0], second)
        for sign in (1, -1):
            knots = [-1.0, 0.0, 1.0] if variables <= _FEW_VARIABLES else [0.0]
            add((axes[first] + sign * axes[second]) / np.sqrt(2), knots)
    return Basis(*map(np.array, zip(*functions, strict=True)))
