"""`optframe new-plugin`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from optframe.cli.output import note, printable


def new_plugin(
    name: Annotated[Path, typer.Argument(help="The folder to make. It names the kind too: my-solver.")],
    model: Annotated[bool, typer.Option("--model", help="Start a model of an asset, not a solver.")] = False,
) -> None:
    """Start a plugin: a working solver or model with its tests, ready to install."""
    from optframe.scaffold import write_plugin

    for path in write_plugin(name, model):
        print(printable(str(path)))
    note(f'Next: cd {shlex.quote(str(name))} && pip install -e ".[test]" && pytest')
