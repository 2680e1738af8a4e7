"""The report as one HTML page.

It is built as a tree of elements, whose serialiser escapes all text: a name in a spec or a message
from a plugin cannot become markup. The page's own policy forbids scripts and requests as well.
"""

import platform
from importlib import metadata
from xml.etree.ElementTree import Element, SubElement, tostring

from optframe.spec.editing import to_toml
from optframe.validation.findings import Findings
from optframe.validation.quote import MARGIN
from optframe.version import __version__

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2330; max-width: 72rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .4rem .6rem; border-bottom: 1px solid #d8dde5 }
tr { break-inside: avoid }
thead th, td[class], td b { white-space: nowrap }
small { display: block; color: #596273 }
pre { background: #f3f5f8; padding: .8rem; white-space: pre-wrap }
.passed { color: #14662f }
.failed { color: #b01818; font-weight: 700 }
.never-applied { color: #7a5a00; font-style: italic }
"""
_READING = (
    "A count is of the cases in which the law applied and the reported errors were small enough to test it. "
    f"A law's slack is {MARGIN:g} times the sum of those errors, and a breach must recur with other random "
    "numbers and a tighter tolerance. A miss is a breach that did not recur, or one of a law that is judged "
    "as a rate; too many misses fail the law. A law that never applied has shown nothing."
)


def page(report: Findings) -> str:
    html = Element("html", lang="en")
    head, body = SubElement(html, "head"), SubElement(html, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    SubElement(head, "meta", name="viewport", content="width=device-width")
    subject = report.around.name if report.around and report.around.name else ", ".join(report.structures)
    _add(head, "title", f"Validation of {subject}")
    _add(head, "style", _STYLE)
    _add(body, "h1", f"Validation of {subject}")
    _summary(body, report)
    _table(body, report)
    _failures(body, report)
    _scope(body, report)
    return "<!doctype html>\n" + tostring(html, encoding="unicode", method="html") + "\n"


def _add(parent: Element, tag: str, text: str, style: str = "") -> Element:
    element = SubElement(parent, tag, {"class": style.replace(" ", "-")} if style else {})
    element.text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    return element


def _summary(body: Element, report: Findings) -> None:
    statuses = [outcome.status for outcome in report.outcomes]
    counts = ", ".join(f"{statuses.count(s)} {s}" for s in ("passed", "failed", "never applied"))
    verdict = "failed" if not report.passed else "passed" if "passed" in statuses else "never applied"
    _add(body, "p", f"{verdict.capitalize()}. Laws by solvers: {counts}.", verdict)
    versions = f"optframe {__version__}, JAX {metadata.version('jax')}, Python {platform.python_version()}"
    _add(body, "p", f"{report.examples} examples, seed {report.seed}. {versions}.")


def _table(body: Element, report: Findings) -> None:
    _add(body, "h2", "Laws")
    table = SubElement(body, "table")
    heading, rows = SubElement(SubElement(table, "thead"), "tr"), SubElement(table, "tbody")
    for title in ("Law, and where it holds", *report.structures):
        _add(heading, "th", title)
    for law, outcomes in report.by_law().items():
        row = SubElement(rows, "tr")
        cell = SubElement(row, "td")
        _add(cell, "b", law.name)
        _add(cell, "div", law.statement)
        _add(cell, "small", law.where)
        for outcome in outcomes:
            _add(row, "td", outcome.summary, outcome.status)
    _add(body, "p", _READING)


def _failures(body: Element, report: Findings) -> None:
    if report.failures:
        _add(body, "h2", "Failures")
    for outcome in report.failures:
        _add(body, "h3", f"{outcome.solver}: {outcome.law.name}")
        _add(body, "pre", outcome.toml or str(outcome.failure))


def _scope(body: Element, report: Findings) -> None:
    _add(body, "h2", "What was explored")
    for message in report.notes:
        _add(body, "p", message, "never applied")
    if report.around is not None:
        _add(
            body, "p", "This spec, others with its structure and nearby numbers, and its degenerate corners."
        )
        _add(body, "pre", to_toml(report.around))
        return
    for solver, structures in report.structures.items():
        _add(body, "h3", solver)
        listing = SubElement(body, "ul")
        for structure in structures:
            _add(listing, "li", structure)
