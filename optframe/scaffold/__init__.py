"""Writes a new plugin, a solver or a model, from the templates beside this file."""

import re
import shutil
from importlib import resources, util
from pathlib import Path
from string import Template

from optframe.errors import DataError, PluginError, shown
from optframe.registry import DISTRIBUTION, PROJECT, REGISTRY
from optframe.reserved import is_reserved
from optframe.spec.model import normal_kind

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*")
_LONGEST = 40
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "${role}/README.md": "README.md",
    "${role}/example.toml": "example.toml",
    "${role}/module.py": "${module}.py",
    "${role}/test.py": "tests/test_${module}.py",
}


def write_plugin(folder: Path, model: bool = False) -> list[Path]:
    """Makes `folder`, whose name gives the kind of the solver or the model, and returns the files in it."""
    names = _names(folder.name, "model" if model else "solver")
    templates = resources.files(__name__) / "template"
    files = {}
    for source, target in _FILES.items():
        text = (templates / Template(f"{source}.in").substitute(names)).read_text("utf-8")
        files[folder / Template(target).substitute(names)] = text
    try:
        folder.mkdir()
        try:
            for path, text in files.items():
                path.parent.mkdir(exist_ok=True)
                path.write_text(Template(text).substitute(names), "utf-8")
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    except FileExistsError:
        raise DataError(f"{folder}: exists already. Choose another name, or move it away") from None
    except OSError as problem:
        raise DataError(f"{folder}: cannot be written: {problem.strerror}. Choose another place") from None
    return list(files)


def _names(name: str, role: str) -> dict[str, str]:
    kind = normal_kind(name).removeprefix(f"{PROJECT}-")
    if not (_NAME.fullmatch(name) and _NAME.fullmatch(kind)) or len(name) > _LONGEST:
        raise PluginError(
            f"{shown(name)} cannot name a plugin. Use up to {_LONGEST} letters, digits and single hyphens, "
            f"beginning with a letter, as in my-{role}"
        )
    distribution = f"{PROJECT}-{kind}"
    module = distribution.replace("-", "_")
    slot = "solvers" if role == "solver" else "dynamics"
    entry = REGISTRY.entries(slot).get(kind)
    if entry or is_reserved(slot, kind):
        holder = entry.source if entry else "built in"
        raise PluginError(f"the {role} kind {kind!r} is taken ({holder}). Choose another name")
    if distribution == DISTRIBUTION or util.find_spec(module):
        raise PluginError(f"{name!r} would replace {distribution}, which is installed. Choose another name")
    title = kind.title().replace("-", "").removesuffix(role.title()) or "Plugin"
    names = {"kind": kind, "distribution": distribution, "module": module, "role": role}
    return names | {role: title + role.title()}
