"""What a book only adds up: sensitivities to correlations, yields and spreads, and cross gammas."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from optframe.pricing.axes import Axis, parameter_axes, yield_axes
from optframe.pricing.rows import Rows
from optframe.risks.shifting import volatility_parts
from optframe.spec.deal import RATES

COLUMNS = {
    "correlations": ("first", "second", "sensitivity"),
    "dividends": ("underlying", "sensitivity"),
    "cross_gamma": ("first", "second", "gamma"),
    "funding": ("underlying", "sensitivity"),
}
"""The columns of each table of exposures, which `error` follows."""


class Exposure(NamedTuple):
    """Describes one sensitivity: the table that it goes in, and the axes of the derivative that it is."""

    table: str
    assets: tuple[int, ...]
    """The places of its assets in `volatility_parts`. The place after the last stands for the short rate."""
    axes: tuple[Axis, ...]


def exposures(rows: Rows) -> Iterator[Exposure]:
    """Yields each correlation, dividend yield, pair of spots and funding spread that the rows depend on."""
    deal, axes = rows.layout.assemble(rows.numbers), parameter_axes(rows)
    places = {name: place for place, name in enumerate((*volatility_parts(deal), RATES))}
    underlyings = tuple(range(len(deal.underlyings)))
    for index, entry in enumerate(deal.correlations):
        if places.keys() >= set(entry.between) and set(entry.between) & set(deal.underlyings):
            pair = tuple(places[name] for name in entry.between)
            yield Exposure("correlations", pair, (axes[f"correlations.{index}.value"],))
    for name, axis in yield_axes(rows).items():
        yield Exposure("dividends", (places[name],), (axis,))
    for pair in itertools.combinations(underlyings, 2):
        yield Exposure("cross_gamma", pair, pair)
    if deal.contract.funding_spread is not None:
        yield Exposure("funding", underlyings, (axes["contract.funding_spread"],))
