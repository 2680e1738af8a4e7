"""A book's risk as tables for a terminal. In each, all but the first column hold figures."""

import math
from collections.abc import Iterator
from typing import Any

from optframe.risks import display
from optframe.risks.display import amount, bound, heading, lacking, move_text
from optframe.risks.totals import MEASURES, Risk, error_of
from optframe.summary import TextTable, as_notebook_html

_WORST_DAYS = 5


def text_tables(risk: Risk, most_trades: int) -> list[TextTable]:
    tables = [
        _trades(risk, most_trades),
        _underlyings(risk),
        *_ladders(risk),
        *_smiles(risk),
        *_exposures(risk),
        _grid(risk),
        _named(risk),
        *_value_at_risk(risk),
    ]
    return [table for table in tables if table.rows]


def notebook_html(risk: Risk) -> str:
    shown = risk.desk or risk
    tables = [_underlyings(shown), _grid(shown), _named(shown), *_value_at_risk(shown)]
    return as_notebook_html(display.headline(risk), tables, [display.UNITS_READING])


def _trades(risk: Risk, most: int) -> TextTable:
    def greek_text(trade: dict[str, Any], greek: str) -> str:
        figures = display.trade_greeks(trade, greek)
        return "; ".join(f"{asset} {amount(value, error, 4)}".strip() for asset, value, error in figures)

    trades, rows = display.largest_trades(risk, most), []
    for name, trade in zip(display.trade_names(trades), trades.to_dicts(), strict=True):
        greeks = [greek_text(trade, greek) for greek in MEASURES[1:]]
        rows.append([name, amount(trade["price"], trade["error"]), bound(trade["error"]), *greeks])
    cut = risk.trades.height - risk.total["missing"][0] > most
    title = f"The {most} largest trades (-o writes all)" if cut else "By trade"
    return TextTable(title, ["trade", "value", "error", *map(heading, MEASURES[1:])], rows)


def _underlyings(risk: Risk) -> TextTable:
    rows = []
    for record in risk.underlyings.to_dicts():
        figures = [(record[measure], record[error_of(measure)]) for measure in MEASURES]
        count = f"{record['trades']:,}{lacking(record['missing'])}"
        rows.append([record["underlying"], count, *(amount(value, error) for value, error in figures)])
        if any(value is not None for value, _ in figures):
            rows.append(["", "", *("" if value is None else bound(error) for value, error in figures)])
    return TextTable("By underlying", ["underlying", "trades", *map(heading, MEASURES)], rows)


def _ladders(risk: Risk) -> Iterator[TextTable]:
    for title, steps in display.ladders(risk):
        rows = [[label, amount(value, error), bound(error)] for label, value, error in steps]
        yield TextTable(title, ["time", "value", "error"], rows)


def _smiles(risk: Risk) -> Iterator[TextTable]:
    """Yields a table for each smile. Each expiry has strikes of its own, so it takes three lines."""
    for title, expiries in display.smiles(risk):
        rows = []
        for label, steps in expiries.items():
            rows.append([f"{label} strike", *(step.label for step in steps)])
            rows.append(["  vega", *(display.smile_amount(step, expiries) for step in steps)])
            rows.append(["  error", *(bound(step.error) for step in steps)])
        width = max(map(len, rows))
        headers = ["expiry", "lowest", *[""] * (width - 3), "highest"][:width]
        yield TextTable(title, headers, [row + [""] * (width - len(row)) for row in rows])


def _exposures(risk: Risk) -> Iterator[TextTable]:
    for title, subject, steps in display.exposures(risk):
        rows = [[label, amount(value, error), bound(error)] for label, value, error in steps]
        yield TextTable(title, [subject, "value", "error"], rows)


def _grid(risk: Risk) -> TextTable:
    """The changes in value, with a row for each move of the spots and a column for each of volatility."""
    failed, rows = risk.total["missing"][0], []
    for (spot,), cells in risk.grid.group_by("spot", maintain_order=True):
        figures = cells.select("change", "error", "missing").iter_rows()
        rows.append([move_text(spot), *(amount(x, error) + lacking(n - failed) for x, error, n in figures)])
    worst = max(risk.grid["error"], key=lambda error: math.inf if error is None else error, default=0.0)
    headers = [f"volatility {move_text(move)}" for move in risk.grid["volatility"].unique().sort()]
    title = f"Change in value as spots and volatilities move (at worst {bound(worst)})"
    return TextTable(title, ["spot", *headers], rows)


def _named(risk: Risk) -> TextTable:
    rows = [
        [name + lacking(missing), amount(value, error), amount(change, error), bound(error)]
        for name, value, change, error, missing in risk.scenarios.iter_rows()
    ]
    return TextTable("Named scenarios", ["scenario", "value", "change", "error"], rows)


def _value_at_risk(risk: Risk) -> Iterator[TextTable]:
    if not risk.var.height:
        return
    levels = [
        [
            display.level_text(level) + lacking(missing),
            amount(var, error),
            amount(shortfall, error),
            bound(error),
        ]
        for level, _, var, shortfall, error, _, missing in risk.var.iter_rows()
    ]
    title = f"Value at risk for one day, {display.sample_text(risk)}"
    yield TextTable(title, ["level", "value at risk", "expected shortfall", "error"], levels)
    days = [
        [f"{day}{lacking(missing)}", amount(change, error), bound(error)]
        for day, change, error, missing in risk.past_days.head(_WORST_DAYS).iter_rows()
    ]
    yield TextTable("The worst days", ["moves of", "change", "error"], days)
