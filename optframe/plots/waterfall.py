"""Two sets of parts, each of which adds up to the same whole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from optframe.plots.canvas import COLOURS, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Bar = tuple[str, float, str]
"""A name, a size, and that size as text."""

_GAIN, _LOSS, _WHOLE = COLOURS[0], COLOURS[1], "#596273"


def waterfall(left: Sequence[Bar], whole: Bar, right: Sequence[Bar]) -> Figure:
    """A waterfall chart of two ways to split one whole, which stands between them.

    Each part's bar begins where the one before it ends.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    axes, place = styled(figure.add_subplot()), 0.0
    places = []
    for bars in (left, [whole], right):
        _, sizes, labels = zip(*bars, strict=True)
        ends, at = np.cumsum(sizes), place + np.arange(len(bars))
        colours = [_WHOLE if bars[0] is whole else _GAIN if size > 0 else _LOSS for size in sizes]
        axes.bar_label(axes.bar(at, sizes, 0.7, ends - sizes, color=colours), labels, padding=2)
        # A line links each bar's end to the next bar, and the last on the left to the whole.
        links = len(bars) if bars is left else len(bars) - 1
        axes.hlines(ends[:links], at[:links] - 0.35, at[:links] + 1.35, _WHOLE, linewidth=0.7)
        places += at.tolist()
        place = at[-1] + (1 if bars is left else 1.5)
    axes.set_xticks(places, [name for name, _, _ in (*left, whole, *right)])
    axes.axhline(0, color="black", linewidth=0.8)
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.grid(False, axis="x")
    axes.set_axisbelow(True)
    axes.use_sticky_edges = False
    axes.margins(x=0.02, y=0.12)
    return figure
