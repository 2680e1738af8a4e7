"""A figure to draw on, saved whole or not at all."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from optframe.errors import DataError
from optframe.tables import atomic_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


@contextmanager
def canvas(path: str | os.PathLike[str] | None) -> Iterator[Figure | None]:
    """A figure that is saved to `path` when the block ends, or None for no path.

    A path that cannot be written is refused on entry, before the work that the plot would show.
    """
    if path is None:
        yield None
        return
    form = Path(path).suffix.lower().lstrip(".")
    if form not in ("png", "svg"):
        raise DataError(f"cannot tell the format of {os.fspath(path)}. End a plot's name in .png or .svg")
    with atomic_file(path) as file:
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        yield figure
        figure.savefig(file, format=form, dpi=130)


def panels(figure: Figure, count: int, title: str | None) -> list[Axes]:
    """Sizes and titles the figure, and returns `count` new axes on it, three to a row."""
    columns = min(count, 3)
    rows = -(-count // columns)
    figure.set_size_inches(*((7.2, 4.4) if count == 1 else (4.2 * columns, 3.3 * rows + 0.5)))
    if title:
        figure.suptitle(plain(title))
    return [styled(figure.add_subplot(rows, columns, place + 1)) for place in range(count)]


def styled(axes: Axes) -> Axes:
    """Gives the axes the frame, grid and colours that all our plots share, and returns them."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_prop_cycle(color=COLOURS)
    return axes


def plain(text: object) -> str:
    """A user's text as a label: short, printable and never taken for mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)[:100]).replace("$", r"\$")
