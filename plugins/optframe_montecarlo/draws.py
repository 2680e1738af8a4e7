"""The sizes of the arrays of normals that a simulation is compiled for. Nothing here imports JAX."""

from typing import NamedTuple

REPLICATES = 16

_FEWEST_POINTS = 32
_MOST_BLOCK_NORMALS = 2**21


class Draws(NamedTuple):
    """A path has room for `steps` steps, each with `factors` normals. Paths are drawn a block at a time."""

    steps: int
    factors: int
    sobol: bool
    replicates: int
    interleaved: bool = False
    """Whether a block holds points of every replicate, which suits a price of a few hundred paths."""
    widest: int = 512
    """The most paths in a block."""

    @property
    def block_paths(self) -> int:
        """The paths in a block: enough to repay each turn of a loop over the steps, if memory allows."""
        affordable = power_of_two(_MOST_BLOCK_NORMALS // (self.steps * self.factors) + 1) // 2
        return min(max(affordable, _FEWEST_POINTS), self.widest // 2 if self.interleaved else self.widest)

    @property
    def together(self) -> int:
        """The replicates in one block."""
        return REPLICATES if self.interleaved and self.replicates == REPLICATES else 1

    @property
    def points(self) -> int:
        """The points of each replicate in one block."""
        return self.block_paths // self.together

    def apart(self) -> "Draws":
        """Gives the same paths with one replicate to a block, as a gradient for each replicate needs."""
        return self._replace(interleaved=False)


class Lattice(NamedTuple):
    """Korobov's lattice of the other steps that a path tries when it looks ahead."""

    points: int
    multiplier: int
    variance: float
    """The variance of the normal that the points are spread over."""
    mirrored: bool
    """Whether each is joined by its opposite, which makes the mean of a straight line exact."""

    @property
    def size(self) -> int:
        return self.points * (1 + self.mirrored)


def lattice_for(assets: int) -> Lattice:
    """Picks the lattice that, for its size, had the least noise on a line, a parabola and a kink."""
    if assets <= 2:
        return Lattice(12, 1, 5.5, False) if assets == 1 else Lattice(34, 13, 2.8, False)
    return Lattice(17, 5, 1 + 3 / assets**1.5, True)


def power_of_two(count: int) -> int:
    """Gives the least power of two that is no smaller than `count`."""
    return 1 << (count - 1).bit_length()
