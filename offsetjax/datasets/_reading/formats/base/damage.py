"""Why a file could not be read: cut short, damaged, or the system's fault."""

import contextlib
import errno
import math
import re
from collections.abc import Iterator
from pathlib import Path

# Deflate cannot shrink data by more than this.
MAX_COMPRESSION = 1032
# Not every errno: a damaged header can cause EINVAL, by a seek to nowhere.
_SYSTEM_ERRNOS = (errno.EACCES, errno.EPERM, errno.EAGAIN, errno.EIO, errno.ESTALE)
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS)  # the file system's fault, and no other program's
# How HDF5, NumPy, mmap and zipfile say that a file ends early. A zip's directory is at its end.
_ENDS_EARLY = re.compile(r"truncated file|^EOF: reading|^mmap length is greater|not a zip file")
_HELD_OPEN = re.compile("unable to lock (the )?file|file is already open for write")
_CLOSE_IT = (
    "another program holds it open for writing. Close it there, or read a copy. If that program "
    "has ended, h5clear -s clears its mark"
)


class Truncated(ValueError):
    """The file ends before what it announces."""


class Unreadable(ValueError):
    """A cause that needs only the file's name in front."""


class Explained(ValueError):
    """A message that is complete."""


class Unclear(ValueError):
    """The file is whole, but flags must say how to read it."""


@contextlib.contextmanager
def decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise Explained(f"{path}: {error}") from None
    except Exception as error:  # the parsers fail on damaged files in many undocumented ways
        if _is_held_open(error):
            raise BlockingIOError(errno.EAGAIN, _CLOSE_IT, str(path)) from error
        if is_system_fault(error) or isinstance(error, FileNotFoundError | Explained):
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, Truncated) or _ENDS_EARLY.search(cause):
            raise Explained(f"{path} is truncated ({cause})") from error
        raise Explained(f"{path} is damaged, or in a form that is not read ({cause})") from error


def _is_held_open(error: Exception) -> bool:
    has_locks = isinstance(error, OSError) and error.errno not in _NO_LOCKS
    return has_locks and bool(_HELD_OPEN.search(str(error)))


def is_system_fault(error: Exception) -> bool:
    """Whether reading failed for a cause other than the file's contents."""
    return isinstance(error, MemoryError) or getattr(error, "errno", None) in _SYSTEM_ERRNOS


def check_claim(shape: tuple[int, ...], itemsize: int, room: int, *, to_end: bool) -> None:
    """Hold a header against the bytes that follow it, which may be the rest of the file."""
    claimed, negative = math.prod(shape) * itemsize, min(shape, default=0) < 0
    if negative or claimed > room:
        fault = Truncated if to_end and not negative else ValueError
        raise fault(f"a header claims shape {shape}, {claimed} bytes, but {room} follow")
