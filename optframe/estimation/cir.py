"""Fits dr = κ(θ − r)dt + σ√r dW to a history of rates at equal steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optframe.errors import DataError
from optframe.histories.series import Floats


@dataclass(frozen=True)
class Fit:
    """κ, θ and σ, and their standard errors."""

    parameters: Floats
    errors: Floats


def least_squares(rates: Floats, step: float) -> Fit:
    """Regresses Δr/√r on Δt/√r and −√r·Δt, the Euler step, whose coefficients are κθ and κ."""
    return _fit(*_regression(rates, step))


def likelihood(rates: Floats, step: float) -> Fit:
    """Maximises the exact likelihood, given the first rate.

    The transition density is the non-central chi-squared of Cox, Ingersoll and Ross (1985), equation 18.
    """
    from scipy.optimize import minimize
    from scipy.special import exprel, ive

    start, covariance = _regression(rates, step)
    # In these coordinates the surface is nearly a round bowl, whatever the rates' size and frequency.
    axes = np.linalg.cholesky(covariance)
    start[0] = max(start[0], 0.1 * axes[0, 0])

    def cost(point: Floats) -> float:
        """The negative log-likelihood at a point in those coordinates. c, u, v and q are the paper's.

        density = c·exp(−u − v)·(v / u)^(q / 2)·I_q(2√(u·v))
        """
        kappa_theta, kappa, sigma = start + axes @ point
        if sigma <= 0:
            return np.inf
        c = 2 / (sigma**2 * step * exprel(-kappa * step))
        u, v, q = c * rates[:-1] * np.exp(-kappa * step), c * rates[1:], 2 * kappa_theta / sigma**2 - 1
        # `ive` is I_q times exp(−2√(u·v)), which turns −u − v into −(√u − √v)².
        bessel = np.log(ive(q, 2 * np.sqrt(u * v)))
        total = np.sum(np.log(c) - (np.sqrt(u) - np.sqrt(v)) ** 2 + q / 2 * np.log(v / u) + bessel)
        return -float(total) if np.isfinite(total) else np.inf

    simplex = np.vstack([np.zeros(3), np.eye(3)])
    with np.errstate(all="ignore"):
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-8, "maxfev": 3_000}
        best = minimize(cost, simplex[0], method="Nelder-Mead", options=options)
        curvature = _hessian(cost, best.x)
    if not (best.success and np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0):
        raise DataError("the likelihood of these rates has no clear maximum. Try --method least-squares")
    return _fit(start + axes @ best.x, axes @ np.linalg.inv(curvature) @ axes.T)


def _regression(rates: Floats, step: float) -> tuple[Floats, Floats]:
    """Estimates (κθ, κ, σ) by least squares on the Euler step, and gives their covariance too."""
    root_rates = np.sqrt(rates[:-1])
    design, moves = np.column_stack([step / root_rates, -root_rates * step]), np.diff(rates) / root_rates
    coefficients, _, rank, _ = np.linalg.lstsq(design, moves, rcond=1e-12)
    degrees_of_freedom = len(moves) - 2
    variance = np.sum((moves - design @ coefficients) ** 2) / degrees_of_freedom
    if rank < 2 or variance < 1e-20:
        raise DataError("the rates have no random moves to fit. Use a longer history")
    covariance = np.zeros((3, 3))
    inverse = np.linalg.pinv(design)
    covariance[:2, :2] = variance * inverse @ inverse.T
    covariance[2, 2] = variance / step / (2 * degrees_of_freedom)
    return np.append(coefficients, np.sqrt(variance / step)), covariance


def _fit(estimates: Floats, covariance: Floats) -> Fit:
    """Turns estimates of (κθ, κ, σ) into (κ, θ, σ), with standard errors by the delta method."""
    drift, kappa, sigma = estimates
    if kappa <= 0 or drift <= 0:
        raise DataError(
            f"these rates do not revert to a positive mean (the fit gives κ = {kappa:.3g} and "
            f"κθ = {drift:.3g}), so CIR does not describe them. Use a longer history, or a flat rate"
        )
    jacobian = np.array([[0, 1, 0], [1 / kappa, -drift / kappa**2, 0], [0, 0, 1]])
    return Fit(np.array([kappa, drift / kappa, sigma]), np.sqrt(np.diag(jacobian @ covariance @ jacobian.T)))


def _hessian(f: Callable[[Floats], float], x: Floats, h: float = 0.02) -> Floats:
    """The Hessian of `f` at `x`, by central differences of step `h`."""
    steps = h * np.eye(len(x))
    differences = [[f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b) for a in steps] for b in steps]
    return np.divide(differences, 4 * h * h)
