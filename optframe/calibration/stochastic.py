"""Fits Heston's or Bates's model to implied volatilities, by least squares from several starts."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from optframe.calibration.fourier import Strip, Transform
from optframe.calibration.targets import Fitted, Targets
from optframe.errors import DataError
from optframe.implied.smiles import Floats, deviation_of, vega

_HESTON = {
    "initial_variance": (1e-4, 9.0),
    "mean_reversion": (0.01, 30.0),
    "long_run_variance": (1e-4, 9.0),
    "vol_of_vol": (0.01, 8.0),
    "correlation": (-0.99, 0.99),
}
_JUMPS = {"jump_intensity": (0.0, 20.0), "jump_mean": (-1.0, 0.5), "jump_volatility": (0.005, 1.0)}
BOUNDS = {"heston": _HESTON, "bates": _HESTON | _JUMPS}

# Mean reversion, vol_of_vol over the volatility, correlation, and the jumps' three.
_STARTS = (
    (2.0, 3.0, -0.6, 0.2, -0.15, 0.15),
    (0.5, 1.0, -0.3, 1.0, -0.03, 0.05),
    (6.0, 6.0, -0.7, 0.05, -0.4, 0.3),
    (2.0, 2.0, 0.3, 0.5, 0.05, 0.1),
)
_SCOUTING_STEPS = 12  # for each start; only the best goes on to the end
_SCOUTED_EXPIRIES = 4
_WIDE = 0.1  # in volatility. Quotes weigh the same unless their half spreads are wider
_BANDS = (15.0, 40.0, 120.0)  # in deviations from the money; further out, there is no time value
_LEAST_VALUE = 1e-9  # of the forward: below it, a transform gives rounding noise


def fit_stochastic(kind: str, targets: Targets) -> Fitted:
    names, (lower, upper) = tuple(BOUNDS[kind]), np.array(list(BOUNDS[kind].values())).T
    if len(targets.rows) <= len(names):
        raise DataError(
            f"{kind} has {len(names)} parameters, and there are only {len(targets.rows)} quotes to fit. "
            "Download more strikes and expiries"
        )
    rough, exact = _Misses(kind, names, _a_few_expiries(targets), True), _Misses(kind, names, targets, False)

    def descend(misses: _Misses, start: Floats, steps: int, tolerance: float) -> OptimizeResult:
        start = np.clip(start, lower + 1e-9, upper - 1e-9)
        settings = {"x_scale": "jac", "max_nfev": steps, "ftol": tolerance, "xtol": 1e-10, "gtol": 1e-10}
        return least_squares(misses.sizes, start, misses.jacobian, (lower, upper), **settings)

    first, last = (targets.at_the_money**2 / targets.times)[[0, -1]]
    starts = [(first, speed, last, noise * last**0.5, *rest) for speed, noise, *rest in _STARTS]
    scouts = [descend(rough, np.array(start[: len(names)]), _SCOUTING_STEPS, 0.1) for start in starts]
    best = descend(exact, min(scouts, key=lambda scout: scout.cost).x, 200, 1e-6)
    found = np.array([float(f"{value:.8g}") for value in best.x.round(12)])
    near = np.minimum(found - lower, upper - found) < 1e-4 * np.abs(found).clip(0.01)
    return Fitted(
        {"kind": kind, **dict(zip(names, found.tolist(), strict=True))},
        partial(_deviations, kind, found, targets),
        dict(zip(names, _standard_errors(best).tolist(), strict=True)),
        [name for name, at_bound in zip(names, near, strict=True) if at_bound],
    )


def _a_few_expiries(targets: Targets) -> Targets:
    """Evenly spread from the first to the last. They are enough to choose between the starts."""
    chosen = np.unique(np.linspace(0, len(targets.times) - 1, _SCOUTED_EXPIRIES).round().astype(int))
    kept = targets.without(~np.isin(targets.expiry, chosen))
    return replace(kept, times=targets.times[chosen], expiry=np.searchsorted(chosen, kept.expiry))


def _deviations(kind: str, parameters: Floats, targets: Targets, years: Floats, moneyness: Floats) -> Floats:
    """Far strikes need closer nodes, which reach too short for near ones, so each band has its own strip."""
    usual = np.interp(years, targets.times, targets.at_the_money / np.sqrt(targets.times)) * np.sqrt(years)
    bands, values = np.searchsorted(_BANDS, np.abs(moneyness) / usual), np.zeros(len(years))
    members = [
        rows
        for time in np.unique(years)
        for band in range(len(_BANDS))
        if len(rows := np.flatnonzero((years == time) & (bands == band)))
    ]
    if strips := [Strip(years[rows[0]], usual[rows[0]], moneyness[rows]) for rows in members]:
        transform = Transform(kind, tuple(BOUNDS[kind]), strips)
        values[np.concatenate(members)] = transform.values(parameters, derivatives=False)[:, 0]
    return deviation_of(moneyness, _within_bounds(values, moneyness))


def _within_bounds(values: Floats, moneyness: Floats) -> Floats:
    return np.clip(values, _LEAST_VALUE, 0.999 * np.minimum(1, np.exp(moneyness)))


def _standard_errors(fit: OptimizeResult) -> Floats:
    """From the curvature of the sum of squares, as if the misses were independent."""
    quotes, parameters = fit.jac.shape
    scales = np.linalg.norm(fit.jac, axis=0).clip(1e-30)
    _, singular, directions = np.linalg.svd(fit.jac / scales, full_matrices=False)
    variances = np.sum((directions / singular.clip(1e-15)[:, None]) ** 2, axis=0)
    errors: Floats = np.sqrt(variances * 2 * fit.cost / (quotes - parameters)) / scales
    return errors


class _Misses:
    """The model's implied volatilities less the quotes', each over its own uncertainty."""

    def __init__(self, kind: str, names: tuple[str, ...], targets: Targets, rough: bool) -> None:
        self._targets = targets
        members = [np.flatnonzero(targets.expiry == j) for j in range(len(targets.times))]
        strips = [
            Strip(years, deviation, targets.moneyness[rows])
            for years, deviation, rows in zip(targets.times, targets.at_the_money, members, strict=True)
        ]
        self._transform = Transform(kind, names, strips, rough)
        self._places = np.argsort(np.concatenate(members))
        self._units = np.maximum(
            (targets.ask - targets.bid) / 2, _WIDE * np.sqrt(targets.times[targets.expiry])
        )
        self._both = lru_cache(1)(self._evaluate)

    def sizes(self, parameters: Floats) -> Floats:
        return self._both(tuple(parameters))[0]

    def jacobian(self, parameters: Floats) -> Floats:
        return self._both(tuple(parameters))[1]

    def _evaluate(self, parameters: tuple[float, ...]) -> tuple[Floats, Floats]:
        moneyness = self._targets.moneyness
        values = self._transform.values(np.array(parameters), derivatives=True)[self._places]
        bounded = _within_bounds(values[:, 0], moneyness)
        deviation = deviation_of(moneyness, bounded)
        per_value = (bounded == values[:, 0]) / (vega(moneyness, deviation) * self._units)
        return (deviation - self._targets.mid) / self._units, values[:, 1:] * per_value[:, None]
