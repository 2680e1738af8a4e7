"""An explained P&L in words and rounded figures, for the terminal, the page and a notebook."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from optframe.risks import display
from optframe.risks.display import amount, bound
from optframe.risks.pnl.markets import CAUSES
from optframe.risks.pnl.tables import PnL, error_of
from optframe.summary import TextTable, as_notebook_html

COMPARED = ("change", "predicted", "unexplained")


def headline(pnl: PnL) -> str:
    total = pnl.total.row(0, named=True)
    trades, missing = total["trades"], total["missing"]
    change = f"{figure(total, 'change')} {bound(total['error'])} {pnl.currency or ''}".strip()
    if not missing:
        return f"{trades:,} {'trade' if trades == 1 else 'trades'}, which changed by {change}"
    return (
        f"{missing:,} of {trades:,} trades failed, and every total lacks them. The rest changed by {change}"
    )


def figure(record: Mapping[str, Any], name: str) -> str:
    """Formats a record's named figure. Cash is exact, so it is rounded as the value `after` is."""
    return amount(record[name], record[error_of("after" if name == "paid" else name)])


def causes_at_work(pnl: PnL) -> list[str]:
    """The causes that changed the value of some trade."""
    return [cause for cause in CAUSES if (pnl.trades[cause] != 0).any()]


def largest(pnl: PnL, by: str, most: int) -> list[tuple[str, dict[str, Any]]]:
    """The name and record of the `most` priced trades whose figure `by` is largest in size."""
    trades = display.priced_trades(pnl.trades).sort(pl.col(by).abs(), descending=True, maintain_order=True)
    trades = trades.head(most)
    return list(zip(display.trade_names(trades), trades.to_dicts(), strict=True))


def text_tables(pnl: PnL, most_trades: int) -> list[TextTable]:
    total, by_cause = pnl.total.row(0, named=True), [*causes_at_work(pnl), *COMPARED]
    lines = [("value before", "before"), ("value after", "after"), ("cash paid", "paid")]
    lines += [("change", "change"), *((f"  {cause}", cause) for cause in CAUSES)]
    lines += [("predicted by the Greeks", "predicted"), ("unexplained", "unexplained")]
    book = [[label, figure(total, name), bound(total.get(error_of(name), 0.0))] for label, name in lines]
    underlyings = [
        [record["underlying"] + display.lacking(record["missing"]), *(figure(record, x) for x in by_cause)]
        for record in pnl.underlyings.to_dicts()
    ]
    worst = [
        [name, *(figure(trade, x) for x in COMPARED), bound(trade["unexplained_error"])]
        for name, trade in largest(pnl, "unexplained", most_trades)
    ]
    tables = [
        TextTable("The whole book", ["figure", "amount", "error"], book),
        TextTable("By underlying", ["underlying", *by_cause], underlyings),
        TextTable("The trades that their Greeks explain worst", ["trade", *COMPARED, "error"], worst),
    ]
    return [table for table in tables if table.rows]


def notebook_html(pnl: PnL) -> str:
    return as_notebook_html(headline(pnl), text_tables(pnl, 5))
