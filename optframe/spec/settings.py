"""The `[solver]` table."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, model_validator

from optframe.spec.model import Part
from optframe.spec.numbers import Positive


def _plain(given: Any) -> Any:
    """A NumPy or JAX scalar as Python's own, since pydantic's strict integers admit no other."""
    return given.item() if getattr(given, "ndim", None) == 0 else given


Count = Annotated[int, Field(strict=True, ge=1, le=2**31), BeforeValidator(_plain)]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(_plain)]


class SolverSettings(Part):
    """What every solver is told, whether it is named or chosen."""

    slot: ClassVar[str] = "solvers"
    tolerance: Positive | None = Field(default=None, description="The error asked for, for a quantity of 1.")
    max_memory_gb: Positive = Field(default=4.0, description="The cap on a solver's estimated memory.")

    @model_validator(mode="before")
    @classmethod
    def _with_plain_numbers(cls, data: object) -> object:
        return {name: _plain(value) for name, value in data.items()} if isinstance(data, Mapping) else data


class Automatic(SolverSettings):
    """With no `kind`, the cheapest solver that reaches the tolerance is chosen."""

    kind: None = None

    @classmethod
    def _unknown_field(cls, key: str) -> str:
        return f"{super()._unknown_field(key)}. A solver's own settings need its `kind` beside them"
