"""The grid against the simulation, which share nothing but the reading of the events."""

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import optframe
from eventful import spec_of

LEVELS = st.integers(70, 135)
CONDITIONS = st.sampled_from(
    ["A > {0}", "A <= {0}", "{0} < A < {0} + 20", "hit and A > {0}", "not hit or A < {0}"]
)
AMOUNTS = st.sampled_from(
    ["3", "max(A - {0}, 0)", "min(A, {0}) / 5", "4 if A > {0} else -2", "hit * abs(A - {0})"]
)
SCHEDULES = (
    st.none()
    | st.integers(1, 8)
    | st.lists(st.integers(0, 12).map(lambda n: n / 10), min_size=1, max_size=4, unique=True)
)
EFFECTS = st.sampled_from(
    [
        {},
        {"paid": "expiry"},
        {"end": True},
        {"set": {"hit": "1"}},
        {"set": {"hit": "1 - hit"}},
        {"choice": "holder"},
        {"choice": "issuer"},
    ]
)
EVENTS = st.builds(
    lambda dates, when, pay, effect: {"dates": dates, "when": when, "pay": pay, **effect},
    SCHEDULES,
    st.none() | st.builds(str.format, CONDITIONS, LEVELS),
    st.builds(str.format, AMOUNTS, LEVELS),
    EFFECTS,
)
ASSETS = st.fixed_dictionaries(
    {
        "spot": st.floats(85, 120),
        "volatility": st.floats(0.1, 0.5),
        "dividends": st.tuples(
            st.fixed_dictionaries({"time": st.floats(0.05, 1.2), "amount": st.floats(0, 5)})
        ),
    }
)
COSTLY = {
    "deadline": None,
    "derandomize": True,
    "phases": [Phase.generate],
    "suppress_health_check": list(HealthCheck),
}


def assert_both_agree(spec):
    grid, simulation = (
        optframe.price(spec, "finite-difference", 2e-3),
        optframe.price(spec, "monte-carlo", 0.1),
    )
    assert abs(grid.price - simulation.price) <= grid.error + simulation.error <= 0.11


@settings(max_examples=4, **COSTLY)
@given(
    ASSETS,
    st.fixed_dictionaries({"low": LEVELS, "high": LEVELS, "strike": LEVELS, "fee": st.floats(0, 20)}),
    st.booleans(),
)
@pytest.mark.slow
@pytest.mark.every_python
def test_one_structure_with_random_numbers(asset, terms, hit):
    events = [
        {"dates": 6, "when": "A < low", "set": {"hit": "1"}},
        {"dates": 4, "when": "low < A < high", "pay": "1", "paid": "expiry"},
        {"dates": [0.3, 0.9], "when": "not hit", "choice": "issuer", "pay": "fee"},
        {"dates": [0.6], "choice": "holder", "pay": "A / 20"},
        {"dates": 3, "when": "A > high + 20", "pay": "2", "end": True},
        {"pay": "max(strike - A, 0) if hit else 3"},
    ]
    assert_both_agree(spec_of(events, expiry=1.2, asset=asset, terms=terms, state={"hit": int(hit)}))


@pytest.mark.slow
@settings(max_examples=12, **COSTLY)
@given(ASSETS, st.lists(EVENTS, min_size=2, max_size=4))
def test_random_structures(asset, events):
    assert_both_agree(spec_of([*events, {"pay": "5 * hit"}], expiry=1.2, asset=asset, state={"hit": 0}))
