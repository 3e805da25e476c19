"""Why a file could not be read: its contents, its size, or the system."""

import contextlib
import errno
import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# Not every errno: a damaged header can cause EINVAL, by a seek to nowhere.
_SYSTEM_ERRNOS = (errno.EACCES, errno.EPERM, errno.EAGAIN, errno.EIO, errno.ESTALE, errno.ENOENT)
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS)  # the file system's fault, and no other program's
_HELD_OPEN = re.compile("unable to lock (the )?file|file is already open for write")
_CLOSE_IT = "another program holds it open for writing. Close it there, or read a copy"


class Unreadable(ValueError):
    """A cause that needs only the file's name in front."""


class _Named(ValueError):
    """A message that names its file."""


@contextlib.contextmanager
def decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise _Named(f"{path}: {error}") from None
    except Exception as error:  # libraries fail on damaged files in many undocumented ways
        code, cause = getattr(error, "errno", None), " ".join(str(error).split())
        if isinstance(error, OSError) and code not in _NO_LOCKS and _HELD_OPEN.search(cause):
            raise BlockingIOError(errno.EAGAIN, _CLOSE_IT, str(path)) from error
        if isinstance(error, MemoryError | _Named) or code in _SYSTEM_ERRNOS:
            raise
        cause = cause[:200] or type(error).__name__
        raise _Named(f"{path} is damaged or cut short ({cause})") from error


def check_fits(needed: int, remedy: str) -> None:
    # Asking costs more than a small file does.
    if needed > 2**20 and needed > (free := available_memory()):
        raise Unreadable(
            f"it cannot be streamed, and needs {needed / 1e9:.3g} GB of memory where "
            f"{free / 1e9:.3g} GB is available. {remedy}"
        )


def available_memory(root: Path = Path("/")) -> float:
    """In bytes. psutil knows nothing of a container's or a batch job's limit, a cgroup's."""
    import psutil

    least, groups = float(psutil.virtual_memory().available), ""
    with contextlib.suppress(OSError):
        groups = (root / "proc/self/cgroup").read_text()
    for tree, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):  # versions 2, 1
        found = re.search(rf"^\d+:(?:\w+,)*{tree}(?:,\w+)*:/(.*)", groups, re.MULTILINE)
        own = PurePosixPath(found[1] if found else "")
        for group in (own, *own.parents):  # Slurm limits a job, and not its tasks
            with contextlib.suppress(ValueError, OSError):
                limit = (root / "sys/fs/cgroup" / tree / group / name).read_text()
                least = min(least, int(limit) or math.inf)
    return least
