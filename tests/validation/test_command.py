"""`optframe validate`, its report, and laws from plugins."""

import json
import subprocess
import sys
import unittest
from html.parser import HTMLParser
from pathlib import Path

import pytest

import optframe
from optframe.validation import Law, catalogue, conformance_tests, validate
from validation.flawed import Formula

MARKUP = '</title></pre><script>alert("x")</script><img src=x onerror=alert(1)>'
SPEC = f"""
name = '{MARKUP}'
contract = {{ expiry = 0.7, payoff = {{ kind = "call", strike = 50 }} }}
assets.'<b>A' = {{ kind = "gbm", spot = 48, volatility = 0.3, dividend_yield = 0.03 }}
rates = {{ kind = "flat", rate = 0.04 }}
"""


class Careless(Formula):
    flaw: str = "no yield"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("call.toml").write_text(SPEC)
    return tmp_path


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


def test_the_table_tells_passed_from_never_applied(cli, folder):
    status, out, _ = cli(
        "validate", "call.toml", "--solver", "analytic", "--law", "scaling", "--law", "in-plus-out"
    )
    assert status == 0
    rows = [line.split(maxsplit=1) for line in out.splitlines()]
    assert rows[0] == ["law", "analytic"]
    assert rows[2:] == [["scaling", "passed 30"], ["in-plus-out", "never applied"]]
    assert [path.name for path in folder.iterdir()] == ["call.toml"]


def test_a_failure_is_saved_as_a_spec_that_repeats_it(cli, registered):
    registered(Careless)
    status, out, _ = cli("validate", "--solver", "formula", "--law", "put-call-parity")
    assert status == 1
    command = out.partition("To repeat it: optframe ")[2].split()
    assert command[1] == "failed-formula-put-call-parity.toml"
    status, again, _ = cli(*command, "--format", "json")
    assert status == 1
    assert json.loads(again)[0]["failure"] in out


def test_text_stays_text_in_the_report_and_the_terminal(cli, registered):
    class Raising(Formula):
        flaw: str = "raises"

    registered(Raising)
    registered(Law(MARKUP, MARKUP, lambda case: case.price(), where=MARKUP))
    status, out, err = cli(
        "validate", "call.toml", "--solver", "formula", "--law", MARKUP, "--report", "r.html"
    )
    assert status == 1
    assert "\x1b" not in out + err
    page = Page(Path("r.html").read_text(encoding="utf-8"))
    assert page.tags.isdisjoint({"script", "img", "link", "a"})
    assert page.attributes <= {"lang", "charset", "http-equiv", "content", "name", "class", "rowspan"}
    assert MARKUP in page.text
    assert "RuntimeError: <script>alert(1)</script>" in page.text
    (saved,) = Path().glob("failed-*.toml")
    assert optframe.load(saved).solver.kind == "formula"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--solver", "analitic"], "Did you mean 'analytic'"),
        (["--law", "put-call-party"], "Did you mean 'put-call-parity'"),
        (["--examples", "0"], "examples: expected a whole number from 1"),
        (["--seed", "-1"], "seed: expected a whole number from 0"),
        (["--report", "missing/r.html"], "its folder does not exist"),
        (["--report", "call.toml"], "End its name in .html"),
        (["--junit", "r.json"], "End the name in .xml"),
        (["--junit", "missing/r.xml"], "its folder does not exist"),
        (["--market", "call.toml"], "Give one to explore around"),
        (["--history", "closes.csv"], "--history gives a spec its closes"),
        (["--set", "rates.rate=0"], "--set changes a spec"),
        (["missing.toml"], "cannot be read"),
        (
            ["call.toml", "--solver", "formula", "--set", "contract.exercise=american"],
            "does not price american",
        ),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, registered, arguments, complaint):
    registered(Formula)
    status, out, err = cli("validate", *arguments)
    assert (status, out) == (2, "")
    assert complaint in err


def test_a_registered_law_joins_the_catalogue(registered):
    def below_the_spot(case):
        case.at_most(case.price(), 0.01 * case.size, "an option is almost free")

    registered(Law("cheap", "Options are almost free.", below_the_spot))
    assert list(catalogue())[-1] == "cheap"
    assert "an option is almost free" in validate(Formula(), laws=["cheap"]).failures[0].failure


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(optframe.PluginError, match="built in"):
        optframe.register(Law("scaling", "Anything goes.", lambda case: None))


def test_a_broken_law_is_not_blamed_on_the_solver():
    with pytest.raises(optframe.PluginError, match="the law 'broken' raised ZeroDivisionError"):
        validate(Formula(), laws=[Law("broken", "Divides by zero.", lambda case: 1 / 0)])


def test_a_conformance_case_fails_with_toml_or_is_skipped():
    test = conformance_tests(Careless())
    with pytest.raises(pytest.fail.Exception, match=r"(?s)breaks the law put-call-parity.*\[contract\]"):
        test(catalogue()["put-call-parity"])
    with pytest.raises(pytest.skip.Exception, match="never applied"):
        test(catalogue()["in-plus-out"])
    with pytest.raises(pytest.fail.Exception, match="in-plus-out never applied"):
        conformance_tests(Careless(), required=["in-plus-out"])(catalogue()["in-plus-out"])


def test_the_seed_option_of_hypothesis_changes_nothing(monkeypatch):
    def tried():
        (outcome,) = validate(Formula(), laws=["put-call-parity"], examples=9).outcomes
        return outcome

    usual = tried()
    monkeypatch.setattr("hypothesis.core.global_force_seed", 1)  # as `pytest --hypothesis-seed=1` does
    try:
        assert tried() == usual
    except unittest.SkipTest:
        pytest.fail("hypothesis skipped the law")


def test_importing_law_is_light_enough_for_a_plugins_top():
    code = "import sys; from optframe.validation import Law; print({'jax', 'hypothesis'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_manual_lists_every_law():
    manual = (Path(__file__).parents[2] / "docs/validation.md").read_text(encoding="utf-8")
    assert [name for name in catalogue() if f"| `{name}` |" not in manual] == []
