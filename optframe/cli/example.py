"""`optframe example`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from optframe.cli.output import print_table
from optframe.errors import SpecError, nearest, shown


def example(name: Annotated[str | None, typer.Argument(help="The example to print.")] = None) -> None:
    """List the example specs and data files, or print one."""
    files = example_files()
    if name is None:
        print_table(["name", "what it is"], [[key, _summary(file)] for key, file in files.items()])
    elif (key := name.lower().removesuffix(".toml")) in files:
        sys.stdout.buffer.write(files[key].read_bytes())
    else:
        guess = f" Did you mean {close!r}?" if (close := nearest(name, files)) else ""
        raise SpecError(f"no example is named {shown(name)}.{guess} `optframe example` lists them")


def example_files() -> dict[str, Path]:
    """The example specs by their names without `.toml`, and then the data files by their whole names."""
    package = Path(__file__).parents[1]
    # The wheel carries them inside the package; a checkout keeps them beside it.
    folder = package / "specs" if (package / "specs").is_dir() else package.parent / "specs"
    specs = {file.stem: file for file in sorted(folder.glob("*.toml"), key=lambda file: file.stem)}
    return specs | {file.name: file for file in sorted(folder.glob("data/*.csv"))}


def _summary(file: Path) -> str:
    """One line on an example: a spec's opening comment, or a table's column names."""
    first_line = file.read_text(encoding="utf-8").partition("\n")[0]
    return first_line.removeprefix("# ") if file.suffix == ".toml" else f"A table of {first_line[:70]}"
