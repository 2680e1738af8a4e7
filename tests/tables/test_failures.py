"""A full disk and a damaged file give one line, and nothing from the libraries below."""

import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from optframe.errors import DataError
from optframe.tables import parquet, read_batches, read_table
from support import SPECS

# A limit on the size of a file fails a write as a full disk does. Each limit stops it at another stage.
FILL_THE_DISK = """
import gc, resource, signal, numpy, polars
from optframe.errors import DataError
from optframe.tables import table_writer
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
numbers = polars.DataFrame({"x": numpy.random.default_rng(0).random(2000)})
several = [numbers + shift for shift in range(4)]
for suffix in ("csv", "json", "parquet", "xlsx"):
    for limit, batches in ((0, [numbers]), (9000, [numbers]), (20000, several), (30, [numbers[:4]])):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
        try:
            with table_writer("out." + suffix) as write:
                for batch in batches:
                    write(batch)
        except DataError as error:
            print(error)
        gc.collect()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_a_full_disk_is_one_refusal_in_every_format(tmp_path):
    done = subprocess.run([sys.executable, "-c", FILL_THE_DISK], cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr == ""
    assert [line.endswith("Make room, or choose another path") for line in done.stdout.splitlines()] == [
        True
    ] * 16
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_is_one_line():
    command = [sys.executable, "-m", "optframe", "estimate", SPECS / "data" / "simulated-prices.csv"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "error: cannot write the output: No space left on device. Make room\n"


@pytest.fixture
def book(tmp_path):
    frame = pl.DataFrame({"type": ["call", "put", None] * 9, "strike": [1.5, None, 3.0] * 9})
    frame.write_parquet(path := tmp_path / "book.parquet", compression="uncompressed")
    return path


def test_a_damaged_page_of_parquet_is_one_line_and_prints_nothing(book, capfd):
    whole, refusals = book.read_bytes(), []
    for at in range(4, 100):
        book.write_bytes(whole[:at] + bytes([whole[at] ^ 0x15]) + whole[at + 1 :])
        try:
            read_table(book)
        except DataError as error:
            refusals.append(str(error))
    assert any("it is damaged" in line for line in refusals)  # polars panicked
    assert all("is not a readable Parquet file" in line and "\n" not in line for line in refusals)
    assert capfd.readouterr().err == ""


def test_a_job_outlives_a_file_at_which_polars_aborts(book, monkeypatch):
    assert next(read_batches(book)).frame.height == 27
    monkeypatch.setattr(parquet, "_TRIAL", "import os, signal; os.kill(os.getpid(), signal.SIGTERM)")
    with pytest.raises(DataError, match="not a readable Parquet file"):
        next(read_batches(book))
