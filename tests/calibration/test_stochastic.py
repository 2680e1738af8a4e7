"""Heston's and Bates's parameters are recovered from chains that were simulated with them."""

import numpy as np
import polars as pl
import pytest

import optframe
import simulated_chains as simulated

FACTS = {"spot": 100, "valuation_date": "2026-01-30", "exercise": "european"}


def parameters(found):
    (asset,) = found.market.assets.values()
    return {name: getattr(asset, name) for name in found.standard_errors}


@pytest.mark.parametrize(("model", "jumps"), [("heston", {}), ("bates", simulated.JUMPS)])
def test_exact_prices_give_back_their_parameters(model, jumps):
    quotes = simulated.quotes(jumps, exact=True)
    found = optframe.calibrate(quotes.drop("price", "years"), model, **FACTS)
    assert parameters(found) == pytest.approx(simulated.HESTON | jumps, rel=2e-3)
    assert found.quotes["model_price"].to_list() == pytest.approx(quotes["price"].to_list(), abs=0.005)
    assert not found.at_bounds


def test_the_standard_errors_are_of_the_size_of_the_misses(cli, tmp_path):
    found = optframe.calibrate(simulated.SHIPPED, "heston")
    misses = [
        (value - simulated.HESTON[n]) / found.standard_errors[n] for n, value in parameters(found).items()
    ]
    assert 0.1 < np.abs(misses).max() < 4
    status, text, _ = cli("calibrate", simulated.SHIPPED, "--model", "heston", "-o", tmp_path / "m.toml")
    assert (status, "standard error" in text) == (0, True)
    assert optframe.load_market(tmp_path / "m.toml") == found.market


def test_a_parameter_on_its_bound_is_reported(monkeypatch):
    monkeypatch.setitem(simulated.HESTON, "correlation", -0.999)
    quotes = simulated.quotes(exact=True, expiries=simulated.EXPIRIES[3:])
    found = optframe.calibrate(quotes.drop("price", "years"), "heston", **FACTS)
    assert found.at_bounds == ["correlation"]
    assert "correlation sits on its bound of -0.99" in found.warnings[-1]
    assert "on a bound" in found.to_toml()


def test_fewer_quotes_than_parameters_are_refused():
    quotes = simulated.quotes(expiries=simulated.EXPIRIES[2:3]).filter(pl.col("strike").is_between(95, 105))
    with pytest.raises(optframe.DataError, match="bates has 8 parameters"):
        optframe.calibrate(quotes.drop("price", "years"), "bates", **FACTS)
