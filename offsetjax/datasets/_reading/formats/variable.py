"""What every format offers: arrays that are described by their header and read in blocks."""

import contextlib
import dataclasses
import errno
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import numpy as np

Box = tuple[slice, ...]
Fetch = Callable[[Box], np.ndarray]

# Deflate cannot shrink data by more than this.
MAX_COMPRESSION = 1032
# Not every errno: a damaged header can cause EINVAL, by a seek to nowhere.
_SYSTEM_ERRNOS = (errno.EACCES, errno.EPERM, errno.EAGAIN, errno.EIO, errno.ESTALE)
_FIELD_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))


@dataclasses.dataclass(frozen=True)
class Variable:
    """A numeric array in a file, with its axes in the order that the file's own tool shows."""

    name: str | None  # None where the format holds one unnamed array
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Fetch]
    # A block of a mapped or loaded array is a view; one of a decoded array costs its size.
    access: Literal["mapped", "decoded", "loaded"]
    matlab: bool = False
    fortran: bool = False
    blank: bool = False  # nothing is stored, so every entry reads as the format's fill value

    def __str__(self) -> str:
        return f"{self.name or 'the array'} of shape {self.shape}"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind in "cV"

    @property
    def number_type(self) -> np.dtype:
        """The type of the numbers, or of a compound's two parts."""
        fields = complex_fields(self.dtype)
        return np.result_type(*(self.dtype[name] for name in fields)) if fields else self.dtype


@dataclasses.dataclass(frozen=True)
class Refused:
    """Something in a file that is not read. It is an error only if it is what the user wants."""

    name: str | None
    reason: str


def complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and the imaginary part, if this is a compound of the two."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imag in _FIELD_NAMES:
        if len(dtype.names or ()) == 2 and set(names) == {real, imag}:
            return names[real], names[imag]
    return None


def refuse_type(name: str | None, dtype: np.dtype) -> Refused | None:
    if dtype.hasobject:
        return Refused(name, "holds pickled or other Python objects, which are never loaded")
    if dtype.kind not in "iufc" and not complex_fields(dtype):
        return Refused(name, f"must hold numbers, but holds {dtype}")
    return None


def mapped(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, fortran: bool
) -> Callable[[], Fetch]:
    def fetch(box: Box) -> np.ndarray:
        # A map lasts for one block, so neither resident pages nor open files pile up.
        with decoding(path):
            array = np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")
        return np.asarray(array[box])

    return lambda: fetch


def loaded(path: Path, load: Callable[[], np.ndarray], peak: int, why: str) -> Callable[[], Fetch]:
    def open_() -> Fetch:
        check_fits(path, peak, why)
        with decoding(path):
            array = load()
        return lambda box: np.asarray(array[box])

    return open_


def check_fits(path: Path, needed: int, why: str) -> None:
    # Asking costs more than a small file does.
    if needed > 2**20 and needed > (free := available_memory()):
        raise ValueError(
            f"{path} cannot be streamed, and needs {needed / 1e9:.3g} GB of memory where "
            f"{free / 1e9:.3g} GB is available: {why}"
        )


def available_memory() -> float:
    """In bytes, as far as the system tells; a container's limit counts."""
    bounds = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(IndexError, ValueError, OSError):
        text = Path("/proc/meminfo").read_text()
        bounds.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            bounds.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(bound for bound in bounds if bound > 0)


def check_claim(shape: tuple[int, ...], itemsize: int, room: int) -> None:
    """Hold a header against the bytes that follow it. For use inside `decoding`."""
    claimed = math.prod(shape) * itemsize
    if min(shape, default=0) < 0 or claimed > room:
        raise ValueError(f"a header claims shape {shape}, {claimed} bytes, but {room} follow")


def is_system_fault(error: Exception) -> bool:
    """Whether reading failed for a cause other than the file's contents."""
    return isinstance(error, MemoryError) or getattr(error, "errno", None) in _SYSTEM_ERRNOS


@contextlib.contextmanager
def decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the parsers fail on damaged files in many undocumented ways
        if is_system_fault(error) or isinstance(error, FileNotFoundError):
            raise
        raise ValueError(f"{path} is truncated or damaged ({error})") from error
