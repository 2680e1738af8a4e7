"""Laws for any model of an asset or of the short rate, a plugin's included."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

from optframe.lazy import jnp, np, numerics
from optframe.pricing.programs import compiled
from optframe.solver.problem import Problem
from optframe.spec.assets import common_field
from optframe.spec.deal import RATES
from optframe.spec.editing import as_data
from optframe.spec.rates import ShortRate
from optframe.spec.surfaces import SmileAsset, escrows_dividends
from optframe.validation import facts, moments
from optframe.validation.law import built_in_law
from optframe.validation.laws.peers import peer_price, peers_of
from optframe.validation.quote import InapplicableError, Quote

if TYPE_CHECKING:
    from collections.abc import Callable

    from jax import Array

    from optframe.pricing.rows import Rows
    from optframe.spec.layout import Layout
    from optframe.spec.root import Spec
    from optframe.validation.case import Case

_ROUGHEST = 0.02
"""A moment that the paths give no closer than this has tails that they may have missed altogether."""

_COMMON = ("dividends", "currency", "foreign")
_ONE_MODEL = "One asset that is not lognormal, away from degenerate inputs."


def _one_model(spec: Spec) -> bool:
    return len(spec.underlyings) == 1 and not facts.lognormal(spec)


def _usable(case: Case, moments_of: Callable[[Rows], dict[str, list[Quote]]]) -> dict[str, list[Quote]]:
    """The moments by capability, without any capability whose estimates are too rough to judge."""
    if not facts.ordinary(case.spec):
        raise InapplicableError("the model is at a degenerate corner")
    found = moments_of(case.rows)
    return {name: quotes for name, quotes in found.items() if not any(q.error > _ROUGHEST for q in quotes)}


@built_in_law(
    "martingale",
    "By each capability that the model offers, the discounted price keeps its mean.",
    where=_ONE_MODEL,
    applies=_one_model,
)
def martingale(case: Case) -> None:
    for capability, quotes in _usable(case, moments.asset_moments).items():
        case.equal(case.size * quotes[0], case.size, f"by {capability}, a holding keeps its value")


@built_in_law(
    "capabilities-agree",
    "A model's step, its PDE coefficients and its characteristic function describe the same price.",
    where=_ONE_MODEL,
    applies=_one_model,
)
def capabilities_agree(case: Case) -> None:
    found = _usable(case, moments.asset_moments)
    labels = [
        f"{part} part of the moment of order {z:g}" for part in ("real", "imaginary") for z in moments.POWERS
    ]
    for first, second in itertools.combinations(found, 2):
        for label, one, other in zip(labels, found[first], found[second], strict=True):
            claim = f"{first} and {second} agree on the {label}, times {case.size:g}"
            case.equal(case.size * one, case.size * other, claim)


@built_in_law(
    "rate-reprices-its-curve",
    "By each capability that a rate model offers, the mean discount factor is its own bond price.",
    where="A random rate, away from degenerate inputs.",
    applies=facts.random_rate,
)
def rate_reprices_its_curve(case: Case) -> None:
    for capability, (quote,) in _usable(case, moments.bond_prices).items():
        case.equal(case.size * quote, case.size, f"by {capability}, the bond to expiry has its price")


def _limits(spec: Spec) -> tuple[dict[str, Any], dict[str, Any]]:
    """Changes that take every model to its limit, and changes that put the simpler model in its place."""
    at_limit: dict[str, Any] = {}
    simpler: dict[str, Any] = {}
    for name, asset in spec.assets.items():
        if limit := asset.simpler_limit():
            limiting_fields, simpler_model = limit
            at_limit |= {f"assets.{name}.{field}": value for field, value in limiting_fields.items()}
            shared = ["spot", "dividend_yield", *(key for key in _COMMON if common_field(asset, key))]
            if escrows_dividends(asset):  # the simpler model's volatility would act on them too
                shared.remove("dividends")
                at_limit |= {f"assets.{name}.dividends.{k}.amount": 0.0 for k in range(len(asset.dividends))}
            kept = {key: value for key, value in as_data(asset).items() if key in shared}
            simpler[f"assets.{name}"] = {**kept, **simpler_model}
    if isinstance(spec.rates, ShortRate) and (limit := spec.rates.simpler_limit()):
        limiting_fields, simpler_model = limit
        at_limit |= {f"rates.{field}": value for field, value in limiting_fields.items()}
        correlations = [entry for entry in spec.correlations if RATES not in entry.between]
        simpler |= {"rates": dict(simpler_model), "correlations": correlations}
    return at_limit, simpler


@built_in_law(
    "model-limit",
    "At its limit, a model prices as the simpler one that it contains.",
    where="Models that name their limit.",
    applies=lambda spec: bool(_limits(spec)[1]),
    reach=6,
)
def model_limit(case: Case) -> None:
    at_limit, simpler = _limits(case.spec)
    has_formula = any(map(facts.closed_form, peers_of(case, simpler)))
    expected = peer_price(case, simpler) if has_formula else case.price(simpler)
    limit = ", ".join(path.rpartition(".")[2] for path in at_limit if not path.endswith(".amount"))
    case.equal(case.price(at_limit), expected, f"at the limit of {limit}, the price is the simpler model's")


def _read_off_a_surface(spec: Spec) -> bool:
    on_a_surface = spec.contract.combine is None and isinstance(spec.assets[spec.underlyings[0]], SmileAsset)
    known_drift = not (facts.random_rate(spec) or facts.quanto(spec))
    return on_a_surface and facts.vanilla(spec) and facts.path_free(spec) and known_drift


@built_in_law(
    "reprices-its-surface",
    "Under local volatility, a European is worth Black's price at the surface's volatility.",
    where="European calls and puts on one surface, with known rates and any cash dividends. Not a quanto.",
    applies=_read_off_a_surface,
    effort=2,
)
def reprices_its_surface(case: Case) -> None:
    layout, vector = facts.padded(case.rows)
    quoted = float(np.asarray(compiled(_black_price, layout)(vector)))
    case.equal(case.price(), quoted, "the price is Black's at the surface's volatility")


def _black_price(layout: Layout, vector: Array) -> Array:
    """Black's price at the surface's variance, with the dividends still to come taken off the strike."""
    problem = Problem(layout, layout.unpack(vector))
    payoff: Any = problem.payoff
    forward, strike = problem.net_forward(problem.expiry), payoff.strike - problem.escrow(problem.expiry)
    moneyness = numerics.safe_log(strike) - numerics.safe_log(forward)
    variance = problem.implied_variance(moneyness, problem.expiry)
    return jnp.asarray(
        problem.discount(problem.expiry) * numerics.black(payoff.sign, forward, strike, variance)
    )
