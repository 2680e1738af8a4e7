"""Moves a contract's correlations, and keeps their matrix one that a market can have."""

from collections.abc import Mapping

import numpy as np

from optframe.books.outcome import Remarks
from optframe.pricing.rows import Floats, Mask, Rows
from optframe.risks.shifting import deal_of, own_number
from optframe.spec.deal import correlated

_REPAIRED = "a scenario leaves its correlations with no valid matrix, so the nearest valid one was taken"
_MOST_ROUNDS = 1000
_CLOSE = 1e-12


def moved_correlations(rows: Rows, moves: Mapping[str, float], remarks: Remarks) -> dict[str, Floats]:
    """Each row's correlations after the moves, by path. An invalid matrix is repaired, with a caution."""
    deal = deal_of(rows)
    values = {path: own_number(rows, path) + move for path, move in moves.items()}
    place = {name: index for index, name in enumerate(correlated(deal))}
    pairs = {
        f"correlations.{index}.value": [place[name] for name in entry.between]
        for index, entry in enumerate(deal.correlations)
        if place.keys() >= set(entry.between)
    }
    matrices = np.tile(np.eye(len(place)), (rows.count, 1, 1))
    given = np.zeros((len(place),) * 2, bool)
    for path, (first, second) in pairs.items():
        matrices[:, first, second] = matrices[:, second, first] = values[path]
        given[first, second] = given[second, first] = True
    if (invalid := np.linalg.eigvalsh(matrices)[:, 0] < -_CLOSE).any():
        matrices[invalid] = nearest_correlations(matrices[invalid], given)
        values |= {path: matrices[:, first, second] for path, (first, second) in pairs.items()}
        remarks.cautions.append((np.flatnonzero(invalid), _REPAIRED))
    return {path: np.clip(value, -1, 1) for path, value in values.items()}


def nearest_correlations(matrices: Floats, free: Mask) -> Floats:
    """The nearest correlation matrix to each, in the Frobenius norm, that is the identity where not `free`.

    This is the method of alternating projections, with Dykstra's correction (Higham, 2002).
    """
    identity = np.eye(len(free))
    nearest, correction = matrices, np.zeros_like(matrices)
    for _ in range(_MOST_ROUNDS):
        corrected = nearest - correction
        eigenvalues, vectors = np.linalg.eigh(corrected)
        semidefinite = vectors * np.maximum(eigenvalues, 0)[:, None, :] @ vectors.swapaxes(1, 2)
        correction, nearest = semidefinite - corrected, np.where(free, semidefinite, identity)
        if np.abs(nearest - semidefinite).max() < _CLOSE:
            break
    # A step toward the identity removes what is left of a negative eigenvalue.
    shortfall = np.maximum(-np.linalg.eigvalsh(nearest)[:, :1, None], 0)
    return np.asarray((nearest + shortfall * identity) / (1 + shortfall))
