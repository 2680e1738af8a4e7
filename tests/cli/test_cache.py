"""The cache on disk may save time, and may change nothing else."""

import json
import os
import shutil
import subprocess
import sys
from collections import OrderedDict
from pathlib import Path

import pytest

import optframe
import optframe_analytic
from optframe.pricing import cache as disk
from optframe.pricing import programs
from support import SPECS

CALL = SPECS / "european-call.toml"
pytestmark = pytest.mark.every_python


def price(cache, *options, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "TF_"))}
    done = subprocess.run(
        [sys.executable, "-m", "optframe", "price", CALL, "--format", "json", *options],
        env=environment | {"OPTFRAME_CACHE_DIR": cache, **variables},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return pytest.approx(json.loads(done.stdout)["price"], rel=1e-12)


def uncached(changes=None):
    return optframe.price(optframe.load(CALL, changes)).price


@pytest.mark.slow
@pytest.mark.every_python
def test_a_corrupt_or_unusable_cache_only_costs_time(tmp_path):
    cache = tmp_path / "cache"
    assert f"{uncached():.9f}".startswith("5.434808")
    assert price(cache) == uncached() == price(cache)
    assert cache.stat().st_mode & 0o077 == 0
    entries = list(cache.iterdir())
    for kept in (200, 0):
        for entry in entries:
            entry.write_bytes(entry.read_bytes()[:kept] + b"garbage")
        assert price(cache) == uncached()
        assert all(entry.stat().st_size > 1000 for entry in entries)  # replaced, not left broken
    assert price(entries[0] / "below-a-file") == uncached()


def test_a_program_serves_new_numbers_and_no_other_contract(tmp_path):
    def written():
        return {file: file.stat().st_ino for file in tmp_path.glob("*.program")}

    price(tmp_path)
    first = written()
    assert price(tmp_path, "--set", "contract.payoff.strike=80") == uncached({"contract.payoff.strike": 80})
    assert written() == first != {}
    assert price(tmp_path, "--set", "contract.payoff.kind=put") == uncached({"contract.payoff.kind": "put"})


def test_an_edited_solver_is_compiled_again(tmp_path):
    cache, copy = tmp_path / "cache", tmp_path / "code" / "optframe_analytic"
    shutil.copytree(Path(optframe_analytic.__file__).parent, copy)
    path = os.pathsep.join([str(copy.parent), *sys.path])
    assert price(cache, PYTHONPATH=path) == uncached()
    assert len(list(cache.glob("*.program"))) == 1
    source = copy / "european.py"
    source.write_text(
        source.read_text().replace("(discount * payment.value", "(2 * discount * payment.value")
    )
    assert price(cache, PYTHONPATH=path) == 2 * uncached()


def test_other_peoples_code_is_found_by_its_trace_and_not_by_its_name(tmp_path, monkeypatch):
    class Scaled(optframe_analytic.Analytic):
        def value(self, problem, resolution):
            return factor * super().value(problem, resolution).value

    expected = uncached()
    monkeypatch.setattr(disk, "store", disk.Store(tmp_path, 1e9, launched=float("inf")))
    for factor in (2, 3, 2):
        monkeypatch.setattr(programs, "_programs", OrderedDict())
        assert optframe.price(optframe.load(CALL), Scaled()).price == pytest.approx(factor * expected)
    assert len(list(tmp_path.iterdir())) == 2


def test_the_programs_used_longest_ago_make_room_and_other_files_stay(tmp_path):
    for age, name in enumerate(["recent.program", "old.program", "jit_row-0-cache", "notes.txt"], start=1):
        (tmp_path / name).write_bytes(bytes(600_000))
        os.utime(tmp_path / name, (0, 1e9 - age))
    assert price(tmp_path, OPTFRAME_CACHE_MB="1") == uncached()
    left = {file.name for file in tmp_path.iterdir()}
    assert len(left) == 3
    assert left > {"recent.program", "notes.txt"}


def test_a_size_that_is_no_number_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("OPTFRAME_CACHE_MB", "2GB")
    with pytest.raises(optframe.OptframeError, match="OPTFRAME_CACHE_MB: expected a number of megabytes"):
        optframe.use_compilation_cache(tmp_path)


def test_a_script_that_imported_jax_first_hears_nothing_from_the_cache(tmp_path):
    script = "import sys, jax, optframe as o; jax.devices(); o.use_compilation_cache(sys.argv[1])\n"
    script += "print(o.price(o.load(sys.argv[2])).price, jax.config.jax_logging_level)"
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "TF_"))}
    for _ in ("writes", "reads"):
        command = [sys.executable, "-c", script, tmp_path, CALL]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.stderr == ""
        assert done.stdout.startswith("5.434808")
        assert done.stdout.endswith(" NOTSET\n")
    assert len(list(tmp_path.iterdir())) == 1


def test_a_program_from_the_hosts_own_jax_cache_is_not_stored_again(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": tmp_path / "jax",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    assert price(tmp_path / "ours", **theirs) == uncached()
    assert not list((tmp_path / "ours").iterdir())
