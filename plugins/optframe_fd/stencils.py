"""Three-point differences along one axis."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Stencil(NamedTuple):
    """The operator lower·(V₋ − V) + upper·(V₊ − V). Both weights are 0 where they would leave the grid."""

    lower: Array
    upper: Array

    def scaled(self, factor: ArrayLike) -> "Stencil":
        return Stencil(self.lower * factor, self.upper * factor)

    def apply(self, values: Array, axis: int = 0) -> Array:
        before, after = shifted(values, 1, axis), shifted(values, -1, axis)
        return self.lower * (before - values) + self.upper * (after - values)


class Spacing(NamedTuple):
    """The distances to a node's neighbours, and 1 or 0 for whether it has both."""

    below: Array
    above: Array
    interior: Array

    def stencil(self, variance: ArrayLike, drift: ArrayLike = 0.0) -> Stencil:
        """Gives ½·variance·V″ + drift·V′ by central differences. The end nodes keep their values."""
        weight = self.interior / (self.below + self.above)
        return Stencil(
            (variance - drift * self.above) * (weight / self.below),
            (variance + drift * self.below) * (weight / self.above),
        )

    def monotone_stencil(self, variance: Array, drift: Array) -> Stencil:
        """Turns to upwind differences just where central ones would give a negative weight."""
        needed = self.least_variance(drift)
        return self.stencil(jnp.where(variance >= needed, variance, needed), drift)

    def least_variance(self, drift: Array) -> Array:
        """Gives the least variance at which central differences have no negative weight."""
        return drift * jnp.where(drift > 0, self.above, -self.below)


def spacing(nodes: Array, last: Array, relative: bool = False, shape: tuple[int, ...] = (-1,)) -> Spacing:
    """Measures the cells beside each node, up to the index `last`, in arrays of that `shape`.

    With `relative`, the stencils are of S²·V″ and S·V′, where S is the node, and exact on a forward.
    """
    index = jnp.arange(len(nodes))
    interior = (index > 0) & (index < last)
    unit = nodes if relative else 1.0
    below = jnp.where((index > 0) & (index <= last), (nodes - shifted(nodes, 1)) / unit, 1.0)
    above = jnp.where(index < last, (shifted(nodes, -1) - nodes) / unit, 1.0)
    return Spacing(below.reshape(shape), above.reshape(shape), jnp.where(interior, 1.0, 0.0).reshape(shape))


def cross_weight(first: Spacing, second: Spacing) -> Array:
    """Gives the weight of the diagonal neighbours in a mixed derivative: 1 ÷ 4hk on an even grid."""
    return first.interior / (first.below + first.above) * (second.interior / (second.below + second.above))


def row_of(values: Array, index: ArrayLike) -> Array:
    """Gives values[index : index + 1], without the cost of allowing for a negative index."""
    return jnp.asarray(jax.lax.dynamic_index_in_dim(values, index, allow_negative_indices=False))


def shifted(values: Array, places: int, axis: int = 0) -> Array:
    """Moves the values along an axis, with zeros coming in. With `places` 1, node i gets node i − 1's."""
    padding = [(places, -places, 0) if each == axis else (0, 0, 0) for each in range(values.ndim)]
    return jax.lax.pad(values, jnp.zeros((), values.dtype), padding)
