"""Builds a report as one HTML page that needs no other file.

A page is a tree of elements, whose serialiser escapes all text: a name in a spec or a message from a
plugin cannot become markup. The page's own policy forbids scripts and requests as well.
"""

from __future__ import annotations

import io
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2330; background: #fff; max-width: 72rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { overflow-wrap: anywhere }
h2 { margin-top: 2.2rem }
.table { overflow-x: auto; margin-bottom: .6rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .4rem .6rem; border-bottom: 1px solid #d8dde5 }
tr, figure { break-inside: avoid }
.number { text-align: right; white-space: nowrap }
.whole { white-space: nowrap }
.subject { width: 38% }
.aside { width: 28% }
small, figcaption { display: block; color: #596273; font-size: 13px }
pre { background: #f3f5f8; padding: .8rem; white-space: pre-wrap; overflow-wrap: anywhere; font-size: 13px }
summary { cursor: pointer }
figure { margin: 1rem 0 }
svg { max-width: 100%; height: auto; stroke-linejoin: round }
.good { color: #14662f }
.doubtful { color: #8a5a00 }
.bad { color: #b01818; font-weight: 700 }
"""


def new_page(title: str) -> tuple[Element, Element]:
    """A new page's `<html>` element, and its `<body>`, which begins with the title."""
    html = Element("html", lang="en")
    head, body = SubElement(html, "head"), SubElement(html, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    SubElement(head, "meta", name="viewport", content="width=device-width")
    add(head, "title", title)
    add(head, "style", _STYLE)
    add(body, "h1", title)
    return html, body


def as_html(page: Element) -> str:
    return "<!doctype html>\n" + tostring(page, encoding="unicode", method="html") + "\n"


def add(parent: Element, tag: str, text: str = "", style: str = "") -> Element:
    """Appends a `tag` element to `parent`, and returns it. `style` is a CSS class, such as good or bad."""
    element = SubElement(parent, tag, {"class": style} if style else {})
    element.text = visible(text)
    return element


def visible(text: str) -> str:
    """The text with control characters written as escapes, since neither HTML nor XML can hold them."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def add_table(
    parent: Element, headers: Sequence[str], rows: Iterable[Sequence[str]] = (), right: Collection[int] = ()
) -> Element:
    """Appends a table to `parent`, and returns its body, to which further rows can be added.

    `right` holds the indices of the columns of numbers, which are aligned right.
    """
    table = add(add(parent, "div", style="table"), "table")
    head, body = add(table, "thead"), add(table, "tbody")
    for section, tag, lines in ((head, "th", [headers]), (body, "td", rows)):
        for cells in lines:
            line = add(section, "tr")
            for place, cell in enumerate(cells):
                add(line, tag, cell, "number" if place in right else "")
    return body


def add_figure(parent: Element, figure: Figure, caption: str) -> None:
    """Appends a matplotlib figure as inline SVG, whose labels remain text. It must hold no raster image."""
    import matplotlib

    drawn = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "optframe"}):
        figure.savefig(drawn, format="svg")
    svg = fromstring(drawn.getvalue())
    for element in svg.iter():  # HTML knows SVG's names without their namespaces
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
        if element.tag == "g":  # each figure numbers its groups from 1, and an id must be unique
            element.attrib.pop("id", None)
    for element in list(svg.iter()):  # matplotlib's style sheet would apply to the whole page
        element[:] = [child for child in element if child.tag not in ("metadata", "style")]
    svg.attrib |= {"role": "img", "aria-label": visible(caption)}
    holder = add(parent, "figure")
    holder.append(svg)
    add(holder, "figcaption", caption)
