"""The fields of a contract that is written as events, and the base class of packaged contracts."""

import numbers
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PlainValidator,
    StrictBool,
    StrictStr,
    WithJsonSchema,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from optframe.errors import nearest, shown
from optframe.registry import REGISTRY
from optframe.spec.calendars import LAG_SCHEMA, as_lag
from optframe.spec.expressions import MAX_CHARACTERS, ExpressionError, Node, parse, tree_of
from optframe.spec.model import Model, Part, Slot, fault, normal_kind, refuse
from optframe.spec.numbers import Number
from optframe.spec.times import DATE_SCHEMA, MAX_DATES, Schedule, as_date

MAX_EVENTS = 100
MAX_STATE = 50
MAX_TERMS = 1000


@dataclass(frozen=True)
class ExpressionField:
    """Marks a field that holds an expression as text. A bare number is taken as its text."""

    condition: bool = False

    def validate(self, given: object) -> str:
        if isinstance(given, numbers.Real) and not isinstance(given, bool) and not self.condition:
            given = repr(Number().validate(given)).removesuffix(".0")
        if not isinstance(given, str):
            example = '"A > 100"' if self.condition else '"max(A - 100, 0)"'
            raise fault(f"expected an expression in quotes, such as {example}, not {shown(given)}")
        try:
            parse(given, self.condition)
        except ExpressionError as mistake:
            raise fault(str(mistake)) from None
        return str(given)

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.validate)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        text = {"type": "string", "minLength": 1, "maxLength": MAX_CHARACTERS}
        return text if self.condition else {"anyOf": [text, {"type": "number"}]}


@dataclass(frozen=True)
class NumberOrList(Number):
    """Marks a field that holds one number, or one for each date of the event that reads it."""

    def validate(self, given: Any) -> Any:
        if not isinstance(given, list | tuple) and getattr(given, "ndim", 0) != 1:
            return super().validate(given)
        if not 1 <= len(given) <= MAX_DATES:
            raise fault(f"a list needs from 1 to the limit of {MAX_DATES:,} values; got {len(given):,}")
        values = []
        for index, value in enumerate(given):
            try:
                values.append(super().validate(value))
            except PydanticCustomError as problem:
                refuse([(str(index), problem.message())])
        return tuple(values)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        one = super().__get_pydantic_json_schema__(schema, handler)
        return {"anyOf": [one, {"type": "array", "items": one, "minItems": 1, "maxItems": MAX_DATES}]}


def _as_paid(given: object) -> object:
    """Validates an event's `paid`, which is "expiry", a lag such as "3d", or a list of dates."""
    if isinstance(given, list | tuple) and 1 <= len(given) <= MAX_DATES:
        return tuple(map(as_date, given))
    try:
        return given if isinstance(given, str) and given == "expiry" else as_lag(given)
    except PydanticCustomError:
        forms = '"expiry", a lag in business days such as "3d", or a list of dates'
        raise fault(f"expected {forms}, not {shown(given)}") from None


_PAID_DATES = {"type": "array", "items": DATE_SCHEMA, "minItems": 1, "maxItems": MAX_DATES}
Paid = Annotated[
    Any, PlainValidator(_as_paid), WithJsonSchema({"anyOf": [{"const": "expiry"}, LAG_SCHEMA, _PAID_DATES]})
]
Term = Annotated[Any, NumberOrList(percent=True)]
Amount = Annotated[str, ExpressionField()]
Condition = Annotated[str, ExpressionField(condition=True)]


class Event(Model):
    """Something that happens on each of its dates: a payment, a change of state, the end or a choice."""

    dates: Schedule | None = Field(default=None, description="A count, a list or a rule. Expiry by default.")
    when: Condition | None = Field(default=None, description="Nothing happens unless this holds.")
    pay: Amount | None = Field(default=None, description="What the holder receives.")
    paid: Paid | None = Field(
        default=None, description="Defers the payment: to expiry, by a lag, or to these dates."
    )
    set: dict[StrictStr, Amount] | None = Field(
        default=None, max_length=MAX_STATE, description="New values of the state."
    )
    end: StrictBool = Field(default=False, description="Ends the contract after this event.")
    choice: Literal["holder", "issuer"] | None = Field(
        default=None, description="That side may take `pay` and end the contract."
    )

    def model_post_init(self, _: object, /) -> None:
        if faults := list(self._faults()):
            refuse(faults)

    def _faults(self) -> Iterator[tuple[str, str]]:
        if self.pay is None and not (self.set or self.end or self.choice):
            yield "", "this event does nothing. Give it a pay, set, end or choice"
        if self.paid and self.pay is None:
            yield "paid", "there is no payment to defer. Add pay, or remove this"
        if self.choice and self.set:
            yield (
                "set",
                "a choice that is taken ends the contract, so nothing reads this. Move it to an event",
            )
        if self.choice and self.end:
            yield "end", "a choice ends the contract only if it is taken. Remove end, or remove choice"
        if self.dates == ():
            yield "dates", "is empty. Give at least one date, or leave it out for expiry"


def expressions_of(event: Event) -> Iterator[tuple[str, str, Node]]:
    """The field, the text and the tree of each of the event's expressions."""
    fields = {"when": event.when, "pay": event.pay}
    fields |= {f"set.{name}": text for name, text in (event.set or {}).items()}
    for field, text in fields.items():
        if text is not None:
            yield field, text, tree_of(text)


class PackagedContract(Part):
    """Typed fields that stand for a list of events. A spec names one by its kind, as its `payoff`.

    Every field that holds a number, or a list of them, is a term that the expressions read by name.
    A list has a value for each date of the event that reads it, or else `name.0` reads its first entry.
    A name that an event sets is state, which starts from the field of that name, or from 0 without one.
    """

    slot: ClassVar[str] = "contracts"
    several_assets: ClassVar[bool] = False
    """Whether it may have more than one underlying."""

    @abstractmethod
    def events(self, assets: Sequence[str]) -> Iterable[Event]:
        """The events, in order. `assets` holds the name by which an expression reads each underlying.

        They may depend on the words and dates in the fields, and on which fields are given. They may
        not depend on the value of a number, since one list of events serves every row of a book.
        A `SpecError` raised here is reported as the spec's mistake.
        """

    def history(self) -> Iterable[str]:
        """The fields that say what has happened so far.

        A spec with no `start` must give them once a date has passed, and one with a past `start` may not.
        """
        return ()

    def derived_terms(self) -> Mapping[str, tuple[float, ...]]:
        """Further lists for the expressions to read, which may follow from the dates but from no number."""
        return {}


class PayoffSlot(Slot):
    """Takes a payoff or a packaged contract. Where both have one name, it means the payoff."""

    def validate(self, given: object) -> Part:
        kind = given.get("kind") if isinstance(given, Mapping) else given
        if isinstance(given, PackagedContract) or self._is_packaged(kind):
            return Slot(PackagedContract).validate(given)
        return super().validate(given)

    def _is_packaged(self, kind: object) -> bool:
        """Whether the kind names a packaged contract and no payoff, even if it is a little misspelt."""
        if not isinstance(kind, str) or REGISTRY.find(self.base.slot, normal_kind(kind)):
            return False
        meant = nearest(kind, [*REGISTRY.items(self.base.slot), *REGISTRY.items(PackagedContract.slot)])
        return meant in REGISTRY.items(PackagedContract.slot)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        slots = (Slot(self.base), Slot(PackagedContract))
        return {
            "anyOf": [
                x for slot in slots for x in slot.__get_pydantic_json_schema__(schema, handler)["anyOf"]
            ]
        }
