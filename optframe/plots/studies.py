"""Plots of one spec: its sweeps and its convergence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from optframe.plots.canvas import COLOURS, panels, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_sweep(figure: Figure, frame: pl.DataFrame, paths: Sequence[str], title: str | None) -> None:
    """Draws the price and each Greek: as a curve if one parameter is in `paths`, or a heat map if two are."""
    floats = frame.drop(paths).select(pl.col(pl.Float64)).columns
    measures = [name for name in floats if not name.partition(".")[0].endswith("error")]
    for axes, measure in zip(panels(figure, len(measures), title), measures, strict=True):
        axes.set_xlabel(plain(paths[0]))
        if len(paths) == 1:
            _curve(axes, frame, paths[0], measure)
        else:
            _heat_map(figure, axes, frame, paths, measure)


def _error_column(measure: str) -> str:
    greek, dot, asset = measure.partition(".")
    return "error" if measure == "price" else f"{greek}_error{dot}{asset}"


def _curve(axes: Axes, frame: pl.DataFrame, path: str, measure: str) -> None:
    """Draws the column `measure` against the parameter `path`, within its error bound if it has one."""
    x, y = frame[path].to_numpy(), frame[measure].to_numpy()
    axes.plot(x, y, marker="o" if len(x) <= 25 else None, markersize=3.5)
    axes.set_ylabel(plain(measure))
    if frame[_error_column(measure)].count():
        error = frame[_error_column(measure)].to_numpy()
        label = f"error bound (up to {np.nanmax(error):.1e})"
        axes.fill_between(x, y - error, y + error, alpha=0.25, color=COLOURS[0], linewidth=0, label=label)
        axes.legend(frameon=False)


def _heat_map(figure: Figure, axes: Axes, frame: pl.DataFrame, paths: Sequence[str], measure: str) -> None:
    """Draws the column `measure` in colour over two parameters, with its largest error in the bar's label."""
    frame = frame.unique(paths).sort(paths)
    x, y = (frame[path].unique(maintain_order=True).to_numpy() for path in paths)
    mesh = axes.pcolormesh(x, y, frame[measure].to_numpy().reshape(len(x), len(y)).T, shading="nearest")
    axes.grid(False)
    axes.set_ylabel(plain(paths[1]))
    errors = frame[_error_column(measure)]
    note = f" (error up to {np.nanmax(errors.to_numpy()):.1e})" if errors.count() else ""
    figure.colorbar(mesh, ax=axes, label=plain(measure) + note)


def draw_convergence(figure: Figure, frame: pl.DataFrame, title: str | None) -> None:
    """Draws each solver's price within its error band, and its error against resolution and against time."""
    prices, errors, times = panels(figure, 3, title)
    for place, ((solver,), levels) in enumerate(frame.group_by("solver", maintain_order=True)):
        colour, name = COLOURS[place % len(COLOURS)], plain(solver)
        resolution, price, error = (levels[column].to_numpy() for column in ("resolution", "price", "error"))
        style: dict[str, Any] = {"marker": "o", "markersize": 4, "color": colour}
        times.plot(levels["seconds"].to_numpy(), error, **style)
        if levels.height == 1:
            prices.axhline(price[0], color=colour, linestyle="--", label=name)
            continue
        name += f" ({plain(levels['setting'][0] or 'resolution')})"
        prices.plot(
            resolution, levels["raw_price"].to_numpy(), **style, linestyle=":", markerfacecolor="none"
        )
        prices.plot(resolution, np.where(np.isnan(error), np.nan, price), **style, label=name)
        prices.fill_between(resolution, price - error, price + error, alpha=0.2, color=colour, linewidth=0)
        order = levels.select(pl.col("order").drop_nulls().tail(3).median()).item()
        errors.plot(
            resolution,
            error,
            **style,
            label=plain(solver) + (f", observed order {order:.1f}" if order else ""),
        )
    prices.set(xlabel="resolution", ylabel="price (dotted: before extrapolation)", xscale="log")
    prices.ticklabel_format(axis="y", useOffset=False)
    errors.set(xlabel="resolution", ylabel="error bound")
    times.set(xlabel="seconds, once compiled", ylabel="error bound")
    for axes in (errors, times):
        if any((np.asarray(line.get_ydata()) > 0).any() for line in axes.lines):
            axes.set(xscale="log", yscale="log")
    for axes in (prices, errors, times):
        axes.tick_params(axis="x", which="both", labelrotation=45)  # level, a short log axis's labels collide
    for axes in (prices, errors):
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
