"""What `calibrate` returns, and its market file."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import polars as pl
import tomli_w

from optframe.calibration.fitting import ChainFit
from optframe.spec.editing import as_data
from optframe.spec.market import Market
from optframe.spec.market_summary import market_tables
from optframe.summary import as_notebook_html, counted

_WIDTH = 110


@dataclass(frozen=True, eq=False)
class Calibration:
    """A market fitted to chains, and how well it fits.

    With several underlyings, both tables begin with a column `underlying`, and a parameter is `NAME.field`.
    """

    market: Market
    """Give it as `market=` wherever a spec or a book is priced."""
    quotes: pl.DataFrame
    """A row for every contract in the chain, with its `model_price` and its `status`."""
    expiries: pl.DataFrame
    """A row for each expiry that was fitted."""
    standard_errors: dict[str, float]
    """Of a stochastic model's parameters; empty for a surface."""
    at_bounds: list[str]
    """The parameters that the fit would have taken beyond their limits."""
    notes: list[str]
    """What was taken from the file, and how the fit went."""
    warnings: list[str]

    def __repr__(self) -> str:
        sizes = f"quotes={counted(self.quotes, 'rows')!r}, expiries={counted(self.expiries, 'rows')!r}"
        return f"Calibration(market={self.market!r}, {sizes}, warnings={counted(self.warnings, 'listed')!r})"

    def _repr_html_(self) -> str:
        remarks = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return as_notebook_html("Calibration", market_tables(self.market), remarks)

    def to_toml(self) -> str:
        """The market file, with the notes and warnings as comments, and a table's rows one to a line."""
        comments = [*self.notes, *(f"warning: {warning}" for warning in self.warnings)]
        lines = [
            f"# {line}" for comment in comments for line in textwrap.wrap(_printable(comment), _WIDTH - 2)
        ]
        lines += self._lines(as_data(self.market), "", "")
        for pair in () if self.market.correlations else combinations(self.market.assets, 2):
            lines += ["", "# [[correlations]]", f"# between = {_inline(list(pair))}", "# value ="]
        return "\n".join(lines) + "\n"

    def _lines(self, table: Mapping[str, Any], path: str, asset: str) -> Iterator[str]:
        """Yields the TOML lines of the table at the dotted `path`. `asset` is the asset it is in, or ""."""
        tables = {key: value for key, value in table.items() if isinstance(value, Mapping)}
        if path and len(tables) < len(table):
            yield from ("", f"[{path}]")
        for key, value in sorted(table.items(), key=lambda item: item[0] != "kind"):
            if isinstance(value, list) and value and isinstance(value[0], list):
                rows = (
                    f"    {row},  # {label}" for row, label in zip(value, self._labels(asset), strict=True)
                )
                yield from (f"{key} = [", *rows, "]")
            elif isinstance(value, list) and value and isinstance(value[0], Mapping):
                yield from (f"{key} = [", *(f"    {_inline(row)}," for row in value), "]")
            elif isinstance(value, list):
                yield from textwrap.wrap(
                    f"{key} = {value}", _WIDTH, subsequent_indent="    ", break_on_hyphens=False
                )
            elif key not in tables:
                yield f"{key} = {_inline(value)}{self._remark(asset, key)}"
        for key, inner in tables.items():
            name = key if key.isascii() else json.dumps(key, ensure_ascii=False)
            yield from self._lines(
                inner, f"{path}.{name}" if path else name, key if path == "assets" else asset
            )

    def _labels(self, asset: str) -> list[str]:
        """Names each of an asset's expiries, for the comments beside the rows of its surface."""
        own = self.expiries.filter(underlying=asset) if "underlying" in self.expiries else self.expiries
        return [expiry or f"{years:.4g} years" for expiry, years in own.select("expiry", "years").rows()]

    def _remark(self, asset: str, field: str) -> str:
        """Gives the comment that states a parameter's standard error, or "" if it has none."""
        key = f"{asset}.{field}" if len(self.market.assets) > 1 else field
        if not asset or key not in self.standard_errors:
            return ""
        on_a_bound = "; on a bound" * (key in self.at_bounds)
        return f"  # standard error {self.standard_errors[key]:.2g}{on_a_bound}"


def calibration_of(
    market: Market, fits: Sequence[ChainFit], notes: list[str], warnings: list[str]
) -> Calibration:
    """Merges the fits of all underlyings. `notes` and `warnings` are those of the whole market."""
    several = len(fits) > 1

    def named(fit: ChainFit, joint: str, text: str) -> str:
        return f"{fit.chain.name}{joint}{text}" if several else text

    def stacked(frames: list[pl.DataFrame]) -> pl.DataFrame:
        names = (pl.lit(fit.chain.name).alias("underlying") for fit in fits)
        labelled = (frame.select(name, pl.all()) for name, frame in zip(names, frames, strict=True))
        return pl.concat(labelled, how="vertical_relaxed") if several else frames[0]

    taken = [named(fit, ": ", note) for fit in fits for note in fit.chain.notes]
    return Calibration(
        market,
        stacked([fit.quotes for fit in fits]),
        stacked([fit.expiries for fit in fits]),
        {named(fit, ".", name): x for fit in fits for name, x in fit.fitted.standard_errors.items()},
        [named(fit, ".", name) for fit in fits for name in fit.fitted.at_bounds],
        [*taken, *notes, *(named(fit, ": ", fit.summary) for fit in fits)],
        [*(named(fit, ": ", warning) for fit in fits for warning in fit.chain.warnings), *warnings],
    )


def _inline(value: object) -> str:
    """Writes a value as TOML, on one line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_inline(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip()


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
