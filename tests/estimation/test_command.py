"""What `optframe estimate` prints."""

import json
import tomllib

import pytest

from support import SPECS


def test_estimate_prints_the_same_shape_as_toml_and_json(cli):
    arguments = (
        "estimate",
        SPECS / "data" / "simulated-prices.csv",
        "--from",
        "2023-06-01",
        "--to",
        "2023-12-29",
    )
    status, text, _ = cli(*arguments)
    fragment, record = tomllib.loads(text), json.loads(cli(*arguments, "--format", "json")[1])
    assert status == 0
    assert "152 rows from 2023-06-01 to 2023-12-29" in text
    assert fragment["assets"]["ALFA"] == record["assets"]["ALFA"] | {
        "volatility": pytest.approx(record["assets"]["ALFA"]["volatility"], rel=1e-5)
    }
    assert fragment["correlations"][0]["between"] == record["correlations"][0]["between"]


def test_estimate_reports_feller_and_warns_on_standard_error(cli):
    _, text, warnings = cli("estimate", SPECS / "data" / "tbill.csv", "--model", "cir")
    assert "Feller's condition fails" in text
    assert warnings.startswith("warning: mean_reversion")
