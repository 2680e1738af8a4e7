"""What pricing returns. Its JSON is a stored format: fields may be added, never changed."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from optframe.version import __version__


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Greeks(_Record):
    """By asset where a Greek belongs to one. Vega and rho are per 1.00; theta is per year."""

    delta: dict[str, float]
    gamma: dict[str, dict[str, float]]
    vega: dict[str, float]
    theta: float
    rho: float
    vanna: dict[str, float]
    volga: dict[str, float]
    sensitivities: dict[str, float]
    """The first derivative to every model parameter, by dotted path."""


class Result(_Record):
    """A price for the contract's quantity, with what it takes to get it again."""

    name: str | None
    price: float
    error: float | None
    """Bounds the distance to the model's true price at least 99 times in 100."""
    solver: str
    warnings: list[str]
    greeks: Greeks | None = None
    greek_errors: Greeks | None = None
    """Bounds each Greek as `error` bounds the price."""
    year_fraction: float
    """The time to expiry that was used."""
    settings: dict[str, Any]
    """A `[solver]` table that gives this result again."""
    seed: int | None = None
    version: str = __version__
    """Of optframe."""
    format_version: Literal[1] = 1
