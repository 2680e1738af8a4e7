"""The base classes of a spec's tables, and the slots that choose a part by its `kind`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, NoReturn, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationError,
    model_validator,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, InitErrorDetails, PydanticCustomError, core_schema

from optframe.errors import PluginError, shown, suggest
from optframe.registry import REGISTRY


class Rule(NamedTuple):
    """A check across fields, written once for one spec and for a book's columns.

    `broken` is a boolean, or an array of them where the numbers are columns: so combine
    comparisons with `&` and `|`, never `and`, `or` or `if`. A `caution` only warns.
    """

    broken: Any
    path: str
    message: str
    caution: bool = False


def fault(message: str) -> PydanticCustomError:
    """A validation error that pydantic reports with this text and no prefix."""
    return PydanticCustomError("optframe", "{message}", {"message": message})


def refuse(faults: Iterable[tuple[str, str]]) -> NoReturn:
    """Raises (dotted path, message) faults below the table that is being validated."""
    details = [
        InitErrorDetails(type=fault(message), loc=tuple(path.split(".")) if path else (), input=None)
        for path, message in faults
    ]
    raise ValidationError.from_exception_data("Spec", details, hide_input=True)


class Model(BaseModel):
    """A frozen table that refuses unknown fields."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, hide_input_in_errors=True
    )

    pillar_fields: ClassVar[tuple[str, ...]] = ()
    """A curve's lists, one entry a pillar. They may be padded by repeating the last pillar."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: object) -> object:
        fields = cls.__pydantic_fields__
        if isinstance(data, Mapping) and (unknown := [str(key) for key in data if key not in fields]):
            refuse((key, cls._unknown_field(key)) for key in unknown[:20])
        return data

    @classmethod
    def _unknown_field(cls, key: str) -> str:
        """The message for a key that is no field. A subclass may give better advice."""
        return f"unknown field. {suggest(key, cls.__pydantic_fields__)}"

    def rules(self) -> Iterable[Rule]:
        """Checks across this table's fields. Times are years here, and lists of numbers are arrays."""
        return ()


class Part(Model):
    """A replaceable table. A subclass names itself with `kind: Literal["name"] = "name"`."""

    slot: ClassVar[str]
    kind: Any

    inner_fields: ClassVar[tuple[str, ...]] = ()
    """Optional fields that act through the part's own methods alone, so that no solver need declare them."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Solvers price a built-in part by its own formulas, and would miss what a subclass changed.
        for base in cls.__bases__:
            if base.__dict__.get("__final__"):
                raise PluginError(f"{base.__name__} is final: derive {cls.__name__} from its base class")

    @classmethod
    def kind_name(cls) -> str:
        """The `kind` that the class declares. Raises `PluginError` if it is missing or badly spelt."""
        kind = cls.__pydantic_fields__["kind"].default
        if not isinstance(kind, str) or kind != normal_kind(kind):
            raise PluginError(
                f"{cls.__name__} needs a kind in lower case with hyphens, "
                'declared as kind: Literal["my-name"] = "my-name"'
            )
        return kind

    def terms(self) -> Iterable[str]:
        """What a solver must declare to price this part: its kind, and each optional field in use."""
        yield self.kind
        for name, info in type(self).__pydantic_fields__.items():
            value = getattr(self, name)
            if (
                info.default in (None, ())
                and name not in self.inner_fields
                and value is not None
                and not (isinstance(value, tuple) and not value)
            ):
                yield name.replace("_", "-")


PartType = TypeVar("PartType", bound=type[Part])


def built_in(part: PartType) -> PartType:
    """Makes one of our own parts valid in TOML."""
    REGISTRY.reserve(part)
    return part


def normal_kind(kind: str) -> str:
    return kind.strip().lower().replace("_", "-").replace(" ", "-")


def find_kind(slot: str, kind: object) -> type[Part]:
    """The class that `kind` names. Raises a fault that lists the valid ones."""
    found: type[Part] | None = REGISTRY.find(slot, normal_kind(kind)) if isinstance(kind, str) else None
    if found is None:
        remedy = suggest(str(kind), REGISTRY.items(slot))
        raise fault(". ".join([f"unknown kind {shown(kind)}", remedy, *REGISTRY.failures]))
    return found


@dataclass(frozen=True)
class Slot:
    """Marks a field that takes any registered subclass of `base`: as a table, a bare kind or an object."""

    base: type[Part]
    without_kind: type[Part] | None = None

    def validate(self, given: object) -> Part:
        """The part that `given` describes. A table with no kind is read as `without_kind`, if set."""
        if isinstance(given, self.base):
            return given
        if isinstance(given, str):
            return find_kind(self.base.slot, given).model_validate({})
        if not isinstance(given, Mapping):
            raise fault(f"expected a table with a kind, not {shown(given)}")
        fields = {key: value for key, value in given.items() if key != "kind"}
        if given.get("kind") is None:
            if self.without_kind is None:
                refuse([("kind", f"missing. Add one of: {', '.join(REGISTRY.items(self.base.slot))}")])
            return self.without_kind.model_validate(fields)
        try:
            chosen = find_kind(self.base.slot, given["kind"])
        except PydanticCustomError as problem:
            refuse([("kind", problem.message())])
        return chosen.model_validate(fields)

    def __get_pydantic_core_schema__(self, source: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.validate)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        options = [table_schema(self.without_kind)] if self.without_kind else []
        for kind, part in REGISTRY.items(self.base.slot).items():
            table = table_schema(part)
            if "required" not in table:
                options.append({"const": kind})
            options.append(table | {"required": ["kind", *table.get("required", ())]})
        return {"anyOf": options}


def table_schema(model: type[BaseModel]) -> dict[str, Any]:
    """A table's JSON Schema with its references written out, so that it can stand anywhere."""
    schema = model.model_json_schema()
    definitions = schema.pop("$defs", {})

    def inlined(node: Any) -> Any:
        if isinstance(node, list):
            return [inlined(item) for item in node]
        if not isinstance(node, dict):
            return node
        target = definitions[node["$ref"].rpartition("/")[2]] if "$ref" in node else {}
        return {key: inlined(value) for key, value in (target | node).items() if key != "$ref"}

    return dict(inlined(schema))
