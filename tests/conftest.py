import gc
import os
import shutil
import sys
from pathlib import Path

import pytest

import optframe
from optframe.cli import main


def pytest_configure(config):
    # Compiling dominates the run, so test processes and the commands that they start share a cache.
    os.environ.setdefault("OPTFRAME_CACHE_DIR", str(Path(config.rootpath, ".pytest_cache", "jax")))
    optframe.use_compilation_cache()
    # As in the command: tracing makes many objects that stay alive, and sweeping them takes 8% of the time.
    gc.set_threshold(200_000)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command in this process, and gives its exit status, output and error output."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["optframe", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, *capsys.readouterr()

    yield run
    optframe.use_compilation_cache()


@pytest.fixture
def registered():
    """Registers plugins for one test."""
    items = []
    yield lambda item: items.append(optframe.register(item)) or item
    for item in items:
        optframe.unregister(item)


BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("no Chromium is on the PATH")
    driver = pytest.importorskip("playwright.sync_api")
    with driver.sync_playwright() as playwright:
        sandbox = hasattr(os, "geteuid") and os.geteuid() != 0 and "CI" not in os.environ
        yield playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE, chromium_sandbox=sandbox)
