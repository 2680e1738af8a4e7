"""An explained P&L, as tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from optframe.books.outcome import OK
from optframe.pricing.rows import Floats
from optframe.risks.pnl.markets import CAUSES
from optframe.risks.pnl.valuing import Valuation
from optframe.risks.totals import UNKNOWN, table_names

TABLES = ("trades", "underlyings", "total")
FIGURES = ("before", "after", "paid", "change", *CAUSES, "predicted", "unexplained")


@dataclass(frozen=True)
class PnL:
    """Why a book's value changed, as polars frames in the book's currency.

    Each has the values `before` and `after`, the cash `paid` in between, and the `change`. That is the sum
    of `time`, `spot`, `volatility`, `rates`, `dividends`, `correlations` and `currencies`, and also of what
    the first day's Greeks `predicted` and what they leave `unexplained`. `error` bounds the change,
    `time_error` its first part, and so on.
    """

    trades: pl.DataFrame
    """The book's rows. One that fails on either day has its reason in `status`, and no figures."""
    underlyings: pl.DataFrame
    """A trade on several assets stands under them jointly. `missing` counts the trades that failed."""
    total: pl.DataFrame
    """One row, for the whole book."""
    currency: str | None = None
    """The book's, if its market names one."""

    def __repr__(self) -> str:
        from optframe.risks.pnl.text import headline

        return f"<PnL of {headline(self)}. {table_names(self, TABLES)}>"

    def _repr_html_(self) -> str:
        from optframe.risks.pnl.text import notebook_html

        return notebook_html(self)


def error_of(figure: str) -> str:
    """The name of the column that holds the figure's error."""
    return "error" if figure == "change" else f"{figure}_error"


def split_by_cause(valuations: Sequence[Valuation], paid: Floats) -> dict[str, Floats]:
    """Each figure but the prediction, as values and errors (2, rows), by its name in `FIGURES`.

    `valuations` are the first and then one for each cause, whose part is the change from the one before.
    Where a trade has no price in some market on the way, that cause's part goes to the next.
    """
    first, last = valuations[0], valuations[-1]
    before = np.array([first.price * first.units, first.error * np.abs(first.units)])
    figures, (value, error), units = {"before": before}, before, first.units
    for cause, now in zip(CAUSES, valuations[1:], strict=True):
        own, own_error = (now.price + paid) * now.units, now.error * np.abs(now.units)
        # The same price at another exchange rate has the same error, which then all but cancels.
        bound = np.where(now.is_new, own_error + error, now.error * np.abs(now.units - units))
        priced = ~np.isnan(own)
        figures[cause] = np.where(priced, [own - value, bound], 0.0)
        value, error, units = np.where(priced, [own, own_error, now.units], [value, error, units])
    parts = np.sum([figures[cause] for cause in CAUSES], axis=0)
    return figures | {
        "after": np.array([last.price * last.units, error]),
        "paid": np.array([paid * last.units, np.zeros_like(paid)]),
        "change": np.array([value - before[0], np.minimum(error + before[1], parts[1])]),
    }


def figure_columns(figures: Mapping[str, Floats], status: pl.Series) -> Iterator[pl.Series]:
    """Yields the figures' columns, then `status`, then the errors'. A trade that failed has nulls."""
    failed = (status != OK).to_numpy()

    def column(name: str, values: Floats) -> pl.Series:
        return pl.Series(name, np.where(failed, np.nan, values + 0.0), nan_to_null=True)

    yield from (column(name, figures[name][0]) for name in FIGURES)
    yield status
    yield from (column(error_of(name), figures[name][1]) for name in FIGURES if name != "paid")


def added_up(trades: pl.DataFrame, underlyings: pl.Series, currency: str | None) -> PnL:
    """Sums the trades' figures by underlying and for the whole book. `underlyings` names each trade's."""
    priced = pl.col("status") == OK
    sums = [
        pl.len().cast(pl.Int64).alias("trades"),
        (~priced).sum().cast(pl.Int64).alias("missing"),
        *(pl.col(name).sum() for name in FIGURES),
        # A solver with no bound leaves none in any sum that it enters.
        *(
            pl.when(~(pl.col(name).is_null() & priced).any()).then(pl.col(name).sum())
            for name in map(error_of, FIGURES)
            if name != "paid_error"
        ),
    ]
    by_name = trades.with_columns(underlying=underlyings.fill_null(UNKNOWN)).group_by("underlying").agg(sums)
    name = pl.col("underlying")
    return PnL(
        trades, by_name.sort(name == UNKNOWN, name.str.contains(", "), name), trades.select(sums), currency
    )
