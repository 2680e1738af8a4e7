"""Turns whatever a library does with a damaged file into one refusal."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from optframe.errors import DataError

_STANDARD_ERROR = 2
_REDIRECTING = threading.RLock()


@contextmanager
def refusing_damage(name: str, kind: str, remedy: str) -> Iterator[None]:
    """Turns a failure in the block into a `DataError` which says that the file is not a readable `kind`.

    A damaged file raises almost anything, a Rust panic included, which is no `Exception`.
    """
    try:
        with _standard_error_held():
            yield
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        panicked = type(error).__name__ == "PanicException"
        cause = "it is damaged" if panicked else str(error).partition("\n")[0][:200]
        raise DataError(f"{name} is not a readable {kind} ({cause}). {remedy}") from None


@contextmanager
def _standard_error_held() -> Iterator[None]:
    """Holds back what the block writes to standard error, and shows it only if the block succeeds.

    Rust prints a panic to the file descriptor itself, so replacing `sys.stderr` would not hide it.
    """
    with _REDIRECTING, ExitStack() as stack:
        try:
            held = stack.enter_context(tempfile.TemporaryFile())
            original = os.dup(_STANDARD_ERROR)
        except OSError:  # no scratch space, or no standard error
            yield
            return
        stack.callback(os.close, original)
        with suppress(OSError, ValueError, AttributeError):
            sys.stderr.flush()
        os.dup2(held.fileno(), _STANDARD_ERROR)
        try:
            yield
        finally:
            os.dup2(original, _STANDARD_ERROR)
        held.seek(0)
        if text := held.read():
            os.write(_STANDARD_ERROR, text)
