"""Volatilities and correlations of returns, and jumps that are probably no returns at all."""

from dataclasses import dataclass

import numpy as np

from optframe.histories.jumps import jumps
from optframe.histories.series import Floats, History, day


@dataclass(frozen=True)
class Moments:
    """Holds each asset's standard deviation per period and each pair's correlation, with standard errors."""

    deviation: Floats
    deviation_error: Floats
    correlation: Floats
    correlation_error: Floats


def moments(returns: Floats) -> Moments:
    """Sample moments of `returns` (periods × assets).

    Standard errors are by the delta method with the sample's own fourth moments, since those of normal theory
    are too small for fat-tailed returns. With n periods, and z an asset's standardised returns:

        error of σ = σ·std(z²) / (2√n)
        error of ρᵢⱼ = std(zᵢ·zⱼ − ρᵢⱼ·(zᵢ² + zⱼ²) / 2) / √n
    """
    count = len(returns)
    deviation = returns.std(axis=0, ddof=1)
    scores = (returns - returns.mean(axis=0)) / returns.std(axis=0)
    correlation = np.clip(scores.T @ scores / count, -1, 1)
    squares = scores**2
    correlation_error = np.array(
        [
            (scores[:, [i]] * scores - correlation[i] / 2 * (squares[:, [i]] + squares)).std(axis=0, ddof=1)
            for i in range(len(correlation))
        ]
    )
    root_count = np.sqrt(count)
    deviation_error = deviation * squares.std(axis=0, ddof=1) / (2 * root_count)
    return Moments(deviation, deviation_error, correlation, correlation_error / root_count)


def jump_warnings(history: History) -> list[str]:
    """Warns of the largest moves that are far outside the asset's usual ones."""
    return [
        f"{history.name} jumps from {history.values[at]:g} to {history.values[at + 1]:g} on "
        f"{day(history.dates[at + 1])}, which looks like {guess} and inflates the volatility. "
        "Use adjusted closes, or leave the date out with --from or --to"
        for at, guess in jumps(history.values)
    ]
