"""How rough a surface's local variance is, by a measure that is infinite where the surface has arbitrage.

Dupire's local variance is the growth of total variance over the density factor (Gatheral, 2006, equation
1.10). A surface is free of calendar arbitrage where the first is positive, and of butterflies where the
second is. So we measure the bending of the logarithm of each: a fit that keeps that small has a smooth
local volatility, and never comes near an arbitrage.
"""

import numpy as np
from scipy import sparse

from optframe.calibration.basis import Basis
from optframe.implied.smiles import Floats
from optframe.numerics import density_factor

# Weights beside that of the bending, which is 1.
_TILT = 0.3  # pulls the wings flat where no quote speaks
_CHANGE_OF_SHAPE = 0.3  # from one expiry's growth to the next one's
_CHANGE_OF_LEVEL = 0.1  # weak, since a weekend or an earnings day does differ
_BEYOND = np.array([0.3, 1, 3, 10, 100])  # times past the last expiry, as multiples of it


class Factors:
    """The growth and the density factor on a grid, from the weights of the basis for each expiry."""

    def __init__(self, basis: Basis, times: Floats, last_variance: float, fineness: int) -> None:
        """Lays out a grid with `fineness` points from knot to knot, and from expiry to expiry."""
        count = len(times)
        self.grid = basis.grid(fineness)
        self.splines = [basis(self.grid, derivative) for derivative in range(3)]
        self.steps = np.eye(count) - np.eye(count, k=-1)
        # Before the first expiry the factor is concave in time, so its ends vouch for it.
        places = np.append(np.arange((count - 1) * fineness + 1) / fineness, np.full(len(_BEYOND), count - 1))
        self.blends = np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0)
        self.added = np.append(np.zeros(len(places) - len(_BEYOND)), _BEYOND * last_variance)[:, None]

    def __call__(self, weights: Floats) -> Floats:
        """Gives a row of variance growth for each expiry, then a row of density factor for each time."""
        variance, slope, curvature = self.smiles(weights)
        growth = self.steps @ weights @ self.splines[0].T
        return np.vstack([growth, density_factor(self.grid, variance, slope, curvature)])

    def smiles(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Gives the total variance, its slope and its curvature, each of shape (times, grid points)."""
        variance, slope, curvature = (self.blends @ weights @ spline.T for spline in self.splines)
        return variance + self.added, slope, curvature


class Roughness:
    """The penalty ‖A·log(f) − b‖²/2 on the `Factors` f, where A takes differences and b offsets them."""

    def __init__(self, basis: Basis, times: Floats, deviations: Floats) -> None:
        """Builds A and b. `deviations` is each expiry's σ√T at the money, its unit of moneyness."""
        self._factors = factors = Factors(basis, times, deviations[-1] ** 2, fineness=2)
        splines = [sparse.csr_array(spline) for spline in factors.splines]
        self._to_growth = sparse.kron(sparse.csr_array(factors.steps), splines[0], "csr")
        self._to_smiles = [sparse.kron(sparse.csr_array(factors.blends), spline, "csr") for spline in splines]
        at_times = np.sqrt(factors.blends @ deviations**2 + factors.added[:, 0])
        # Evenly spaced near the money, and logarithmic in the wings.
        distances = np.arcsinh(factors.grid / np.append(deviations, at_times)[:, None])
        shares = np.concatenate([np.ones(len(times)), np.where(factors.added[:, 0] > 0, 0.05, 0.5)])
        along = sparse.block_diag(
            [share**0.5 * _bending(row) for share, row in zip(shares, distances, strict=True)]
        )
        across, self._offsets = _changes(times, distances)
        self._terms = sparse.vstack([along, across], "csr")
        self._offsets = np.append(np.zeros(along.shape[0]), self._offsets)
        self._form = (self._terms.T @ self._terms).tocsr()

    def __call__(self, weights: Floats) -> float:
        """Gives the penalty for weights of shape (expiries, knots). It is infinite at an arbitrage."""
        factors = self._factors(weights)
        if not (factors > 0).all():
            return np.inf
        return float(np.sum((self._terms @ np.log(factors).ravel() - self._offsets) ** 2)) / 2

    def linearised(self, weights: Floats, damping: float) -> tuple[Floats, sparse.csr_array]:
        """Gives the gradient and Gauss-Newton Hessian. `damping` resists relative changes of a factor."""
        factors, moneyness = self._factors(weights), self._factors.grid
        growth, density = np.split(factors, [len(weights)])
        variance, slope, _ = self._factors.smiles(weights)
        ratio = slope / variance
        by_ratio = -moneyness * (1 - moneyness * ratio / 2) - slope / 4
        # These are the density factor's derivatives to the variance, its slope and its curvature.
        partials = (-by_ratio * ratio / variance, by_ratio / variance - ratio / 4 - slope / 8, np.array(0.5))
        of_density = sum(
            sparse.diags_array((partial / density).ravel()) @ matrix
            for partial, matrix in zip(partials, self._to_smiles, strict=True)
        )
        jacobian = sparse.vstack(
            [sparse.diags_array(1 / growth.ravel()) @ self._to_growth, of_density], "csr"
        )
        pull = self._terms.T @ (self._terms @ np.log(factors).ravel() - self._offsets)
        form = self._form + damping * sparse.eye_array(factors.size)
        return jacobian.T @ pull, jacobian.T.tocsr() @ (form @ jacobian)


def _derivative(points: Floats) -> sparse.csr_array:
    """Gives the matrix that turns values at `points` into the slopes between neighbours."""
    steps = np.diff(points)
    return sparse.diags_array(
        [-1 / steps, 1 / steps], offsets=[0, 1], shape=(len(steps), len(points))
    ).tocsr()


def _bending(points: Floats) -> sparse.csr_array:
    """Gives rows whose squares, applied to f at `points`, sum to ∫ (f″² + `_TILT`·f′²)."""
    middles, slopes = (points[1:] + points[:-1]) / 2, _derivative(points)
    second = sparse.diags_array(np.diff(middles) ** 0.5) @ _derivative(middles) @ slopes
    return sparse.vstack([second, sparse.diags_array((_TILT * np.diff(points)) ** 0.5) @ slopes], "csr")


def _changes(times: Floats, distances: Floats) -> tuple[sparse.csr_array, Floats]:
    """Gives the rows of A and b that compare each expiry's log growth with the one before it.

    The offsets are what the rows would give if variance grew at the same rate a year up to both expiries.
    """
    count, lengths = len(times), np.diff(times, prepend=0.0)
    rows, offsets = [sparse.csr_array((0, distances.size))], [np.zeros(0)]
    for j in range(1, count):
        points = distances[j]
        apart = np.log(times[j] / times[j - 2]) if j > 1 else 3.0
        shape = sparse.diags_array((_CHANGE_OF_SHAPE * np.diff(points) / apart) ** 0.5) @ _derivative(points)
        level = (_CHANGE_OF_LEVEL * np.gradient(points)) ** 0.5
        pair = sparse.csr_array(([-1.0, 1.0], ([0, 0], [j - 1, j])), shape=(1, len(distances)))
        rows.append(sparse.kron(pair, sparse.vstack([shape, sparse.diags_array(level)])))
        offsets += [np.zeros(len(points) - 1), level * np.log(lengths[j] / lengths[j - 1])]
    return sparse.vstack(rows, "csr"), np.concatenate(offsets)
