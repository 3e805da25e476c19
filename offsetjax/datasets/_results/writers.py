"""Results that are one file. A writer takes chunks in order and restores the batch axes."""

import contextlib
import functools
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from offsetjax.datasets._results.layout import Arrays, Chunk, Layout

# SciPy writes v5 from whole arrays. The format itself ends at 2 GB for a variable.
_MOST_V5_BYTES = 2**28
_V73_HEADER = b"MATLAB 7.3 MAT-file, Created by: offsetjax, HDF5 schema 1.00 .".ljust(116)
_CLASSES = {"float32": "single", "float64": "double", "bool": "logical", "uint16": "char"}


class Contents(NamedTuple):
    layout: Layout
    chunks: Iterator[Chunk]
    closing: Callable[[], Arrays]  # the arrays that are known only after the last chunk
    metadata: dict[str, Any]


def write_npz(path: Path, contents: Contents) -> None:
    """A zip takes one member at a time, so the first streams through and the rest wait on disk."""
    layout, (first, *others) = contents.layout, contents.layout.fields
    with zipfile.ZipFile(path, "w") as archive, contextlib.ExitStack() as stack:

        def member(name: str) -> IO[bytes]:
            return archive.open(f"{name}.npy", "w", force_zip64=True)

        waiting = {x: stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for x in others}
        with member(first) as streaming:
            files: dict[str, IO[bytes]] = {first: streaming, **waiting}
            for name, (tail, dtype) in layout.fields.items():
                header = {"descr": dtype.str, "fortran_order": False, "shape": layout.batch + tail}
                np.lib.format.write_array_header_1_0(files[name], header)
            for chunk in contents.chunks:
                for name, file in files.items():
                    file.write(chunk.arrays[name].data)
        for name, spool in waiting.items():
            spool.seek(0)
            with spool, member(name) as file:
                shutil.copyfileobj(spool, file, 2**20)
        for name, value in (contents.closing() | contents.metadata).items():
            with member(name) as file:
                np.lib.format.write_array(file, np.asarray(value), allow_pickle=False)


def write_hdf5(path: Path, contents: Contents) -> None:
    with new_hdf5(path) as file:
        _filled(contents, file.create_dataset)
        file.update(contents.closing())
        file.attrs.update(contents.metadata)


def write_matlab(path: Path, contents: Contents) -> None:
    """v5, which every tool reads, or v7.3 for a large result. MATLAB shows NumPy's axes."""
    import scipy.io  # slow to import

    if contents.layout.nbytes > _MOST_V5_BYTES:
        _write_v73(path, contents)
        return
    whole = _filled(contents, lambda name, shape, dtype: np.empty(shape, dtype))
    with path.open("wb") as file:
        scipy.io.savemat(
            file, {**whole, **contents.closing(), **contents.metadata}, oned_as="column"
        )


WRITERS = {".npz": write_npz, ".mat": write_matlab, ".h5": write_hdf5}


@contextlib.contextmanager
def new_hdf5(path: Path, user_block: int = 0) -> Iterator[Any]:
    """A file that buffers no data: HDF5 can crash on closing a dataset that it cannot flush."""
    import h5py  # slow to import

    creation, access = map(h5py.h5p.create, (h5py.h5p.FILE_CREATE, h5py.h5p.FILE_ACCESS))
    creation.set_userblock(user_block)
    access.set_sieve_buf_size(0)
    access.set_cache(0, 1, 0, 1.0)
    file = h5py.File(h5py.h5f.create(bytes(path), h5py.h5f.ACC_TRUNC, creation, access))
    try:
        yield file
    except BaseException:
        with contextlib.suppress(OSError, RuntimeError):  # it fails too, and would hide the cause
            file.close()
        raise
    try:
        file.close()
    except RuntimeError as error:
        raise OSError(f"the output could not be completed: {error}") from error


def _filled(contents: Contents, create: Callable[..., Any]) -> Mapping[str, Any]:
    layout = contents.layout
    whole = {x: create(x, layout.batch + tail, dtype) for x, (tail, dtype) in layout.fields.items()}
    for number, arrays, _ in contents.chunks:
        for name, array in whole.items():
            array[layout.region(number)] = layout.boxed(number, arrays[name])
    return whole


def _write_v73(path: Path, contents: Contents) -> None:
    with new_hdf5(path, user_block=512) as file:
        _filled(contents, functools.partial(_V73Array, file, box=contents.layout.box))
        for name, value in (contents.closing() | contents.metadata).items():
            if isinstance(value, str):
                value = np.frombuffer(value.encode("utf-16-le"), "<u2")[None]
            array = np.asarray(value)
            _V73Array(file, name, array.shape, array.dtype, box=None)[()] = array
    with path.open("rb+") as raw:
        raw.write(_V73_HEADER + bytes(8) + b"\x00\x02IM")


class _V73Array:
    """HDF5 lists MATLAB's axes in reverse. There are at least two, so a vector is a column."""

    def __init__(self, file: Any, name: str, shape: Any, dtype: np.dtype, box: Any) -> None:
        real = np.zeros((), dtype).real.dtype
        types: dict[str, Any] = {"c": [("real", real), ("imag", real)], "b": np.uint8}
        self._type = np.dtype(types.get(dtype.kind, dtype))
        if 0 in shape:  # an empty array is stored as its size
            self._stored = file.create_dataset(name, data=np.array(_matrix(shape), np.uint64))
            self._stored.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            chunks = None if box is None else _matrix(box + shape[len(box) :])[::-1]
            self._stored = file.create_dataset(
                name, _matrix(shape)[::-1], self._type, chunks=chunks
            )
        kind = _CLASSES.get(real.name, real.name)
        self._stored.attrs["MATLAB_class"] = np.bytes_(kind)
        if kind in ("logical", "char"):
            self._stored.attrs["MATLAB_int_decode"] = np.int32(1 if kind == "logical" else 2)

    def __setitem__(self, region: tuple[slice, ...], block: np.ndarray) -> None:
        if block.size:
            reverse = np.ascontiguousarray(block.reshape(_matrix(block.shape)).T)
            self._stored[(..., *reversed(region))] = reverse.view(self._type)


def _matrix(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape + (1,) * (2 - len(shape))
