"""What a law is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from optframe.errors import PluginError, shown
from optframe.registry import REGISTRY

if TYPE_CHECKING:
    from optframe.spec.root import Spec
    from optframe.validation.case import Case


@dataclass(frozen=True)
class Law:
    """A claim that every sound solver meets. `check` makes it, on each spec for which `applies` is true."""

    slot: ClassVar[str] = "laws"

    name: str
    statement: str
    check: Callable[[Case], None]
    _: KW_ONLY
    applies: Callable[[Spec], bool] = lambda spec: True
    where: str = "Every contract."
    """`applies` in words, for the report."""
    miss_rate: float = 0.0
    """The share of cases in which a sound solver may miss. Above 0, the law is judged as a rate."""
    effort: float = 1.0
    """Cases to try, as a multiple of `examples`."""
    reach: int = 1
    """On how many structures it may need code that nothing else compiles. More examples raise this."""

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name and callable(self.check) and callable(self.applies)):
            raise PluginError(f"law {shown(self.name)}: give a name, a statement and a function of a Case")
        if not 0 <= self.miss_rate < 1:
            raise PluginError(f"law {self.name!r}: miss_rate must be at least 0 and under 1")


def built_in_law(name: str, statement: str, **options: Any) -> Callable[[Callable[[Case], None]], Law]:
    """Turns a check into one of our own laws, whose name no plugin may take."""

    def reserved(check: Callable[[Case], None]) -> Law:
        law = Law(name, statement, check, **options)
        REGISTRY.reserve(law)
        return law

    return reserved
