"""Natural cubic splines in log-moneyness, as sums of local pieces that a fit can weigh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from optframe.implied.smiles import Floats

_FAR = 50.0  # in log-moneyness: beyond any strike that a float's price can tell from nothing


@dataclass(frozen=True)
class Basis:
    """B-splines on `knots`, combined so that the ends have no curvature, and continued as straight lines."""

    knots: Floats

    def __call__(self, moneyness: Floats, derivative: int = 0) -> Floats:
        """Evaluates the basis or a derivative, with a row for each point and a column for each knot."""
        nearest = np.clip(moneyness, self.knots[0], self.knots[-1])
        values: Floats = self._pieces(nearest, derivative)
        if derivative == 0:
            values += (moneyness - nearest)[:, None] * self._pieces(nearest, 1)
        return values if derivative < 2 else values * (moneyness == nearest)[:, None]

    def grid(self, points_a_piece: int) -> Floats:
        """Gives log-moneyness points that are even between two knots, and ever sparser in the wings."""
        count = len(self.knots)
        inside = np.interp(
            np.arange((count - 1) * points_a_piece + 1) / points_a_piece, np.arange(count), self.knots
        )
        wings = []
        for end, first_step in ((inside[0], inside[0] - inside[1]), (inside[-1], inside[-1] - inside[-2])):
            growth = 1 + 0.8 / points_a_piece
            steps = first_step * growth ** np.arange(1, np.log(_FAR / abs(first_step)) / np.log(growth))
            wings.append(end + np.cumsum(steps))
        return np.concatenate([wings[0][::-1], inside, wings[1]])

    @cached_property
    def _pieces(self) -> BSpline:
        """The basis functions between the end knots, as one spline with a component for each knot."""
        count, padded = len(self.knots), np.pad(self.knots, 3, "edge")
        first, last = BSpline(padded, np.eye(count + 2), 3)(self.knots[[0, -1]], 2)
        # The outermost B-spline at each end takes whatever weight cancels the curvature there.
        weights = np.vstack([-first[1:-1] / first[0], np.eye(count), -last[1:-1] / last[-1]])
        return BSpline(padded, weights, 3)
