"""Sorts a book's rows into groups of one structure, each validated through one prototype spec."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError
from pydantic_core import PydanticCustomError

from optframe.books.cells import EMPTY, NUMBER, TIME, Column, Unreadable
from optframe.books.columns import UNDERLYINGS, Mapped
from optframe.books.holdings import share_data
from optframe.books.names import OWN_ASSET, SHORT_NAMES
from optframe.books.outcome import Remarks, index, pick
from optframe.books.template import narrowed, on_asset, underlyings_of
from optframe.errors import SpecError
from optframe.live.resolving import date_cautions, date_faults, resolve, standing_of
from optframe.pricing.rows import Floats, Indices, Rows
from optframe.spec.checks import mended, range_rules, table_rules
from optframe.spec.contract_dates import knows_its_past, moving_count_cautions
from optframe.spec.editing import as_data, changed, path_steps
from optframe.spec.layout import Layout, Numbers, PlacedError
from optframe.spec.messages import described, validated
from optframe.spec.root import Spec, dates_depend_on_expiry, prototype
from optframe.spec.times import FUTURE

_AVERAGING, _FIXINGS = "contract.averaging.kind", "contract.averaging.fixings"
_EXPIRY, _STRIKE = SHORT_NAMES["expiry"], SHORT_NAMES["strike"]
_CURRENCY = "contract.currency"
_MOST_STRIKE = 100  # times the spot


@dataclass(frozen=True)
class Group:
    """Rows of one structure, at `places` in the table. `screening` has yet to check their numbers."""

    places: Indices | range
    spec: Spec
    """The prototype, which is made from the first row. `rows` has the numbers that differ from it."""
    rows: Rows
    shares: bool = False
    """The rows hold their asset itself, so of the spec only the spot and the quantity count."""

    def part(self, start: int, stop: int) -> Group:
        places = self.places[start:stop]
        columns = {path: column[start:stop] for path, column in self.rows.columns.items()}
        return replace(
            self, places=places, rows=Rows(self.rows.layout, self.rows.numbers, columns, len(places))
        )


def group_rows(
    rows: Indices | range,
    mapped: Mapped,
    columns: dict[str, Column],
    shares: Column | None,
    fixed: Mapping[str, Any],
    remarks: Remarks,
) -> list[Group]:
    """Sorts `rows` into groups. A row that joins none has its fault in `remarks`.

    `fixed` sets fields in all of them, and `shares` marks those that hold the asset itself.
    """
    grouper = _Grouper(mapped, columns, shares, fixed, remarks)
    keys = [each.codes for each in (*columns.values(), shares) if each and not isinstance(each.codes, int)]
    return [group for alike in _partition(rows, keys) for group in grouper.build(alike, frozenset())]


def _partition(rows: Indices | range, keys: list[NDArray[Any]]) -> Iterator[Indices | range]:
    """Splits the rows into sets that agree on every key. One key of a few small codes needs no sort."""
    keys = [key[index(rows)] for key in keys]
    keys = [key for key in keys if key.min() != key.max()]
    if not keys:
        yield rows
    elif len(keys) == 1 and keys[0].dtype.kind == "i" and keys[0].max() < 8:
        places = (np.flatnonzero(keys[0] == code) for code in range(keys[0].min(), keys[0].max() + 1))
        yield from (pick(rows, some) for some in places if len(some))
    else:
        order = np.lexsort(keys)
        changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        yield from (pick(rows, some) for some in np.split(order, np.flatnonzero(changes) + 1))


@dataclass
class _Grouper:
    """Builds the groups of one table, and records the faults of the rows that it cannot place."""

    mapped: Mapped
    columns: dict[str, Column]
    shares: Column | None
    fixed: Mapping[str, Any]
    remarks: Remarks

    def build(self, rows: Indices | range, uniform: frozenset[str]) -> Iterator[Group]:
        """Makes groups of rows that agree in their codes, and in the values of the `uniform` columns.

        The first row is validated as a prototype spec, and the numbers that vary become columns beside it.
        Some cannot: they shape the contract, or a plugin checks them in a way of its own, or they may be why
        the prototype failed. The rows are then split by the values of those paths, and each part is built
        again.
        """
        first = int(rows[0])
        try:
            base, columns, fixed = self._inputs_of(first)
        except SpecError as problem:
            return self._fail(rows, str(problem))
        varying = {p: c for p, c in columns.items() if c.code(first) in (NUMBER, TIME) and p not in uniform}
        cells = {p: value for p, column in columns.items() if (value := column.value(first)) is not None}
        # A time is converted by column below, so that one bad date does not fail the prototype.
        cells |= {path: 1.0 for path, column in varying.items() if column.code(first) == TIME}
        if reasons := [cell.reason for cell in cells.values() if isinstance(cell, Unreadable)]:
            return self._fail(rows, "; ".join(reasons))
        try:
            spec, layout, numbers = prototype(changed(base, _with_averaging(cells) | fixed))
            # Settings are structure, so no check by column would reach their numbers.
            if spec.solver.model_fields_set:
                validated(type(spec.solver), as_data(spec.solver), "solver")
        except SpecError as problem:
            return self._fail(rows, str(problem))
        except ValidationError as problem:
            # A rule, a calendar or a lag needs the true date, and refuses its stand-in.
            dates = [p for p, c in varying.items() if p.startswith("contract.") and c.code(first) == TIME]
            split_by = _implicated(problem, list(varying)) or dates
            if not split_by:
                return self._fail(rows, _in_book_terms("; ".join(described(problem)), columns))
        else:
            split_by = [path for path in varying if not _is_columnar(path, layout)]
            split_by += [_EXPIRY] if _EXPIRY in varying and dates_depend_on_expiry(spec) else []
            if knows_its_past(spec.contract) and not split_by:
                try:
                    split_by = _read_by_replay(spec, layout, numbers, varying)
                    if not split_by:
                        layout, numbers = resolve(spec)
                except SpecError as problem:
                    return self._fail(rows, str(problem))
            if not split_by:
                self._warn_of_blanks(rows, layout, columns)
                self._warn_of_dates(rows, spec, columns)
                yield from self._group(rows, spec, layout, numbers, varying)
                return None
        for alike in _partition(rows, [_values(columns[path], first) for path in split_by]):
            yield from self.build(alike, uniform.union(split_by))
        return None

    def _inputs_of(self, row: int) -> tuple[dict[str, Any], dict[str, Column], dict[str, Any]]:
        """The raw spec, the columns and the fixed fields for this row, cut down to its own assets."""
        base, columns, fixed = self.mapped.base, self.columns, self.fixed
        holds_shares = self.shares and self.shares.value(row)
        listed = columns[UNDERLYINGS].value(row) if UNDERLYINGS in columns else None
        for cell in (holds_shares, listed):
            if isinstance(cell, Unreadable):
                raise SpecError(cell.reason)
        names = listed or underlyings_of(base)
        if not isinstance(names, list) or not all(isinstance(n, str) and n in base["assets"] for n in names):
            names = list(base["assets"])  # validation will say what is wrong with them
        if len(names) > 1 and (holds_shares or any(path.startswith(OWN_ASSET) for path in columns)):
            raise SpecError("the row is on several assets, so it must name each, as in assets.NAME.spot")
        if holds_shares:
            holding = share_data(base, names[0])
            used = ("contract.quantity", *(f"assets.{name}.spot" for name in holding["assets"]))
            columns = {on_asset(path, names[0]): column for path, column in columns.items()}
            return holding, {p: columns[p] for p in used if p in columns}, {}

        paid_in = columns[_CURRENCY].value(row) if _CURRENCY in columns else None
        needed = narrowed(base, names, paid_in)

        def on_own_assets(by_path: Mapping[str, Any]) -> dict[str, Any]:
            """Writes short names as paths on the row's asset, and drops the paths of other assets."""
            placed = {on_asset(path, names[0]): value for path, value in by_path.items()}
            if len(placed) < len(by_path):
                raise SpecError(
                    f"a short name and a dotted path set the same field of {names[0]}. Remove one"
                )
            return {
                p: x
                for p, x in placed.items()
                if not p.startswith("assets.") or path_steps(p, base)[1] in needed["assets"]
            }

        # A column may point to a correlation by its place in the list, which must then stay whole.
        if any(path.startswith("correlations") for path in columns):
            return base, on_own_assets(columns), on_own_assets(fixed)
        return needed, on_own_assets(columns), on_own_assets(fixed)

    def _group(
        self, rows: Indices | range, spec: Spec, layout: Layout, numbers: Numbers, varying: dict[str, Column]
    ) -> Iterator[Group]:
        """Puts the `varying` columns beside the prototype, and yields the rows that pass the last checks."""
        columns: dict[str, Floats] = {}
        for path, column in varying.items():
            if column.code(int(rows[0])) == TIME:
                values = self._years(column, rows, spec, path)
            else:
                values = _values(column, int(rows[0]))[index(rows)]
            if path in layout.places:
                columns[path] = values
            else:  # the column sets one item of a list, such as a curve's pillar
                listed, _, item = path.rpartition(".")
                if listed not in columns:
                    columns[listed] = np.tile(numbers[listed], (len(rows), 1))
                columns[listed][:, int(item)] = values
        with np.errstate(invalid="ignore", over="ignore"):
            layout = mended(layout, {**numbers, **columns})
        group = Group(rows, spec, Rows(layout, numbers, columns, len(rows)))
        if self.shares and self.shares.value(int(rows[0])):
            yield replace(group, shares=True)
        else:
            for whole in self._with_their_past(group):
                yield from self._in_our_units(whole, varying)

    def _with_their_past(self, group: Group) -> Iterator[Group]:
        """Yields the rows whose dates are sound and whose past is all given. The others get a fault."""
        lacking = np.False_
        for rule in date_faults(group.spec, {**group.rows.numbers, **group.rows.columns}):
            if len(places := np.flatnonzero(np.broadcast_to(rule.broken, group.rows.count))):
                self._fail(pick(group.places, places), f"{rule.path}: {rule.message}")
                lacking = lacking | rule.broken
        if not lacking.any():
            yield group
        elif not lacking.all():
            kept = np.flatnonzero(~lacking)
            yield Group(pick(group.places, kept), group.spec, group.rows.take(kept))

    def _in_our_units(self, group: Group, varying: dict[str, Column]) -> Iterator[Group]:
        """Checks the columns that were taken by a vendor's name, and so may be in the vendor's units.

        A numeric expiry draws a warning. A strike far above the spot is a fault, and its row is dropped.
        """
        expiry, strike = (
            varying.get(path) if path in self.mapped.guessed else None for path in (_EXPIRY, _STRIKE)
        )
        if expiry and expiry.code(int(group.places[0])) == NUMBER:
            self.remarks.cautions.append(
                (np.asarray(group.places), f"{expiry.name} is a number, read as years")
            )
        spot = group.rows.problem.assets[0].spot if strike else 0.0
        if strike and (absurd := (group.rows.columns[_STRIKE] > _MOST_STRIKE * spot) & (spot > 0)).any():
            cause = (
                f"{strike.name} is over {_MOST_STRIKE} times the spot. Some vendors give it in thousandths"
            )
            remedy = "Give the right strike in a column that is named `strike`"
            self._fail(pick(group.places, np.flatnonzero(absurd)), f"{cause}. {remedy}")
            kept = np.flatnonzero(~absurd)
            group = Group(pick(group.places, kept), group.spec, group.rows.take(kept))
        if group.rows.count:
            yield group

    def _years(self, column: Column, rows: Indices | range, spec: Spec, path: str) -> Floats:
        """Turns a column of dates and tenors into years, converting each distinct one once.

        An unreadable time gets its own fault, and NaN, which no range admits.
        """
        assert column.times is not None
        places, times = column.times[0][index(rows)], column.times[1]
        years, is_expiry = np.full(len(times), np.nan), path == _EXPIRY
        of_contract, clock = path.startswith("contract."), spec.clock
        market_clock = replace(clock, today=spec.as_of) if isinstance(spec.as_of, date) else clock
        for place in np.unique(places):
            if isinstance(cell := times[place], Unreadable):
                self._fail(pick(rows, np.flatnonzero(places == place)), cell.reason)
                continue
            try:
                when = FUTURE.validate(times[place])
                to_years = clock.contract_years if of_contract else market_clock.years
                years[place] = clock.years_to_expiry(when) if is_expiry else to_years(when)
            except (SpecError, PydanticCustomError) as problem:
                self._fail(pick(rows, np.flatnonzero(places == place)), f"{column.name}: {problem}")
                continue
            if of_contract and (caution := clock.expiry_caution(when)):
                close = pick(rows, np.flatnonzero(places == place))
                self.remarks.cautions.append((close, f"{column.name}: {caution}"))
        return years[places]

    def _warn_of_dates(self, rows: Indices | range, spec: Spec, columns: dict[str, Column]) -> None:
        """Adds the spec's cautions on dates. Those on a count of dates are for rows with a dated expiry."""
        own_spots = len(rows) == 1 or not any(path.endswith(".spot") for path in columns)
        self.remarks.cautions += [(np.asarray(rows), caution) for caution in date_cautions(spec, own_spots)]
        for caution in moving_count_cautions(spec.contract) if self.mapped.dated_by_market else ():
            dated: Any = isinstance(spec.contract.expiry, date)
            if _EXPIRY in columns:
                dated |= columns[_EXPIRY].where(lambda expiry: isinstance(expiry, date))
            moving = np.asarray(rows)[dated[index(rows)] if np.ndim(dated) else np.full(len(rows), dated)]
            if len(moving):
                self.remarks.cautions.append((moving, caution))

    def _warn_of_blanks(self, rows: Indices | range, layout: Layout, columns: dict[str, Column]) -> None:
        for path, column in columns.items():
            if column.code(int(rows[0])) == EMPTY and (path in layout.places or path == SHORT_NAMES["type"]):
                message = f"{column.name} is empty, so the template's value or the default was used"
                self.remarks.cautions.append((np.asarray(rows), message))

    def _fail(self, rows: Indices | range, reason: str) -> None:
        self.remarks.faults.append((np.asarray(rows), reason))


def _read_by_replay(spec: Spec, layout: Layout, numbers: Numbers, varying: Iterable[str]) -> list[str]:
    """The varying paths that the contract's past depends on, so that each value needs its own replay."""
    if terms := [path for path in varying if path.startswith("contract.") and path != "contract.quantity"]:
        return terms
    # Replay may leave a number out of what is priced, where no later check would see it.
    for rule in (*range_rules(layout, numbers), *table_rules(layout.assemble(numbers).contract, "contract.")):
        if (
            rule.path.startswith("contract.")
            and rule.path not in varying
            and rule.broken
            and not rule.caution
        ):
            raise PlacedError(rule.path, rule.message)
    found = standing_of(spec)
    return [path for path in varying if path.endswith(".spot") and found and found.reads_spot]


def _values(column: Column, row: int) -> NDArray[Any]:
    """The column's numbers, or if this row holds a time, each row's place among the distinct times."""
    values = column.times[0] if column.times and column.code(row) == TIME else column.numbers
    assert values is not None
    return values


def _in_book_terms(message: str, columns: dict[str, Column]) -> str:
    """Rewords a missing field as an empty cell of the column that sets it."""
    for path, column in columns.items():
        message = message.replace(f"{path}: missing. Add it", f"{column.name} is empty")
    return message


def _with_averaging(cells: dict[str, Any]) -> dict[str, Any]:
    """Drops the averaging of a plain row, which a mixed book marks with "none", or with 0 fixings."""
    if cells.get(_AVERAGING) == "none" or (_AVERAGING not in cells and cells.get(_FIXINGS) == 0):
        rest = {path: cell for path, cell in cells.items() if path not in (_AVERAGING, _FIXINGS)}
        return rest | ({"contract.averaging": None} if _AVERAGING in cells else {})
    return cells


def _implicated(problem: ValidationError, paths: list[str]) -> list[str]:
    """The columns whose values, and not just their presence, may have caused the error."""
    places = [
        ".".join(map(str, detail["loc"])) + "."
        for detail in problem.errors()
        if not detail["msg"].startswith("unknown field")
    ]
    return [path for path in paths if f"{path}.".startswith(tuple(places))]


def _is_columnar(path: str, layout: Layout) -> bool:
    """Whether the number at `path`, or that item of a list, may differ between the rows of one group."""
    listed, _, item = path.rpartition(".")
    place = layout.places.get(path) or (layout.places.get(listed) if item.isdecimal() else None)
    return place is not None and place.columnar and (place.length is None) == (path in layout.places)
