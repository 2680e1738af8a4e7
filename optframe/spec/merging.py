"""Lays market files over one another, in order."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from optframe.errors import OptframeWarning, SpecError
from optframe.spec.market import Market
from optframe.spec.messages import validated


def merged_markets(markets: Iterable[tuple[str, Market]]) -> Market:
    """One market from several, each given after the name of its source.

    A later table replaces an earlier one of the same name, with a warning if they differ. The markets
    must agree on their `currency`.
    """
    tables: dict[tuple[str, ...], tuple[str, Any]] = {}
    sources = []
    for source, market in markets:
        sources.append(source)
        for place, table in _tables(market):
            first, earlier = tables.get(place, (source, table))
            if earlier != table and place == ("currency",):
                remedy = "Keep one as the market's own, and give the other's rates as [currencies.NAME.rates]"
                raise SpecError(f"{source}: currency: is {table}, and in {first} it is {earlier}. {remedy}")
            if earlier != table and place != ("name",):
                message = f"{source}: {'.'.join(place)} differs from that of {first}, and replaces it"
                warnings.warn(message, OptframeWarning, stacklevel=4)
            tables[place] = source, table
    data: dict[str, Any] = {}
    for (field, *names), (_, table) in tables.items():
        if field == "correlations":
            data.setdefault(field, []).append({"between": names, "value": table})
        elif names:
            data.setdefault(field, {})[names[0]] = table
        else:
            data[field] = table
    return validated(Market, data, " and ".join(sources))


def _tables(market: Market) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The market's separately replaceable pieces, each under a key such as ("assets", "ACME")."""
    for field, value in market:
        if field == "correlations":
            yield from (((field, *sorted(entry.between)), entry.value) for entry in value)
        elif isinstance(value, dict):
            yield from (((field, name), table) for name, table in value.items())
        elif value:
            yield (field,), value
