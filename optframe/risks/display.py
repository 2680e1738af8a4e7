"""A book's risk in words and rounded figures, for the terminal and the page alike.

Greeks are labelled with a trader's units, so the risk must be a `Risk.desk`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from optframe.books.outcome import OK
from optframe.digits import error_text
from optframe.risks.ladders import TENORS
from optframe.risks.totals import Risk
from optframe.spec.buckets import STRIKES

_MOST_DIGITS = 6
_MOST_DECIMALS = 8
_MOST_BUCKETS = 16
_IDENTIFYING = 4  # columns
_STICKY = {
    "strike": "each strike keeps its implied volatility as the spot moves",
    "moneyness": "the smile moves with the spot",
}
UNITS = {"delta": "1%", "gamma": "1%", "vega": "point", "theta": "day", "rho": "bp"}
UNITS_READING = (
    "Delta is the cash gained if the spot rises by 1%, and gamma is what that delta then gains. Vega is for "
    "one point of volatility, theta for one day, and rho for one basis point."
)
_OWN_RHO = (
    "A trade's rho is to the rates of the currency that it pays in. Rho by currency takes in every rate that "
    "it depends on."
)
_MIXED = "the trades' own markets differ"


class Step(NamedTuple):
    """Holds one line of a displayed table, such as a bucket of a ladder or several added up."""

    label: str
    value: float
    error: float | None


def amount(value: float | None, error: float | None = None, digits: int = _MOST_DIGITS) -> str:
    """Formats a value to about `digits` significant digits, with no decimal past the error's first digit."""
    if value is None:
        return ""
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    if error:
        decimals = min(decimals, -math.floor(math.log10(error)))
    decimals = min(max(decimals, 0), _MOST_DECIMALS)
    rounded = round(value, decimals) + 0.0  # adding zero turns −0.0 into 0.0
    return f"{rounded:,.{decimals}f}" if rounded or (error or 0) > 1e-6 else "0"


def bound(error: float | None) -> str:
    """Formats an error as "± 0.12", rounded up to two digits so that it is still a bound."""
    if not error:
        return "no bound" if error is None else "± 0"
    rounded = float(error_text(error))
    return f"± {rounded:,.0f}" if rounded >= 100 else f"± {rounded:.2g}"


def move_text(move: float) -> str:
    return f"{100 * move:+g}%" if move else "0"


def heading(measure: str) -> str:
    return f"{measure} per {UNITS[measure]}" if measure in UNITS else measure


def lacking(missing: int) -> str:
    """The note to put after a figure that lacks some trades, such as " (3 missing)"."""
    return f" ({missing:,} missing)" if missing else ""


def level_text(level: float) -> str:
    return f"{100 * level:.10g}%"


def headline(risk: Risk) -> str:
    """Says in one line how many trades there are, what they are worth, and how many failed."""
    total = risk.total.row(0, named=True)
    trades, missing = total["trades"], total["missing"]
    value = (
        f"{amount(total['value'], total['error'], 8)} {bound(total['error'])} {risk.currency or ''}".strip()
    )
    if not missing:
        return f"{trades:,} {'trade' if trades == 1 else 'trades'}, worth {value}"
    return f"{missing:,} of {trades:,} trades failed, and every total lacks them. The rest are worth {value}"


def ladders(risk: Risk) -> Iterator[tuple[str, list[Step]]]:
    """Yields the title and the buckets of each underlying's ladder of vega, and then of each of rho."""
    for (name,), buckets in risk.vega.group_by("underlying", maintain_order=True):
        yield f"Vega of {name} by expiry, per point", _steps(buckets.drop("underlying"))
    if risk.currencies.height:
        for (code,), buckets in risk.rho.group_by("currency", maintain_order=True):
            yield f"Rho of {code} by pillar, per bp", _steps(buckets.drop("currency"))
    elif risk.rho.height:
        yield "Rho by pillar, per bp", _steps(risk.rho)


def smiles(risk: Risk) -> Iterator[tuple[str, dict[str, list[Step]]]]:
    """Yields a title and the vega by strike at each expiry, for each underlying that has a smile."""
    for (name,), buckets in risk.smile.drop_nulls("strike").group_by("underlying", maintain_order=True):
        label = _time_text if buckets["years"].n_unique() <= _MOST_BUCKETS else _tenor_text
        labelled = buckets.with_columns(expiry=pl.Series([label(years) for years in buckets["years"]]))
        expiries = labelled.group_by("expiry", maintain_order=True)
        yield (
            f"Vega of {name} by expiry and strike, per point",
            {text: _by_strike(own) for (text,), own in expiries},
        )


def smile_amount(step: Step, expiries: dict[str, list[Step]]) -> str:
    """Formats one cell of a smile no finer than a thousandth of the largest, to keep the wings short."""
    largest = max(abs(each.value) for steps in expiries.values() for each in steps)
    return amount(step.value, max(step.error or 0.0, largest / 1000))


def exposures(risk: Risk) -> Iterator[tuple[str, str, list[Step]]]:
    """Yields the title, first heading and rows of each table of other sensitivities that is not empty."""
    for title, heading, table in (
        ("Sensitivity to correlations, per point", "between", risk.correlations),
        ("Sensitivity to dividend yields, per point", "underlying", risk.dividends),
        ("Cross gamma, per 1% of each", "between", risk.cross_gamma),
        ("Rho by currency, per bp", "currency", risk.currencies),
        ("Sensitivity to funding spreads, per bp", "underlying", risk.funding),
    ):
        if table.height:
            yield title, heading, [Step(" and ".join(row[:-2]), *row[-2:]) for row in table.iter_rows()]


def conventions(risk: Risk) -> list[str]:
    """Sentences that say what the Greeks by underlying hold fixed, and what they leave out."""
    return [*_stickiness(risk), *[_OWN_RHO] * bool(risk.currencies.height)]


def _stickiness(risk: Risk) -> list[str]:
    """A sentence for each way in which smiles moved with their spots."""
    ways = risk.underlyings.drop_nulls("sticky").group_by("sticky", maintain_order=True).agg("underlying")
    return [
        f"Delta, gamma and scenarios are sticky {way} for {', '.join(names)}: {_STICKY.get(way, _MIXED)}."
        for way, names in ways.iter_rows()
    ]


def trade_names(trades: pl.DataFrame) -> list[str]:
    """What to call each trade: its name, or else its row and its first cells."""
    # The book's own columns stand before the first figure, which is `before` in a P&L.
    first_figure = "before" if "unexplained_error" in trades.columns else "price"
    own = trades.columns[: trades.columns.index(first_figure)]
    has_names = own[:1] == ["name"]
    names = trades["name"] if has_names else [None] * trades.height
    shown, found = own[has_names:][:_IDENTIFYING], []
    for name, (row, *cells) in zip(names, trades.select("_row", *shown).iter_rows(), strict=True):
        text = " ".join(str(cell) for cell in cells if cell is not None)
        found.append(f"row {row}: {text}".removesuffix(": ") if name in (None, "") else str(name))
    return found


def priced_trades(trades: pl.DataFrame) -> pl.DataFrame:
    """The trades that have a price, with the row numbers that `trade_names` needs."""
    return _numbered(trades).filter(pl.col("status") == OK)


def largest_trades(risk: Risk, most: int) -> pl.DataFrame:
    """The `most` priced trades of the largest absolute value, in the book's order."""
    return priced_trades(risk.trades).top_k(most, by=pl.col("price").abs()).sort("_row")


def failed_trades(trades: pl.DataFrame, most: int) -> list[tuple[str, str]]:
    """The name and the reason of each of the first `most` trades that failed."""
    failed = _numbered(trades).filter(pl.col("status") != OK).head(most)
    return list(zip(trade_names(failed), failed["status"], strict=True))


def sample_text(risk: Risk) -> str:
    """Says how many past days the value at risk rests on, and how many could not be used."""
    days, left_out = risk.var.select("days", "days_left_out").row(0)
    return f"over {days:,} days" + (f", with {left_out:,} more left out" if left_out else "")


def trade_greeks(trade: dict[str, object], greek: str) -> list[tuple[str, float, float | None]]:
    """The asset, value and error of that Greek, for each of the trade's assets. A lone one has no name."""
    columns = [name for name in trade if name.partition(".")[0] == greek]
    found = []
    for column in columns:
        _, dot, asset = column.partition(".")
        value, error = trade[column], trade.get(f"{greek}_error{dot}{asset}", 0)
        if isinstance(value, float) and (not dot or value or error):
            found.append((asset, value, error if isinstance(error, float) else None))
    return found


def _numbered(trades: pl.DataFrame) -> pl.DataFrame:
    return trades.drop("_row", strict=False).with_columns(_row=pl.int_range(1, pl.len() + 1))


def _steps(buckets: pl.DataFrame) -> list[Step]:
    """Turns rows of years, value and error into a ladder. A long one is added up between the usual tenors."""
    if buckets.height <= _MOST_BUCKETS:
        return [Step(_time_text(years), value, error) for years, value, error in buckets.iter_rows()]
    steps: dict[str, Step] = {}
    for years, value, error in buckets.iter_rows():
        label = _tenor_text(years)
        _, total, errors = steps.get(label, Step(label, 0.0, 0.0))
        steps[label] = Step(label, total + value, None if error is None or errors is None else errors + error)
    return list(steps.values())


def _by_strike(buckets: pl.DataFrame) -> list[Step]:
    """One expiry's vega in at most `STRIKES` steps, from the lowest strike to the highest.

    Trades in different markets have different strikes, and neighbouring ones are then added up.
    """
    ordered, steps = buckets.sort("strike"), []
    for (_,), own in ordered.group_by(pl.int_range(pl.len()) * STRIKES // pl.len(), maintain_order=True):
        ends = dict.fromkeys(amount(own["strike"][end], digits=4) for end in (0, -1))
        error = None if own["error"].has_nulls() else float(own["error"].sum())
        steps.append(Step(" to ".join(ends), float(own["vega"].sum()), error))
    return steps


def _tenor_text(years: float) -> str:
    return next((f"to {name}" for name, end in TENORS.items() if years <= end + 1e-9), "later")


def _time_text(years: float) -> str:
    return f"{years:.3g}y" if years >= 0.1 else f"{years * 365:.3g}d"
