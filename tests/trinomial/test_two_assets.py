"""Two assets. The option to exchange one for the other is a plain option on their ratio (Margrabe, 1978)."""

import math

import pytest

import optframe
from support import black_scholes
from trees import assert_priced, contract, tree_curvatures, tree_value


def pair(combine="spread", strike=0.0, correlation=0.4, **terms):
    data = contract("call", strike).model_dump(exclude_none=True)
    data["contract"] |= {"underlyings": ["A", "B"], "combine": combine, **terms}
    data["assets"]["A"]["dividend_yield"] = 0.08
    data["assets"]["B"] = {"kind": "gbm", "spot": 90, "volatility": 0.2, "dividend_yield": 0.02}
    data["correlations"] = [{"between": ["A", "B"], "value": correlation}]
    return optframe.Spec.model_validate(data)


def exchange(correlation):
    return black_scholes(1, 100, 90, 1.5, math.sqrt(0.3**2 + 0.2**2 - 2 * correlation * 0.06), 0.02, 0.08)


@pytest.mark.parametrize("correlation", [-1, -0.3, 0.999, 1])
def test_any_correlation(correlation):
    exact = exchange(correlation)["price"]
    assert_priced(pair(correlation=correlation), exact, 1e-3)
    worst = 100 * math.exp(-0.08 * 1.5) - exact
    assert tree_value(pair("worst-of", correlation=correlation), 512) == pytest.approx(worst, abs=1e-3)


@pytest.mark.slow
def test_gamma_and_cross_gamma():
    gamma, found = exchange(0.4)["gamma"], tree_curvatures(pair(), 128)
    assert found[:2, :2].ravel() == pytest.approx([gamma * (-100 / 90) ** k for k in (0, 1, 1, 2)], rel=2e-3)


def test_an_american_basket_that_is_an_exchange():
    result = optframe.price(pair({"kind": "basket", "weights": [1, -1]}, exercise="american"), tolerance=0.02)
    assert abs(result.price - 14.8605296) <= result.error <= 0.02  # QuantLib's QdFp engine, on the ratio


def test_an_average_of_two_assets_is_declined():
    with pytest.raises(optframe.NoSolverError, match="averages one asset only"):
        optframe.price(pair(averaging={"kind": "arithmetic", "fixings": 4}))
