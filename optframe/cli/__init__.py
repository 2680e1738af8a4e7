"""The command line: one thin module a command. None imports JAX or polars until it runs."""

import atexit
import errno
import gc
import os
import sys
import warnings

from optframe.errors import OptframeError, OptframeWarning

BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main() -> None:
    """Runs a command. A refusal, Ctrl-C or a closed pipe ends it without a traceback."""
    # Loading JAX and tracing make many objects that all stay alive. Sweeping them, as the command
    # runs and again at its exit, would take a quarter of its time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        sys.exit(_run())
    except KeyboardInterrupt:
        _leave(_INTERRUPTED)
    except BrokenPipeError:
        _leave(_PIPE_CLOSED)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        print(f"error: cannot write the output: {error.strerror}. Make room", file=sys.stderr, flush=True)
        _leave(BAD_INPUT)


def _run() -> int | str | None:
    """Runs the command and returns its exit status. Warnings and refusals are printed as plain messages."""
    from optframe.cli.app import app
    from optframe.cli.output import complain, tolerate_any_text, warn

    tolerate_any_text()
    warnings.simplefilter("always", OptframeWarning)
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    status: int | str | None = 0
    try:
        app(prog_name="optframe")
    except OptframeError as problem:
        complain(str(problem))
        status = BAD_INPUT
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            raise KeyboardInterrupt from None
        if isinstance(ending.__context__, BrokenPipeError):
            raise ending.__context__ from None
        status = ending.code
    sys.stdout.flush()
    return status


def _leave(status: int) -> None:
    # At once: a normal exit would wait for compiled code that is still running, and flush a dead pipe.
    if status == _INTERRUPTED:
        print("interrupted", file=sys.stderr, flush=True)
    os._exit(status)
