"""The shipped contracts of events, as files."""

import json
import tomllib

import jsonschema
import pytest

import optframe
from support import SPECS, example

EXAMPLES = [
    *("worst-of-autocall", "live-autocall", "callable-note", "cliquet", "target-redemption-forward"),
    *("range-accrual", "lookback", "variance-swap", "compound-option"),
]


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_written_back_whole_and_fits_the_schema(name, cli):
    spec = example(name)
    assert optframe.Spec.model_validate(tomllib.loads(optframe.to_toml(spec))) == spec
    written = json.loads(json.dumps(tomllib.loads((SPECS / f"{name}.toml").read_text()), default=str))
    jsonschema.validate(written, json.loads(cli("schema")[1]))


def test_a_term_and_an_event_change_by_path():
    changes = {"contract.terms.coupon": "3%", "contract.events.1.dates": [1]}
    contract = example("callable-note", changes).contract
    assert (contract.terms["coupon"], contract.events[1].dates) == (0.03, (1.0,))
