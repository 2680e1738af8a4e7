"""What `estimate` returns, and its form as part of a spec."""

import json
import re
from typing import Any

from pydantic import BaseModel, ConfigDict


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class Series(_Frozen):
    """Where one asset's or rate's observations came from."""

    source: str
    column: str
    spot_column: str


class Sample(_Frozen):
    """The observations that were used."""

    rows: int
    start: str
    end: str
    periods_per_year: float
    method: str
    series: dict[str, Series]


class Feller(_Frozen):
    """`ratio` is 2κθ/σ². From 1 up the condition `holds`, and the rate never reaches zero."""

    holds: bool
    ratio: float


class Estimation(_Frozen):
    """`assets`, `correlations` and `rates` are those parts of a spec.

    `standard_errors` is by dotted path: `assets.KO.volatility`, `correlations.MSFT.KO`, `rates.long_run`.
    """

    assets: dict[str, dict[str, Any]] = {}
    correlations: list[dict[str, Any]] = []
    rates: dict[str, Any] | None = None
    standard_errors: dict[str, float]
    feller: Feller | None = None
    sample: Sample
    warnings: list[str]

    def to_toml(self) -> str:
        """A fragment to paste into a spec, with the sample and standard errors as comments."""
        sample = self.sample
        lines = [
            f"# {sample.rows} rows from {sample.start} to {sample.end}, "
            f"{sample.periods_per_year:g} a year; {sample.method}"
        ]
        for name, series in sample.series.items():
            spot = f", spot from {_toml(series.spot_column)}" if series.spot_column != series.column else ""
            lines.append(f"# {_key(name)}: column {_toml(series.column)} of {_toml(series.source)}{spot}")
        for name, asset in self.assets.items():
            lines += self._table(f"[assets.{_key(name)}]", asset, f"assets.{name}")
        for pair in self.correlations:
            lines += self._table("[[correlations]]", pair, "correlations." + ".".join(pair["between"]))
        if self.rates:
            lines += self._table("[rates]", self.rates, "rates")
        if self.feller:
            verdict = "holds" if self.feller.holds else "fails, so the rate can touch zero"
            lines.append(f"# Feller's condition {verdict}: 2 kappa theta / sigma^2 = {self.feller.ratio:.3g}")
        return "\n".join(lines) + "\n"

    def _table(self, heading: str, fields: dict[str, Any], path: str) -> list[str]:
        """The lines of one TOML table. `path` is its prefix among the keys of `standard_errors`."""
        lines = ["", heading]
        for name, value in fields.items():
            error = self.standard_errors.get(path if name == "value" else f"{path}.{name}")
            if error is None:
                lines.append(f"{name} = {_toml(value)}")
            else:
                lines.append(f"{name} = {value:.6g}  # standard error {error:.2g}")
        return lines


def _toml(value: object) -> str:
    """Spells a string, number or list as TOML, which is as JSON does but for a few control characters."""
    text = json.dumps(value, ensure_ascii=False)
    return re.sub("[\x7f-\x9f]", lambda control: f"\\u{ord(control[0]):04x}", text)


def _key(name: str) -> str:
    """Spells a name as a TOML key, in quotes only if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)
