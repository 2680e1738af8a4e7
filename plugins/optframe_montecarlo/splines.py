"""The functions that the worth of going on is regressed on: linear splines in a few directions."""

import functools
import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

_LINEAR = -1e2  # a knot so far out that its hinge is a straight line
_MOST_PAIRED = 5
_FEW_VARIABLES = 3


class Basis(NamedTuple):
    """Function k is max(`hinges`[k]·x − `knots`[k], 0) × x[`factors`[k]], where x ends in a 1."""

    hinges: Any
    knots: Any
    factors: Any
    rough: Any
    """Marks about half of the functions, which make a coarser basis."""

    def at(self, standardised: Array) -> Array:
        """(functions, paths), from (variables, paths) with mean 0 and variance 1."""
        variables = jnp.concatenate([standardised, jnp.ones_like(standardised[:1])])
        along = self.hinges @ variables
        bent = jnp.where(self.knots[:, None] == _LINEAR, along, jnp.maximum(along - self.knots[:, None], 0.0))
        return bent * variables[self.factors] if (self.factors >= 0).any() else bent


@functools.cache
def basis_for(variables: int) -> Basis:
    """The earlier variables get more knots, and are paired with each other."""
    axes = np.eye(variables + 1)
    functions = [(axis, _LINEAR, -1, True) for axis in axes]

    def add(direction: Any, knots: Any, factor: int = -1) -> None:
        functions.extend((direction, knot, factor, k % 2 == 1) for k, knot in enumerate(knots))

    for place in range(min(variables, 4 * _MOST_PAIRED)):
        finely = place == 0 or variables <= _FEW_VARIABLES
        add(axes[place], np.linspace(-2.1, 2.1, 13) if finely else np.linspace(-1.2, 1.2, 3))
    for first, second in itertools.combinations(range(min(variables, _MOST_PAIRED)), 2):
        add(axes[first], [-1.0, _LINEAR, 0.0, 1.0] if first == 0 else [0.0, _LINEAR], second)
        for sign in (1, -1):
            knots = [-1.0, 0.0, 1.0] if variables <= _FEW_VARIABLES else [0.0]
            add((axes[first] + sign * axes[second]) / np.sqrt(2), knots)
    return Basis(*map(np.array, zip(*functions, strict=True)))
