"""MATLAB up to -v7, by SciPy. -v7.3 is HDF5."""

import functools
import io
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from offsetjax.datasets._faults import check_fits
from offsetjax.datasets._reading.formats.tree import Cells, Group, Node, structs
from offsetjax.datasets._reading.variable import Refused, in_memory

_REMEDY = "MATLAB's older formats are loaded whole: save it with -v7.3"
_ARRAY, _COMPRESSED, _COMPLEX = 14, 15, 0x800
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# The elements of a real array of text, a sparse one, and one of numbers, by its class.
_ELEMENTS = {4: 4, 5: 6} | dict.fromkeys(range(6, 16), 4)


def read_v4(path: Path) -> Node:
    check_fits(3 * path.stat().st_size, _REMEDY)
    # From memory, since SciPy reads as much as a header claims.
    loaded = scipy.io.loadmat(io.BytesIO(path.read_bytes()), spmatrix=False)
    return Group({name: functools.partial(_node, value) for name, value in loaded.items()})


def read_v5(path: Path) -> Node:
    files = split_v5(path).items()
    return Group({name: functools.cache(functools.partial(_variable, x)) for name, x in files})


def split_v5(path: Path) -> dict[str, io.BytesIO]:
    """A file for each variable. The one with no name is MATLAB's own store for objects."""
    check_fits(path.stat().st_size, _REMEDY)
    with path.open("rb") as file:
        return {name: each for name, each in scipy.io.matlab.varmats_from_mat(file) if name}


def load_v5(file: io.BytesIO) -> Any:
    data = memoryview(file.getvalue())
    order = "<" if data[126:128] == b"IM" else ">"
    if struct.unpack_from(order + "I", data, 128) == (_COMPRESSED,):
        (length,) = struct.unpack(order + "4xI", zlib.decompressobj().decompress(data[136:], 8))
        check_fits(3 * length, _REMEDY)
        data = memoryview(bytes(data[:128]) + zlib.decompress(data[136:]))
    check_fits(2 * len(data), _REMEDY)
    _check_elements(data[136:], order)
    return list(scipy.io.loadmat(io.BytesIO(data.obj), spmatrix=False).values())[-1]


def _check_elements(array: memoryview, order: str) -> None:
    """SciPy does not look at an element's type, and crashes where that is damaged."""
    at, kinds = 0, []
    while at < len(array):
        kind, length = struct.unpack_from(order + "II", array, at)
        if kind >> 16:  # up to four bytes are packed into the tag
            kind, length = kind & 0xFFFF, 0
        if kind == _ARRAY and length:
            _check_elements(array[at + 8 : at + 8 + length], order)
        at += 8 + length + -length % 8
        kinds.append(kind)
    (flags,) = struct.unpack_from(order + "I", array, 8)
    if count := _ELEMENTS.get(flags & 0xFF):
        count += bool(flags & _COMPLEX)
        if len(kinds) != count or not _DATA_TYPES.issuperset(kinds) or at > len(array) + 7:
            raise ValueError("an array lacks a part, or has one of an unknown type")


def _variable(file: io.BytesIO) -> Node:
    value = load_v5(file)
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        return _node(value)
    # MATLAB stores whole numbers in a smaller type, which SciPy keeps.
    ((_, _, kind),) = scipy.io.whosmat(file)
    if kind in ("single", "double") and isinstance(value, np.ndarray):
        value = value.astype(f"c{kind}" if value.dtype.kind == "c" else kind, copy=False)
    return _node(None if kind == "logical" else value)


def _node(value: Any) -> Node:
    if type(value) is not np.ndarray or value.dtype.kind == "U":
        return Refused("is no dense numeric array")
    if value.dtype.names:
        return structs({name: _node(value[name]) for name in value.dtype.names})
    if value.dtype.hasobject:
        items = value.ravel("F")
        return Cells(value.shape, lambda index: _node(items[index]))
    return in_memory(value, matlab=True)
