"""What a model offers to a solver when its price jumps, or depends on a second random factor."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from optframe.spec.assets import Asset, SteppedAsset

if TYPE_CHECKING:
    from jax import Array


class Jump(NamedTuple):
    """The sum of an interval's jumps in the log price, and a weight for the path.

    A count of jumps has no derivative. The weight, a likelihood ratio, has the derivative that the
    count lacks, as `numerics.poisson` gives it.
    """

    size: Array
    weight: Array


class JumpAsset(SteppedAsset):
    """Dynamics with jumps that are independent of all else. `step` is the motion between the jumps."""

    jump_shock_count: ClassVar[int] = 2
    """Independent standard normals that one interval's jumps need."""

    @abstractmethod
    def jump(self, start: Array, end: Array, shocks: Array, horizon: Array) -> Jump:
        """Every path's jumps, exactly, over any interval. `shocks` is (jump_shock_count, paths).

        `horizon` is the time within which jumps must be common for the paths to meet them. Pass it on
        to `numerics.poisson`.
        """

    @abstractmethod
    def jump_drift(self, start: Array, end: Array) -> Array:
        """The drift in the log price that makes up for the jumps: −log E[weight · exp(size)]."""

    def terms(self) -> Iterable[str]:
        yield from super().terms()
        yield "jumps"


class FactorRange(NamedTuple):
    """A factor stays between `low` and `high` but for a chance of about 1e-8, and is mostly near `usual`."""

    low: Any
    high: Any
    usual: Any


class Coefficients(NamedTuple):
    """The rates a year at which the log price x and the factor y move, the carry aside.

    The pricing equation has the terms ½·variance·(∂²/∂x² − ∂/∂x), factor_drift·∂/∂y,
    ½·factor_variance·∂²/∂y² and covariance·∂²/∂x∂y.
    """

    variance: Array
    factor_drift: Array
    factor_variance: Array
    covariance: Array


class TwoFactorAsset(Asset):
    """A price and one more random factor, such as its variance, which a grid of two axes can solve."""

    square_root_factor: ClassVar[bool] = False
    """True if the factor's noise dies like a square root at the low end of its range, as Heston's does."""

    @abstractmethod
    def initial_factor(self) -> Any:
        """The factor's value today."""

    @abstractmethod
    def coefficients(self, price: Array, factor: Array, time: Array) -> Coefficients:
        """The pricing equation's coefficients at that price, factor and time, which broadcast."""

    @abstractmethod
    def factor_range(self, horizon: Array) -> FactorRange:
        """Where the factor may go in the next `horizon` years. Its drift must point inward at both ends."""
