"""A hypothesis strategy for new numbers in one spec. Its structure stays, so nothing is compiled again."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from optframe.errors import SpecError
from optframe.live.resolving import resolve
from optframe.spec.editing import replace
from optframe.spec.layout import Place
from optframe.spec.root import Spec
from optframe.spec.times import Years
from optframe.validation import ranges
from optframe.validation.corners import Changes, corners_of
from optframe.validation.facts import mirrored, plugin_fields, price_scale

Accepts = Callable[[Spec], bool]

# Each number is moved by a whole number of notches, which hypothesis shrinks toward 0 and climbs along.
# It mixes constants from the user's source into wider ranges, and a seed would then not repeat a run.
_NOTCHES = 40
_MOVES = st.integers(-_NOTCHES, _NOTCHES).map(lambda notch: notch / _NOTCHES)
_CORNER_COUNTS = st.sampled_from((0,) * 8 + (1, 1, 1, 2))
_NEARBY = 0.4
"""The share of a move that is made around a given spec."""

# The most by which a field of that name is multiplied or divided, or else moved up or down.
_FACTORS = {
    **dict.fromkeys(("spot", "level", "lower", "upper", "past_fixings"), 1.15),
    **dict.fromkeys(("volatility", "values"), 2.2),
    **dict.fromkeys(("initial", "long_run", "mean_reversion"), 3.0),
}
_USUAL_FACTOR = 1.5
_SHIFTS = {"rate": 0.05, "zero_rates": 0.05, "dividend_yield": 0.05}

_EXPIRY, _SPACING = "contract.expiry", "the spacing of the dates"


def varied(
    template: Spec, accepts: Accepts, *, wide: bool, corners: bool = True, both_sides: bool = False
) -> st.SearchStrategy[Spec]:
    """Valid specs that `accepts` allows. The simplest is the template itself.

    The numbers are near the template's, or if `wide` anywhere that real contracts have them. With
    `corners`, a third of the specs are degenerate. With `both_sides`, calls become puts and the reverse.
    """
    other_side = mirrored(template) if both_sides else None
    sides = st.sampled_from([template, other_side] if other_side and accepts(other_side) else [template])
    # Hypothesis climbs from the last draw back, so the numbers that matter most come last.
    paths = [_SPACING, *reversed(resolve(template)[1])]
    possible = functools.cache(lambda: st.sampled_from(corners_of(template)))

    @st.composite
    def drawn(draw: st.DrawFn) -> Spec:
        """Draws a side, a move for every number, and up to two corners, and applies them in that order."""
        spec = draw(sides)
        chosen = [draw(possible()) for _ in range(draw(_CORNER_COUNTS) if corners else 0)]
        moves = {path: 0.0 if path == "contract.quantity" else draw(_MOVES) for path in paths}
        if any(moves.values()):
            spec = _changed(spec, _moved(spec, moves, wide), accepts)
        for corner in chosen:
            if ways := corner(spec):
                spec = _changed(spec, [ways[draw(st.integers(0, min(len(ways), 100) - 1))]], accepts)
        return spec

    return drawn()


def _changed(spec: Spec, groups: Sequence[Changes], accepts: Accepts) -> Spec:
    """The spec with every group of changes, or failing that with each that leaves it valid and accepted."""
    try:
        changed = replace(spec, {path: value for group in groups for path, value in group.items()})
        if accepts(changed):
            return changed
    except SpecError:
        pass
    for group in groups if len(groups) > 1 else ():
        spec = _changed(spec, [group], accepts)
    return spec


def _moved(spec: Spec, moves: Mapping[str, float], wide: bool) -> list[Changes]:
    """Gives new numbers for the spec, in groups that are accepted or rejected together.

    `moves` run from −1 to 1, by path. If `wide`, they span the range of real contracts, and otherwise they
    stay near the spec's own numbers. The times are one group. So are the amounts of money if `wide`, which
    puts them all in a new unit. Any other number stands alone.
    """
    layout, numbers = resolve(spec)
    width, expiry = 1.0 if wide else _NEARBY, spec.contract.expiry or 1.0
    new_expiry = expiry * 6 ** (width * moves[_EXPIRY])
    wide_values: dict[str, Any] = {}
    if wide:
        new_expiry = ranges.toward(expiry, ranges.EXPIRIES, moves[_EXPIRY])
        wide_values = ranges.widely_moved(spec, numbers, moves, new_expiry)
    times, amounts, others = {}, {}, []
    for path, value in numbers.items():
        place = layout.places[path]
        if ".surface.times" in path:  # to move these would turn its variances into absurd volatilities
            continue
        if isinstance(place.range, Years):
            # One increasing map for all times keeps their order, and every schedule inside the contract.
            times[path] = _rounded(new_expiry * (value / expiry) ** 2 ** (width * moves[_SPACING]), value, 5)
            continue
        moved = (
            wide_values[path]
            if path in wide_values
            else _nudged(spec, path, value, place, width * moves[path])
        )
        if place.range is not None:
            moved = np.clip(moved, place.range.low, place.range.high)
        if path in wide_values and path.rpartition(".")[2] in ranges.AMOUNTS:
            amounts[path] = _rounded(moved, value, 5)
        elif np.any(moved != value):
            others.append({path: _rounded(moved, value, 4)})
    return [times, amounts, *others]


def _nudged(spec: Spec, path: str, value: Any, place: Place, move: float) -> Any:
    """Moves a number by `move`, from −1 to 1, in the way that suits its field.

    A plugin's field moves toward its least or greatest example, and a correlation toward ±0.95. A strike or a
    rate is shifted, and anything else is scaled.
    """
    name = path.rpartition(".")[2]
    field = plugin_fields(spec).get(path)
    examples = (field.examples or ()) if field else ()
    if len(examples) > 1 and place.length is None:
        return value + abs(move) * ((max(examples) if move > 0 else min(examples)) - value)
    if name == "strike":
        return value + 0.3 * price_scale(spec) * move
    correlation = place.range is not None and (place.range.low, place.range.high) == (-1, 1)
    if correlation and (np.any(value) or "correlation" in path):  # another such field at zero is unused
        return value + abs(move) * (np.copysign(0.95, move) - value)
    if name in _SHIFTS:
        return value + _SHIFTS[name] * move
    return value * _FACTORS.get(name, _USUAL_FACTOR) ** move


def _rounded(value: Any, original: Any, digits: int) -> Any:
    """A number, or each of a list, to so many significant digits, unless it has not moved."""
    if np.ndim(value):
        return [_rounded(new, old, digits) for new, old in zip(value, original, strict=True)]
    return float(original if value == original else f"{value:.{digits}g}") + 0.0
