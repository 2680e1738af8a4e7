"""What can be said of a spec without a solver. Every spec here has its times in years."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pydantic.fields import FieldInfo

from optframe.errors import SpecError
from optframe.lazy import np
from optframe.live.resolving import resolve
from optframe.solver.matching import Candidate
from optframe.solver.padding import padding_for
from optframe.solver.problem import Problem
from optframe.spec.arbitrage import surfaces_held
from optframe.spec.assets import Asset, LognormalAsset
from optframe.spec.combine import Basket, Spread
from optframe.spec.currencies import quanto_rates
from optframe.spec.curves import VolatilityCurve
from optframe.spec.editing import as_data, changed, replace
from optframe.spec.exercise import European
from optframe.spec.gbm import GBM
from optframe.spec.messages import validated
from optframe.spec.model import Part
from optframe.spec.numbers import Number
from optframe.spec.payoffs import Digital, Vanilla
from optframe.spec.rates import ShortRate
from optframe.spec.root import Spec
from optframe.spec.times import Years
from optframe.validation.rewriting import events_to_come

if TYPE_CHECKING:
    from optframe.pricing.rows import Floats, Rows
    from optframe.spec.layout import Layout

_TYPICAL_VOLATILITY = 0.25
_PADDED_LENGTHS = (4,)  # and on from there by doubling


def plain(spec: Spec) -> Spec:
    """The same deal in the form that the laws expect.

    Its times are in years from today and its quantity is 1. It has no solver, payment lag, past events, past
    dividends or unused assets.
    """
    if not isinstance(spec, Spec):
        raise SpecError("around: expected a Spec. Use optframe.load or Spec.model_validate")
    with surfaces_held():  # a spec holds the quotes, and not what was made of them
        layout, numbers = resolve(spec)
    data = as_data(layout.assemble({p: tuple(x.tolist()) if np.ndim(x) else x for p, x in numbers.items()}))
    if spec.contract.has_events:
        data["contract"] |= {"payoff": None, **events_to_come(layout.assemble(numbers))}
    # A market that was taken before today has an `age`, and its dividends' times count from then.
    used, age = (*spec.underlyings, *quanto_rates(spec)), -data.pop("as_of", 0.0)
    data["assets"] = {name: data["assets"][name] for name in used}
    for name, asset in data["assets"].items():
        if "dividends" in asset and spec.assets[name].pays_cash:
            asset["dividends"] = [
                x | {"time": x["time"] - age} for x in asset["dividends"] if x["time"] > age
            ]
    unused = spec.assets.keys() - used
    data["correlations"] = [c for c in data.get("correlations", ()) if unused.isdisjoint(c["between"])]
    return validated(Spec, changed(data, {"contract.quantity": None, "contract.payment_lag": None}))


def problem_of(spec: Spec) -> Problem:
    return Problem(*resolve(spec))


def padded(rows: Rows) -> tuple[Layout, Floats]:
    """A layout that a call shares with its put, and so one program serves both, and the numbers for it."""
    padding = padding_for(rows.layout, _PADDED_LENGTHS)
    return padding.layout, padding.vectors(rows.packed)


@contextmanager
def evaluated(spec: Spec) -> Iterator[Problem]:
    """The spec's problem, whose methods give float64 values inside the block."""
    import jax

    with jax.enable_x64(True):
        yield problem_of(spec)


def numbers_of(spec: Spec) -> dict[str, Any]:
    return resolve(spec)[1]


def time_paths(spec: Spec) -> dict[str, Any]:
    """Every time and list of times, by dotted path."""
    layout, numbers = resolve(spec)
    return {path: x for path, x in numbers.items() if isinstance(layout.places[path].range, Years)}


def first_event(spec: Spec) -> float:
    """The time of the first event, or the expiry of a contract that has none."""
    expiry = spec.contract.expiry
    schedules = [event.dates for event in spec.contract.events or () if event.dates]
    return float(min((expiry / x if isinstance(x, int) else x[0] for x in schedules), default=expiry))


def has_choice(spec: Spec) -> bool:
    return any(event.choice for event in spec.contract.events or ())


def scaled_volatility(spec: Spec, names: tuple[str, ...], factor: float) -> dict[str, Any]:
    """Changes that multiply the volatility, or the curve of them, of each of these GBM assets."""
    numbers = numbers_of(spec)
    paths = [f"assets.{name}.volatility{tail}" for name in names for tail in ("", ".values")]
    return {path: np.multiply(numbers[path], factor).tolist() for path in paths if path in numbers}


def scaled_times(spec: Spec, factor: float) -> dict[str, Any]:
    """Changes that multiply every time but a curve's pillars, which must stay after today."""
    times = {path: x for path, x in time_paths(spec).items() if not path.endswith(".times")}
    return {path: np.multiply(x, factor).tolist() for path, x in times.items()}


def payoff_of(spec: Spec) -> Any:
    """The payoff, untyped, for a law whose `applies` has already established its kind."""
    return spec.contract.payoff


def plugin_fields(spec: Spec) -> dict[str, FieldInfo]:
    """The fields of the payoff, dynamics and rates that plugins supply, by dotted path."""
    parts: dict[str, Part] = {f"assets.{n}": a for n, a in spec.assets.items() if not isinstance(a, GBM)}
    if isinstance(spec.contract.payoff, Part) and not known_payoff(spec):
        parts["contract.payoff"] = spec.contract.payoff
    if spec.rates.kind not in ("flat", "curve", "cir"):
        parts["rates"] = spec.rates
    fields = ((prefix, type(part).model_fields) for prefix, part in parts.items())
    return {f"{prefix}.{name}": field for prefix, own in fields for name, field in own.items()}


def closed_form(candidate: Candidate) -> bool:
    """Whether the solver uses a formula or a quadrature, which compiles quickly and is all but exact."""
    ladder = candidate.ladder
    bounds_itself = ladder.order is None and ladder.setting is None and ladder.vectorised  # as Fourier's does
    return len(ladder.resolutions) == 1 or ladder.order == math.inf or bounds_itself


def european(spec: Spec) -> bool:
    return isinstance(spec.contract.exercise, European)


def vanilla(spec: Spec) -> bool:
    return isinstance(spec.contract.payoff, Vanilla)


def known_payoff(spec: Spec) -> bool:
    """Whether it is a call, put or digital. Others need not be positive, monotone or homogeneous."""
    return isinstance(spec.contract.payoff, Vanilla | Digital)


def fixed_strike(spec: Spec) -> bool:
    return known_payoff(spec) and not isinstance(payoff_of(spec).strike, str)


def lognormal(spec: Spec) -> bool:
    return all(isinstance(asset, LognormalAsset) for asset in spec.assets.values())


def random_rate(spec: Spec) -> bool:
    return isinstance(spec.rates_in(spec.paid_in), ShortRate)


def quanto(spec: Spec) -> bool:
    return any(spec.currency_of(name) != spec.paid_in for name in spec.underlyings)


def random_yield(spec: Spec) -> bool:
    """Whether the forward depends on the model: a future's under a random rate, or a quanto's."""
    if quanto(spec):
        return not lognormal(spec)
    return random_rate(spec) and not all(asset.financed for asset in spec.assets.values())


def cash_dividends(spec: Spec) -> bool:
    return any(asset.pays_cash and asset.dividends for asset in spec.assets.values())


def path_free(spec: Spec) -> bool:
    """Whether the payment depends on the final prices alone."""
    contract = spec.contract
    return european(spec) and not (contract.averaging or contract.barrier or contract.has_events)


def linear_weights(spec: Spec) -> tuple[float, ...] | None:
    """Each underlying's weight in the combined price, or None for a best-of or worst-of."""
    combine = spec.contract.combine
    if isinstance(combine, Basket):
        return combine.weights
    return (1.0, -1.0) if isinstance(combine, Spread) else (1.0,) if combine is None else None


def never_negative(spec: Spec) -> bool:
    """Whether the combined price is never negative, as a spread's may be."""
    return min(linear_weights(spec) or (1.0,)) >= 0


def price_scale(spec: Spec) -> float:
    """The largest spot, or 1 where all are zero."""
    return max(asset.spot for asset in spec.assets.values()) or 1.0


def combined_spot(spec: Spec) -> float:
    """Today's value of the price that the payoff sees."""
    if len(spec.underlyings) == 1 and spec.contract.combine is None:
        return spec.assets[spec.underlyings[0]].spot
    with evaluated(spec) as problem:
        return float(problem.combined(list(problem.spots)))


def typical_volatility(asset: Asset) -> float:
    """A lognormal asset's volatility, or the last on its curve, or a usual figure for any other model."""
    volatility = asset.volatility if isinstance(asset, LognormalAsset) else _TYPICAL_VOLATILITY
    return float(volatility.values[-1] if isinstance(volatility, VolatilityCurve) else volatility)


def deviation(spec: Spec, name: str) -> float:
    """Roughly σ√T of an underlying."""
    return typical_volatility(spec.assets[name]) * math.sqrt(spec.contract.expiry)


def mirrored(spec: Spec) -> Spec | None:
    """The put for a call and the call for a put, or None for any other payoff."""
    if not vanilla(spec):
        return None
    return replace(spec, {"contract.payoff.kind": "put" if payoff_of(spec).sign > 0 else "call"})


def ordinary(spec: Spec) -> bool:
    """Whether the spec is away from every corner, so that its price is smooth and converges regularly.

    The corners are: almost no time, a tiny or huge σ√T, a tiny spot, dates that nearly coincide, a barrier
    within 2% of the spot, and a number at an end of its range. The thresholds were chosen, not fitted.
    """
    layout, numbers = resolve(spec)
    expiry, scale, barrier = spec.contract.expiry, price_scale(spec), spec.contract.barrier
    if expiry < 0.01 or not all(0.01 <= deviation(spec, name) <= 1.3 for name in spec.underlyings):
        return False
    if any(asset.spot < 1e-3 * scale for asset in spec.assets.values()):
        return False
    if any(np.min(np.diff(np.atleast_1d(t), prepend=0)) < 1e-4 * expiry for t in time_paths(spec).values()):
        return False
    if barrier is not None and any(barrier.crossed(combined_spot(spec) + scale * x) for x in (-0.02, 0.02)):
        return False
    return not any(
        _at_an_end(value, layout.places[path].range)
        for path, value in numbers.items()
        if not path.endswith((".rebate", ".amount")) and not path.startswith("contract.events.")
    )


def _at_an_end(value: Floats | float, declared: Number | None) -> bool:
    """Whether a number, or any in a list, is near an end of its range. A correlation has a wider margin."""
    if declared is None:
        return False
    margin = 0.05 if (declared.low, declared.high) == (-1, 1) else 1e-3
    return bool(np.any((value < declared.low + margin) | (value > declared.high - margin)))
