"""The sizes of the arrays of normals that a simulation is compiled for. Nothing here imports JAX."""

from typing import NamedTuple

REPLICATES = 16

_BLOCK_NORMALS = 2**16  # a block's arrays stay near the processor's cache
_MOST_BLOCK_PATHS = 2**12
_USUAL_BLOCKS = 2**15  # more than any ladder reaches unasked
_DENSE_STEPS = 128  # past this, a shape for every step would cost more than the rest of the path
_LONG_PATH_SHAPES = 32


class Draws(NamedTuple):
    """A path has room for `steps` steps, each with `factors` normals."""

    steps: int
    factors: int
    sobol: bool
    replicates: int
    block_points: int
    """Points of each replicate in one block."""
    most_blocks: int

    @classmethod
    def of(cls, steps: int, factors: int, sobol: bool, paths: int, block_limit: int) -> "Draws":
        """The same for every number of paths on a ladder, if `block_limit` is its first."""
        block_paths = min(_BLOCK_NORMALS // (steps * factors), block_limit, _MOST_BLOCK_PATHS)
        replicates, points = min(REPLICATES, paths), 1 << max(block_paths // REPLICATES, 1).bit_length() - 1
        blocks = power_of_two(-(-paths // (replicates * points)))
        return cls(steps, factors, sobol, replicates, points, max(blocks, _USUAL_BLOCKS))

    @property
    def shapes(self) -> int:
        """How many of a path's principal components are drawn as such."""
        return self.steps if self.steps <= _DENSE_STEPS else _LONG_PATH_SHAPES

    @property
    def dimensions(self) -> int:
        modes = self.steps if self.shapes == self.steps else self.steps + self.shapes
        return modes * self.factors

    @property
    def block_paths(self) -> int:
        return self.block_points * self.replicates


def power_of_two(count: int) -> int:
    """The least that is no smaller than `count`."""
    return 1 << (count - 1).bit_length()
