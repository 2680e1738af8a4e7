"""Heavy modules, imported at first use, so that help and a spec's errors answer quickly.

The `lazy_loader` library would cost the very time that this saves: to defer `jax.numpy` it imports `jax`.
It would also want a stub file beside each package, with a second list of its exports.
"""

import ast
import functools
import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

__all__ = ["exports", "jax", "jnp", "np", "numerics"]


class _LazyModule:
    """Stands in for a module, and imports it when one of its attributes is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # introspection must not trigger the import
            raise AttributeError(attribute)
        found = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, found)
        return found


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    import numpy as np

    from optframe import numerics
else:
    jax = _LazyModule("jax")
    jnp = _LazyModule("jax.numpy")
    np = _LazyModule("numpy")
    numerics = _LazyModule("optframe.numerics")


def exports(namespace: dict[str, Any]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__` and `__dir__`, which defer its `if TYPE_CHECKING:` imports to first use.

    Reading those imports from the source keeps one list for type checkers and for run time.
    """

    @functools.cache
    def homes() -> dict[str, str]:
        """The module that each name is imported from."""
        tree = ast.parse(namespace["__loader__"].get_source(namespace["__name__"]))
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        return {alias.name: str(node.module) for node in imports for alias in node.names}

    def find(name: str) -> Any:
        if name not in namespace["__all__"]:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        namespace[name] = getattr(importlib.import_module(homes()[name]), name)
        return namespace[name]

    return find, lambda: list(namespace["__all__"])
