"""MATLAB files: v5, which every tool reads, or v7.3 for a result too large to hold in memory.

MATLAB shows the same axes as NumPy does for the other formats, so `w(n, :, k)` is a beam.
"""

from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._results.writers.contents import Contents
from offsetjax.datasets._results.writers.hdf5 import new_hdf5

# SciPy writes v5 from whole arrays. The format itself ends at 2 GB for a variable.
_MOST_V5_BYTES = 2**28
_HEADER = b"MATLAB 7.3 MAT-file, Created by: offsetjax, HDF5 schema 1.00 .".ljust(116)
_HEADER += bytes(8) + b"\x00\x02IM"
_CLASSES = {"float32": "single", "float64": "double", "bool": "logical", "uint16": "char"}
_DECODINGS = {"logical": 1, "char": 2}


def write_matlab(path: Path, contents: Contents) -> None:
    write = _write_v5 if contents.layout.nbytes <= _MOST_V5_BYTES else _write_v73
    write(path, contents)


def _write_v5(path: Path, contents: Contents) -> None:
    import scipy.io  # slow to import

    layout = contents.layout
    whole = {
        name: np.empty(layout.batch + tail, dtype) for name, (tail, dtype) in layout.fields.items()
    }
    for number, arrays, _ in contents.chunks:
        for name, array in whole.items():
            array[layout.region(number)] = layout.boxed(number, arrays[name])
    with path.open("wb") as file:
        scipy.io.savemat(file, whole | contents.closing() | contents.metadata, oned_as="column")


def _write_v73(path: Path, contents: Contents) -> None:
    layout = contents.layout
    with new_hdf5(path, user_block=512) as file:
        datasets = {
            name: _create(file, name, layout.batch + tail, dtype, layout.box + tail)
            for name, (tail, dtype) in layout.fields.items()
        }
        for number, arrays, _ in contents.chunks:
            for name, dataset in datasets.items():
                block = _stored(layout.boxed(number, arrays[name]))
                dataset[(..., *reversed(layout.region(number)))] = block
        for name, value in (contents.closing() | contents.metadata).items():
            if isinstance(value, str):
                value = np.frombuffer(value.encode("utf-16-le"), "<u2")[None]
            _write_whole(file, name, np.asarray(value))
    with path.open("rb+") as raw:
        raw.write(_HEADER)


def _write_whole(file: Any, name: str, array: np.ndarray) -> None:
    if array.size:
        _create(file, name, array.shape, array.dtype)[...] = _stored(array)
        return
    # An empty array is stored as its size.
    dataset = file.create_dataset(name, data=np.array(_matrix(array.shape), np.uint64))
    dataset.attrs["MATLAB_empty"] = np.uint8(1)
    _label(dataset, array.dtype)


def _create(
    file: Any, name: str, shape: tuple[int, ...], dtype: np.dtype, box: tuple[int, ...] = ()
) -> Any:
    chunks = _matrix(box)[::-1] if box else None
    stored = _stored_type(dtype)
    dataset = file.create_dataset(name, _matrix(shape)[::-1], stored, chunks=chunks)
    _label(dataset, dtype)
    return dataset


def _label(dataset: Any, dtype: np.dtype) -> None:
    real = np.zeros((), dtype).real.dtype.name
    kind = _CLASSES.get(real, real)
    dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    if kind in _DECODINGS:
        dataset.attrs["MATLAB_int_decode"] = np.int32(_DECODINGS[kind])


def _matrix(shape: tuple[int, ...]) -> tuple[int, ...]:
    """MATLAB has at least two axes, and a vector becomes a column."""
    return shape + (1,) * (2 - len(shape))


def _stored(array: np.ndarray) -> np.ndarray:
    """HDF5 lists MATLAB's axes in reverse."""
    return np.ascontiguousarray(array.reshape(_matrix(array.shape)).T).view(
        _stored_type(array.dtype)
    )


def _stored_type(dtype: np.dtype) -> np.dtype:
    if dtype.kind == "c":
        return np.dtype([(part, np.finfo(dtype).dtype) for part in ("real", "imag")])
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype
