"""A calibration's plot: smiles through their bids and asks, the curves and the local volatility."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from optframe.numerics import density_factor
from optframe.plots.canvas import COLOURS, plain, styled
from optframe.plots.curves import draw_rates, root_of_time, spread_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

Floats = NDArray[np.float64]
Smile = Callable[[float, Floats], Floats]

_POINTS = 161
_WIDTH = 13.0  # inches
_MOST_IN_A_COLUMN = 8


class Shown(NamedTuple):
    """One underlying's fit. Bids, asks and what `deviation(years, moneyness)` gives are all σ√T.

    Moneyness is ln((strike − escrow) / (forward − escrow)).
    """

    title: str
    expiries: pl.DataFrame
    """With the `escrow`, by which strike and forward are lowered in the moneyness."""
    spreads: pl.DataFrame
    """Each quote's `expiry`, as a row of `expiries`, its `moneyness`, and its `bid` and `ask`."""
    deviation: Smile


def draw_fits(figure: Figure, fits: Sequence[Shown]) -> None:
    """Draws each underlying's fit, one below another, and in several columns if they are many."""
    across = -(-len(fits) // _MOST_IN_A_COLUMN)
    down = -(-len(fits) // across)
    height = 5.3 + 2.1 * max(_smile_grid(fit.expiries)[1] for fit in fits)
    figure.set_size_inches(_WIDTH * across, height * down)
    # Placed in inches by hand: matplotlib's own layout is slow for so many panels.
    figure.set_layout_engine("none")
    for part, fit in zip(figure.subfigures(down, across, squeeze=False).flat, fits, strict=False):
        _draw_fit(part, height, fit)


def _smile_grid(expiries: pl.DataFrame) -> tuple[list[int], int, int]:
    """The indices of the expiries whose smiles are drawn, and the counts of their rows and columns."""
    shown = spread_out(expiries["years"].to_numpy())
    columns = min(max(len(shown), 2), 4)
    return shown, -(-len(shown) // columns), columns


def _draw_fit(figure: SubFigure, height: float, fit: Shown) -> None:
    """Draws one underlying, `height` inches tall: rates, term structure and local volatility over smiles."""
    title, expiries, spreads, deviation = fit
    shown, rows, columns = _smile_grid(expiries)
    sides, split = {"left": 0.6 / _WIDTH, "right": 1 - 0.3 / _WIDTH}, 1 - 4.7 / height
    above = figure.add_gridspec(1, 3, top=1 - 0.8 / height, bottom=1 - 3.9 / height, wspace=0.22, **sides)
    below = figure.add_gridspec(
        rows, columns, top=split - 0.4 / height, bottom=0.6 / height, hspace=0.4, wspace=0.2, **sides
    )
    figure.suptitle(plain(title), y=1 - 0.15 / height)
    draw_rates(styled(figure.add_subplot(above[0])), expiries)
    _term_structure(styled(figure.add_subplot(above[1])), expiries)
    _local_volatility(styled(figure.add_subplot(above[2])), expiries, spreads, deviation)
    heading = "Implied volatility, %: the model, and each quote from bid to ask (orange if missed)"
    if len(shown) < expiries.height:
        heading += f", at {len(shown)} of {expiries.height} expiries"
    figure.text(0.5, split, heading, ha="center", fontsize="large")
    for place, row in enumerate(shown):
        axes = styled(figure.add_subplot(below[place]))
        _smile(axes, expiries.row(row, named=True), spreads.filter(expiry=row), deviation)
    figure.supxlabel("strike", y=0.12 / height, fontsize="medium")


def _smile(axes: Axes, expiry: dict[str, float], quotes: pl.DataFrame, deviation: Smile) -> None:
    """Draws one expiry's implied volatility against strike: the model's line, and each quote's spread."""
    moneyness, bid, ask = (quotes[name].to_numpy() for name in ("moneyness", "bid", "ask"))
    years, escrow, forward = expiry["years"], expiry["escrow"], expiry["forward"] - expiry["escrow"]
    percent = 100 / np.sqrt(years)  # from σ√T to σ in percent
    model = deviation(years, moneyness)
    missed = (model < bid * (1 - 1e-6)) | (model > ask * (1 + 1e-6))
    for chosen, colour in ((~missed, COLOURS[5]), (missed, COLOURS[1])):
        strikes = escrow + forward * np.exp(moneyness[chosen])
        ends = (bid[chosen] * percent, ask[chosen] * percent)
        axes.vlines(strikes, *ends, color=colour, linewidth=1)
        axes.plot(np.tile(strikes, 2), np.concatenate(ends), "_", color=colour, markersize=3)
    line = np.linspace(moneyness.min(), moneyness.max(), _POINTS)
    axes.plot(escrow + forward * np.exp(line), deviation(years, line) * percent, color="black", linewidth=0.7)
    days = f"{365 * years:.1f} days"
    axes.set_title(f"{expiry['expiry']}, {days}" if expiry["expiry"] else days, fontsize="small", y=1)
    axes.tick_params(labelsize="x-small")
    axes.locator_params(nbins=4)


def _term_structure(axes: Axes, expiries: pl.DataFrame) -> None:
    """Draws the at-the-money volatility to each expiry, and the forward one, √(Δ(σ²T) / ΔT), between them."""
    years, volatility = expiries["years"].to_numpy(), expiries["volatility"].to_numpy()
    forward = np.sqrt(np.maximum(np.diff(volatility**2 * years, prepend=0), 0) / np.diff(years, prepend=0))
    axes.stairs(
        100 * forward, np.append(0, years), baseline=None, color=COLOURS[4], label="forward, between expiries"
    )
    axes.plot(years, 100 * volatility, marker="o", markersize=3, label="to each expiry")
    axes.set(title="Volatility at the money, %", xlabel="years")
    root_of_time(axes, years[-1])
    axes.legend(frameon=False, fontsize="small")


def _local_volatility(axes: Axes, expiries: pl.DataFrame, spreads: pl.DataFrame, deviation: Smile) -> None:
    """Draws Dupire's local volatility midway between expiries, at the quoted strikes and near the money.

    With the total implied variance w at the log-moneyness k, σ² = (∂w/∂T) / g, where g is `density_factor`.
    """
    years = np.append(0, expiries["years"].to_numpy())
    reach = float(expiries["volatility"][-1] * np.sqrt(years[-1]))
    moneyness = np.linspace(-2.5 * reach, 1.5 * reach, 4 * _POINTS)
    variances = np.array([0 * moneyness, *(deviation(time, moneyness) ** 2 for time in years[1:])])
    midway = (variances[1:] + variances[:-1]) / 2
    slope = np.gradient(midway, moneyness, axis=1)
    density = density_factor(moneyness, midway, slope, np.gradient(slope, moneyness, axis=1))
    quoted = spreads.group_by("expiry").agg(low=pl.min("moneyness"), high=pl.max("moneyness")).sort("expiry")
    lowest, highest = quoted["low"].to_numpy()[:, None], quoted["high"].to_numpy()[:, None]
    known = (moneyness >= lowest) & (moneyness <= highest)
    known |= np.abs(moneyness) <= 0.05 * reach
    local_variance = np.diff(variances, axis=0) / np.diff(years)[:, None] / density
    percent = 100 * np.sqrt(np.where(known & (local_variance > 0), local_variance, np.nan))
    edges = np.exp(np.append(moneyness, 2 * moneyness[-1] - moneyness[-2]))
    mesh = axes.pcolormesh(years, edges, percent.T, norm="log", cmap="viridis", rasterized=True)
    bar = axes.figure.colorbar(mesh, ax=axes, format="%g")
    low, high = np.nanmin(percent), np.nanmax(percent)
    bar.set_ticks(sorted({float(f"{tick:.2g}") for tick in np.geomspace(low, high, 11)[1::2]}))
    bar.minorticks_off()
    axes.grid(False)
    axes.set(title="Local volatility, %", xlabel="years", ylabel="price over the forward")
    root_of_time(axes, years[-1])
