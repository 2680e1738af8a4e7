"""Plots of a table of quotes: the smile, and the model against the market."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from optframe.errors import DataError
from optframe.plots.canvas import COLOURS, panels, plain
from optframe.plots.curves import draw_rates, spread_out
from optframe.tables import Table, read_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS_A_BATCH = 2_000
_MOST_SERIES = 80
_RESULTS = ("implied_volatility", "implied_volatility_error", "difference")


class QuotePlot:
    """Gathers points batch by batch, thinning a large table evenly, and draws them against the strike."""

    def __init__(self) -> None:
        self._points: list[pl.DataFrame] = []
        self._across = "row"
        self._curves: pl.DataFrame | None = None

    def add(self, table: Table, frame: pl.DataFrame) -> Self:
        """Gathers one batch's points, each labelled with its series. `frame` is `table` with its results.

        The x axis is the strike, or failing that the expiry or the row's number.
        """
        if (quotes := table.find("market_price")) is None:
            raise DataError(
                f"{table.name} has no column market_price to plot against. Add it, or drop --plot"
            )
        across = table.find("strike", "contract.payoff.strike", "expiry", "contract.expiry")
        x = table.numbers(across).values if across else np.array([np.nan])
        if across and np.isfinite(x).any():
            self._across = across
        else:
            x = table.start + 1.0 + np.arange(frame.height)
        points = pl.DataFrame({"x": x, "quote": table.numbers(quotes).values}, nan_to_null=True)
        points = points.with_columns(frame[name] for name in _RESULTS if name in frame.columns)
        if "difference" in frame.columns:
            # The book's error is for the row's quantity, and a quote is for one unit.
            unit = (points["quote"] - frame["difference"]) / frame["price"]
            points = points.with_columns(error=(frame["error"] * unit).abs().fill_nan(0.0))
        names = [table.symbol_column(), *map(table.find, ("type", "exercise", "averaging", "expiry"))]
        labels = [
            (f"{name} " if name == names[-1] else "") + table.frame[name].cast(pl.String).fill_null("")
            for name in names
            if name and name != self._across
        ]
        series = pl.concat_str(labels, separator=" ") if labels else pl.lit("")
        self._points.append(
            points.with_columns(series=series).gather_every(frame.height // _POINTS_A_BATCH + 1)
        )
        return self

    def add_chain(self, frame: pl.DataFrame) -> None:
        """Gathers the rates and the quotes out of the money from `frame`, a chain with its results."""
        out_of_the_money = (pl.col("type") == "call") == (pl.col("strike") >= pl.col("forward"))
        solved = frame.filter(out_of_the_money).drop_nulls("implied_volatility")
        if solved.is_empty():
            raise DataError("no quote out of the money has an implied volatility to plot. Drop --plot")
        self._curves = solved.unique("years").sort("years")
        years = self._curves["years"].to_numpy()
        points = solved.filter(pl.col("years").is_in(years[spread_out(years)].tolist()))
        when = pl.coalesce(pl.col("expiry").cast(pl.String), pl.col("years").round(4).cast(pl.String))
        points = points.sort("years").with_columns(expiry=when).drop("symbol", "type")
        self.add(read_table(points), points)

    def draw_smile(self, figure: Figure) -> None:
        """Draws the implied volatilities within their errors, and beside them a chain's rates and yields."""
        from matplotlib.ticker import PercentFormatter

        axes, *beside = panels(figure, 1 if self._curves is None else 2, "Implied volatility")
        if self._curves is not None:
            figure.set_size_inches(12, 4.8)
            draw_rates(beside[0], self._curves)
        for points, label, style in self._series("implied_volatility"):
            x, y, error = (points[name].to_numpy() for name in ("x", *_RESULTS[:2]))
            axes.plot(x, y, marker="o", label=label, **style)
            _band(axes, x, y, error, style)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        self._label(axes, "implied volatility")

    def draw_against_market(self, figure: Figure) -> None:
        """Draws the model's and the market's prices, and beside them the difference within its error."""
        prices, gaps = panels(figure, 2, "Model against market")
        for points, label, style in self._series("difference"):
            x, quote, gap, error = (points[name].to_numpy() for name in ("x", "quote", "difference", "error"))
            prices.plot(x, quote - gap, marker="_", **style)
            prices.plot(x, quote, "o", color=style["color"], markersize=style["markersize"], label=label)
            gaps.plot(x, gap, marker="o", **style)
            _band(gaps, x, gap, error, style)
        gaps.axhline(0, color="0.4", linewidth=0.8)
        self._label(prices, "price (dots: market; lines: model)")
        self._label(gaps, "market − model (cheap below 0)")

    def _series(self, measure: str) -> Iterator[tuple[pl.DataFrame, str, dict[str, Any]]]:
        """Yields the points, legend label and style of each line, from the rows that have a `measure`.

        There is a line for each symbol, type and expiry; or one cloud of points, where those are too many.
        """
        points = pl.concat(self._points).drop_nulls(["x", measure])
        parts = points.partition_by("series", maintain_order=True)
        few = len(parts) <= _MOST_SERIES
        colours = COLOURS if len(parts) <= len(COLOURS) or not few else _shades(len(parts))
        every = -(-len(parts) // (len(COLOURS) + 3))  # so that the legend stays short
        for place, (part, colour) in enumerate(zip(parts if few else [points], colours, strict=False)):
            line = "-" if few and part.height <= 200 and part["x"].is_unique().all() else "none"
            style = {"color": colour, "linestyle": line, "markersize": 4 if points.height <= 200 else 1.5}
            label = plain(part["series"][0]).strip() if few and place % every == 0 else ""
            yield part.sort("x"), label, style

    def _label(self, axes: Axes, measure: str) -> None:
        axes.set(xlabel=plain(self._across), ylabel=measure)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")


def _shades(count: int) -> list[Any]:
    """`count` colours from dark to light, for a chain's many expiries."""
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0, 0.95, count)))


def _band(axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, style: dict[str, Any]) -> None:
    """Draws y ± error: as a band around a line, or as a bar through each point where there is no line."""
    if style["linestyle"] == "none":
        axes.vlines(x, y - error, y + error, color=style["color"], alpha=0.4)
    else:
        axes.fill_between(x, y - error, y + error, color=style["color"], alpha=0.2, linewidth=0)
