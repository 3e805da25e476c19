"""MATLAB v5 (-v6 and -v7).

SciPy loads the arrays. Its listing tells neither whether one is complex nor whether the file is
whole, so the headers are read here.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from offsetjax.datasets._reading.formats import variable
from offsetjax.datasets._reading.formats.variable import Refused, Variable

_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_STORED_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], start=1))
_STORED_TYPES |= {9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED, _OPAQUE_CLASS = 15, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_HEAD_BYTES = 4096
_UNSTREAMED = "MATLAB v5 arrays are loaded whole. Save it with -v7.3"


def list_matlab(path: Path) -> Iterator[Variable | Refused]:
    size = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(128).endswith(b"IM") else ">"
        while tag := file.read(8):
            kind, length = struct.unpack(order + "II", tag)
            start, end = file.tell() - 8, file.tell() + length
            if end > size:
                raise ValueError(f"a variable ends at byte {end} of {size}")
            head = file.read(min(length, _HEAD_BYTES))
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head, _HEAD_BYTES)
                (claimed,) = struct.unpack_from(order + "I", head, 4)
                head, length = head[8:], min(claimed, length * variable.MAX_COMPRESSION)
            # The one without a name is MATLAB's own store for objects.
            if head and (entry := _describe(path, start, head, order, length)).name:
                yield entry
            file.seek(end)


def _describe(path: Path, start: int, head: bytes, order: str, room: int) -> Variable | Refused:
    elements = (bytes(data) for _, data in _elements(head, order))
    (flags,) = struct.unpack_from(order + "I", next(elements))
    sizes = b"" if flags & 0xFF == _OPAQUE_CLASS else next(elements)
    name = next(elements).decode("latin1")
    if flags & 0xFF not in _CLASSES or flags & _LOGICAL_FLAG:
        return Refused(name, "is no dense numeric array (cells and structs are not read)")
    shape = tuple(np.frombuffer(sizes, order + "i4").tolist())
    # Whole numbers may be stored in one byte each, whatever their class.
    variable.check_claim(shape, 1, room)
    dtype = np.dtype(_CLASSES[flags & 0xFF])
    if flags & _COMPLEX_FLAG:
        dtype = np.result_type(dtype, np.complex64)
    peak = 2 * math.prod(shape) * dtype.itemsize  # the two parts, and the array made of them

    def load() -> np.ndarray:
        array = _load(path, name, shape)
        # SciPy rounds both parts to single precision if the real one is stored in four bytes.
        if array.dtype == np.complex64 and dtype == np.complex128:
            del array
            return _load_complex(path, start, order, room, shape)
        return array

    open_ = variable.loaded(path, load, peak, _UNSTREAMED)
    return Variable(name, shape, dtype, open_, "loaded", matlab=True, fortran=True)


def _elements(body: bytes, order: str, at: int = 0) -> Iterator[tuple[int, memoryview]]:
    data = memoryview(body)
    while True:
        kind, length = struct.unpack_from(order + "II", data, at)
        if short := kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + short]
            at += 8
        else:
            yield kind, data[at + 8 : at + 8 + length]
            at += 8 + length + -length % 8


def _load_complex(
    path: Path, start: int, order: str, room: int, shape: tuple[int, ...]
) -> np.ndarray:
    with path.open("rb") as file:
        file.seek(start)
        kind, length = struct.unpack(order + "II", file.read(8))
        body = file.read(length)
    if kind == _COMPRESSED:
        body = zlib.decompressobj().decompress(body, 8 + room)
    # The two parts follow the flags, the sizes and the name.
    parts = itertools.islice(_elements(body, order, 8 if kind == _COMPRESSED else 0), 3, 5)
    array = np.empty(math.prod(shape), np.complex128)
    array.real, array.imag = (np.frombuffer(data, order + _STORED_TYPES[x]) for x, data in parts)
    return array.reshape(shape, order="F")


def _load(path: Path, name: str, shape: tuple[int, ...]) -> np.ndarray:
    import scipy.io  # slow to import, and only this format needs it

    with path.open("rb") as file:
        return scipy.io.loadmat(file, variable_names=[name])[name].reshape(shape)
