"""A market in a few lines, however large its surfaces and its history."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from optframe.spec.model import Part
from optframe.summary import Elided, TextTable, as_notebook_html, counted, shortened


def short_fields(market: BaseModel) -> Iterator[tuple[str, Any]]:
    """The name and a short form of each field that a market sets, for its `repr`."""
    for name, value in market:
        if not value or name == "version":
            continue
        if name == "assets":
            assets = {key: Elided(f"{asset.kind} at {asset.spot:g}") for key, asset in value.items()}
            yield name, shortened(assets, "assets")
        elif name == "history":
            yield name, value.written if isinstance(value.written, str) else Elided("closes")
        elif isinstance(value, Part):
            yield name, Elided(f"{value.kind}: {_parameters(value)}")
        elif isinstance(value, dict):
            yield name, shortened(list(value), name)
        elif isinstance(value, tuple):
            yield name, counted(value, "listed")
        else:
            yield name, Elided(value) if not isinstance(value, str) else value


def market_tables(market: Any) -> list[TextTable]:
    """The market as three tables to display: its assets, its correlations and its other fields."""
    fields = [
        [name, str(value)] for name, value in short_fields(market) if name not in ("assets", "correlations")
    ]
    assets = [
        [name, asset.kind, f"{asset.spot:g}", _parameters(asset)] for name, asset in market.assets.items()
    ]
    pairs = [[" and ".join(entry.between), f"{entry.value:g}"] for entry in market.correlations]
    return [
        TextTable("Assets", ["asset", "model", "spot", "parameters"], assets),
        TextTable("Correlations", ["between", "value"], pairs),
        TextTable("Other fields", ["field", "value"], fields),
    ]


def market_html(market: Any) -> str:
    return as_notebook_html(f"Market: {market.name}" if market.name else "Market", market_tables(market))


def _parameters(part: Part) -> str:
    """A model's parameters on one line, less its spot and any that are zero or empty."""

    def text(value: object) -> str:
        if isinstance(value, BaseModel):
            return f"({getattr(value, 'kind', 'curve')}, {len(getattr(value, 'times', ()))} times)"
        if isinstance(value, tuple):
            return f"({len(value)} listed)"
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    return ", ".join(
        f"{name} {text(value)}" for name, value in part if value and name not in ("kind", "spot")
    )
