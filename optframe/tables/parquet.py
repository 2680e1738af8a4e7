"""Reads a Parquet file batch by batch, and refuses a damaged one."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import polars as pl

from optframe.tables.panics import refusing_damage
from optframe.tables.table import Conventions, Table

_DAMAGED = 3
_TRIAL = f"""
import sys, polars
try:
    scan = polars.scan_parquet(sys.argv[1], glob=False, hive_partitioning=False)
    for start in range(0, scan.select(polars.len()).collect().item(), 250_000):
        scan.slice(start, 250_000).collect()
except BaseException:
    sys.exit({_DAMAGED})
"""


def parquet_batches(
    path: Path, name: str, conventions: Conventions, rows: int, trial: bool
) -> Iterator[Table]:
    """Yields the file in batches of `rows` rows. With `trial`, another process reads it through first.

    That takes a moment, but finds damage before any work is done, and survives the rare damage at which
    polars aborts the whole process.
    """
    with _guarded(name):
        if trial and _fails_a_trial(path):
            raise ValueError("it is damaged")
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        height = scan.select(pl.len()).collect().item()
    for start in range(0, max(height, 1), rows):
        with _guarded(name):
            frame = scan.slice(start, rows).collect()
            if frame.height != min(rows, height - start):
                raise ValueError(f"it lacks some of the {height:,} rows that it lists")
        yield Table(frame, name, conventions, {}, start, (start + frame.height) / height if height else 1.0)


def _guarded(name: str) -> AbstractContextManager[None]:
    return refusing_damage(name, "Parquet file", "Write it again")


def _fails_a_trial(path: Path) -> bool:
    """Whether another process finds the file damaged, or crashes, when it reads it through."""
    with suppress(OSError):  # where no process can be started, the file is read without a trial
        # -P keeps a polars.py in the user's folder from being imported.
        status = subprocess.run([sys.executable, "-P", "-c", _TRIAL, path], capture_output=True).returncode
        return status not in (0, 1)  # 1 is Python's own failure, which says nothing of the file
    return False
