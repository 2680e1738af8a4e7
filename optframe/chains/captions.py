"""The lines of a chain that are no quotes: its title, the headings of its sections, and its footer."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from optframe.books.holdings import TOTAL
from optframe.books.symbols import read_symbols
from optframe.errors import DataError, shown
from optframe.tables import Table
from optframe.tables.header import TENOR, is_value

Line = Sequence[str]

_MONTH = r"(?i:(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?)"
_YEAR = r"'?(?:\d{4}|\d\d)(?![\d:])"
_DAY = (
    rf"\d{{4}}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]{_YEAR}"
    rf"|\d\d?[ -]?{_MONTH}[ ,-]*{_YEAR}|{_MONTH} \d\d?(?:st|nd|rd|th)?[, ]+{_YEAR}"
)
_ZONE_NAME = r"[A-Z]\w+/[\w/]+|[A-Z]{2,5}\b(?:[+-][\d:]+)?|[A-Z][a-z]+(?: \w+)? [Tt]ime"
_ZONE = rf"Z\b| ?[+-]\d\d:?\d\d| \(?(?:{_ZONE_NAME})\)?"
_TIME = rf"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?(?i:[ap]\.?m\b\.?))?(?:{_ZONE})?"
_MOMENT = re.compile(
    rf"(?:(?P<before>{_TIME}),? (?:on )?)?(?P<day>{_DAY})(?:(?:T|[, ]+(?:at |@ )?)(?P<after>{_TIME}))?"
)
_OF_THE_QUOTES = re.compile(r"(?i)\b(?:as of|as on|as at|on|dated?|downloaded|updated|quoted|close of)\b")
_OF_EXPIRY = re.compile(r"(?i)\b(?:exp|expir\w*|matur\w*)\b")
_NAME = re.compile(
    r"\b(?i:quotes?|chains?|options|volatilit\w+|surface) (?i:for|on) [$^.]?([A-Z][A-Z0-9./]{0,9})\b"
)
_THINKORSWIM = "stock quote and option quote for"


@dataclass(frozen=True)
class Captions:
    """The lines of text above, among and below a chain's quotes. Each line is a sequence of cells."""

    title: list[Line]
    between: dict[int, list[Line]]
    """The lines that stand before a row of quotes, by that row."""
    footer: list[Line]

    @property
    def is_of_a_us_broker(self) -> bool:
        return any(text.lower().startswith(_THINKORSWIM) for text in map(_text, self.title))

    def labelled(self, label: str) -> list[str]:
        """Finds the values with that label, as in `Last: 4505.1`, or in the cell after or below `Last`."""
        pattern, found = re.compile(rf"(?i)(?:{label})\s*(?:[:=]\s*(.*)|\s(\d.*))?"), []
        lines = [*self.title, *self.footer]
        for line, below in zip(lines, [*lines[1:], []], strict=False):
            for place, cell in enumerate(line):
                if match := pattern.fullmatch(cell):
                    after, under = "".join(line[place + 1 : place + 2]), "".join(below[place : place + 1])
                    heads_a_column = not is_value(after) and is_value(under) and not any(map(is_value, line))
                    found.append(match[1] or match[2] or (under if heads_a_column else after))
        return list(filter(None, found))

    def unlabelled(self) -> list[str]:
        """Gives the spot and date of Cboe's older title, `SPX (S&P 500 INDEX),2750.79` over the date."""
        title = self.title
        return (
            [title[0][1], title[1][0]] if len(title) == 2 and len(title[0]) > 1 and "(" in title[0][0] else []
        )

    def names(self) -> set[str]:
        """The underlyings that the lines name, as in `Option quotes for XYZ` or `Symbol: XYZ`."""
        lines = [*self.title, *(line for lines in self.between.values() for line in lines)]
        phrased = {match[1].rstrip(".") for line in lines if (match := _NAME.search(_text(line)))}
        labelled = self.labelled("symbol|ticker|underlying")
        return phrased | {name for name in labelled if re.fullmatch(r"[$^.]?[A-Z][A-Z0-9./]{0,9}", name)}

    def times_of_quotes(self) -> list[tuple[str, str]]:
        """Lists each text that may date the quotes, with "title" or "footer". Times of day come first."""
        label = r"(?:valuation |quote |trade )?date|as o[fn]|last updated(?: at)?"
        found = [
            (text.replace(" @ ", " "), "title") for text in self.labelled(label) or self.unlabelled()[1:]
        ]
        for where, lines in (("title", self.title), ("footer", self.footer)):
            for text in map(_text, lines):
                found += [(moment, where) for moment, lead in _moments(text) if _is_of_the_quotes(lead)]
        return sorted(found, key=lambda each: ":" not in each[0])

    def headings(self, height: int, says: Callable[[str], str | None]) -> pl.Series:
        """Gives each row what `says` reads in the nearest line above it in which it reads anything.

        `says` is a reader such as `expiry_in`, and `height` counts the rows. A row under no such line is
        null.
        """
        found = pl.repeat(None, height, dtype=pl.String, eager=True)
        for row, lines in [(0, self.title), *self.between.items()]:
            for said in filter(None, (says(_text(line)) for line in lines)):
                found[row] = said
        return found.forward_fill()

    def has_sections(self, says: Callable[[str], str | None]) -> bool:
        """Tells whether `says` reads anything in a heading among the rows of quotes."""
        return any(says(_text(line)) for lines in self.between.values() for line in lines)


def expiry_in(text: str) -> str | None:
    """The date in a heading such as `17 APR 26 (45) 100`, or `Expiration: April 17, 2026`."""
    return next((moment for moment, lead in _moments(text) if not _is_of_the_quotes(lead)), None)


def labelled_expiry_in(text: str) -> str | None:
    """Finds a date that follows a word such as `Expiry` or `Maturity`."""
    return next((moment for moment, lead in _moments(text) if _OF_EXPIRY.search(lead)), None)


def type_in(text: str) -> str | None:
    """The type in a heading such as `Calls`, or `Puts for April 17, 2026`."""
    found = set(re.findall(r"\b(call|put)s?\b", text.lower()))
    return found.pop() if len(found) == 1 else None


def series_in(text: str) -> str | None:
    """What follows the date and the days in thinkorswim's heading: the deliverable, as `100 (Weeklys)`."""
    match = re.fullmatch(rf"(?:{_DAY})\s+\(\d+\)\s+(\d.*)", text)
    return match[1] if match else None


def without_captions(table: Table, notes: list[str]) -> tuple[Table, Captions]:
    """Splits a table into its rows of quotes and its captions. Repeated column names are dropped."""
    title: list[Line] = [row for row in table.conventions.header.title if any(row)]
    kept, between, waiting = np.ones(table.frame.height, bool), dict[int, list[Line]](), list[Line]()
    lines = dict(_lines_without_quotes(table))
    for passed, (row, line) in enumerate(lines.items()):
        kept[row] = False
        waiting += [line] if line else []
        if row + 1 not in lines and row + 1 < len(kept):
            between[row - passed], waiting = waiting, []
    if not lines:
        return table, Captions(title, {}, [])
    if texts := [_text(line) for line in lines.values() if line]:
        notes.append(f"{len(texts):,} × a heading or a footer, such as {shown(texts[0])}, is no quote")
    places = np.cumsum(kept) - 1
    faults = {int(places[row]): fault for row, fault in table.faults.items() if kept[row]}
    return replace(table, frame=table.frame.filter(kept), faults=faults), Captions(title, between, waiting)


def _lines_without_quotes(table: Table) -> Iterator[tuple[int, Line]]:
    """Yields the index and cells of each row that is no quote. Repeated column names yield no cells."""
    frame = table.frame
    if not frame.width or any(dtype != pl.String for dtype in frame.dtypes):
        return
    frame = frame.select(pl.all().fill_null("").str.strip_chars())
    names = [re.sub(r" \(\d\)$|^column_\d+$", "", name) for name in frame.columns]
    counts = frame.select(
        filled=pl.sum_horizontal(pl.all() != ""),
        named=pl.sum_horizontal(pl.all().is_in(list(filter(None, names)))),
        total=pl.first().str.contains(TOTAL),
    )
    suspects = counts.select(
        (pl.col("filled") <= 2) | (pl.col("filled") == pl.col("named")) | pl.col("total")
    )
    for row in sorted({*suspects.to_series().arg_true(), *table.faults}):
        cells, (filled, named, is_total) = frame.row(row), counts.row(row)
        if filled == named > 1:
            if list(cells) != names:
                raise DataError(
                    f"{table.name}, row {row + 1}: this section has its columns in another order than the "
                    "first. Give every section the same columns"
                )
            yield row, ()
        elif is_total or not _may_be_a_quote(cells):
            yield row, cells


def _may_be_a_quote(cells: Line) -> bool:
    """Tells whether a row holds an option's symbol, or more than one value or tenor."""
    if sum(is_value(cell) or bool(TENOR.fullmatch(cell)) for cell in cells) > 1:
        return True
    return read_symbols(pl.Series(cells))["root"].count() > 0


def _text(line: Line) -> str:
    """Joins up a sentence that was split into cells at its commas."""
    return ", ".join(filter(None, line))


def _moments(text: str) -> Iterator[tuple[str, str]]:
    """Yields each date in a sentence, with its time if it has one, and the words that lead up to it."""
    start = 0
    for match in _MOMENT.finditer(text):
        yield f"{match['day']} {match['after'] or match['before'] or ''}".strip(), text[start : match.start()]
        start = match.end()


def _is_of_the_quotes(lead: str) -> bool:
    """Tells whether the words before a date, such as `as of`, make it the quotes' and not an expiry."""
    return bool(_OF_THE_QUOTES.search(lead)) and not _OF_EXPIRY.search(lead)
