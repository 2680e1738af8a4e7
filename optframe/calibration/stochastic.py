"""Fits a model with a characteristic function to implied volatilities, by least squares from many starts."""

from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from optframe.calibration.fourier import Strip, Transform
from optframe.calibration.parameters import Parameters
from optframe.calibration.targets import Fitted, Targets
from optframe.errors import DataError
from optframe.implied.smiles import Floats, deviation_of, vega
from optframe.spec.assets import FourierAsset

_SCOUTS = 4  # the fields' examples, and then the best of the starts that are drawn
_SCOUTING_STEPS = 12  # for each start; only the best goes on to the end
_SCOUTED_EXPIRIES = 4
_MOST_STEPS = 200
_WIDE = 0.1  # in volatility. Quotes weigh the same unless their half spreads are wider
_BANDS = (15.0, 40.0, 120.0)  # in deviations from the money; further out, there is no time value
_LEAST_VALUE = 1e-9  # of the forward: below it, a transform gives rounding noise


def fit_stochastic(model: type[FourierAsset], spot: float, targets: Targets) -> Fitted:
    """Fits the model's parameters to the quotes' implied volatilities, by bounded least squares.

    Short searches from several starts use a rough transform on a few expiries. The best of them is then
    carried to the end on every quote.
    """
    parameters, kind = Parameters.of(model), model.kind_name()
    names, lower, upper = parameters.names, parameters.lower, parameters.upper
    if len(targets.rows) <= len(names):
        raise DataError(
            f"{kind} has {len(names)} parameters, and there are only {len(targets.rows)} quotes to fit. "
            "Download more strikes and expiries"
        )
    rough = _Misses(parameters, spot, _a_few_expiries(targets), rough=True)

    def descend(misses: _Misses, start: Floats, steps: int, tolerance: float) -> OptimizeResult:
        settings = {"x_scale": "jac", "max_nfev": steps, "ftol": tolerance, "xtol": 1e-10, "gtol": 1e-10}
        return least_squares(misses.sizes, start, misses.jacobian, (lower, upper), **settings)

    scouts = [descend(rough, start, _SCOUTING_STEPS, 0.1) for start in _starts(parameters, rough)]
    exact = _Misses(parameters, spot, targets, rough=False)
    ends = (scout.x for scout in sorted(scouts, key=lambda scout: scout.cost))
    if (start := next((end for end in ends if np.isfinite(exact.sizes(end)).all()), None)) is None:
        raise DataError(
            f"{kind} gives no finite prices and slopes at any start that its rules allow. Check its "
            "cumulant, and give each field a sound start, as in Field(examples=[0.2])"
        )
    best = descend(exact, start, _MOST_STEPS, 1e-6)
    found = np.array([float(f"{value:.8g}") for value in best.x.round(12)])
    near = np.minimum(found - lower, upper - found) < 1e-4 * np.abs(found).clip(0.01)
    return Fitted(
        {"kind": kind, **dict(zip(names, found.tolist(), strict=True))},
        partial(_deviations, parameters, spot, found, targets),
        dict(zip(names, _standard_errors(best).tolist(), strict=True)),
        [name for name, at_bound in zip(names, near, strict=True) if at_bound],
        settled=best.success,
    )


def _starts(parameters: Parameters, misses: "_Misses") -> list[Floats]:
    """Chooses starts with finite misses: the fields' examples, and then the draws that fit best."""
    offered, drawn = parameters.starts()
    nearest = drawn[np.argsort([misses.cost(start) for start in drawn])]
    sound = (start for start in (*offered, *nearest) if np.isfinite(misses.sizes(start)).all())
    return list(islice(sound, max(_SCOUTS, len(offered))))


def _a_few_expiries(targets: Targets) -> Targets:
    """Keeps a few expiries, spread from first to last, which are enough to choose between the starts."""
    chosen = np.unique(np.linspace(0, len(targets.times) - 1, _SCOUTED_EXPIRIES).round().astype(int))
    kept = targets.without(~np.isin(targets.expiry, chosen))
    return replace(kept, times=targets.times[chosen], expiry=np.searchsorted(chosen, kept.expiry))


def _deviations(
    parameters: Parameters, spot: float, found: Floats, targets: Targets, years: Floats, moneyness: Floats
) -> Floats:
    """Gives the model's implied σ√T for each option, at the fitted parameters `found`.

    Far strikes need closer nodes, which reach too short for near ones, so each band of moneyness has its own
    strip.
    """
    at_the_money = np.interp(years, targets.times, targets.at_the_money / np.sqrt(targets.times)) * np.sqrt(
        years
    )
    bands, values = np.searchsorted(_BANDS, np.abs(moneyness) / at_the_money), np.zeros(len(years))
    members = [
        rows
        for time in np.unique(years)
        for band in range(len(_BANDS))
        if len(rows := np.flatnonzero((years == time) & (bands == band)))
    ]
    if strips := [Strip(years[rows[0]], at_the_money[rows[0]], moneyness[rows]) for rows in members]:
        transform = Transform(parameters, spot, strips)
        values[np.concatenate(members)] = transform.values(found, derivatives=False)[:, 0]
    return deviation_of(moneyness, _within_bounds(values, moneyness))


def _within_bounds(values: Floats, moneyness: Floats) -> Floats:
    """Clips time values, on a forward of 1, to the range in which they have an implied volatility."""
    return np.clip(values, _LEAST_VALUE, 0.999 * np.minimum(1, np.exp(moneyness)))


def _standard_errors(fit: OptimizeResult) -> Floats:
    """Gives the parameters' standard errors, as if the misses were independent.

    They are the roots of the diagonal of s²·(JᵀJ)⁻¹, where J is the Jacobian and s² is the sum of squared
    misses over (quotes − parameters).
    """
    quotes, parameters = fit.jac.shape
    scales = np.linalg.norm(fit.jac, axis=0).clip(1e-30)
    _, singular, directions = np.linalg.svd(fit.jac / scales, full_matrices=False)
    variances = np.sum((directions / singular.clip(1e-15)[:, None]) ** 2, axis=0)
    errors: Floats = np.sqrt(variances * 2 * fit.cost / (quotes - parameters)) / scales
    return errors


class _Misses:
    """The model's implied volatilities less the quotes', each over its own uncertainty."""

    def __init__(self, parameters: Parameters, spot: float, targets: Targets, rough: bool) -> None:
        self._targets, self._break_a_rule = targets, partial(parameters.break_a_rule, spot)
        members = [np.flatnonzero(targets.expiry == j) for j in range(len(targets.times))]
        strips = [
            Strip(years, deviation, targets.moneyness[rows])
            for years, deviation, rows in zip(targets.times, targets.at_the_money, members, strict=True)
        ]
        self._transform = Transform(parameters, spot, strips, rough)
        self._places = np.argsort(np.concatenate(members))
        self._units = np.maximum(
            (targets.ask - targets.bid) / 2, _WIDE * np.sqrt(targets.times[targets.expiry])
        )
        self._both = lru_cache(1)(self._evaluate)

    def sizes(self, parameters: Floats) -> Floats:
        """Gives the misses, or NaN where the model fails or breaks a rule, to shorten the search's step."""
        sizes, jacobian = self._both(tuple(parameters))
        return sizes if np.isfinite(jacobian).all() and not self._break_a_rule(parameters) else np.nan * sizes

    def jacobian(self, parameters: Floats) -> Floats:
        return self._both(tuple(parameters))[1]

    def cost(self, parameters: Floats) -> float:
        return float(np.sum(self._evaluate(tuple(parameters), derivatives=False)[0] ** 2))

    def _evaluate(self, parameters: tuple[float, ...], derivatives: bool = True) -> tuple[Floats, Floats]:
        """Gives the misses, and their Jacobian of shape (quotes, parameters) if `derivatives` is set."""
        moneyness = self._targets.moneyness
        with np.errstate(invalid="ignore", over="ignore"):
            values = self._transform.values(np.array(parameters), derivatives)[self._places]
            bounded = _within_bounds(values[:, 0], moneyness)
            deviation = deviation_of(moneyness, bounded)
            per_value = (bounded == values[:, 0]) / (vega(moneyness, deviation) * self._units)
            return (deviation - self._targets.mid) / self._units, values[:, 1:] * per_value[:, None]
