"""Each usual mistake is refused with its place, its cause and a remedy."""

import math
from datetime import date

import pytest

import optframe
from support import SPECS, call, example

SPOT, VOLATILITY = "assets.ACME.spot", "assets.ACME.volatility"
ASIAN = {"kind": "arithmetic", "fixings": 4}
CIR = {"kind": "cir", "initial": 0.03, "mean_reversion": 1, "long_run": 0.04, "volatility": 0.1}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"assets.ACME.volatilty": 0.2}, "assets.ACME.volatilty: unknown field. Did you mean 'volatility'"),
        ({"assets.ACME.vol": 0.2}, "Did you mean 'volatility'"),
        ({"contract.payoff.kind": "cal"}, "contract.payoff.kind: unknown kind 'cal'. Did you mean 'call'"),
        (
            {"contract.exercise": "amercan"},
            "contract.exercise: unknown kind 'amercan'. Did you mean 'american'",
        ),
        ({"contract.exercise": "bermudan"}, "contract.exercise.dates: missing"),
        ({"rates.kind": None}, "rates.kind: missing. Add one of: flat, curve, cir"),
        ({"solver.kind": "montecarlo"}, "Did you mean 'monte-carlo'"),
        ({"solver.steps": 100}, "solver.steps: unknown field.*need its `kind`"),
        ({"solver.tolerance": 0}, "solver.tolerance: must be over 0"),
        ({SPOT: -1}, "spot: must be at least 0"),
        ({SPOT: True}, "spot: expected a number, not true"),
        ({SPOT: "100"}, "without quotes"),
        ({SPOT: "5%"}, "spot: expected a number"),
        ({SPOT: math.nan}, "spot: must be .*got nan"),
        ({SPOT: math.inf}, "spot: must be .*got inf"),
        ({SPOT: 10**400}, "over 40 digits"),
        ({VOLATILITY: "nan%"}, "volatility: must be"),
        ({VOLATILITY: 25}, 'limit of 10, written as a fraction .* percentage \\("5%"\\); got 25'),
        ({"rates.rate": -2.5}, "rates.rate: must be at least -2"),
        ({"assets.ACME.dividend_yield": 3}, "limit of 2"),
        ({"contract.expiry": 101}, "limit of 100 years"),
        ({"contract.expiry": "101y"}, "limit of 100 years"),
        ({"contract.expiry": -1}, "cannot be negative"),
        ({"contract.expiry": "3 months"}, "or a tenor such as"),
        ({"contract.expiry": date(2027, 1, 1)}, "contract.expiry: a date needs a top-level valuation_date"),
        (
            {"contract.expiry": date(2027, 1, 1), "valuation_date": date(2028, 1, 1)},
            "expiry: 2027-01-01 is before valuation_date",
        ),
        ({"contract.payoff.strike": -5}, "strike: must be at least 0"),
        ({"contract.payoff.strike": "average"}, "needs a \\[contract.averaging\\]"),
        ({"contract.averaging": ASIAN | {"fixings": 10_001}}, "limit of 10,000"),
        ({"contract.averaging": ASIAN | {"fixings": [0.1] * 10_001}}, "limit of 10,000"),
        ({"contract.averaging": ASIAN | {"fixings": 4.5}}, "expected a whole count"),
        ({"contract.averaging": ASIAN | {"fixings": []}}, "nothing is averaged"),
        ({"contract.averaging": ASIAN | {"fixings": [0.2, 0.6]}}, "fixings: has a date after expiry"),
        ({"contract.averaging": ASIAN | {"fixings": "continuous", "past_fixings": [9]}}, "has no weight"),
        ({"contract.barrier": {"kind": "double-out", "lower": 120, "upper": 80}}, "swapped"),
        ({"contract.combine": "best-of"}, "at least two underlyings"),
        ({"contract.underlyings": ["ACNE"]}, "Did you mean 'ACME'"),
        ({"correlations": [{"between": ["ACME", "rates"], "value": 0.1}]}, "a flat rate is not random"),
        ({VOLATILITY: {"times": [0.5, 1], "values": [0.4, 0.2]}}, "values: total variance .* falls"),
        ({"rates": {"kind": "curve", "times": [1, 0.5], "zero_rates": [0, 0]}}, "rates.times: .*increasing"),
        ({"rates": {"kind": "curve", "times": [1], "zero_rates": [0, 0]}}, "2 values for 1 times"),
        ({"rates": CIR | {"initial": -0.01}}, "rates.initial: must be at least 0"),
        ({"assets": {f"A{i}": {"kind": "gbm"} for i in range(51)}}, "limit of 50 assets"),
        ({"version": 2, "novelty": 1}, "version: this release reads format 1, not 2. Upgrade"),
        ({"version": True}, "Write version = 1"),
        ({"day_count": "ACT/365"}, "Did you mean 'ACT/365F'"),
        ({"holidays": [date(2026, 1, 1)]}, "only day_count"),
        ({"assets.ACNE.spot": 1}, "no asset 'ACNE' is declared. Did you mean 'ACME'"),
        ({"contract.expiry.years": 1}, "a single value"),
    ],
)
def test_a_mistake_is_named(changes, expected):
    with pytest.raises(optframe.SpecError, match=expected) as refusal:
        call(changes)
    assert str(refusal.value).startswith(str(SPECS / "european-call.toml"))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"correlations.0.value": -0.9}, "least eigenvalue is -0.175"),
        (
            {f"correlations.{i}.value": -0.9 for i in range(3)},
            "ACME, BOLT, CORE is not positive semi-definite",
        ),
        ({"correlations": []}, "missing for ACME and BOLT"),
        ({"correlations.1.between": ["BOLT", "ACME"]}, "repeats an earlier pair"),
        ({"correlations.0.value": 1.01}, "limit of 1"),
        ({"contract.combine.weights": [1, 2]}, "2 weights for 3 underlyings"),
        ({"contract.combine": "spread"}, "exactly two"),
        ({"contract.combine": None}, "contract.combine: missing"),
        ({"contract.underlyings": None}, "contract.underlyings: missing"),
    ],
)
def test_mistakes_among_several_assets(changes, expected):
    with pytest.raises(optframe.SpecError, match=expected):
        example("basket", changes)


def test_the_rate_counts_in_the_correlation_matrix():
    pairs = [(["ACME", "BOLT"], 0.9), (["ACME", "rates"], 0.9)]
    with pytest.raises(optframe.SpecError, match="ACME, BOLT, rates is not positive"):
        example("best-of", {"rates": CIR, "correlations": [{"between": b, "value": v} for b, v in pairs]})


def test_past_dates_need_their_prices():
    with pytest.raises(optframe.SpecError, match="1 prices for 2 fixing dates before"):
        example("live-asian", {"contract.averaging.past_fixings": [97.2]})


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({VOLATILITY: 0.0139}, "daily"),
        ({VOLATILITY: 5}, "percentage"),
        ({"rates.rate": 0.37}, "percentage"),
        ({"assets.ACME.dividend_yield": 0.31}, "cash amount"),
        ({"rates": {"kind": "curve", "times": [0.25], "zero_rates": [0.03]}}, "ends before expiry"),
    ],
)
def test_a_usual_slip_is_priced_with_a_warning(changes, hint):
    (warning,) = optframe.price(call(changes)).warnings
    assert hint in warning


def test_specs_are_frozen_and_built_in_parts_final():
    with pytest.raises(ValueError, match="frozen"):
        call().contract.expiry = 2
    with pytest.raises(optframe.PluginError, match="final"):
        type("Capped", (optframe.Call,), {})
