"""The axis of a second factor, such as a short rate or a variance.

No condition is set at either end. There the drift points inward and is all that is left of the equation,
which holds at a square-root factor's zero whether or not Feller's condition does (Ekström and Tysk, 2011).
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from optframe.plugin import FactorRange
from optframe_fd.axis import read, stretched_axis
from optframe_fd.mesh import Mesh
from optframe_fd.stencils import Stencil, spacing


class FactorAxis:
    """The factor runs along the columns of a plane."""

    def __init__(self, extent: FactorRange, square_root: bool, mesh: Mesh) -> None:
        low, high, usual = jax.lax.stop_gradient(tuple(map(jnp.asarray, extent)))
        if square_root:  # its square root is near normal, and nodes even in that crowd toward the low end
            top = jnp.sqrt(high - low)
            axis = stretched_axis(jnp.zeros(()), top, jnp.maximum(jnp.sqrt(usual - low), top / 10), mesh)
            self.nodes = low + axis.nodes**2
        else:
            axis = stretched_axis(low - usual, high - usual, (high - low) / 6, mesh)
            self.nodes = usual + axis.nodes
        self.last = axis.last
        self.spacing = spacing(self.nodes, axis.last, shape=(1, -1))

    def stencil(self, variance: Array, drift: Array) -> Stencil:
        lower, upper = self.spacing.stencil(variance, drift)
        index = jnp.arange(len(self.nodes))
        return Stencil(
            jnp.where((index == self.last) & (drift <= 0), -drift / self.spacing.below, lower),
            jnp.where((index == 0) & (drift >= 0), drift / self.spacing.above, upper),
        )

    def read(self, values: Array, factor: ArrayLike) -> Array:
        return read(values.T, self.nodes, factor, (0, self.last))
