from datetime import date
from typing import Literal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field
from scipy.special import ndtr

import optframe
from optframe.plugin import Payoff, jnp
from support import black_scholes, call, example
from toys import Stepper

ROW = {"type": "call", "spot": 100, "strike": 105, "expiry": 0.5, "volatility": 0.25, "rate": 0.04}
ROW["dividend_yield"] = 0.015
GREEKS = ["delta", "gamma", "vega", "theta", "rho"]
pytestmark = pytest.mark.filterwarnings("ignore::optframe.OptframeWarning")


def text_book(*changes):
    rows = [{key: None if value is None else str(value) for key, value in (ROW | c).items()} for c in changes]
    return pl.DataFrame(rows, infer_schema_length=None)


@pytest.mark.every_python
@pytest.mark.parametrize("rows", [33, 16_385, 150_001])
def test_compiled_blocks_match_numpy_at_large_odd_sizes(rows):
    rng = np.random.default_rng(rows)
    ranges = {"strike": (60, 150), "expiry": (0.1, 3), "volatility": (0.1, 0.6), "rate": (-0.01, 0.08)}
    book = {name: rng.uniform(*bounds, rows) for name, bounds in ranges.items()}
    strike, expiry, volatility, rate = book.values()
    sign, quantity = rng.choice([1, -1], rows), rng.integers(-5, 5, rows)
    frame = optframe.price_book(
        book | {"type": np.where(sign > 0, "C", "P"), "quantity": quantity}, call(), greeks=True
    )
    deviation, stock, cash = (
        volatility * expiry**0.5,
        100 * np.exp(-0.015 * expiry),
        strike * np.exp(-rate * expiry),
    )
    d1 = np.log(stock / cash) / deviation + deviation / 2
    held, borrowed = sign * stock * ndtr(sign * d1), sign * cash * ndtr(sign * (d1 - deviation))
    density = stock * np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi)
    theta = 0.015 * held - rate * borrowed - density * deviation / (2 * expiry)
    expected = [
        held - borrowed,
        held / 100,
        density / (1e4 * deviation),
        density * expiry**0.5,
        theta,
        expiry * borrowed,
    ]
    assert np.abs(frame.select("price", *GREEKS).to_numpy().T - quantity * np.array(expected)).max() < 1e-10
    assert (np.abs(frame["price"].to_numpy() - quantity * expected[0]) <= frame["error"].to_numpy()).all()


def test_a_mixed_book_gives_each_row_what_price_gives_it():
    asian = {"contract.averaging": {"kind": "geometric", "fixings": 12}}
    pairs = [
        (
            {"type": "PUT", "exercise": "American"},
            {"contract.payoff.kind": "put", "contract.exercise": "american"},
        ),
        ({"averaging": "geometric", "fixings": 12}, asian),
        (
            {"averaging": "geometric", "fixings": 12, "strike": "average"},
            asian | {"contract.payoff.strike": "average"},
        ),
        (
            {"averaging": "none", "fixings": 0, "expiry": "3m", "rate": "2%"},
            {"contract.expiry": 0.25, "rates.rate": 0.02},
        ),
        ({"contract.barrier.kind": "up-and-out", "contract.barrier.level": 130}, None),
    ]
    frame = optframe.price_book(text_book(*(row for row, _ in pairs)))
    for found, (row, changes) in zip(frame.iter_rows(named=True), pairs, strict=True):
        alone = optframe.price(call(changes or row))
        assert (found["status"], found["solver"]) == ("ok", alone.solver)
        assert found["price"] == pytest.approx(alone.price, abs=alone.error)


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"spot": -1}, "spot: must be at least 0"),
        ({"spot": None}, "spot is empty"),
        ({"strike": "abc"}, "strike is 'abc'"),
        ({"strike": "110%"}, "strike is '110%'"),
        ({"strike": -5}, "strike: must be at least 0"),
        ({"volatility": "nan"}, "volatility is 'nan'"),
        ({"volatility": 25}, "--rate-units percent"),
        ({"expiry": 101}, "limit of 100 years"),
        ({"expiry": "soon"}, "expiry: expected a number of years"),
        ({"expiry": "2027-01-15"}, "needs a top-level valuation_date"),
        ({"solver.tolerance": -1}, "tolerance: must be over 0"),
        ({"type": "cal"}, "Did you mean 'call'"),
        ({"fixings": 12}, "averaging.kind"),
        ({"averaging": "arithmetic", "fixings": 2.5}, "whole count"),
        ({"exercise": "american"}, "stepper: it does not price american"),
        ({"expiry": 6}, "stepper: the expiry is over 5 years"),
    ],
)
def test_a_bad_row_fails_alone_and_keeps_its_place(cells, reason):
    frame = optframe.price_book(text_book(cells, {}, cells, {}), solver=Stepper(), greeks=True)
    assert [reason in status for status in frame["status"]] == [True, False, True, False]
    assert frame["price"].to_list() == [None, pytest.approx(black_scholes()["price"], abs=1e-3)] * 2
    assert frame["delta"].to_list() == [None, pytest.approx(black_scholes()["delta"], abs=1e-4)] * 2
    assert frame["solver"].to_list() == [None, "stepper"] * 2


def test_each_row_is_refined_and_matched_on_its_own(registered):
    registered(Stepper)
    spots, expiries = np.tile([40, 110, 1e4], 40), np.repeat([0.5, 6], 60)
    frame = optframe.price_book({"spot": spots, "expiry": expiries}, call(), tolerance=1e-4)
    assert frame["solver"].to_list() == ["stepper", "stepper", "analytic"] * 20 + ["analytic"] * 60
    expected = [
        black_scholes(spot=spot, expiry=expiry)["price"] for spot, expiry in zip(spots, expiries, strict=True)
    ]
    assert (np.abs(frame["price"].to_numpy() - expected) <= frame["error"].to_numpy()).all()


def test_dotted_paths_reach_any_number():
    book = {"assets.BOLT.spot": [90, 99], "correlations.0.value": [-0.2, 0.7], "trade.id": ["a", "b"]}
    frame = optframe.price_book(book, example("best-of"), greeks=True)
    alone = optframe.price(
        example("best-of", {"assets.BOLT.spot": 99, "correlations.0.value": 0.7}), greeks=True
    )
    expected = (
        alone.price,
        alone.greeks.delta["BOLT"],
        alone.greeks.gamma["ACME"]["ACME"],
        alone.greeks.theta,
    )
    assert frame.select("price", "delta.BOLT", "gamma.ACME", "theta").row(1) == pytest.approx(expected)
    curved = optframe.price_book({"rates.zero_rates.2": [0.042, 0.06]}, example("curves"))
    assert curved["price"][1] == pytest.approx(
        optframe.price(example("curves", {"rates.zero_rates.2": 0.06})).price
    )


def test_rules_across_fields_hold_by_column():
    book = {"correlations.0.value": [0.4, -0.95], "contract.combine.weights.0": [0.5, 0.6]}
    statuses = optframe.price_book(book, example("basket"), tolerance=0.1)["status"]
    assert statuses[0] == "ok"
    assert "not positive semi-definite" in statuses[1]


def test_dates_by_row():
    book = {"valuation_date": [date(2026, 1, 2), date(2026, 3, 2)], "expiry": ["19 Jun 2026"] * 2}
    expected = [black_scholes(expiry=days / 365)["price"] for days in (168, 109)]
    assert optframe.price_book(book, call())["price"].to_list() == pytest.approx(expected)


def test_a_plugins_own_pydantic_checks_hold_in_a_book(registered):
    class Power(Payoff):
        kind: Literal["test-power"] = "test-power"
        power: float = Field(le=2)

        def value(self, price):
            return jnp.power(price, self.power)

    template = call({"contract.payoff": registered(Power)(power=1)})
    frame = optframe.price_book({"contract.payoff.power": [1.0, 3.0, 0.0]}, template)
    assert frame["price"].to_list() == [
        pytest.approx(100 * np.exp(-0.0075)),
        None,
        pytest.approx(np.exp(-0.02)),
    ]


@pytest.mark.parametrize(
    ("book", "template", "expected"),
    [
        ({"spot": [1]}, None, "no column for type, strike, expiry, volatility, rate"),
        ({"assets.ACME.sopt": [1]}, "european-call", "Did you mean 'spot'"),
        ({"assets.ACNE.spot": [1]}, "european-call", "Did you mean 'ACME'"),
        ({"spot": [1], "assets.ACME.spot": [1]}, "european-call", "both set assets.ACME.spot"),
        ({"spot": [1]}, "best-of", "does not say which asset"),
    ],
)
def test_columns_that_cannot_make_a_contract(book, template, expected):
    with pytest.raises(optframe.DataError, match=expected):
        optframe.price_book(book, template and example(template))


@pytest.mark.parametrize(
    ("book", "expected"),
    [
        ({"volatilty": [0.3]}, "'volatilty' is passed through, not used. Did you mean 'volatility'"),
        ({"volatility": [0.2, 0.01, 0.01]}, "2 rows from row 2: volatility: is under 0.02"),
        ({"spot": [90.0, None]}, "row 2: spot is empty, so the template's value"),
        ({"price": [5]}, "kept as 'input_price'"),
    ],
)
def test_nothing_is_assumed_in_silence(book, expected):
    with pytest.warns(optframe.OptframeWarning, match=expected):
        assert optframe.price_book(book, call())["status"].unique().to_list() == ["ok"]


def test_quotes_are_compared_for_one_unit():
    model = black_scholes()["price"]
    book = pd.DataFrame({"Market Price": [model - 1, model, model + 2, None], "quantity": -10})
    frame = optframe.price_book(book, call())
    assert frame["verdict"].to_list() == ["cheap", "fair", "rich", None]
    assert frame["difference"].to_list() == [pytest.approx(x, abs=1e-9) for x in (-1, 0, 2)] + [None]


def test_an_empty_book_has_the_columns():
    frame = optframe.price_book(text_book({}).clear(), greeks=True)
    errors = [f"{greek}_error" for greek in GREEKS]
    assert frame.columns == [*ROW, "price", "error", "solver", "status", *GREEKS, *errors]


CELLS = [
    None,
    "",
    "0",
    "-1",
    "1e400",
    "12",
    "3m",
    "5%",
    "average",
    "put",
    "[1, 2]",
    "{",
    "2026-01-01",
    "\x1b",
    "none",
]
NAMES = [
    *ROW,
    "quantity",
    "fixings",
    "valuation_date",
    "day_count",
    "market_price",
    "solver.tolerance",
    "rates.kind",
]


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(
    st.lists(
        st.dictionaries(st.sampled_from(NAMES), st.sampled_from(CELLS), max_size=2), min_size=1, max_size=3
    )
)
def test_a_mutated_row_is_priced_or_explained(changes):
    frame = optframe.price_book(text_book(*changes, {}), solver="analytic")
    assert frame.height == len(changes) + 1
    assert frame["price"][-1] == pytest.approx(black_scholes()["price"])
    assert (frame["price"].is_finite().fill_null(False) == (frame["status"] == "ok")).all()
