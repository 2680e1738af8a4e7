"""Finds the column names among a file's first rows, below any title and above the data."""

import functools
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from optframe.errors import DataError, shown
from optframe.tables.dates import date_order, parse_date

ROWS_SEARCHED = 100
MAX_COLUMNS = 2_000

# A header that holds one of these is told from a row of notes as wide as the table.
_USUAL_NAMES = frozenset(
    {"date", "observationdate", "close", "adjclose", "type", "spot", "strike", "expiry", "volatility", "rate"}
    | {"quantity", "qty"}
)
# Only units that we honour are dropped, so that "expiry (days)" is never taken for years.
_UNIT = re.compile(r"[(\[] ?(?:%|percent|years?|[$€£¥]|usd|eur|gbp) ?[)\]]$")
TENOR = re.compile(
    r"(\d+(?:\.\d+)?) ?(?:(d)(?:ays?)?|(w)(?:k|eeks?)?|(m)(?:o|th|onths?)?|(y)(?:r|ears?)?)s?", re.I
)
_NUMBER = re.compile(r"[-+$€£(]*[.,]?\d[\d.,'eE+\-\s]*[%)]?")


@dataclass(frozen=True)
class Header:
    """A file's column names, and where its data begins."""

    names: list[str] = field(default_factory=list)
    """A name's second use has ` (2)` after it, and so on."""
    start: int = 0
    """How many rows come before the data."""
    title: list[list[str]] = field(default_factory=list)
    """The rows above the names."""
    repeats: dict[str, int] = field(default_factory=dict)
    """How many columns bear each name that several do."""


@functools.lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """A name without letter case, spacing or punctuation but dots: `Market Price` is `market_price`."""
    plain = _UNIT.sub("", unicodedata.normalize("NFKC", name).casefold().strip())
    return re.sub(r"[^\w.]|_", "", plain)


def find_header(rows: Sequence[Sequence[str]], source: str) -> Header:
    """The header among a file's first rows. `source` names the file in a refusal."""
    rows = [[cell.strip() for cell in row] for row in rows[:ROWS_SEARCHED]]
    if not any(map(any, rows)):
        raise DataError(f"{source} is empty. A table needs a row of column names, then its data")
    if max(map(len, rows)) > MAX_COLUMNS:
        raise DataError(f"{source} has more than {MAX_COLUMNS:,} columns. Keep those that you need")
    at = _header_row(rows, source)
    names, start = _stacked_names(rows, at) or (list(rows[at]), at + 1)
    # A separator at the end of each line makes no column.
    while not names[-1] and not any(any(row[len(names) - 1 : len(names)]) for row in rows[start:]):
        names.pop()
    uses: Counter[str] = Counter()
    numbered = []
    for name in names:
        uses[name] += bool(name)
        numbered.append(f"{name} ({uses[name]})" if uses[name] > 1 else name)
    repeats = {name: count for name, count in uses.items() if count > 1}
    return Header(distinct_names(numbered, source), start, [list(row) for row in rows[:at]], repeats)


def distinct_names(names: Sequence[str], source: str) -> list[str]:
    """The names with each blank filled in, as `column_3`. A name that is used twice is refused."""
    filled = [name or f"column_{place}" for place, name in enumerate(names, 1)]
    refuse_repeats(Counter(filled), source)
    return filled


def refuse_repeats(counts: Mapping[str, int], source: str) -> None:
    """Refuses a name that `counts` gives to several columns, since any of them could be meant."""
    for name, count in counts.items():
        if count > 1:
            raise DataError(f"{source} has {count} columns named {shown(name)}. Rename or remove one")


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, and not like a date such as 2026-01-30 or 30.01.2026."""
    return bool(_NUMBER.fullmatch(cell)) and not re.search(r"\d[-.]\d\d?[-.]\d", cell)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return bool(cell and (_NUMBER.fullmatch(cell) or parse_date(cell, date_order([cell]) or "day-first")))


def _header_row(rows: Sequence[Sequence[str]], source: str) -> int:
    """The index of the row that most likely holds the column names.

    Among rows about as wide as the data, the order of choice is: words alone with a usual name such as
    "strike"; the top of a grid; any with a usual name; words alone. Failing those, it is the first filled
    row.
    """
    filled = [sum(map(bool, row)) for row in rows]
    has_values = [any(map(is_value, row)) for row in rows]
    usual = [sum(column_key(cell) in _USUAL_NAMES for cell in row) for row in rows]
    data_widths = [count for count, values in zip(filled, has_values, strict=True) if values]
    width = statistics.median_high(data_widths or [max(filled)])
    # One name may be missing, as above an index that pandas wrote.
    wide = [at for at, count in enumerate(filled) if count >= max(width - 1, min(width, 2)) or usual[at] > 1]
    wordy = [at for at in wide if not has_values[at]]
    grids = [at for at in wide if _heads_a_grid(rows, at) and not any(filled[w] >= filled[at] for w in wordy)]
    named = [at for at in wordy if usual[at]] or grids or [at for at in wide if usual[at]]
    if named:
        at = named[0]
        return at + 1 if at + 1 in named and usual[at + 1] > usual[at] else at  # below group names
    first = next(at for at, count in enumerate(filled) if count)
    if wordy and (wordy[0] == first or sum(at < wordy[0] for at in wide) < 3):
        return wordy[0]
    if has_values[first] and is_value(next(filter(None, rows[first]))):
        raise DataError(
            f"{source} begins with data ({shown(', '.join(rows[first]))}), not with column names. "
            "Add a header row"
        )
    return first


def _heads_a_grid(rows: Sequence[Sequence[str]], at: int) -> bool:
    """Whether a row is a label or an empty corner, then strikes or expiries, over a column of the other."""

    def is_on_an_axis(cell: str) -> bool:
        return is_value(cell) or bool(TENOR.fullmatch(cell))

    corner, *across = rows[at]
    below = next((row[0] for row in rows[at + 1 :] if any(row)), "")
    across = list(filter(None, across))
    return not is_on_an_axis(corner) and len(across) > 1 and all(map(is_on_an_axis, [*across, below]))


def _stacked_names(rows: Sequence[Sequence[str]], at: int) -> tuple[list[str], int] | None:
    """The names and the first row of data if yfinance's header is at or just above row `at`, or else None.

    That header has up to three rows (field, ticker, index name), and its names are joined as `Close MSFT`.
    """
    for top in range(max(at - 2, 0), min(at + 1, len(rows) - 1)):
        upper, lower = rows[top], rows[top + 1]
        row_labels = {cell.lower() for cell in (*upper[:1], *lower[:1])}
        if len(upper) != len(lower) or row_labels != {"price", "ticker"}:
            continue
        names = [f"{one} {other}".strip() for one, other in zip(upper[1:], lower[1:], strict=True)]
        third = rows[top + 2] if top + 2 < len(rows) else []
        if any(third) and not any(third[1:]) and not is_value(third[0]):
            return [third[0], *names], top + 3
        return ["Date", *names], top + 2
    return None
