"""An explained P&L as one HTML page."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from optframe.pages import add, add_figure, add_table, as_html, new_page
from optframe.plots.waterfall import waterfall
from optframe.risks.page import add_amount, add_failures, add_warnings, flag_missing
from optframe.risks.pnl import text
from optframe.risks.pnl.markets import CAUSES
from optframe.risks.pnl.tables import PnL, error_of
from optframe.spec.market import Market
from optframe.version import __version__

_MOST_TRADES, _WORST_TRADES = 300, 10
_READING = (
    "The change is that in value, plus the cash paid in between. It is split exactly, by revaluing the book "
    "as each cause in turn takes its second day's figures, so a later cause holds its joint effect with the "
    "earlier ones. Cash counts under time. The prediction is from the first day's theta, delta, gamma, vega "
    "and rho in buckets, and sensitivities to yields and correlations. Each ± bounds the distance from the "
    "model's true figure. It adds the errors of two prices, of which much cancels, so it is usually "
    "generous."
)


def pnl_page(pnl: PnL, before: Market, after: Market, remarks: Sequence[str]) -> str:
    page, body = new_page("Explained P&L")
    total = pnl.total.row(0, named=True)
    add(body, "p", f"{text.headline(pnl)}.", "bad" if total["missing"] else "")
    days = f"From {before.valuation_date} to {after.valuation_date}. " if after.valuation_date else ""
    add(body, "small", f"{days}optframe {__version__}.")
    add_failures(body, pnl.trades)
    _waterfall(body, total)
    by_cause = [*text.causes_at_work(pnl), *text.COMPARED]
    named = [(record["underlying"], record) for record in pnl.underlyings.to_dicts()]
    _table(body, "By underlying", "Underlying", by_cause, named + [("Whole book", total)] * (len(named) > 1))
    worst = text.largest(pnl, "unexplained", _WORST_TRADES)
    _table(body, "The trades that their Greeks explain worst", "Trade", text.COMPARED, worst)
    trades = text.largest(pnl, "change", _MOST_TRADES)
    _table(body, "By trade", "Trade", ["before", "after", "paid", *by_cause[:-2]], trades)
    if total["trades"] - total["missing"] > _MOST_TRADES:
        add(body, "small", f"These are the {_MOST_TRADES} largest changes. The table of trades has them all.")
    add_warnings(body, remarks)
    add(body, "h2", "How to read this")
    add(body, "p", _READING)
    return as_html(page)


def _waterfall(body: Element, total: Mapping[str, Any]) -> None:
    """Adds the book's totals, and a chart of the change by cause beside the Greeks' prediction."""
    add(body, "h2", "From one day to the next")
    add_table(
        body,
        ["Value before", "Value after", "Cash paid", "Change"],
        [[text.figure(total, name) for name in ("before", "after", "paid", "change")]],
        right=range(4),
    )
    causes, (change, *compared) = (
        [(name, total[name], text.figure(total, name)) for name in names] for names in (CAUSES, text.COMPARED)
    )
    caption = (
        "The causes add up to the change, and so do the Greeks' prediction and what it leaves unexplained."
    )
    add_figure(body, waterfall(causes, change, compared), caption)


def _table(
    body: Element,
    title: str,
    heading: str,
    figures: Sequence[str],
    rows: Sequence[tuple[str, Mapping[str, Any]]],
) -> None:
    """Adds a table of those `figures`, with a row for each named record, under a first column's `heading`."""
    add(body, "h2", title)
    table = add_table(body, [heading, *map(str.capitalize, figures)], right=range(1, len(figures) + 1))
    for name, record in rows:
        row = add(table, "tr")
        flag_missing(add(row, "td", name), 0 if "status" in record else record["missing"])
        for figure in figures:
            add_amount(row, record[figure], record.get(error_of(figure), 0.0))
