"""Progress on a terminal: bars over a file's batches and a long simulation, and a line while compiling."""

from __future__ import annotations

import contextlib
import functools
import logging
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from optframe.tables import Table

_PATIENCE = 0.7  # seconds of compiling before anything is shown
_lock = threading.RLock()


@functools.cache
def _display() -> Progress:
    """The process's one progress display, as two would draw over each other. It runs while it has a task."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    return Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    )


def _show(description: str, total: float | None) -> TaskID:
    """Adds a bar to the display, and returns its id. With no `total`, it shows only that work goes on."""
    with _lock:
        _display().start()
        return _display().add_task(description, total=total)


def _hide(task: TaskID) -> None:
    with _lock:
        _display().remove_task(task)
        if not _display().tasks:
            _display().stop()


@contextlib.contextmanager
def tracked(batches: Iterable[Table]) -> Iterator[Iterator[tuple[Table, Callable[[int], None]]]]:
    """Gives each batch with a function to be told how many more of its rows are done, which moves a bar.

    No bar is shown unless standard error is a terminal.
    """
    if not sys.stderr.isatty():
        yield ((table, lambda rows: None) for table in batches)
        return
    task = _show("pricing", 1.0)

    def advance(share: float, rows: int) -> None:
        _display().advance(task, share * rows)

    def each() -> Iterator[tuple[Table, Callable[[int], None]]]:
        done = 0.0
        for table in batches:
            yield table, functools.partial(advance, (table.progress - done) / max(table.frame.height, 1))
            done = table.progress

    try:
        yield each()
    finally:
        _hide(task)


class _CompilingLine(logging.Handler):
    """Listens to the log of programs that are compiled, and shows a line while that takes long."""

    def __init__(self) -> None:
        super().__init__()
        self._started = self._running = 0
        self._task: TaskID | None = None

    def emit(self, record: logging.LogRecord) -> None:
        with _lock:
            if record.msg == "started":
                self._started, self._running = self._started + 1, self._running + 1
                timer = threading.Timer(_PATIENCE, self._appear)
                timer.daemon = True
                timer.start()
            else:
                self._running -= 1
                if not self._running:
                    self.disappear()

    def _appear(self) -> None:
        with _lock:
            if self._running:
                text = f"compiling program {self._started}, once for this kind of contract"
                self._task = _show(text, None) if self._task is None else self._task
                _display().update(self._task, description=text)

    def disappear(self) -> None:
        with _lock:
            if self._task is not None:
                _hide(self._task)
            self._task, self._running = None, 0


class _SimulatingBars(logging.Handler):
    """Listens to the log of long simulations, and keeps a bar with the time remaining for each."""

    def __init__(self) -> None:
        super().__init__()
        self._tasks: dict[object, TaskID] = {}

    def emit(self, record: logging.LogRecord) -> None:
        run, paths = record.__dict__["run"], record.__dict__["paths"]
        with _lock:
            if record.msg == "started":
                self._tasks[run] = _show(f"simulating {paths:,.0f} paths", paths)
                _display().advance(self._tasks[run], 0)  # else the speed is timed from the first part's end
            elif run not in self._tasks:  # after Ctrl-C, a part may end later than its run
                return
            elif record.msg == "advanced":
                _display().advance(self._tasks[run], paths)
            else:
                _hide(self._tasks.pop(run))

    def disappear(self) -> None:
        with _lock:
            while self._tasks:
                _hide(self._tasks.popitem()[1])


@contextlib.contextmanager
def long_work_shown() -> Iterator[None]:
    """Within this, a terminal is told when compiling or a simulation takes long."""
    with (
        _listening("optframe.compiling", _CompilingLine()),
        _listening("optframe.simulating", _SimulatingBars()),
    ):
        yield


@contextlib.contextmanager
def _listening(name: str, listener: _CompilingLine | _SimulatingBars) -> Iterator[None]:
    """Attaches `listener` to the log of that name for the block, if standard error is a terminal."""
    log = logging.getLogger(name)
    if sys.stderr.isatty():
        log.setLevel(logging.INFO)
        log.addHandler(listener)
    try:
        yield
    finally:
        log.removeHandler(listener)
        listener.disappear()  # Ctrl-C must not leave the cursor hidden
