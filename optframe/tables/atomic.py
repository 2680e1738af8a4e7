"""Files that are written whole or not at all."""

import errno
import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from optframe.errors import DataError


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends without an error.

    A path that cannot be written is refused on entry, before the work that would fill it.
    """
    try:
        target = Path(path).expanduser().resolve()
        _check_replaceable(target)
        draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
        file = draft.open("xb")
    except (OSError, ValueError, RuntimeError) as error:
        raise _unwritable(path, error) from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except BrokenPipeError:
        raise  # a closed standard output, which is no fault of this file
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        draft.unlink(missing_ok=True)


class Outlet(io.RawIOBase):
    """Stands between a library and a file, and keeps a failure to write from the library until `check`.

    On a full disk, polars would panic and zipfile would complain again when it is collected.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._position = 0
        self._failure: OSError | None = None

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (self._position if whence == os.SEEK_CUR else 0)
        self._attempt(self._file.seek, self._position)
        return self._position

    def write(self, data: Any) -> int:
        self._attempt(self._file.write, data)
        self._position += len(data)
        return len(data)

    def check(self) -> None:
        """Raises the first failure to write or seek, if there was one."""
        if self._failure:
            raise self._failure

    def _attempt(self, action: Callable[[Any], object], argument: object) -> None:
        """Calls `action(argument)` on the file and keeps any failure. After one, nothing more is tried."""
        if self._failure is None and not self._file.closed:
            try:
                action(argument)
            except OSError as error:
                self._failure = error


def _check_replaceable(target: Path) -> None:
    if not target.parent.is_dir():
        raise OSError(errno.ENOENT, "its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError(errno.EISDIR, "it is a folder" if target.is_dir() else "it is not a regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")


def _unwritable(path: str | os.PathLike[str], error: Exception) -> DataError:
    """The refusal for a file that could not be written, with the cause and a remedy."""
    cause = getattr(error, "strerror", None) or error
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room, or choose another path" if full else "Choose another path"
    return DataError(f"cannot write {os.fspath(path)}: {cause}. {remedy}")
