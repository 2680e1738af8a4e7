"""How a large object shows itself in Python: a short `repr`, and a few small tables in a notebook."""

from collections.abc import Iterable, Sequence, Sized
from typing import NamedTuple

_MOST_ENTRIES = 8
_MOST_ROWS = 30


class TextTable(NamedTuple):
    """A table whose cells are already text. All but the first column hold figures."""

    title: str
    headers: list[str]
    rows: list[list[str]]


class Elided(str):
    """Stands in a `repr` for what is too long to show, and so has no quotes."""

    def __repr__(self) -> str:
        return f"<{self}>"


def shortened(value: object, things: str = "entries") -> object:
    """A short list or dict as it is, and the count of a long one's entries."""
    if isinstance(value, list | tuple | dict) and _entries(value) > _MOST_ENTRIES:
        return counted(value, things)
    return value


def counted(value: Sized, things: str) -> Elided:
    """A stand-in for a collection in a `repr`, such as `<250 entries>`."""
    return Elided(f"{len(value):,} {things}")


def _entries(value: object) -> int:
    """The number of values in a list, or in a dict's nested dicts and lists."""
    return sum(map(_entries, value.values())) if isinstance(value, dict) else _length(value)


def _length(value: object) -> int:
    return len(value) if isinstance(value, list | tuple) else 1


def as_notebook_html(headline: str, tables: Iterable[TextTable], remarks: Sequence[str] = ()) -> str:
    """A piece of HTML with no style of its own, so that it takes the notebook's. All text is escaped."""
    from xml.etree.ElementTree import Element, tostring

    from optframe.pages import add, add_table

    holder = Element("div")
    add(add(holder, "p"), "b", headline)
    for title, headers, rows in tables:
        if rows:
            add(holder, "p", title + (f" (the first {_MOST_ROWS} rows)" if len(rows) > _MOST_ROWS else ""))
            add_table(holder, headers, rows[:_MOST_ROWS])
    for remark in remarks:
        add(holder, "p", remark)
    return tostring(holder, encoding="unicode", method="html")
