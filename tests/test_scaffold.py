"""`optframe new-plugin` writes a plugin that works, and harms nothing."""

import math
import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from scipy.stats import poisson
from typer.testing import CliRunner

import optframe
from optframe import DataError, PluginError
from optframe.cli.app import app
from optframe.scaffold import write_plugin
from support import black_scholes


@pytest.mark.slow  # CI also installs a scaffolded plugin and runs its tests
@pytest.mark.parametrize("options", [[], ["--model"]])
def test_the_new_plugin_passes_its_own_tests(tmp_path, options):
    folder = tmp_path / "lattice"
    result = CliRunner().invoke(app, ["new-plugin", str(folder), *options])
    assert result.exit_code == 0
    assert set(map(Path, result.stdout.splitlines())) == {p for p in folder.rglob("*") if p.is_file()}

    # The metadata that an installer would write, so that the entry point is found with no network.
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    assert project["dependencies"] == ["optframe-quant"]
    ((kind, module),) = project["entry-points"]["optframe"].items()
    metadata = folder / f"{module}-{project['version']}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    (metadata / "entry_points.txt").write_text(f"[optframe]\n{kind} = {module}\n")
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize(
    ("name", "kind", "solver"),
    [
        ("My_Solver", "my-solver", "MySolver"),
        ("optframe-cos2", "cos2", "Cos2Solver"),
        ("class", "class", "ClassSolver"),
        ("solver", "solver", "PluginSolver"),
    ],
)
def test_the_folder_names_the_solver(tmp_path, name, kind, solver):
    write_plugin(tmp_path / name)
    namespace = {}
    exec((tmp_path / name / f"optframe_{kind.replace('-', '_')}.py").read_text("utf-8"), namespace)
    assert namespace[solver].kind_name() == kind


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *(
            (name, "cannot name")
            for name in ("2fast", "optframe-2", "a b", 'a"b', "a--b", "é", "..", "x" * 41)
        ),
        ("Analytic", "is taken"),
        ("optframe-analytic", "is taken"),
        ("fd", "would replace"),
        ("quant", "would replace"),
    ],
)
def test_a_bad_name_writes_nothing(tmp_path, name, cause):
    with pytest.raises(PluginError, match=cause):
        write_plugin(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_new_model_prices_as_a_sum_over_the_count_of_crashes(tmp_path, registered):
    write_plugin(tmp_path / "crash", model=True)
    registered(runpy.run_path(str(tmp_path / "crash/optframe_crash.py"))["CrashModel"])
    found = optframe.price(optframe.load(tmp_path / "crash/example.toml"))
    spots = [100 * 0.85**count * math.exp(0.2 * 0.15) for count in range(12)]
    prices = [black_scholes(-1, spot, dividend_yield=0.02)["price"] for spot in spots]
    assert abs(found.price - poisson.pmf(range(12), 0.2) @ prices) <= found.error <= 1e-3


@pytest.mark.parametrize("name", ["gbm", "call", "heston"])
def test_a_new_model_cannot_take_the_name_of_another_part(tmp_path, name):
    with pytest.raises(PluginError, match="is taken"):
        write_plugin(tmp_path / name, model=True)


def test_an_existing_folder_is_left_alone(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "README.md").write_text("my work")
    with pytest.raises(DataError, match="exists already"):
        write_plugin(tmp_path / "mine")
    assert [path.read_text() for path in (tmp_path / "mine").iterdir()] == ["my work"]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(DataError, match=r"missing.*cannot be written"):
        write_plugin(tmp_path / "missing" / "mine")
