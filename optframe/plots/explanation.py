"""The plot of a contract's payments and endings by date."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from optframe.plots.canvas import COLOURS, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_explanation(
    figure: Figure, years: Any, payments: Any, endings: Any, expected_life: float, title: str | None
) -> None:
    """Draws each date's expected discounted payment, and beside it `endings`, the chance of ending there."""
    paying, ending = panels(figure, 2, title)
    # Lines and not bars, which would vanish between pixels on daily dates or overlap on close ones.
    width = float(np.clip(120 / len(years), 0.6, 8))
    paying.vlines(years, 0, payments, color=COLOURS[0], linewidth=width)
    paying.set(xlabel="years", ylabel="expected discounted payment")
    ending.vlines(years, 0, endings, color=COLOURS[1], linewidth=width)
    ending.axvline(
        expected_life,
        color=COLOURS[-1],
        linestyle="--",
        linewidth=1,
        label=f"expected life, {expected_life:.2f} years",
    )
    ending.set(xlabel="years", ylabel="chance of ending", ylim=(0, 1.25 * max(endings)))
    ending.legend(frameon=False, loc="upper left")
    for axes in (paying, ending):
        axes.axhline(0, color=COLOURS[-1], linewidth=0.6)
        axes.set_xlim(-0.03 * years[-1] - 1e-9, 1.05 * years[-1] + 1e-9)
