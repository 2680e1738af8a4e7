"""A table that wiggles within a simulation's step or a grid's cell is priced within the reported error."""

import pytest

import optframe
from models.markets import on_surface
from support import black_scholes

STRIKES = [88, 92, 96, 100, 104, 108, 112, 116]
# Every second quote is raised by a twentieth of a volatility point, which nearly empties the density there.
ZIGZAG = {
    "kind": "table",
    "times": [0.5, 1.6],
    "strikes": STRIKES,
    "volatilities": [
        [level - 0.0015 * (strike - 100) + 0.0005 * (place % 2) for place, strike in enumerate(STRIKES)]
        for level in (0.42, 0.4)
    ],
}


@pytest.mark.parametrize("steps", [64, pytest.param(256, marks=pytest.mark.slow)])
@pytest.mark.parametrize("column", [1, 3, 4, 6])
def test_a_simulation_meets_each_quote_of_a_zigzag(column, steps):
    spec = on_surface(ZIGZAG, "put", STRIKES[column], 365 * 1.6)
    quoted = black_scholes(-1, 100, STRIKES[column], 1.6, ZIGZAG["volatilities"][1][column])["price"]
    solver = {"kind": "monte-carlo", "paths": 2**16, "steps": steps}
    found = optframe.price(optframe.replace(spec, {"solver": solver}))
    assert abs(found.price - quoted) <= found.error < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("strike", [94, 98, 102, 110])
def test_a_simulated_digital_between_two_quotes_is_within_its_bound(strike):
    """There the zigzag is steepest, and a digital's price reads the smile's slope."""
    spec = on_surface(ZIGZAG, "digital-put", strike, 365 * 1.6)
    found = optframe.price(optframe.replace(spec, {"solver": {"kind": "monte-carlo", "paths": 2**16}}))
    assert abs(found.price - optframe.price(spec, "analytic").price) <= found.error < 0.05


@pytest.mark.parametrize("strike", [90, 98])
def test_a_digital_on_the_grid_allows_for_a_dent_between_its_nodes(strike):
    rows = [
        [level - 0.0015 * (each - 100) + 0.001 * (each == 88) for each in STRIKES] for level in (0.42, 0.4)
    ]
    spec = on_surface(ZIGZAG | {"volatilities": rows}, "digital-put", strike, 365 * 1.6)
    found = optframe.price(spec, "finite-difference", 1e-3)
    assert abs(found.price - optframe.price(spec, "analytic").price) <= found.error <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("strike", [90, 106])
def test_so_does_one_on_a_grid_of_two_assets(strike):
    """The basket is next to all in the first asset, so it has that asset's own price."""
    alone = on_surface(ZIGZAG, "digital-put", strike, 365 * 1.6)
    changes = {
        "assets.B": {"kind": "gbm", "spot": 100, "volatility": 0.2},
        "contract.underlyings": ["A", "B"],
        "contract.combine": {"kind": "basket", "weights": [1, 1e-9]},
        "correlations": [{"between": ["A", "B"], "value": 0.4}],
        "solver": {"kind": "finite-difference", "steps": 64},
    }
    found = optframe.price(optframe.replace(alone, changes))
    assert abs(found.price - optframe.price(alone, "analytic").price) <= found.error < 0.1
