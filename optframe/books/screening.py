"""Applies the spec's own rules to whole columns."""

import numpy as np

from optframe.books.outcome import Remarks
from optframe.pricing.rows import Indices, Rows
from optframe.spec.arbitrage import arbitrage_rules
from optframe.spec.checks import range_rules, slip_rules, table_rules
from optframe.spec.layout import Numbers
from optframe.tables.options import remedy

MOVED_ARBITRAGE = (
    "some scenarios leave the surface with arbitrage in places, and are priced all the same. A negative "
    "local variance is then taken as zero, which `error` does not cover"
)


def screen(rows: Rows, remarks: Remarks, moved: bool = False) -> Indices | range:
    """The rows that break no rule. The others' faults, and any cautions, go into `remarks`.

    In a market that a scenario has `moved`, a surface's arbitrage is only a caution. Lowering a fitted
    surface nearly always makes some, far in the wings of its first expiries.
    """
    layout = rows.layout
    # Ranges are tried on each column's extremes first, which spares most columns a mask.
    doubtful = {
        rule.path
        for extreme in _extremes(rows)
        for rule in (*range_rules(layout, extreme), *slip_rules(layout, extreme))
        if rule.broken
    }
    suspects = {
        path: rows.columns.get(path, rows.numbers[path]) for path in layout.places if path in doubtful
    }
    with np.errstate(invalid="ignore", over="ignore"):
        across = list(table_rules(layout.assemble({**rows.numbers, **rows.columns})))
    rules = [*range_rules(layout, suspects), *across]
    arbitrages = arbitrage_rules(layout, {**rows.numbers, **rows.columns}, tuple(rules))
    rules += [rule._replace(message=MOVED_ARBITRAGE, caution=True) if moved else rule for rule in arbitrages]
    rules = [rule for rule in (*rules, *slip_rules(layout, suspects)) if np.count_nonzero(rule.broken)]
    if not rules:
        return range(rows.count)
    sound = np.ones(rows.count, bool)
    for rule in sorted(rules, key=lambda rule: rule.caution):
        if len(places := np.flatnonzero(rule.broken & sound)):
            message = f"{rule.path}: {rule.message}"
            if rule.path in rows.columns and "percentage" in message and "correlation" not in rule.path:
                message += f". Are the column's numbers percentages? {remedy('rate_units')}"
            (remarks.cautions if rule.caution else remarks.faults).append((places, message))
            sound[places] = rule.caution
    return range(rows.count) if sound.all() else np.flatnonzero(sound)


def _extremes(rows: Rows) -> tuple[Numbers, Numbers]:
    """A made-up row of every column's least number, and then the columns' greatest numbers alone."""
    least, greatest = dict(rows.numbers), {}
    for path, column in rows.columns.items():
        ends = column.min(axis=0), column.max(axis=0)
        least[path], greatest[path] = map(float, ends) if column.ndim == 1 else ends
    return least, greatest
