"""Turns a grid of implied volatilities, strikes by expiries or the other way round, into a long table."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from optframe.chains.fields import Fields, is_name_of
from optframe.errors import DataError, shown
from optframe.tables import Table
from optframe.tables.header import TENOR, is_number, is_value

_DELTA = re.compile(
    r"(?i)\d+ ?(?:d|delta|δ) ?[cp]\w*|\d+ ?[cp]|[cp] ?\d+d?|\d+.*\b(?:delta|rr|bf)\b.*|\d+d?(?:rr|bf)"
)
_BY_FORWARD = re.compile(r"(?i)(?:%|percent|share) of (?:the )?(?:forward|fwd)|(?:forward|log)\W*moneyness")
_BY_SPOT = re.compile(r"(?i)moneyness|(?:%|percent) of (?:the )?spot|strikes?\W*%")
_IN_PERCENT = re.compile(r"(?i)(?:vol\w*|iv)\W*(?:in )?(?:%|percent)(?! of)")
_CARRIED = ("spot", "forward", "rate", "dividend_yield", "valuation_date", "underlying", "exercise", "type")
_CORNER = re.compile(r"\s*[\\/]\s*")  # as in "Strike \ Days", which names the rows and then the columns
_INDEX = "column_1"  # a first column with no name, which pandas numbers its rows in
_LONGEST = 100  # years


def is_grid(table: Table) -> bool:
    """Tells whether several of the columns are named after strikes, expiries or deltas."""
    return len(_across(table)) + len(_deltas(table)) > 1


def as_long_table(fields: Fields, spot: float | None, notes: list[str], warnings: list[str]) -> Fields:
    """Unpivots a grid to a row for each filled cell. Other columns, such as a rate, come along."""
    table, across = fields.table, _across(fields.table)
    others = [column for column in table.frame.columns if column not in across]
    if not (down := fields.find("expiry") or fields.find("strike") or next(iter(others), None)):
        raise DataError(
            f"{table.name} has no first column of expiries or strikes. Add one, left of the grid; or in "
            "pandas, name the index expiry or strike"
        )
    names = _long_names(table, down)
    carried = {field: column for field in _CARRIED if (column := fields.find(field)) and column != down}
    used = (down, _INDEX, *carried.values(), *fields.chosen.values())
    if unused := [name for name in others if name not in used and table.frame[name].count()]:
        warnings.append(f"no strike or expiry, and so not used: columns {', '.join(map(shown, unused))}")
    side, top = (
        ("expiry", "strike") if _has_expiries_down(fields, down, across, spot) else ("strike", "expiry")
    )
    notes.append(f"a grid of volatilities, with a row for each {side}")
    kept = {down: names[side]} | {column: column for column in carried.values()}
    return Fields(_unpivoted(table, kept, across, names[top], names["implied_volatility"]), carried | names)


def _long_names(table: Table, corner: str) -> dict[str, str]:
    """Names each field's column in the long table, so that the name tells its units, as `days` does.

    `corner` is the name of the column that labels the rows. A grid by delta or by the forward is refused.
    """
    captions = [corner, *(cell for row in table.conventions.header.title for cell in row)]
    if deltas := _deltas(table):
        raise DataError(
            f"{table.name}: {shown(deltas[0])} is of a grid by delta, whose conventions differ between "
            "markets. Give the volatilities by strike, or by a share of the spot such as 90%"
        )
    if any(map(_BY_FORWARD.search, captions)):
        raise DataError(
            f"{table.name} is a grid by moneyness against the forward, or by its logarithm. Give strikes, or "
            "their shares of the spot, such as 90%"
        )
    return {
        "expiry": next((label for label in _CORNER.split(corner) if is_name_of("expiry", label)), "expiry"),
        "strike": "moneyness" if any(map(_BY_SPOT.search, captions)) else "strike",
        "implied_volatility": "implied volatility" + " (%)" * any(map(_IN_PERCENT.search, captions)),
    }


def _unpivoted(table: Table, kept: Mapping[str, str], across: list[str], labels: str, cells: str) -> Table:
    """Turns the columns `across` into two, named `labels` and `cells`. `kept` renames the others."""
    wide = table.frame.select(
        *(pl.col(old).alias(new) for old, new in kept.items()),
        *(pl.col(name).cast(pl.String) for name in across),
    ).with_row_index("grid row")
    long = wide.unpivot(across, index=["grid row", *kept.values()], variable_name=labels, value_name=cells)
    long = long.filter(pl.col(cells).str.strip_chars() != "").sort("grid row", maintain_order=True)
    faults = {place: table.faults[row] for place, row in enumerate(long["grid row"]) if row in table.faults}
    typed = table.conventions.typed_as_text
    typed = {**typed, cells: [cell for name in across for cell in typed.get(name, [])]}
    conventions = replace(table.conventions, typed_as_text=typed)
    return replace(table, frame=long.drop("grid row"), faults=faults, conventions=conventions)


def _across(table: Table) -> list[str]:
    """The columns whose name is a strike or an expiry."""
    return [name for name in table.frame.columns if is_value(name) or TENOR.fullmatch(name)]


def _deltas(table: Table) -> list[str]:
    return [name for name in table.frame.columns if _DELTA.fullmatch(name)]


def _has_expiries_down(fields: Fields, down: str, across: list[str], spot: float | None) -> bool:
    """Tells whether the grid has a row for each expiry, and not for each strike.

    `down` is the column that labels the rows. What the axes hold counts before a corner with one label, which
    people mean for either axis.
    """
    table = fields.table
    side = table.frame[down].cast(pl.String).drop_nulls().str.strip_chars()
    side_may_be, top_may_be = (_may_be(table, axis, spot) for axis in (side, pl.Series(across)))
    label, *other_label = _CORNER.split(down)
    expiries_down = ("expiry" in side_may_be or is_name_of("expiry", label)) and "strike" in top_may_be
    strikes_down = "strike" in side_may_be and "expiry" in top_may_be
    names_both = is_name_of("expiry", "".join(other_label)) or is_name_of("strike", "".join(other_label))
    if expiries_down != strikes_down and not (names_both and all(map(is_number, [*side, *across]))):
        return expiries_down
    for axis in ("expiry", "strike"):
        if fields.chosen.get(axis) == down or is_name_of(axis, label):
            return axis == "expiry"
    raise DataError(
        f"{table.name} is a grid, and does not show which way its expiries run. Name its first column "
        f"expiry or strike, or say which with --column '{down}=expiry'"
    )


def _may_be(table: Table, axis: pl.Series, spot: float | None) -> set[str]:
    """Gives those of "expiry" and "strike" that the labels of an axis could be."""
    if 2 * sum(map(is_number, axis)) <= len(axis):
        return {"expiry"}  # dates or tenors
    if axis.str.contains("%", literal=True).any():
        return {"strike"}
    numbers = replace(table, frame=axis.to_frame("axis")).numbers("axis").values
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    may_be_strikes = spot is None or (low < 1.25 * spot and high > 0.8 * spot)
    may_be_expiries = high <= _LONGEST or low > 40_000 or not may_be_strikes  # years, serial dates or days
    return {name for name, may in (("strike", may_be_strikes), ("expiry", may_be_expiries)) if may}
