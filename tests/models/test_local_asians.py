"""Arithmetic Asians on the grid under local volatility, where the average has an axis of its own."""

import math

import numpy as np
import pytest

import optframe
from models.markets import ESSVI, GBM, HESTON, assert_prices, european, on_surface

NO_SMILE = ESSVI | {"psi": [0, 0, 0]}
CURVE = {"times": ESSVI["times"], "values": np.sqrt(np.divide(ESSVI["theta"], ESSVI["times"])).tolist()}
slow = pytest.mark.slow


def asian(spec, strike, fixings, past=()):
    averaging = {"kind": "arithmetic", "fixings": fixings, "past_fixings": past}
    return optframe.replace(spec, {"contract.payoff.strike": strike, "contract.averaging": averaging})


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("call", (98, [0, 0.3, 0.9, 1.2], [92, 97])),
        pytest.param("put", (90, 52), marks=slow),
        pytest.param("put", (101, [0.4]), marks=slow),
        pytest.param("put", (101, [0]), marks=slow),
        pytest.param("call", ("average", 12), marks=slow),
        pytest.param("put", ("average", [0.2, 1.1], [104]), marks=slow),
        pytest.param("call", (105, "continuous"), marks=slow),
        pytest.param("put", ("average", "continuous"), marks=slow),
    ],
)
def test_with_no_smile_it_is_vecers_price(kind, terms):
    expected = optframe.price(asian(european(GBM | {"volatility": CURVE}, kind), *terms), None, 1e-4)
    spec = asian(on_surface(NO_SMILE, kind), *terms)
    assert_prices(spec, "finite-difference", 0.02, expected.price, expected.error)


@slow
@pytest.mark.parametrize("terms", [(85, 12), (115, "continuous"), ("average", 5)])
def test_under_a_skew_it_agrees_with_simulation(terms):
    spec = asian(on_surface(ESSVI, "put"), *terms)
    simulated = optframe.price(spec, "monte-carlo", 0.01)
    assert_prices(spec, "finite-difference", 2e-3, simulated.price, simulated.error)


@slow
def test_one_fixing_at_expiry_reprices_the_surface():
    plain = on_surface(ESSVI, "put", 70)
    assert_prices(asian(plain, 70, 1), "finite-difference", 2e-3, optframe.price(plain, "analytic").price)


@slow
@pytest.mark.parametrize("terms", [(98, [0, 0.3, 0.9, 1.2], [92, 97]), (105, "continuous"), ("average", 4)])
def test_with_no_smile_the_greeks_are_vecers(terms):
    found, expected = (
        optframe.price(
            asian(spec, *terms), "finite-difference", tolerance, ["delta", "gamma", "theta", "rho"]
        )
        for spec, tolerance in ((on_surface(NO_SMILE), 0.02), (european(GBM | {"volatility": CURVE}), 1e-4))
    )

    def listed(greeks):
        return np.array([greeks.delta["A"], greeks.gamma["A"]["A"], greeks.theta, greeks.rho])

    errors = listed(found.greek_errors) + listed(expected.greek_errors)
    np.testing.assert_array_less(np.abs(listed(found.greeks) - listed(expected.greeks)), errors)
    np.testing.assert_array_less(errors, [1e-2, 1e-2, 0.3, 0.3])


MEAN_GROWTH = np.exp(0.025 * 548 / 365 * np.arange(1, 5) / 4).mean()
DISCOUNT = math.exp(-0.04 * 548 / 365)


@slow
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"assets.A.spot": 0}, 105 * DISCOUNT),
        ({"assets.A.spot": 1}, (105 - MEAN_GROWTH) * DISCOUNT),
        ({"assets.A.shifts": -1}, (105 - 100 * MEAN_GROWTH) * DISCOUNT),
        ({"contract.expiry": 0}, 5),
        ({"contract.payoff.strike": 0}, 0),
    ],
)
def test_what_is_certain_is_paid(changes, expected):
    spec = optframe.replace(asian(on_surface(NO_SMILE, "put"), 105, 4), changes)
    found = optframe.price(spec, "finite-difference", 1e-3)
    assert abs(found.price - expected) <= found.error <= 1e-3


def test_a_second_factor_leaves_no_axis_for_the_average():
    with pytest.raises(optframe.NoSolverError, match="this needs 3"):
        optframe.price(asian(european(HESTON), 100, 4), "finite-difference")
