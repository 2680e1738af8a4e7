"""Fits the default surface: the smoothest local volatility that keeps the quotes inside their spreads.

Each expiry's total variance is a cubic spline in log-moneyness, and all are fitted together. We start from
flat smiles, which have no arbitrage, and let the quotes count for more and more against `Roughness`. That
is a barrier, as in an interior-point method, so no step on the way has arbitrage either.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, solveh_banded

from optframe.calibration.basis import Basis
from optframe.calibration.roughness import Factors, Roughness
from optframe.calibration.targets import Fitted, Targets
from optframe.chains.chain import Mask
from optframe.errors import DataError
from optframe.implied.smiles import Floats
from optframe.numerics import density_factor

_KNOT_STEP = 0.22  # in arcsinh of the moneyness
_TIGHTEST = 2e-4  # the half spread, in volatility, of a quote that has less
# A miss is in half spreads. Past _MARGIN it costs far more, which leaves room for a solver's own error.
_MARGIN, _STEEPNESS = 0.6, 60.0
_TRUST = (1e-4, 1e-3, 1e-2, 0.1, 1.0)  # the quotes' weight at each stage
_MOST_STEPS, _SETTLED = 40, 2e-3
_STALE_MISS, _STALE_SHARE = 5.0, 0.02
_DECIMALS = 9
_LEAST_FACTOR = 1e-3  # as for the solvers


@dataclass(frozen=True)
class Spline:
    """A `spline` surface, whose total variance at each of `times` is that row of `weights` on the basis.

    The variance is linear in time from zero. Past the last time, it grows by the same amount at every strike.
    """

    basis: Basis
    times: Floats
    weights: Floats

    def deviations(self, years: Floats, moneyness: Floats) -> Floats:
        """Gives the implied σ√T of each option, from its time to expiry and its log-moneyness."""
        variances: Floats = np.sum(self._weights_at(years) * self.basis(moneyness), axis=1)
        return np.sqrt(variances)

    def local_variances(self, dates: Floats, moneyness: Floats) -> Floats:
        """Gives Dupire's local variance integrated over each step, with shape (steps, moneyness).

        That is the step's growth in total variance over the density factor midway. No step may span a pillar.
        """
        weights, splines = self._weights_at(dates), [self.basis(moneyness, order).T for order in range(3)]
        midway = [(weights[1:] + weights[:-1]) / 2 @ spline for spline in splines]
        factor = np.maximum(density_factor(moneyness, *midway), _LEAST_FACTOR)
        variances: Floats = np.maximum(np.diff(weights, axis=0) @ splines[0], 0) / factor
        return variances

    def _weights_at(self, years: Floats) -> Floats:
        """Interpolates the weights of the basis in time, giving a row for each of `years`."""
        knots = np.append(0, self.times)
        weights = np.array([np.interp(years, knots, np.append(0, column)) for column in self.weights.T]).T
        level = (self.basis(np.zeros(1)) @ self.weights[-1]).item()
        # The pieces of the basis add up to 1.
        found: Floats = weights + level * np.maximum(years / self.times[-1] - 1, 0)[:, None]
        return found


class SurfaceFit:
    """Fits a `spline` to the targets, and marks the quotes that it left out as `stale`.

    An `earlier` fit to the same expiries gives the starting point, and saves the stages of low trust.
    """

    def __init__(self, targets: Targets, earlier: "SurfaceFit | None" = None) -> None:
        times, deviations = targets.times, _rising(targets.at_the_money, targets.times)
        if earlier and np.array_equal(earlier.spline.times, times):
            basis, roughness, stages = earlier.spline.basis, earlier._roughness, [*earlier._stages]
            trusts: Sequence[float] = _TRUST[-1:]
        else:
            basis, trusts = Basis(_knots(targets.moneyness, deviations)), _TRUST
            roughness, stages = (
                Roughness(basis, times, deviations),
                [np.outer(deviations**2, np.ones(len(basis.knots)))],
            )
        misses = _Misses.of(targets, basis)
        for trust in trusts:
            stages.append(_minimise(stages[-1], misses, trust, roughness, 10 * _SETTLED))
        self.stale = _stale(targets, misses, stages[-1])
        misses = _Misses.of(targets.without(self.stale), basis)
        stages.append(_minimise(stages[-1], misses, _TRUST[-1], roughness, _SETTLED))
        self._roughness: Roughness = roughness
        self._stages: list[Floats] = stages
        self.spline: Spline = _last_sound(basis, times, stages)

    def fitted(self) -> Fitted:
        """Gives the surface as the fields of a local-volatility asset."""
        basis, times = self.spline.basis, self.spline.times
        surface = {"kind": "spline", "times": times.tolist(), "log_moneyness": basis.knots.tolist()}
        surface["volatilities"] = _volatilities(basis, times, self.spline.weights).tolist()
        return Fitted({"kind": "local-volatility", "surface": surface}, self.spline.deviations)


def _volatilities(basis: Basis, times: Floats, weights: Floats) -> Floats:
    """Gives the implied volatilities at each time and knot, rounded as the market file has them."""
    return np.sqrt(weights @ basis(basis.knots).T / times[:, None]).round(_DECIMALS)


def _last_sound(basis: Basis, times: Floats, stages: list[Floats]) -> Spline:
    """Gives the spline of the latest stage that is free of arbitrage as it will be written.

    The barrier holds only on its own grid, so the rounded surface is checked on a finer one.
    """
    for weights in reversed(stages):
        variances = _volatilities(basis, times, weights) ** 2 * times[:, None]
        written = np.asarray(np.linalg.solve(basis(basis.knots), variances.T).T, float)
        last_variance = (basis(np.zeros(1)) @ written[-1]).item()
        if (Factors(basis, times, last_variance, fineness=8)(written) > 0).all():
            return Spline(basis, times, written)
    raise DataError("no surface without arbitrage comes near these quotes. Check the chain's spot and date")


def has_outliers(targets: Targets) -> bool:
    """Whether any quote lies far from the line between its neighbours, as a grossly stale one would."""
    order = np.lexsort([targets.moneyness, targets.expiry])
    x, mid, expiry = targets.moneyness[order], targets.mid[order], targets.expiry[order]
    shares = (x[1:-1] - x[:-2]) / np.where(x[2:] > x[:-2], x[2:] - x[:-2], np.inf)
    gaps = np.abs(mid[:-2] + shares * (mid[2:] - mid[:-2]) - mid[1:-1])
    spreads = (targets.ask - targets.bid)[order][1:-1]
    far = (gaps > _STALE_SHARE * mid[1:-1]) & (gaps > _STALE_MISS * spreads)
    return bool(np.any(far & (expiry[:-2] == expiry[2:])))


def _rising(deviations: Floats, times: Floats) -> Floats:
    """Raises the deviations until total variance grows with time, for a start without arbitrage."""
    least = 0.05 * np.median(deviations**2 / times) * times
    return np.sqrt(np.maximum.accumulate(np.maximum(deviations**2 - least, 0)) + least)


def _knots(moneyness: Floats, deviations: Floats) -> Floats:
    """Places knots in log-moneyness: close near the money, for the first expiry, and past every quote."""
    scale = max(2 * deviations[0], deviations[-1] / 12)
    reach = 2 * deviations[-1]
    low, high = np.arcsinh(np.array([min(moneyness.min(), -reach), max(moneyness.max(), reach)]) / scale)
    steps = np.arange(np.floor(low / _KNOT_STEP) - 1, np.ceil(high / _KNOT_STEP) + 2)
    return np.array([float(f"{knot:.3g}") for knot in scale * np.sinh(_KNOT_STEP * steps)])


@dataclass(frozen=True)
class _Misses:
    """How far a surface is from each quote's middle, in half spreads of total variance."""

    design: sparse.csr_array
    middle: Floats
    below: Floats
    above: Floats

    @classmethod
    def of(cls, targets: Targets, basis: Basis) -> "_Misses":
        """Sets up the quotes' total variances, and the `design` matrix from weights to the model's."""
        values, width = sparse.coo_array(basis(targets.moneyness)), len(basis.knots)
        columns = values.col + width * targets.expiry[values.row]
        shape = (len(targets.rows), width * len(targets.times))
        middle = targets.mid**2
        least = 2 * targets.mid * _TIGHTEST * np.sqrt(targets.times[targets.expiry])
        below, above = np.maximum(middle - targets.bid**2, least), np.maximum(targets.ask**2 - middle, least)
        return cls(sparse.csr_array((values.data, (values.row, columns)), shape), middle, below, above)

    def cost(self, weights: Floats) -> float:
        """Sums Huber's (1964) loss, which is linear outside the spread, so a stale quote cannot win."""
        size = np.abs(self.sized(weights)[0])
        excess = np.maximum(size - _MARGIN, 0)
        return float(np.sum(_huber(size, 1.0) + _STEEPNESS * _huber(excess, 1 - _MARGIN)))

    def linearised(self, weights: Floats) -> tuple[Floats, sparse.csr_array]:
        """Gives the cost's gradient, and the Hessian of a parabola that lies above the cost."""
        miss, unit = self.sized(weights)
        size = np.abs(miss)
        excess = np.maximum(size - _MARGIN, 0)
        force = np.minimum(size, 1) + _STEEPNESS * np.minimum(excess, 1 - _MARGIN)
        stiffness = 1 / np.maximum(size, 1) + _STEEPNESS * (excess > 0) / np.maximum(
            excess / (1 - _MARGIN), 1
        )
        hessian = self.design.T @ sparse.diags_array(stiffness / unit**2) @ self.design
        return self.design.T @ (np.sign(miss) * force / unit), hessian

    def sized(self, weights: Floats) -> tuple[Floats, Floats]:
        """Gives each signed miss in half spreads, and the half spread on the side that it misses."""
        gap = self.design @ weights.ravel() - self.middle
        unit = np.where(gap > 0, self.above, self.below)
        return gap / unit, unit


def _stale(targets: Targets, misses: _Misses, weights: Floats) -> Mask:
    """Marks quotes missed by several half spreads, by a share of their volatility, and by more than most."""
    sizes, model = np.abs(misses.sized(weights)[0]), np.sqrt(misses.design @ weights.ravel())
    usual = np.array([np.median(sizes[targets.expiry == j]) for j in range(len(targets.times))])
    far = np.abs(model / targets.mid - 1) > _STALE_SHARE
    stale: Mask = far & (sizes > _STALE_MISS * np.maximum(usual[targets.expiry], 1))
    return stale


def _huber(size: Floats, corner: float) -> Floats:
    return np.where(size < corner, size**2 / 2, corner * (size - corner / 2))


def _minimise(weights: Floats, misses: _Misses, trust: float, roughness: Roughness, settled: float) -> Floats:
    """Finds the weights that minimise trust × the cost of the misses + roughness, by Levenberg-Marquardt.

    It stops when a step gains less than the share `settled` of the total. SciPy's method does not take a
    barrier or a banded Hessian.
    """
    cost, damping = trust * misses.cost(weights) + roughness(weights), 1e-2
    for _ in range(_MOST_STEPS):
        miss_gradient, miss_hessian = misses.linearised(weights)
        rough_gradient, rough_hessian = roughness.linearised(weights, damping)
        step = _solve(trust * miss_hessian + rough_hessian, -trust * miss_gradient - rough_gradient).reshape(
            weights.shape
        )
        for length in 0.5 ** np.arange(12):
            trial = weights + length * step
            if (trial_cost := trust * misses.cost(trial) + roughness(trial)) < cost:
                break
        else:
            return weights
        gain, cost, weights = cost - trial_cost, trial_cost, trial
        if gain < settled * cost * length and damping < 1:
            break
        damping = max(damping / 5, 1e-6) if length == 1 else damping * (1 if length == 0.5 else 4)
    return weights


def _solve(matrix: sparse.csr_array, vector: Floats) -> Floats:
    """Solves a banded system by Cholesky's method, raising the diagonal if rounding spoils the matrix."""
    lower = sparse.tril(matrix).tocoo()
    bands = np.zeros(((lower.row - lower.col).max() + 1, len(vector)))
    bands[lower.row - lower.col, lower.col] = lower.data
    for ridge in 10.0 ** np.arange(-15, 1):
        bands[0] *= 1 + ridge
        try:
            return np.asarray(solveh_banded(bands, vector, lower=True))
        except LinAlgError:
            continue
    return np.zeros(len(vector))
