"""Names for compiled programs on disk. Two programs that could differ never get the same name."""

import enum
import functools
import hashlib
import importlib.util
import os
import platform
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import FunctionType
from typing import Any

from pydantic import BaseModel

from optframe.lazy import jax, np
from optframe.registry import PROJECT, installed_plugins
from optframe.spec.layout import Layout


class _ForeignError(Exception):
    """Part of a program comes from code whose changes we would not see."""


def by_code(lowered_text: str, options: object) -> str:
    """Names a program after its traced code, which holds for anybody's solver."""
    return _digest(_machine(), lowered_text, options)


def by_source(identity: object, launched: float) -> str | None:
    """Names a program after what it is made of, with no tracing, or gives None unless all of that is ours.

    The name covers every line of our source. It is None too if a file was edited after `launched`,
    since the code in memory may then differ from the code on disk.
    """
    source, edited = _own_source()
    try:
        return _digest(_machine(), source, _spelled(identity)) if edited < launched else None
    except _ForeignError:
        return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _spelled(item: object) -> str:
    """Writes the item as text that differs wherever two items would be traced differently.

    It raises `_ForeignError` for anything that our own source does not define.
    """
    if item is None or item is dict or item is tuple or type(item) in (bool, int, float, str):
        return repr(item)
    if isinstance(item, tuple):
        return f"{_spelled(type(item))}({', '.join(map(_spelled, item))})"
    if isinstance(item, BaseModel):
        return _spelled((type(item), *item.__dict__.items()))
    if isinstance(item, Layout):
        return _spelled(item.__reduce__())
    if isinstance(item, enum.Enum):
        return _spelled((type(item), item.name))
    if isinstance(item, type | FunctionType):
        name = f"{item.__module__}.{item.__qualname__}"
        if name.partition(".")[0] in _own_packages() and "<" not in name:  # a closure is more than its name
            return name
    elif is_dataclass(item):
        return _spelled((type(item), *(getattr(item, field.name) for field in fields(item))))
    raise _ForeignError


@functools.cache
def _machine() -> tuple[Any, ...]:
    """Describes the processor and the compiler, since several machines may share one home folder."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        processor = ""
    device = jax.devices()[0]
    settings = sorted(pair for pair in os.environ.items() if pair[0].startswith(("JAX_", "XLA_")))
    versions = (
        jax.version.__version__,
        importlib.import_module("jaxlib.version").__version__,
        np.version.version,
        platform.python_version(),
    )
    return processor or platform.node(), platform.machine(), device.device_kind, versions, settings


@functools.cache
def _own_packages() -> set[str]:
    """The names of the core's package and of its built-in plugins' packages."""
    return {PROJECT, *(each.point.module.partition(".")[0] for each in installed_plugins() if each.ours)}


@functools.cache
def _own_source() -> tuple[str, float]:
    """A digest of all the source in those packages, and the time of its latest edit."""
    specs = map(importlib.util.find_spec, sorted(_own_packages()))
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    return digest, max(file.stat().st_mtime for file in files)
