"""A spec with events or a packaged contract: what is refused, and what is written back. No JAX here."""

from datetime import date
from typing import Literal

import pytest

import optframe
from eventful import ASSET, data, spec_of
from optframe.plugin import Payoff
from optframe.spec.messages import validated

PAY = [{"pay": "A"}]
LIVE = {"valuation_date": date(2026, 3, 2)}
PAST_AND_TO_COME = [date(2026, 1, 5), date(2026, 5, 5)]
TWO = {"assets": {"A": ASSET, "B": ASSET}, "correlations": [{"between": ["A", "B"], "value": 0.5}]}
AUTOCALL = {"kind": "autocall", "notional": 100, "initial": 100, "dates": 2, "coupon": 0.02, "knock_in": 0.6}


def refusal(*arguments, **options):
    with pytest.raises(optframe.SpecError) as caught:
        validated(optframe.Spec, data(*arguments, **options))
    return str(caught.value)


def test_an_unknown_name_shows_the_event_the_expression_a_caret_and_a_guess():
    message = refusal([*PAY, {"when": "A < flor * 2", "pay": "floor"}], terms={"floor": 40})
    assert message.split("\n") == [
        "contract.events.1.when: unknown name 'flor'. Did you mean 'floor'? Valid here: A, floor",
        "    A < flor * 2",
        "        ^",
    ]


@pytest.mark.parametrize(
    ("events", "more", "words"),
    [
        (None, {}, "contract.payoff: missing"),
        ([], {}, "contract.events: is empty"),
        (PAY, {"payoff": {"kind": "call", "strike": 1}}, "a payoff or events, not both"),
        (None, {"payoff": {"kind": "call", "strike": 1}, "terms": {"x": 1}}, "contract.terms: only"),
        (PAY, {"exercise": "american"}, "contract.exercise: does not go with events"),
        (PAY, {"barrier": {"kind": "up-and-out", "level": 120}}, "contract.barrier: does not go"),
        (PAY, {"terms": {"spare": 1}}, "contract.terms.spare: no expression reads it"),
        ([{"pay": "A", "set": {"x": "A"}}], {"state": {"x": 1}}, "contract.state.x: no expression reads it"),
        (PAY, {"terms": {"A": 1}}, "also the name of an asset"),
        ([{"pay": "x"}], {"terms": {"x": 1}, "state": {"x": 1}}, "also the name of a term"),
        (PAY, {"terms": {"max": 1}}, "'max' cannot be a name"),
        (PAY, {"terms": {"knock-in": 1}}, "letters, digits and underscores"),
        ([{"pay": "x"}], {"terms": {"x": True}}, "contract.terms.x: expected a number"),
        ([{"pay": "x"}], {"terms": {"x": [1, float("nan")]}}, "contract.terms.x.1: must be a finite"),
        ([{"pay": "x"}], {"state": {"x": [1]}}, "contract.state.x: expected a number"),
        ([{"dates": 3, "pay": "x"}], {"terms": {"x": [1, 2]}}, "x has 2 values for 3 dates"),
        ([{"pay": "x"}], {"terms": {"x": [1, 2]}}, "x has 2 values for 1 date."),
        ([{"dates": [0.4, 0.2], "pay": "x"}], {"terms": {"x": [1, 2]}}, "must be in order"),
        ([{"dates": PAST_AND_TO_COME, "pay": "x"}], {"terms": {"x": [1]}, "top": LIVE}, "past ones included"),
        ([{"pay": "hit", "set": {"hti": "1"}}], {"state": {"hit": 0}}, "Did you mean 'hit'?"),
        ([{"pay": "x", "set": {"x": "1"}}], {"terms": {"x": 0}}, "terms never change"),
        ([{"pay": "lowest(x)"}], {"terms": {"x": 0}}, "lowest takes the name of an asset"),
        ([{"pay": "B"}], {"underlyings": ["A"], "top": TWO}, "Add it to contract.underlyings"),
        ([{"dates": [0.7], "pay": "A"}], {}, "contract.events.0.dates: has a date after expiry"),
        ([{"dates": [0.2, 0.2], "pay": "A"}], {}, "two dates at the same time"),
        ([{"dates": 2, "pay": "A"}], {"expiry": 0}, "several dates over no time"),
        ([{"dates": [], "pay": "A"}], {}, "contract.events.0.dates: is empty"),
        ([{"when": "A > 1"}], {}, "contract.events.0: this event does nothing"),
        ([{"when": "A - 1", "pay": "1"}], {}, "a condition is needed"),
        ([{"end": True, "paid": "expiry"}], {}, "no payment to defer"),
        ([{"pay": "1", "choice": "holder", "end": True}], {}, "contract.events.0.end"),
        ([{"pay": "1", "choice": "buyer"}], {}, "'holder' or 'issuer'"),
        ([{"pays": "1"}], {}, "Did you mean 'pay'?"),
        (PAY * 101, {}, "limit of 100"),
        (PAY, {"state": {f"x{k}": 0 for k in range(51)}}, "limit of 50"),
        (None, {"payoff": {"kind": "clicket"}}, "Did you mean 'cliquet'?"),
        (None, {"payoff": AUTOCALL | {"initial": [1, 2]}}, "2 prices for 1 underlyings"),
        (None, {"payoff": AUTOCALL | {"coupon": [0.1]}}, "contract.payoff: coupon has 1 value for 2 dates"),
        (None, {"payoff": AUTOCALL | {"knock_in": 60}}, "contract.payoff.knock_in: must be"),
        (None, {"payoff": AUTOCALL | {"unpaid": 0.02}}, "needs memory = true"),
        (None, {"payoff": AUTOCALL | {"dates": [0.9]}}, "contract.payoff: has a date after expiry"),
        (None, {"payoff": AUTOCALL, "exercise": "american"}, "does not go with the kind 'autocall'"),
        (
            None,
            {"payoff": AUTOCALL | {"dates": PAST_AND_TO_COME, "memory": True}, "top": LIVE},
            "contract.payoff.unpaid: missing, and some dates have passed",
        ),
        (
            None,
            {"payoff": {"kind": "lookback", "type": "put"}, "underlyings": ["A", "B"], "top": TWO},
            "has one underlying",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(events, more, words):
    assert words in refusal(events, **more)


def test_a_notional_need_not_be_read_and_a_bare_number_is_an_expression():
    assert spec_of([{"pay": 5}], terms={"notional": 100}).contract.events[0].pay == "5"


def test_a_users_own_payoff_keeps_the_name_of_a_packaged_contract(registered):
    @registered
    class Own(Payoff):
        kind: Literal["cliquet"] = "cliquet"

        def value(self, price):
            return price

    assert isinstance(spec_of(payoff="cliquet").contract.payoff, Own)
