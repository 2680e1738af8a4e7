import pytest

from fd.contracts import ASSET, LOW_RATE, RATE, STRIKE, closed_form, on_grid, one_touch, pair, put

CIR = {"kind": "cir", "initial": 0.03, "mean_reversion": 0.2, "long_run": 0.06, "volatility": 0.45}
CERTAIN = {"volatility": 0, "dividend_yield": 0.01}


@pytest.mark.parametrize(
    "changes",
    [
        {"correlations.0.value": 1},
        {"correlations.0.value": -1},
        {"correlations.0.value": 1, "assets.B": ASSET},
        {"assets.A.volatility": 0},
        {"assets.A.spot": 0},
        {"contract.expiry": 0},
    ],
)
def test_degenerate_pairs(changes):
    data = pair("best-of")
    coarse, fine = (on_grid(data, changes, rung) for rung in (1, 2))
    assert fine + (fine - coarse) / 3 == pytest.approx(closed_form(data, changes), abs=3e-4)


@pytest.mark.slow
def test_an_american_exchange_is_an_american_put_in_the_second_assets_units():
    data = pair("spread", exercise="american", payoff={"kind": "put", "strike": 0})
    ratio = ASSET | {"volatility": (0.3**2 + 0.22**2 - 2 * 0.4 * 0.3 * 0.22) ** 0.5}
    plain = put(ratio, {"kind": "flat", "rate": 0.04}, exercise="american")
    assert on_grid(data, rung=3) == pytest.approx(
        closed_form(plain, {"contract.payoff.strike": 95}), abs=1e-3
    )


@pytest.mark.slow
def test_an_american_best_of_put_is_exercised_where_the_prices_meet():
    # Against a constant 95, it pays its most as soon as the first price falls there.
    data = pair("best-of", CERTAIN, rates=LOW_RATE, exercise="american")
    untouched = closed_form(put(rates=LOW_RATE, barrier={"kind": "down-and-out", "level": 95}))
    assert on_grid(data, rung=3) == pytest.approx(untouched + (STRIKE - 95) * one_touch(95, 0.01), abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{}, {"rates.initial": 0}, {"rates.mean_reversion": 0}, {"contract.expiry": 9}]
)
def test_a_rate_that_reaches_zero(changes):
    data = put(rates=CIR)
    assert on_grid(data, changes) == pytest.approx(closed_form(data, changes), abs=1.5e-3)


@pytest.mark.slow
def test_a_bermudan_under_a_constant_cir_rate_is_the_flat_one():
    constant = CIR | {"initial": RATE, "volatility": 0}
    exercise = {"kind": "bermudan", "dates": 3}
    found = on_grid(put(rates=constant, exercise=exercise), rung=3)
    assert found == pytest.approx(on_grid(put(exercise=exercise)), abs=1e-3)
