"""Number fields. Their ranges are stated once, and checked on one value or on a book's column."""

import contextlib
import functools
import math
import numbers
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from optframe.errors import shown
from optframe.spec.model import Model, fault, table_schema

# Leaves room to square a price and grow it for a century without overflow.
LARGEST = 1e30


_structure_only: ContextVar[bool] = ContextVar("structure_only", default=False)


@contextlib.contextmanager
def structure_only() -> Iterator[None]:
    """Validation within leaves ranges and rules unchecked, for a book to check by column."""
    token = _structure_only.set(True)
    try:
        yield
    finally:
        _structure_only.reset(token)


def numbers_are_checked() -> bool:
    return not _structure_only.get()


@dataclass(frozen=True)
class Number:
    """Marks a `float` field: `Annotated[float, Number(0, 1)]`. Booleans, NaN and infinity are refused.

    `percent` admits strings such as "5%". Outside `usual` a value is priced with the warning
    `too_low` or `too_high`. The field may instead hold the `word`, or a `table`. A calibration keeps
    a model's field within `fitted`, or else within `usual`.
    """

    low: float = -LARGEST
    high: float = LARGEST
    exclusive: bool = False
    percent: bool = False
    usual: tuple[float, float] | None = None
    too_low: str = ""
    too_high: str = ""
    word: str | None = None
    table: type[Model] | None = None
    fitted: tuple[float, float] | None = None

    def holds(self, value: Any) -> Any:
        """Whether a value, or each value of an array, is in range. NaN is not."""
        return (value > self.low if self.exclusive else value >= self.low) & (value <= self.high)

    @functools.cached_property
    def requirement(self) -> str:
        """The range in words, for a message that refuses a value."""
        if self.low == -LARGEST and self.high == LARGEST:
            return f"must be a finite number, within the limit of ±{LARGEST:g}"
        lower = f"{'over' if self.exclusive else 'at least'} {self.low:g}"
        hint = ', written as a fraction (0.05) or a percentage ("5%")' if self.percent else ""
        return f"must be {lower} and at most the limit of {self.high:g}{hint}"

    def validate(self, given: object) -> Any:
        """The given value as a float in range, or as the field's `word` or `table`. Raises a fault if not."""
        if type(given) is float and self.low < given <= self.high:  # the usual case, kept quick
            return given
        if self.table is not None and isinstance(given, Mapping | self.table):
            return self.table.model_validate(given)
        if isinstance(given, str):
            if given.strip().lower() == self.word:
                return self.word
            value = self._from_text(given)
        elif isinstance(given, numbers.Real | Decimal) and not isinstance(given, bool):
            value = float(given) if abs(float(min(max(given, -1e300), 1e300))) < 1e300 else math.inf
        else:
            raise fault(f"expected {self._forms}, not {shown(given)}")
        if not self.holds(value) and numbers_are_checked():
            raise fault(f"{self.requirement}; got {shown(given)}")
        return value

    def _from_text(self, text: str) -> float:
        """Reads a percentage such as "5%", if the field admits one. Any other text is refused."""
        digits = text.strip().removesuffix("%").strip()
        try:
            value = Decimal(digits)
            if self.percent and digits != text.strip():
                return float(value / 100)
        except ArithmeticError:
            raise fault(f"expected {self._forms}, not {shown(text)}") from None
        remedy = ". Write a number without quotes" if digits == text.strip() else ""
        raise fault(f"expected {self._forms}, not the text {shown(text)}{remedy}")

    @property
    def _forms(self) -> str:
        """What the field accepts, as a phrase for messages."""
        forms = ["a number"]
        forms += ['a percentage such as "5%"'] if self.percent else []
        forms += [f'"{self.word}"'] if self.word else []
        forms += [f"a table of {' and '.join(self.table.model_fields)}"] if self.table else []
        return " or ".join(forms)

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.validate)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        lower = "exclusiveMinimum" if self.exclusive else "minimum"
        options: list[Any] = [{"type": "number", lower: self.low, "maximum": self.high}]
        options += [{"type": "string", "pattern": r"^\s*[-+]?[0-9.eE+-]+\s*%\s*$"}] if self.percent else []
        options += [{"const": self.word}] if self.word else []
        options += [table_schema(self.table)] if self.table else []
        return options[0] if len(options) == 1 else {"anyOf": options}


def _rate(low: float, too_high: str) -> Number:
    """The range of an interest rate or a yield. `too_high` is added to the warning about a large one."""
    slip = 'Was a percentage meant? Write 0.05 or "5%" for five percent'
    return Number(low, 2, percent=True, usual=(-0.25, 0.25), too_low=slip, too_high=slip + too_high)


VOLATILITY = Number(
    0,
    10,
    percent=True,
    usual=(0.02, 2),
    too_low="Volatilities are annual: if this is a daily figure, multiply it by √252",
    too_high='Was a percentage meant? Write 0.2 or "20%" for twenty percent',
)
YIELD = _rate(-2, ". A cash amount belongs in `dividends`")

Real = Annotated[float, Number()]
Positive = Annotated[float, Number(0, exclusive=True)]
NonNegative = Annotated[float, Number(0)]
Volatility = Annotated[float, VOLATILITY]
Rate = Annotated[float, _rate(-2, "")]
NonNegativeRate = Annotated[float, _rate(0, "")]
Yield = Annotated[float, YIELD]
CorrelationValue = Annotated[float, Number(-1, 1, percent=True)]
