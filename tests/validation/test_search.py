"""What hypothesis does for the laws: it draws, climbs, shrinks and remembers, and a seed repeats it."""

import random

import numpy as np
import pytest

import optframe
from optframe.validation import Law, specs, validate
from optframe.validation.search import examples_of
from validation.flawed import Formula

CALL = optframe.Spec.model_validate(
    {
        "contract": {"expiry": 0.7, "payoff": {"kind": "call", "strike": 51}},
        "assets": {"A": {"kind": "gbm", "spot": 48, "volatility": 0.3, "dividend_yield": 0.03}},
        "rates": {"kind": "flat", "rate": 0.04},
    }
)


def tried(check, **options):
    """The outcome of a law, and every spec that it was given."""
    seen = []
    law = Law("made-up", "Holds.", lambda case: (seen.append(case.spec), check(case)))
    return validate(Formula(), laws=[law], **options).outcomes[0], seen


def yield_at_most(limit):
    return lambda case: case.within(case.spec.assets["A"].dividend_yield, limit, "the yield is low")


def test_a_seed_repeats_a_run_and_another_tries_other_specs(database):
    first, again, other = (tried(yield_at_most(1.0), seed=seed) for seed in (7, 7, np.int64(8)))
    assert (first[0].thinnest, first[1]) == (again[0].thinnest, again[1])
    assert sum(spec in first[1] for spec in other[1]) == len(
        validate(Formula(), laws=[]).structures["formula"]
    )
    assert not any(database.data.values()), "a run that passes must not change the next one"


def test_the_laws_draw_from_the_public_strategy(monkeypatch):
    seeds = []
    monkeypatch.setattr(
        "optframe.validation.search.examples_of", lambda *given: seeds.append(given[1]) or examples_of(*given)
    )
    _, seen = tried(lambda case: case.require(True, ""), around=CALL, examples=9)
    assert seen == examples_of(specs(Formula(), around=CALL), seeds[0])


def test_the_climb_reaches_a_margin_that_the_draws_miss():
    def life(spec):
        return spec.contract.expiry if spec.contract.expiry < 9 else 0.0  # one corner is ten years

    found, seen = tried(lambda case: case.within(life(case.spec), 1e3, "short"), around=CALL, examples=60)
    longest = [max(map(life, some)) for some in (seen[:40], seen)]
    assert longest[0] < longest[1] == pytest.approx(0.7 * 6**0.4, rel=1e-4)
    assert found.cases == 60
    assert found.thinnest.used == found.thinnest.spec.contract.expiry / 1e3


def test_a_failure_is_shrunk_to_the_one_number_that_matters():
    found, _ = tried(yield_at_most(0.0401), around=CALL)
    expected = {"assets.A.dividend_yield": 0.0405}
    assert found.spec == optframe.replace(CALL, expected).model_copy(update={"solver": found.spec.solver})


def test_a_failure_is_tried_first_next_time_and_forgotten_once_mended(database):
    first, _ = tried(yield_at_most(0.14))
    assert first.cases > 1
    second, seen = tried(yield_at_most(0.14), seed=5)
    assert (second.cases, second.spec.assets, seen[0].assets) == (1, first.spec.assets, first.spec.assets)
    assert tried(yield_at_most(1.0))[0].status == "passed"
    assert not any(database.data.values())


def test_the_users_random_numbers_are_left_alone():
    random.seed(3)
    np.random.seed(3)
    validate(Formula(), examples=12)
    assert (random.random(), np.random.random()) == (
        random.Random(3).random(),
        np.random.RandomState(3).random(),
    )
