"""`optframe sweep` and `optframe converge`, with their plots."""

import io
import json

import polars as pl
import pytest

from support import SPECS, black_scholes, words_in

CALL = SPECS / "european-call.toml"


def test_sweep_draws_curves_and_heat_maps(cli, tmp_path):
    status, text, _ = cli(
        "sweep", CALL, "--vary", "volatility=10%:0.5:5", "--format", "json", "--plot", tmp_path / "a.png"
    )
    assert status == 0
    assert json.loads(text)[2]["volatility"] == 0.3
    assert json.loads(text)[2]["price"] == pytest.approx(black_scholes(volatility=0.3)["price"])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    cli("sweep", CALL, "--vary", "spot=90:110:3", "--vary", "strike=110:90:4", "--plot", tmp_path / "b.svg")
    assert {"spot", "strike"} <= words_in(tmp_path / "b.svg")


def test_converge_brackets_the_exact_price(cli, tmp_path):
    arguments = ("--solver", "trinomial", "--format", "csv", "--plot", tmp_path / "c.svg")
    status, text, _ = cli("converge", CALL, *arguments)
    rungs = pl.read_csv(io.StringIO(text)).drop_nulls("error")
    assert status == 0
    assert rungs.height >= 2
    assert ((rungs["price"] - black_scholes()["price"]).abs() <= rungs["error"]).all()
    assert {"resolution", "error bound"} <= words_in(tmp_path / "c.svg")
