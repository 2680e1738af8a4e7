"""Market files, and what Python callers put into specs."""

import json

import numpy as np
import pytest

import optframe
from support import SPECS, black_scholes, call, example

MARKET = """
valuation_date = 2026-03-02
day_count = "ACT/365F"
rates = { kind = "flat", rate = "3%" }
assets.ACME = { kind = "gbm", spot = 98, volatility = 0.3, dividend_yield = 0.02 }
assets.BOLT = { kind = "gbm", spot = 50, volatility = 0.4 }
correlations = [{ between = ["BOLT", "ACME"], value = -0.3 }]
"""
CONTRACT = '[contract]\nunderlyings = ["ACME"]\nexpiry = 2026-06-19\npayoff = { kind = "call", strike = 105 }'
IN_MARKET = {"spot": 98, "volatility": 0.3, "rate": 0.03, "dividend_yield": 0.02}


@pytest.fixture
def market(tmp_path):
    (tmp_path / "market.toml").write_text(MARKET)
    return tmp_path / "market.toml"


def test_a_markets_tables_replace_the_specs(market):
    expected = black_scholes(**IN_MARKET)["price"]
    assert optframe.price(call(), market=market).price == pytest.approx(expected)
    assert optframe.sweep(call(), {"strike": [105]}, market=market)["price"][0] == pytest.approx(expected)
    assert optframe.converge(call(), "analytic", market=market)["price"][0] == pytest.approx(expected)
    dated = call({"day_count": "BUS/252", "holidays": ["2026-04-03"], "contract.expiry": "73d"})
    assert optframe.price(dated, market=optframe.load_market(market)).year_fraction == 0.2
    pair = optframe.load(SPECS / "best-of.toml", market=market)
    assert [entry.value for entry in pair.correlations] == [-0.3]


def test_a_spec_may_leave_the_market_out_and_changes_come_last(market, tmp_path, cli):
    (spec := tmp_path / "call.toml").write_text(CONTRACT)
    status, out, _ = cli(
        "price", spec, "--market", market, "--set", "assets.ACME.spot=99", "--format", "json"
    )
    expected = black_scholes(expiry=109 / 365, **IN_MARKET | {"spot": 99})["price"]
    assert (status, json.loads(out)["price"]) == (0, pytest.approx(expected))
    assert cli("check", spec, "--market", market)[0] == 0
    assert list(optframe.load(spec, {"contract.underlyings": ["BOLT"]}, market=market).assets) == ["BOLT"]
    with pytest.raises(optframe.SpecError, match=r"nor the market has an asset 'ACNE'. Did you mean 'ACME'"):
        optframe.load(spec, {"contract.underlyings": ["ACNE"]}, market=market)


def test_an_asset_that_the_market_lacks_is_said():
    other = optframe.Market(assets={"XYZ": optframe.GBM(spot=1, volatility=0.2)})
    with pytest.warns(optframe.OptframeWarning, match="no asset 'ACME', so the spec's own was used"):
        assert optframe.price(call(), market=other).price == pytest.approx(black_scholes()["price"])


def test_a_market_is_saved_whole(market):
    loaded = optframe.load_market(market)
    market.write_text(optframe.to_toml(loaded))
    assert optframe.load_market(market) == loaded


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (CONTRACT, "contract: belongs in a spec"),
        (MARKET.replace('["BOLT"', '["BOLD"'), "Did you mean 'BOLT'"),
        (MARKET.replace("0.4", "-0.4"), "market.toml: assets.BOLT.volatility: must be at least 0"),
        ("version = 2", "Upgrade optframe"),
        ("", "the market file is empty"),
    ],
)
def test_a_markets_mistakes_are_named(market, text, expected):
    market.write_text(text)
    with pytest.raises(optframe.SpecError, match=expected):
        optframe.price(call(), market=market)


def test_numpy_integers_are_whole_numbers():
    def changes(whole):
        settings = {"kind": "monte-carlo", "paths": whole(4096), "steps": whole(8), "seed": whole(7)}
        return {"solver": settings, "contract.averaging.fixings": whole(12)}

    expected = optframe.to_toml(example("arithmetic-asian", changes(int)))
    for whole in (np.int64, np.uint16, np.array):
        assert optframe.to_toml(example("arithmetic-asian", changes(whole))) == expected
    assert call({"solver": {"kind": "trinomial", "steps": np.int32(64)}}).solver.steps == 64
    for wrong in (np.float64(64.5), np.bool_(True)):
        with pytest.raises(optframe.SpecError, match="expected a whole number"):
            call({"solver": {"kind": "trinomial", "steps": wrong}})
