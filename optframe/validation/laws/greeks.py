"""A solver's Greeks against differences of its own prices, and against a closed form's Greeks."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from optframe.lazy import np
from optframe.spec.surfaces import SmileAsset
from optframe.validation import facts
from optframe.validation.law import built_in_law
from optframe.validation.laws.peers import peers_of
from optframe.validation.quote import MARGIN, BreakdownError, InapplicableError, Quote

if TYPE_CHECKING:
    from optframe.solver.interface import Solver
    from optframe.spec.root import Spec
    from optframe.validation.case import Case
    from optframe.validation.quoting import Priced

_STEP, _CONFIRMING_STEP = 0.06, 0.015
"""The steps of a difference, as shares of a bump's unit. A breach must recur with both: the longer may cross
an exercise boundary, and the shorter magnifies a grid's irregular error."""
_STEP_OVER_JUMPS = 0.3
"""The step for simulated events. Each path's value jumps, so a short step's difference is mostly noise."""
_ROUNDING = 1e-8
"""A Greek's rounding, as a share of the contract's size over one unit of each bump."""
_PRICES_A_GREEK = 2
_SLOWEST_PRICE = 0.05  # seconds. Greeks and their differences take a hundred times as long.
_STRUCTURES = 4
"""The two laws take the same structures, and so share their programs, which are the slowest to compile."""
_WHERE = "Away from degenerate inputs, where the solver adds no caution on Greeks."


class _Bump(NamedTuple):
    """A direction to differentiate in. Over one `unit` the price changes its shape noticeably."""

    unit: float
    changes: Callable[[float], dict[str, Any]]


@built_in_law(
    "greeks-match-differences",
    "Every Greek is finite, and equals central differences of the price within its reported error.",
    where=f"Finite everywhere. {_WHERE}",
    reach=_STRUCTURES,
)
def greeks_match_differences(case: Case) -> None:
    priced, held = _with_greeks(case), _before_spots_move(case.spec)

    @functools.cache
    def value(*shifts: tuple[_Bump, float]) -> float:
        """The price after these bumps, on the resolutions and random numbers that the Greeks used."""
        changes = {path: x for bump, shift in shifts for path, x in bump.changes(shift).items()}
        case.seconds += priced.seconds(for_greeks=True)
        return priced.value_for_greeks(case.changed(held | changes))

    # The price's own error varies over a unit of each bump, or within one step where paths jump.
    steps: tuple[float, ...] = (_STEP, _CONFIRMING_STEP) if case.confirming else (_STEP,)
    error, share = priced.quote.error, 1.0
    if _simulates_events(case):
        steps, error, share = (_STEP_OVER_JUMPS,), priced.error_for_greeks(), _STEP_OVER_JUMPS
    for name, bumps in _bumps_of_greeks(case.spec, priced.greeks):
        with suppress(InapplicableError):  # a step left the valid range, or the solver's
            price_error = Quote(0.0, error / math.prod(share * bump.unit for bump in bumps))
            quotients = [_derivative(value, bumps, step) + price_error for step in steps]
            nearest = min(quotients, key=functools.partial(_slack_used, case, bumps, priced.greeks[name]))
            _compare(case, name, bumps, priced.greeks[name], nearest, "differences give")


@built_in_law(
    "greeks-agree",
    "Every Greek agrees with a closed form's, within their reported errors.",
    where=f"Contracts for which another solver has a closed form. {_WHERE}",
    effort=3,
    reach=_STRUCTURES,
)
def greeks_agree(case: Case) -> None:
    _spend(case)
    peers = [peer.solver for peer in peers_of(case) if facts.closed_form(peer)]
    if not peers:
        raise InapplicableError("no other solver has a closed form for it")
    own, theirs = _with_greeks(case), _peers_greeks(case, peers)
    first = next(theirs, None)  # the other peers are priced only if this one disagrees
    if first is None:
        raise InapplicableError("no closed form gave Greeks that it vouches for")
    opinions = [first]
    for name, bumps in _bumps_of_greeks(case.spec, own.greeks):
        greek = own.greeks[name]
        if _slack_used(case, bumps, greek, first[1][name]) > 1:  # one peer that agrees is enough
            opinions += theirs
        kind, greeks = min(opinions, key=lambda other: _slack_used(case, bumps, greek, other[1][name]))
        _compare(case, name, bumps, greek, greeks[name], f"{kind} gives")


def _simulates_events(case: Case) -> bool:
    from optframe.validation.quoting import fitted  # which loads JAX

    return case.spec.contract.has_events and fitted(case.solver, case.rows).ladder.adjoint


def _spend(case: Case) -> None:
    """Charges the law's budget for compiling Greeks, or ends the check if they would be too slow."""
    from optframe.validation.quoting import seconds_at_greeks_level  # which loads JAX

    if facts.has_choice(case.spec) and _simulates_events(case):
        return  # nothing else checks an adjoint through conditions and choices, so it is always afforded
    if case.hurried and seconds_at_greeks_level(case.solver, case.spec) > _SLOWEST_PRICE:
        raise InapplicableError("its Greeks are too slow for a general run. Validate a spec of this kind")
    case.spend()


def _with_greeks(case: Case) -> Priced:
    """The case's price with finite Greeks. Ends the check where they need not be accurate."""
    _spend(case)
    priced = case.first_price()
    priced = priced.finer() if case.confirming else priced
    case.seconds += _PRICES_A_GREEK * len(priced.greeks) * priced.seconds(for_greeks=True)
    if not facts.ordinary(case.spec):
        raise InapplicableError("at a degenerate input, the Greeks were only found to be finite")
    if caution := _caution(case, case.solver):
        raise InapplicableError(f"the solver warns that {caution}")
    return priced


def _caution(case: Case, solver: Solver) -> str | None:
    """A warning that the solver gives only when Greeks are asked for."""
    plain, with_greeks = (
        [why for applies, why in solver.cautions(case.rows.problem, greeks) if applies]
        for greeks in (False, True)
    )
    return next((why for why in with_greeks if why not in plain), None)


def _peers_greeks(case: Case, peers: list[Solver]) -> Iterator[tuple[str, dict[str, Quote]]]:
    """Yields the kind and the Greeks of each peer that gives them without a caution."""
    for peer in peers:
        # A peer that breaks down has no opinion; its own validation reports that.
        with suppress(InapplicableError, BreakdownError):
            priced = case.first_price(None, peer)
            if not _caution(case, peer):
                yield peer.kind, (priced.finer() if case.confirming else priced).greeks


def _slack(case: Case, bumps: tuple[_Bump, ...], own: Quote, other: Quote) -> float:
    """How far two values of a Greek may differ: `MARGIN` times their errors, plus rounding."""
    rounding = _ROUNDING * max(case.size / math.prod(bump.unit for bump in bumps), abs(own.value))
    return MARGIN * (own.error + other.error) + rounding


def _slack_used(case: Case, bumps: tuple[_Bump, ...], own: Quote, other: Quote) -> float:
    return abs(own.value - other.value) / _slack(case, bumps, own, other)


def _compare(case: Case, name: str, bumps: tuple[_Bump, ...], own: Quote, other: Quote, source: str) -> None:
    gap, slack = abs(own.value - other.value), _slack(case, bumps, own, other)
    case.within(
        gap, slack, f"{name} is {own}, and {source} {other}: a gap of {gap:.3g} with slack {slack:.2g}"
    )


def _derivative(value: Callable[..., float], bumps: tuple[_Bump, ...], share: float) -> Quote:
    """A Greek by Richardson's extrapolation of central differences: D(h/2) + (D(h/2) − D(h))/3.

    The step h is `share` of each bump's unit, and the error is |D(h/2) − D(h)|.
    """
    wide, narrow = _difference(value, bumps, share), _difference(value, bumps, share / 2)
    error = abs(narrow - wide)
    if len(bumps) == 1:
        # On a kink, such as an American put's at a rate of zero, both steps give the mean of two slopes.
        # The kink shows as a second difference that grows as the step shrinks.
        bends = [_difference(value, bumps * 2, step) for step in (share, share / 2)]
        error += abs(bends[1] - bends[0]) * share * bumps[0].unit
    return Quote(narrow + (narrow - wide) / 3, error)


def _difference(value: Callable[..., float], bumps: tuple[_Bump, ...], share: float) -> float:
    """The central difference along one bump, twice along the same one, or across two."""
    steps = [share * bump.unit for bump in bumps]
    if len(bumps) == 2 and bumps[0] is bumps[1]:
        return (value((bumps[0], steps[0])) - 2 * value() + value((bumps[0], -steps[0]))) / steps[0] ** 2
    total = 0.0
    for signs in itertools.product((1, -1), repeat=len(bumps)):
        shifts = [(bump, sign * step) for bump, sign, step in zip(bumps, signs, steps, strict=True)]
        total += math.prod(signs) * value(*shifts)
    return total / math.prod(2 * step for step in steps)


def _bumps_of_greeks(spec: Spec, greeks: dict[str, Quote]) -> Iterator[tuple[str, tuple[_Bump, ...]]]:
    """Yields the name of each Greek that differences can give, with the one or two bumps that define it."""
    names, expiry = spec.underlyings[:3], spec.contract.expiry
    soon = math.sqrt(facts.first_event(spec) / expiry)  # a level is as sharp as its date is near
    spots = {}
    for name in names:
        start = spec.assets[name].spot
        spots[name] = _field_bump(f"assets.{name}.spot", start, start * _spot_scale(spec, name) * soon)
    for name, spot in spots.items():
        unit = facts.typical_volatility(spec.assets[name])
        volatility = _part_bump(spec, f"assets.{name}", spec.assets[name].shifted_volatility, unit)
        yield f"delta.{name}", (spot,)
        yield f"gamma.{name}.{name}", (spot, spot)
        yield f"vega.{name}", (volatility,)
        yield f"vanna.{name}", (spot, volatility)
        yield f"volga.{name}", (volatility, volatility)
    for a, b in itertools.combinations(names, 2):
        yield f"gamma.{a}.{b}", (spots[a], spots[b])

    rate_unit = min(0.1, _spot_scale(spec, names[0]) / expiry)
    rate = _part_bump(spec, spec.rates_path(spec.paid_in), spec.rates_in(spec.paid_in).shifted, rate_unit)
    yield "rho", (rate,)
    if time := _time_bump(spec):
        yield "theta", (time,)

    for path, value in facts.numbers_of(spec).items():
        if f"sensitivities.{path}" not in greeks or path.endswith((".spot", ".rate", ".initial")):
            continue
        if path.startswith("correlations."):
            unit = min(0.5, 1 - abs(value))
        elif path.endswith((".dividend_yield", ".funding_spread")):
            unit = rate_unit
        else:
            unit = max(abs(value), 0.01)
        if path.startswith("contract.terms."):  # a term may be a level, and so as sharp as the spot
            unit *= _spot_scale(spec, names[0]) * soon
        yield f"sensitivities.{path}", (_field_bump(path, value, unit),)


def _before_spots_move(spec: Spec) -> dict[str, Any]:
    """The changes that pin each smile, so that bumping a spot moves it as the Greeks assume."""
    return {
        f"assets.{name}.{field}": value
        for name, asset in spec.assets.items()
        if isinstance(asset, SmileAsset)
        for field, value in asset.before_spot_moves().items()
    }


def _spot_scale(spec: Spec, name: str) -> float:
    """A spot bump's unit as a share of the spot: σ√T, capped so that no step crosses a barrier."""
    reach = min(facts.deviation(spec, name), 0.5)
    return min(reach, 0.15) if spec.contract.barrier else reach


def _field_bump(path: str, start: float, unit: float) -> _Bump:
    """A bump that adds to the number at `path`."""
    return _Bump(unit, lambda shift: {path: start + shift})


def _part_bump(spec: Spec, prefix: str, shifted: Callable[[Any], Any], unit: float) -> _Bump:
    """A bump that a part defines itself. `shifted` gives the part's fields after a shift."""

    def changes(shift: float) -> dict[str, Any]:
        with facts.evaluated(spec):
            fields = shifted(shift)
        found = {}
        for name, new in fields.items():
            suffix, numbers = (".values", new.values) if hasattr(new, "values") else ("", new)
            found[f"{prefix}.{name}{suffix}"] = np.asarray(numbers).tolist()
        return found

    return _Bump(unit, changes)


def _time_bump(spec: Spec) -> _Bump | None:
    """A bump that moves today forward, by shortening every time.

    It is None where that would be another contract: with a count of dates, a continuous average or a curve.
    """
    contract = spec.contract
    schedules = [getattr(contract.exercise, "dates", ()), getattr(contract.barrier, "monitoring", ())]
    schedules += [event.dates for event in contract.events or ()]
    fixings = contract.averaging.fixings if contract.averaging else ()
    times = facts.time_paths(spec)
    counted = any(isinstance(schedule, int) for schedule in (*schedules, fixings))
    if counted or fixings == "continuous" or any(path.endswith(".times") for path in times):
        return None
    nearest = min(float(np.min(x)) for x in times.values())
    return _Bump(nearest, lambda shift: {path: np.subtract(x, shift).tolist() for path, x in times.items()})
