"""Autodiff Greeks against differences of the same solver's values."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from optframe.lazy import np
from optframe.validation import facts
from optframe.validation.law import built_in_law
from optframe.validation.quote import InapplicableError

if TYPE_CHECKING:
    from optframe.pricing.result import Greeks
    from optframe.spec.root import Spec
    from optframe.validation.case import Case

_STEP = 0.1
"""Of a move's unit."""
_RELATIVE_SLACK = 0.02
_FLOOR = 0.004
"""Of what the price changes by over one unit of a move, which is about its time value."""


class _Move(NamedTuple):
    """A direction to differentiate in. Over one `unit` the price changes its shape noticeably."""

    unit: float
    changes: Callable[[float], dict[str, Any]]


class _Greek(NamedTuple):
    name: str
    value: float
    moves: tuple[_Move, ...]


@built_in_law(
    "greeks-match-differences",
    "Every Greek is finite, and equals central differences of the price within 2% and a small floor.",
    where="Finite everywhere. Equal away from degenerate inputs, where the solver adds no caution on Greeks.",
    effort=0.5,
    reach=2,
)
def greeks_match_differences(case: Case) -> None:
    case.spend()
    priced = case.first_price()
    resolutions, problem = priced.candidate.ladder.resolutions, case.rows.problem
    # The same rung for every case where that will do, since Greeks are slow to compile.
    first = 0 if priced.candidate.ladder.order is None else min(2, len(resolutions) - 1)
    first = len(resolutions) - 1 if priced.candidate.ladder.pinned else first
    warned = [{why for applies, why in case.solver.cautions(problem, g) if applies} for g in (False, True)]
    if not facts.ordinary(case.spec) or warned[1] - warned[0]:
        case.raw_greeks(resolutions[first])
        return
    complaint = _mismatch(case, resolutions[first])
    if complaint:
        complaint = _mismatch(case, resolutions[min(max(priced.rung, first + 2), len(resolutions) - 1)])
    case.require(not complaint, complaint)


def _mismatch(case: Case, resolution: int) -> str:
    """The first Greek that differs, in words; empty if none does."""
    spec = case.spec
    scale = max(case.size, abs(case.raw(resolution).value))
    # A payoff with a size of its own, as a digital has, goes through all of it within one deviation.
    shares = 1.0 if spec.contract.payoff.size() else max(facts.deviation(spec, n) for n in spec.underlyings)

    @functools.cache
    def value(*shifts: tuple[_Move, float]) -> float:
        changes = {path: x for move, shift in shifts if shift for path, x in move.changes(shift).items()}
        return case.raw(resolution, changes).value

    for name, autodiff, moves in _greeks(spec, case.raw_greeks(resolution)):
        slack = _RELATIVE_SLACK * abs(autodiff) + _FLOOR * scale * shares / math.prod(m.unit for m in moves)
        with suppress(InapplicableError):  # a step left the valid range, or the solver's
            wide = _difference(value, moves, _STEP)
            if abs(wide - autodiff) <= slack:
                continue
            narrow = _difference(value, moves, _STEP / 3)
            if abs(narrow - autodiff) > slack + 2 * abs(narrow - wide):
                found = f"{name} is {autodiff:.6g}, but differences give {wide:.6g} and {narrow:.6g}"
                return f"{found} (resolution {resolution})"
    return ""


def _difference(value: Callable[..., float], moves: tuple[_Move, ...], share: float) -> float:
    steps = [share * move.unit for move in moves]
    if len(moves) == 2 and moves[0] is moves[1]:
        return (value((moves[0], steps[0])) - 2 * value() + value((moves[0], -steps[0]))) / steps[0] ** 2
    total = 0.0
    for signs in itertools.product((1, -1), repeat=len(moves)):
        shifts = [(move, sign * step) for move, sign, step in zip(moves, signs, steps, strict=True)]
        total += math.prod(signs) * value(*shifts)
    return total / math.prod(2 * step for step in steps)


def _greeks(spec: Spec, greeks: Greeks) -> Iterator[_Greek]:
    names, expiry = spec.underlyings[:3], spec.contract.expiry
    spots = {
        n: _along(f"assets.{n}.spot", spec.assets[n].spot, spec.assets[n].spot * _reach(spec, n))
        for n in names
    }
    for name, spot in spots.items():
        unit = facts.deviation(spec, name) / math.sqrt(expiry)
        volatility = _shifting(spec, f"assets.{name}", spec.assets[name].shifted_volatility, unit)
        yield _Greek(f"delta of {name}", greeks.delta[name], (spot,))
        yield _Greek(f"gamma of {name}", greeks.gamma[name][name], (spot, spot))
        yield _Greek(f"vega of {name}", greeks.vega[name], (volatility,))
        yield _Greek(f"vanna of {name}", greeks.vanna[name], (spot, volatility))
        yield _Greek(f"volga of {name}", greeks.volga[name], (volatility, volatility))
    for a, b in itertools.combinations(names, 2):
        yield _Greek(f"cross gamma of {a} and {b}", greeks.gamma[a][b], (spots[a], spots[b]))
    rate_unit = min(0.1, _reach(spec, names[0]) / expiry)
    yield _Greek("rho", greeks.rho, (_shifting(spec, "rates", spec.rates.shifted, rate_unit),))
    if passing := _passing_time(spec):
        yield _Greek("theta", greeks.theta, (passing,))
    numbers = facts.numbers_of(spec)
    for path, slope in greeks.sensitivities.items():
        if path in numbers and not path.endswith((".spot", ".rate", ".initial")):
            unit = rate_unit if path.endswith(".dividend_yield") else max(abs(numbers[path]), 0.01)
            unit = 0.5 if path.startswith("correlations.") else unit
            yield _Greek(f"the sensitivity to {path}", slope, (_along(path, numbers[path], unit),))


def _reach(spec: Spec, name: str) -> float:
    """One deviation, though never so far that a step crosses a barrier."""
    reach = min(facts.deviation(spec, name), 0.5)
    return min(reach, 0.15) if spec.contract.barrier else reach


def _along(path: str, start: float, unit: float) -> _Move:
    return _Move(unit, lambda shift: {path: start + shift})


def _shifting(spec: Spec, prefix: str, shifted: Callable[[Any], Any], unit: float) -> _Move:
    """A move that a part defines itself, as the fields that change."""

    def changes(shift: float) -> dict[str, Any]:
        with facts.evaluated(spec):
            fields = shifted(shift)
        found = {}
        for name, new in fields.items():
            suffix, numbers = (".values", new.values) if hasattr(new, "values") else ("", new)
            found[f"{prefix}.{name}{suffix}"] = np.asarray(numbers).tolist()
        return found

    return _Move(unit, changes)


def _passing_time(spec: Spec) -> _Move | None:
    """Today moving forward, where a spec of the same structure can say that."""
    contract = spec.contract
    schedules = [getattr(contract.exercise, "dates", ()), getattr(contract.barrier, "monitoring", ())]
    fixings = contract.averaging.fixings if contract.averaging else ()
    times = facts.time_paths(spec)
    counted = any(isinstance(schedule, int) for schedule in (*schedules, fixings))
    if counted or fixings == "continuous" or any(path.endswith(".times") for path in times):
        return None
    nearest = min(float(np.min(x)) for x in times.values())
    return _Move(nearest, lambda shift: {path: np.subtract(x, shift).tolist() for path, x in times.items()})
