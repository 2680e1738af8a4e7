"""What release 1.0.0 wrote opens whole, and still means what it meant."""

import json
import tomllib
from pathlib import Path

import pytest

import optframe

LINES = (Path(__file__).parents[1] / "data/format-1/written-by-1.0.0.jsonl").read_text().splitlines()
WRITTEN = {record["id"]: record for record in map(json.loads, LINES)}
RESULTS = {name: record["result"] for name, record in WRITTEN.items() if "result" in record}


def loaded(name, folder, changes=None):
    (folder / "spec.toml").write_text(WRITTEN[name]["spec"])
    return optframe.load(folder / "spec.toml", changes)


@pytest.mark.parametrize("name", WRITTEN)
def test_a_spec_keeps_every_field(name, tmp_path):
    assert tomllib.loads(optframe.to_toml(loaded(name, tmp_path))) == tomllib.loads(WRITTEN[name]["spec"])


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_keeps_every_field_and_its_settings_are_still_valid(name, tmp_path):
    stored = optframe.Result.model_validate_json(json.dumps(RESULTS[name]))
    assert stored.model_dump(mode="json").items() >= RESULTS[name].items()
    solver = loaded(name, tmp_path, {"solver": stored.settings}).solver
    assert dict(solver).items() >= stored.settings.items()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if r["solver"] == "analytic" else pytest.mark.slow)
        for name, r in RESULTS.items()
    ],
)
def test_its_settings_give_a_result_again(name, tmp_path):
    stored = RESULTS[name]
    again = optframe.price(loaded(name, tmp_path, {"solver": stored["settings"]}))
    assert again.price == pytest.approx(stored["price"], abs=again.error + stored["error"])
    assert again.year_fraction == stored["year_fraction"]
