"""Moves in a history that are probably a split or a bad price."""

from collections.abc import Iterator

import numpy as np

from optframe.histories.bars import Floats

_LEAST_JUMP = 0.2
_SPLITS = ((5, 4), (4, 3), (3, 2), (5, 2), *((n, 1) for n in (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50, 100)))


def jumps(prices: Floats) -> Iterator[tuple[int, str]]:
    """Yields up to three moves far outside the usual ones, as the place before each and its likely cause."""
    moves = np.diff(np.log(prices))
    if not (np.abs(moves) >= _LEAST_JUMP).any():
        return
    # A jump cannot inflate the median absolute deviation, which 1.4826 scales to a normal's σ.
    usual = 1.4826 * np.median(np.abs(moves - np.median(moves)))
    for at in np.argsort(-np.abs(moves))[:3].tolist():
        size = abs(moves[at])
        if size < max(_LEAST_JUMP, min(6 * usual, 0.6)):
            break
        new, old = min(_SPLITS, key=lambda split: abs(np.log(split[0] / split[1]) - size))
        guess = "a split or a bad price"
        if abs(np.log(new / old) - size) < max(0.02, 3 * usual):
            guess = f"a {new}-for-{old} split" if moves[at] < 0 else f"a {old}-for-{new} reverse split"
        yield at, guess
