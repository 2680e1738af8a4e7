"""Gathers every rule of a resolved deal. One spec and a book's columns both go through here."""

from collections.abc import Iterator, Mapping
from typing import Any

from optframe.spec.arbitrage import arbitrage_rules, with_mended_surfaces
from optframe.spec.layout import Layout
from optframe.spec.model import Model, Rule


def all_rules(layout: Layout, numbers: Mapping[str, Any]) -> Iterator[Rule]:
    """The ranges of the numbers, then the rules across fields, then the cautions about usual slips."""
    rules = [*range_rules(layout, numbers), *table_rules(layout.assemble(numbers))]
    yield from rules
    yield from arbitrage_rules(layout, numbers, rules)
    yield from slip_rules(layout, numbers)


def mended(layout: Layout, numbers: Mapping[str, Any]) -> Layout:
    """The layout that is checked and priced: a surface whose own interpolation has arbitrage gets another."""

    def rules() -> Iterator[Rule]:
        yield from range_rules(layout, numbers)
        yield from table_rules(layout.assemble(numbers))

    return with_mended_surfaces(layout, numbers, rules())


def warnings_for(layout: Layout, numbers: Mapping[str, Any]) -> list[str]:
    """The cautions that one spec's numbers raise, each as "path: message"."""
    rules = (*table_rules(layout.assemble(numbers)), *slip_rules(layout, numbers))
    return [f"{rule.path}: {rule.message}" for rule in rules if rule.caution and rule.broken]


def range_rules(layout: Layout, numbers: Mapping[str, Any]) -> Iterator[Rule]:
    """Rules that each number lies in the range that its field declares."""
    for path, value in numbers.items():
        place = layout.places[path]
        if place.range is not None and (holds := place.range.holds(value)) is not True:
            # `^ True` negates a plain boolean and an array alike.
            yield Rule(_anywhere(holds ^ True, place.length), path, place.range.requirement)


def slip_rules(layout: Layout, numbers: Mapping[str, Any]) -> Iterator[Rule]:
    """Cautions for numbers outside their usual range, such as a rate of 5 where 5% was meant."""
    for path, value in numbers.items():
        place = layout.places[path]
        if (declared := place.range) is not None and declared.usual is not None:
            low, high = declared.usual
            if (under := _anywhere(value < low, place.length)) is not False:
                yield Rule(under, path, f"is under {low:g}. {declared.too_low}", caution=True)
            if (over := _anywhere(value > high, place.length)) is not False:
                yield Rule(over, path, f"is over {high:g}. {declared.too_high}", caution=True)


def table_rules(table: Model, prefix: str = "") -> Iterator[Rule]:
    """The `rules` of a table and of all those below it, with each path made whole by `prefix`."""
    for name, value in table.__dict__.items():
        if value is None or (kind := type(value)) is float or kind is str:
            continue
        if kind is dict or kind is tuple:
            for key, item in value.items() if kind is dict else enumerate(value):
                if hasattr(item, "rules"):
                    yield from table_rules(item, f"{prefix}{name}.{key}.")
        elif isinstance(value, Model):
            yield from table_rules(value, f"{prefix}{name}.")
    for rule in table.rules():
        if rule.broken is not False:
            yield rule._replace(path=prefix + rule.path)


def _anywhere(broken: Any, length: int | None) -> Any:
    """Reduces the flags of a list's entries to one for the list. `length` is None for a single number."""
    return broken if length is None else broken.any(axis=-1)
