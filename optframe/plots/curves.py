"""What the plots of a chain share: its rates and yields, and the choice of the expiries that are drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import NDArray

from optframe.plots.canvas import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SMILES = 16
_SHORT = 0.08  # years


def spread_out(years: NDArray[np.float64]) -> list[int]:
    """The indices of the expiries whose smiles are drawn, spread evenly in √T. `years` must be sorted.

    The first and the last are chosen, and then each time the one farthest from all those chosen so far.
    """
    roots, chosen = np.sqrt(years), {0, len(years) - 1}
    while len(chosen) < min(len(years), _MOST_SMILES):
        distance_to_chosen = np.abs(roots[:, None] - roots[list(chosen)]).min(axis=1)
        chosen.add(int(distance_to_chosen.argmax()))
    return sorted(chosen)


def draw_rates(axes: Axes, expiries: pl.DataFrame) -> None:
    """Draws the zero rate and the dividend yield against expiry, each within one standard error.

    `expiries` has `years`, `forward`, `rate`, `dividend_yield`, `forward_error` and `rate_error`.
    """
    years, rate_error = expiries["years"].to_numpy(), expiries["rate_error"].to_numpy()
    carry_error = (expiries["forward_error"] / expiries["forward"]).to_numpy() / years
    curves = {
        "zero rate": (100 * expiries["rate"].to_numpy(), 100 * rate_error),
        "yield": (100 * expiries["dividend_yield"].to_numpy(), 100 * np.hypot(rate_error, carry_error)),
    }
    # Over a few days, a dividend or a slip of the spot is a yield that would flatten all the rest.
    sets_scale = years >= min(_SHORT, years[-1])
    ends = [0.0]
    for (label, (values, errors)), colour in zip(curves.items(), COLOURS, strict=False):
        axes.plot(years, values, marker="o", markersize=3, color=colour, label=label)
        axes.fill_between(years, values - errors, values + errors, color=colour, alpha=0.2, linewidth=0)
        ends += [*(values - errors)[sets_scale], *(values + errors)[sets_scale]]
    margin = 0.15 * max(np.ptp(ends), 1.0)
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.set(title="Rate and yield, %, with standard errors", xlabel="years")
    axes.set_ylim(min(ends) - margin, max(ends) + margin)
    root_of_time(axes, years[-1])
    axes.legend(frameon=False, fontsize="small")


def root_of_time(axes: Axes, last: float) -> None:
    """Scales the x axis as √T up to `last` years, to spread out a chain's many near expiries."""
    axes.set_xscale("function", functions=(lambda t: np.sqrt(np.maximum(t, 0)), np.square))
    axes.set_xlim(0, last * 1.02)
    axes.set_xticks([float(f"{tick:.1g}") for tick in last * np.array([0.01, 0.06, 0.2, 0.45, 0.7])])
