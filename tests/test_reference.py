"""Prices and Greeks against values that were computed independently of optframe, on every solver listed."""

import functools

import pytest

import optframe
from references import CASES, assert_greeks, checked_price, slope

# One solver's runs of one group stand together, so that one process compiles for them all.
RUNS = sorted(
    ((case, solver) for case in CASES.values() for solver in ("automatic", *case["solvers"])),
    key=lambda run: (run[0]["group"], run[1]),
)
GROUPS = sorted({case["group"] for case in CASES.values() if "tolerance" not in case})
COSTLY = ("cir-correlated", "cir-feller-violated", "paper-", "two-asset-bermudan")
# Corners and mixtures of other families, whose Greeks are checked there.
VARIANTS = ("paper-", "close-", "edge", "live-", "time-of-day", "cir-feller-violated", "two-asset-bermudan")
VARIANTS += ("currency-", "funding", "dividends-")
QUICK_PRICES = {
    ("events-autocall-3", "monte-carlo"),
    ("events-target-1", "monte-carlo"),
    ("events-choice-2", "monte-carlo"),
    ("events-choice-2", "finite-difference"),
}
QUICK_GREEKS = {("events-autocall-1", "monte-carlo")}
ON_EVERY_PYTHON = {
    *((f"heston-{number}", "automatic") for number in range(1, 5)),
    ("european-1", "automatic"),
    ("bermudan-1", "trinomial"),
    ("cash-dividends-1", "finite-difference"),
    ("basket-1", "monte-carlo"),
}


def run(case, solver, quick):
    """Most of the time is compiling, so those that are not `quick` are marked slow."""
    marks = [] if quick else [pytest.mark.slow]
    marks += [pytest.mark.every_python] if (case["id"], solver) in ON_EVERY_PYTHON else []
    return pytest.param(case, solver, marks=marks, id=f"{case['id']}-{solver}")


def has_quick_price(case, solver):
    """Every closed form and close date, and most groups' first contract on one numerical solver, in turn."""
    if "tolerance" in case:
        return solver == "analytic" or (case["id"], solver) in QUICK_PRICES
    if solver in ("automatic", "analytic"):
        return "analytic" in case["solvers"] or case["group"] in ("heston", "edge")
    if case["group"].startswith("close-"):
        return True
    if case["group"].startswith(COSTLY):
        return False
    numerical = [kind for kind in case["solvers"] if kind != "analytic"]
    return case["id"].endswith("-1") and solver == numerical[GROUPS.index(case["group"]) % len(numerical)]


def has_quick_greeks(case, solver):
    if "tolerance" in case:
        return (case["id"], solver) in QUICK_GREEKS
    if solver == "monte-carlo":
        return case["id"] in ("european-1", "arithmetic-asian-1", "barrier-1")
    return case["id"].endswith("-1") and solver != "automatic"


def has_checked_greeks(case, solver):
    """A note's Greeks take minutes under a smile, so the first of each family stands for it.

    They are the simulation's. Just before a date, the grid's are checked too. `note-one-2` is added because
    the kernel's bias makes up most of its vega's bound.
    """
    if "greek_accuracy" not in case:
        return "greeks" in case
    is_simulated = solver == ("monte-carlo" if case["solvers"] else "automatic")
    if case["group"].startswith("near-"):
        return solver != "automatic"
    return is_simulated and (case["id"].endswith("-1") or case["id"] == "note-one-2")


def is_priced_elsewhere(case, solver):
    """A note's simulation is costly, so it is not run again to find the very same price."""
    if "greek_accuracy" not in case:
        return False
    return has_checked_greeks(case, solver) or (solver == "automatic" and case["solvers"] == ["monte-carlo"])


@pytest.mark.parametrize(
    ("case", "solver"),
    [run(*pair, has_quick_price(*pair)) for pair in RUNS if not is_priced_elsewhere(*pair)],
)
def test_price(case, solver):
    checked_price(case, solver)


@pytest.mark.parametrize(
    ("case", "solver"), [run(*pair, has_quick_greeks(*pair)) for pair in RUNS if has_checked_greeks(*pair)]
)
def test_greeks(case, solver):
    # Those with `greek_accuracy` are the costliest, so only the Greeks that have a reference are asked for.
    greeks = list(case["greeks"]) if "greek_accuracy" in case else True
    assert_greeks(case, checked_price(case, solver, greeks))


def first_runs_with_no_greeks():
    """Of each family whose references are prices alone."""
    covered = {case["group"] for case in CASES.values() if "greeks" in case}
    return [
        pytest.param(case, solver, id=f"{case['id']}-{solver}")
        for case in CASES.values()
        if case["id"].endswith("-1") and case["group"] not in covered
        if not case["group"].startswith(VARIANTS)
        for solver in case["solvers"] or ["automatic"]
    ]


@functools.cache
def slope_to_spot(case_id):
    name, asset = next(iter(CASES[case_id]["spec"]["assets"].items()))
    return name, *slope(CASES[case_id], f"assets.{name}.spot", 0.02 * asset["spot"])


@pytest.mark.slow
@pytest.mark.parametrize(("case", "solver"), first_runs_with_no_greeks())
def test_delta_is_the_slope_of_the_price(case, solver):
    name, expected, accuracy = slope_to_spot(case["id"])
    found = checked_price(case, solver, ["delta"])
    bound = found.greek_errors.delta[name]
    assert abs(found.greeks.delta[name] - expected) <= bound + accuracy
    assert bound + accuracy <= 0.1 * abs(expected) + 0.02


def test_a_price_that_climbed_in_parts_repeats_from_its_settings():
    case = CASES["events-autocall-3"]
    climbed = checked_price(case, "monte-carlo")
    assert climbed.settings["paths"] > 2**14
    assert (
        optframe.price(optframe.Spec.model_validate(case["spec"] | {"solver": climbed.settings})) == climbed
    )
