"""Contracts and markets on which two coarse grids could make the same mistake, and so agree."""

import math
from typing import Literal

import numpy as np
import pytest
from scipy.integrate import quad

import optframe
from eventful import spec_of
from fd.contracts import MARKET, by_convolution, put, spec
from models.markets import HESTON, assert_prices, on_surface
from optframe.plugin import Payoff, Real, jnp
from support import black_scholes

GRID, TREE = "finite-difference", "trinomial"
BUTTERFLIES = [(115.5, 0.21), (85.5, 0.95), (100.0, 0.02), (131.3, 3.0)]


def butterfly_price(strike, width):
    calls = [black_scholes(1, **MARKET | {"strike": strike + k * width})["price"] for k in (-1, 0, 1)]
    return (calls[0] - 2 * calls[1] + calls[2]) / width


class Butterfly(Payoff):
    """Pays 1 at the strike, and nothing from `width` away."""

    kind: Literal["butterfly"] = "butterfly"
    strike: Real
    width: Real

    def value(self, price):
        return jnp.maximum(1 - jnp.abs(price - self.strike) / self.width, 0)

    def breakpoints(self):
        return self.strike - self.width, self.strike, self.strike + self.width


class Power(Payoff):
    kind: Literal["power"] = "power"
    exponent: Real

    def value(self, price):
        return 100 * (price / 100) ** self.exponent


def butterfly_of_events(strike, width):
    data = put(
        terms={"strike": strike, "width": width}, events=[{"pay": "max(1 - abs(A - strike) / width, 0)"}]
    )
    del data["contract"]["payoff"]
    return spec(data)


@pytest.mark.parametrize(("strike", "width"), BUTTERFLIES)
def test_a_butterfly_of_events_that_is_narrower_than_a_cell(strike, width):
    assert_prices(butterfly_of_events(strike, width), GRID, 1e-4, butterfly_price(strike, width))


@pytest.mark.parametrize("strike", [60.0, 150.0, 170.0])
def test_a_butterfly_is_placed_well_where_the_cells_are_growing(strike):
    found = optframe.price(butterfly_of_events(strike, 1.0), GRID, 0.1)
    miss = abs(found.price - butterfly_price(strike, 1.0))
    assert miss <= min(found.error, 5e-5 * found.price)


@pytest.mark.slow
@pytest.mark.parametrize(("strike", "width"), BUTTERFLIES)
@pytest.mark.parametrize("solver", [GRID, TREE])
def test_a_plugins_narrow_butterfly(registered, solver, strike, width):
    registered(Butterfly)
    data = put(payoff={"kind": "butterfly", "strike": strike, "width": width})
    assert_prices(spec(data), solver, 1e-4, butterfly_price(strike, width))


@pytest.mark.slow
@pytest.mark.parametrize(("strike", "width"), BUTTERFLIES)
@pytest.mark.parametrize("solver", [GRID, TREE])
def test_a_plugins_narrow_butterfly_with_early_exercise(registered, solver, strike, width):
    def paid(prices):
        return np.maximum(1 - np.abs(prices - strike) / width, 0)

    registered(Butterfly)
    dates = [0.2, 0.5]
    data = put(
        payoff={"kind": "butterfly", "strike": strike, "width": width},
        exercise={"kind": "bermudan", "dates": dates},
    )
    truth = by_convolution(paid, [(t, lambda prices, held: np.maximum(held, paid(prices))) for t in dates])
    found = optframe.price(spec(data), solver, 1e-3)
    assert abs(found.price - truth) <= found.error + 2e-5


def power_price(exponent, volatility, expiry):
    growth = exponent * 0.025 + exponent * (exponent - 1) * volatility**2 / 2
    return 100 * math.exp((growth - 0.04) * expiry)


POWERS = [(-2, 1.0, 1.2), (-4, 0.5, 2.0), (5, 0.6, 1.5)]


@pytest.mark.parametrize(("exponent", "volatility", "expiry"), POWERS)
def test_the_grid_reaches_as_far_as_events_grow(exponent, volatility, expiry):
    events, truth = [{"pay": "100 * (A / 100) ** exponent"}], power_price(exponent, volatility, expiry)
    contract = spec_of(events, expiry, {"volatility": volatility}, terms={"exponent": exponent})
    assert_prices(contract, GRID, 1e-4 * truth, truth)


@pytest.mark.slow
@pytest.mark.parametrize(("exponent", "volatility", "expiry"), POWERS)
@pytest.mark.parametrize("solver", [GRID, TREE])
def test_the_error_covers_a_plugins_growing_payoff(registered, solver, exponent, volatility, expiry):
    registered(Power)
    payoff, truth = {"kind": "power", "exponent": exponent}, power_price(exponent, volatility, expiry)
    found = optframe.price(
        spec_of(None, expiry, {"volatility": volatility}, payoff=payoff), solver, 1e-3 * truth
    )
    assert abs(found.price - truth) <= found.error


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [2e-2, 1e-3])
def test_a_table_with_noise_in_its_quotes(tolerance):
    times, strikes = [0.1, 0.25, 0.5, 1.0], list(range(86, 115, 4))
    moneyness = np.log(np.array(strikes) / 100)
    smooth = [0.28 + 0.02 * time - (0.4 - 0.2 * time) * moneyness + 0.6 * moneyness**2 for time in times]
    quotes = smooth + np.random.default_rng(3).normal(0, 4e-4, (4, 8))
    table = {"kind": "table", "times": times, "strikes": strikes, "volatilities": quotes.tolist()}
    for row, column in np.ndindex(quotes.shape):
        strike, expiry = strikes[column], times[row]
        truth = black_scholes(-1, 100, strike, expiry, quotes[row, column])["price"]
        assert_prices(on_surface(table, "put", strike, 365 * expiry), GRID, tolerance, truth)


@pytest.mark.parametrize(
    ("strike", "expiry", "volatility", "rate", "paid_at", "dividend"),
    [
        (87.184, 0.53721, 0.14988, 0.02282, 0.30228, 1.5811),
        (84.202, 0.41993, 0.14209, 0.02519, 0.18083, 0.964),
    ],
)
def test_an_american_call_whose_exercise_before_a_dividend_is_in_doubt(
    strike, expiry, volatility, rate, paid_at, dividend
):
    def worth_on_the_day(shock):
        price = 100 * math.exp((rate - volatility**2 / 2) * paid_at + volatility * paid_at**0.5 * shock)
        held = black_scholes(1, price - dividend, strike, expiry - paid_at, volatility, rate, 0)["price"]
        return max(price - strike, held) * math.exp(-(shock**2) / 2) / math.sqrt(2 * math.pi)

    truth = math.exp(-rate * paid_at) * quad(worth_on_the_day, -9, 9, epsabs=1e-10, epsrel=0, limit=500)[0]
    asset = {"kind": "gbm", "spot": 100, "volatility": volatility}
    asset["dividends"] = [{"time": paid_at, "amount": dividend}]
    terms = {"expiry": expiry, "payoff": {"kind": "call", "strike": strike}, "exercise": "american"}
    assert_prices(spec(put(asset, {"kind": "flat", "rate": rate}, **terms)), GRID, 0.01, truth, accuracy=1e-9)


def test_a_bond_needs_no_grid():
    bond = spec_of([{"dates": [0.4, 1.3], "pay": "50"}], 1.3, HESTON | {"spot": 100})
    found = optframe.price(bond, GRID, greeks=["delta", "rho"])
    paid = {time: 50 * math.exp(-0.04 * time) for time in (0.4, 1.3)}
    assert found.price == pytest.approx(sum(paid.values()), abs=1e-11)
    assert found.error < 1e-9
    assert found.greeks.rho == pytest.approx(-sum(time * value for time, value in paid.items()))
    assert found.greeks.delta == {"A": 0}
