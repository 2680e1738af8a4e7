"""A book's risk as one HTML page."""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import polars as pl

from optframe.pages import add, add_table, as_html, new_page
from optframe.risks import display
from optframe.risks.display import Step, amount, bound, move_text
from optframe.risks.scenarios import Scenario, Scenarios
from optframe.risks.totals import MEASURES, Risk, error_of
from optframe.spec.market import Market
from optframe.version import __version__

_MOST_TRADES = 300
_MOST_LADDERS = 40
_WORST_DAYS = 10
_HEADINGS = [display.heading(measure).capitalize() for measure in MEASURES]
_GAIN, _LOSS = "0, 114, 178", "213, 94, 0"  # a blue and an orange that colour-blind readers can tell apart
_STYLE = """
.heat td, .heat th { text-align: center; border: 2px solid #fff; white-space: nowrap }
.heat small { color: inherit }
.ladders { display: grid; gap: 0 3rem;
  grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)) }
.ladders td { padding: .2rem .5rem; vertical-align: middle; white-space: nowrap }
.ladders small { display: inline; margin-left: .4em }
.track { width: 50% }
.track div { height: .9rem }
"""
_SMILE_READING = (
    "Each cell is the vega to the implied volatilities round its expiry and strike. The strikes span three "
    "standard deviations on each side of the forward, and the outermost cells take in all that lies beyond."
)
_READING = (
    "Each ± bounds the distance from the model's true figure, and a total's is the sum of its trades'. A "
    "trade on several assets gives each its delta, gamma and vega, and has its value, theta and rho under "
    "them jointly. Where a volatility or the rate has no curve, a ladder has each trade at its expiry. "
    "Figures are shown rounded, and their bounds are those from before the rounding."
)


def risk_page(risk: Risk, scenarios: Scenarios, market: Market | None, remarks: Sequence[str]) -> str:
    """The report's HTML. `risk` is in a trader's units, and `remarks` are listed as warnings."""
    page, body = new_page("Risk report")
    add(page[0], "style", _STYLE)
    missing = risk.total["missing"][0]
    add(body, "p", f"{display.headline(risk)}.", "bad" if missing else "")
    add(body, "small", _provenance(market))
    add_failures(body, risk.trades)
    _underlyings(body, risk)
    _heat_map(body, risk)
    _named_scenarios(body, risk, scenarios)
    _value_at_risk(body, risk)
    _ladders(body, risk)
    _smiles(body, risk)
    _exposures(body, risk)
    _trades(body, risk)
    add_warnings(body, remarks)
    add(body, "h2", "How to read this")
    add(body, "p", _READING)
    return as_html(page)


def add_failures(body: Element, trades: pl.DataFrame) -> None:
    if failed := display.failed_trades(trades, _MOST_TRADES + 1):
        add(body, "h2", "Failed trades")
        add_table(body, ["Trade", "Why it has no price"], failed[:_MOST_TRADES])
        if len(failed) > _MOST_TRADES:
            add(body, "small", f"These are the first {_MOST_TRADES}. The table of trades has them all.")


def add_warnings(body: Element, remarks: Sequence[str]) -> None:
    if remarks:
        add(body, "h2", "Warnings")
        listing = add(body, "ul")
        for remark in remarks:
            add(listing, "li", remark, "doubtful")


def _provenance(market: Market | None) -> str:
    """The line under the headline, with the market's name and date, and optframe's version."""
    facts = [f"Market: {market.name}"] if market and market.name else []
    facts += [f"Valued at {market.valuation_date}"] if market and market.valuation_date else []
    return ". ".join([*facts, f"optframe {__version__}."])


def add_amount(row: Element, value: float | None, error: float | None, digits: int = 6) -> Element:
    """Adds a cell with the value and its bound to the row, and returns that cell."""
    cell = add(row, "td", amount(value, error, digits), "number")
    if value is not None:
        add(cell, "small", bound(error))
    return cell


def flag_missing(cell: Element, missing: int) -> None:
    if missing:
        add(cell, "small", f"{missing:,} missing", "bad")


def _shade(cell: Element, share: float) -> None:
    """Colours a cell as a gain or a loss. `share` is its signed figure over the largest in its table."""
    cell.set("style", f"background: rgba({_GAIN if share > 0 else _LOSS}, {0.7 * abs(share):.2f})")


def _underlyings(body: Element, risk: Risk) -> None:
    add(body, "h2", "By underlying")
    table = add_table(body, ["Underlying", "Trades", *_HEADINGS], right=range(1, 8))
    totals = risk.total.to_dicts() if risk.underlyings.height > 1 else []
    for record in (*risk.underlyings.to_dicts(), *totals):
        row = add(table, "tr")
        add(row, "th", record.get("underlying", "Whole book"))
        flag_missing(add(row, "td", f"{record['trades']:,}", "number"), record["missing"])
        for measure in MEASURES:
            add_amount(row, record.get(measure), record.get(error_of(measure)))
    add(body, "small", display.UNITS_READING)
    for sentence in display.conventions(risk):
        add(body, "p", sentence)


def _heat_map(body: Element, risk: Risk) -> None:
    """Adds the grid of changes in value, with spot moves across and volatility moves down."""
    if not risk.grid.height:
        return
    add(body, "h2", "Change in value as spots and volatilities move")
    if failed := risk.total["missing"][0]:
        add(body, "p", f"Without the {failed:,} failed {'trade' if failed == 1 else 'trades'}.", "bad")
    spots = risk.grid["spot"].unique().sort()
    holder = add(body, "div", style="heat")
    table = add_table(holder, ["Volatility", *(f"Spot {move_text(move)}" for move in spots)])
    largest = max(map(abs, risk.grid["change"])) or 1.0
    for (move,), cells in risk.grid.sort("volatility", "spot", descending=[True, False]).group_by(
        "volatility", maintain_order=True
    ):
        row = add(table, "tr")
        add(row, "th", move_text(move))
        for record in cells.to_dicts():
            cell = add_amount(row, record["change"], record["error"], digits=4)
            flag_missing(cell, record["missing"] - failed)
            _shade(cell, record["change"] / largest)
    add(
        body,
        "small",
        "Every trade is priced again. All spots move by that share, and that is added to all volatilities.",
    )


def _named_scenarios(body: Element, risk: Risk, scenarios: Scenarios) -> None:
    if not risk.scenarios.height:
        return
    add(body, "h2", "Named scenarios")
    table = add_table(body, ["Scenario", "Moves", "Value", "Change"], right=(2, 3))
    for record in risk.scenarios.to_dicts():
        row = add(table, "tr")
        add(row, "th", record["scenario"])
        add(row, "td", _moves_text(scenarios.named[record["scenario"]]))
        add(row, "td", amount(record["value"], record["error"]), "number")
        flag_missing(add_amount(row, record["change"], record["error"]), record["missing"])


def _moves_text(scenario: Scenario) -> str:
    """Lists a scenario's moves, as in "spot of ACME -20%, volatility +10%"."""
    moves: list[tuple[str, Any]] = []
    for name, move in scenario:
        moves += (
            [(f"{name} of {asset}", x) for asset, x in move.items()]
            if isinstance(move, dict)
            else [(name, move)]
        )
    texts = (
        f"{move:g} days on" if name == "days" else f"{name} {move_text(move)}" for name, move in moves if move
    )
    return ", ".join(texts).replace("dividend_yield", "dividend yield") or "none"


def _value_at_risk(body: Element, risk: Risk) -> None:
    if not risk.var.height:
        return
    add(body, "h2", "Value at risk")
    sample = display.sample_text(risk)
    add(body, "p", f"Today's book is priced again under each past day's moves of the spots, {sample}.")
    holder = add(body, "div", style="ladders")
    section = add(holder, "section")
    add(section, "h3", "The loss in one day")
    table = add_table(section, ["Level", "Value at risk", "Expected shortfall"], right=(1, 2))
    for record in risk.var.to_dicts():
        row = add(table, "tr")
        flag_missing(add(row, "th", display.level_text(record["level"])), record["missing"])
        for measure in ("value_at_risk", "expected_shortfall"):
            add_amount(row, record[measure], record["error"])
    section = add(holder, "section")
    add(section, "h3", "The worst days")
    worst = [
        Step(f"{day}{display.lacking(missing)}", change, error)
        for day, change, error, missing in risk.past_days.head(_WORST_DAYS).iter_rows()
    ]
    _ladder(add(section, "table"), worst)


def _ladders(body: Element, risk: Risk) -> None:
    """Adds a bar chart for each ladder. Only those of vega, which come first, are limited in number."""
    if not (ladders := list(display.ladders(risk))):
        return
    add(body, "h2", "Ladders")
    holder = add(body, "div", style="ladders")
    vega_count = risk.vega["underlying"].n_unique()
    for title, steps in [*ladders[:vega_count][:_MOST_LADDERS], *ladders[vega_count:]]:
        section = add(holder, "section")
        add(section, "h3", title)
        _ladder(add(section, "table"), steps)
    if vega_count > _MOST_LADDERS:
        add(
            body, "small", f"These are the first {_MOST_LADDERS} underlyings. The table of vega has them all."
        )


def _ladder(table: Element, steps: list[Step]) -> None:
    """Fills the table with a bar chart, whose bars run left or right from a common zero."""
    low, high = min(0.0, *(step.value for step in steps)), max(0.0, *(step.value for step in steps))
    scale = 100 / ((high - low) or 1.0)
    for label, value, error in steps:
        row = add(table, "tr")
        add(row, "td", label)
        bar = add(add(row, "td", style="track"), "div")
        place = f"margin-left: {(min(value, 0) - low) * scale:.1f}%; width: {abs(value) * scale:.1f}%"
        bar.set("style", f"{place}; background: rgb({_GAIN if value > 0 else _LOSS})")
        add(row, "td", amount(value, error), "number")
        add(add(row, "td"), "small", bound(error))


def _smiles(body: Element, risk: Risk) -> None:
    """Adds a heat map of vega by expiry and strike for each underlying that has a smile."""
    if not (found := list(display.smiles(risk))):
        return
    add(body, "h2", "Vega across the smile")
    for title, expiries in found[:_MOST_LADDERS]:
        add(body, "h3", title)
        table = add(add(add(body, "div", style="heat"), "div", style="table"), "table")
        largest = max(abs(step.value) for steps in expiries.values() for step in steps) or 1.0
        for label, steps in expiries.items():
            row = add(table, "tr")
            add(row, "th", label)
            for step in steps:
                cell = add(row, "td")
                add(cell, "small", f"at {step.label}")
                add(cell, "b", display.smile_amount(step, expiries))
                add(cell, "small", bound(step.error))
                _shade(cell, step.value / largest)
    add(body, "small", _SMILE_READING)
    if len(found) > _MOST_LADDERS:
        add(
            body, "small", f"These are the first {_MOST_LADDERS} underlyings. The table `smile` has them all."
        )


def _exposures(body: Element, risk: Risk) -> None:
    if not (found := list(display.exposures(risk))):
        return
    add(body, "h2", "Other sensitivities")
    holder = add(body, "div", style="ladders")
    for title, _, steps in found:
        section = add(holder, "section")
        add(section, "h3", title)
        largest = sorted(steps, key=lambda step: -abs(step.value))[:_MOST_LADDERS]
        _ladder(
            add(add(section, "div", style="table"), "table"), largest if len(largest) < len(steps) else steps
        )
        if len(largest) < len(steps):
            add(section, "small", f"These are the {_MOST_LADDERS} largest. The table has them all.")


def _trades(body: Element, risk: Risk) -> None:
    trades = display.largest_trades(risk, _MOST_TRADES)
    add(body, "h2", "By trade")
    table = add_table(body, ["Trade", "Solver", *_HEADINGS], right=range(2, 8))
    for name, trade in zip(display.trade_names(trades), trades.to_dicts(), strict=True):
        row = add(table, "tr")
        add(row, "td", name)
        add(row, "td", trade["solver"])
        add_amount(row, trade["price"], trade["error"])
        for greek in MEASURES[1:]:
            cell = add(row, "td", style="number")
            for asset, value, error in display.trade_greeks(trade, greek):
                add(cell, "div", f"{asset} {amount(value, error)}".strip())
                add(cell, "small", bound(error))
    if risk.trades.height - risk.total["missing"][0] > _MOST_TRADES:
        add(
            body, "small", f"These are the {_MOST_TRADES} largest by value. The table of trades has them all."
        )
