"""Formats for generated channels. Each appears whole or not at all."""

import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from offsetjax.datasets._output import check_replaceable, staged, temporary_beside
from offsetjax.datasets._results.writers.hdf5 import new_hdf5

Shape = tuple[int, ...]


class Drawn(NamedTuple):
    shape: Shape
    dtype: np.dtype
    block_shape: Shape
    blocks: Iterator[tuple[int, np.ndarray]]  # in order, each with its first index
    origin: dict[str, Any]


def _write_npy(output: Path, drawn: Drawn, overwrite: bool) -> None:
    check_replaceable(output, overwrite)
    header = {"descr": drawn.dtype.str, "fortran_order": False, "shape": drawn.shape}
    with staged(output, overwrite) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _, block in drawn.blocks:
            file.write(block.data)


def _write_hdf5(output: Path, drawn: Drawn, overwrite: bool) -> None:
    check_replaceable(output, overwrite)
    with staged(output, overwrite) as partial, new_hdf5(partial) as file:
        file.attrs.update(drawn.origin)
        _fill(file.create_dataset("h", drawn.shape, drawn.dtype), drawn)


def _write_zarr(output: Path, drawn: Drawn, overwrite: bool) -> None:
    import zarr  # slow to import

    _check_store_replaceable(output, overwrite)
    target = output.resolve()
    partial, earlier = temporary_beside(target), temporary_beside(target)
    chunks = (min(drawn.shape[0], drawn.block_shape[0]), *drawn.shape[1:])
    try:
        group = zarr.create_group(str(partial), zarr_format=3, attributes=drawn.origin)
        # Random numbers do not compress.
        array = group.create_array(
            "h", shape=drawn.shape, dtype=drawn.dtype, chunks=chunks, compressors=None
        )
        _fill(array, drawn)
        _check_store_replaceable(output, overwrite)
        # A folder cannot replace another in one step.
        if target.exists():
            target.rename(earlier)
        partial.rename(target)
    except BaseException:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        shutil.rmtree(partial, ignore_errors=True)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _check_store_replaceable(output: Path, overwrite: bool) -> None:
    if not output.exists():
        return
    # Replacing a folder removes all that is in it.
    if not output.is_dir() or set(os.listdir(output)) - {".DS_Store"} != {"zarr.json", "h"}:
        raise ValueError(f"{output} exists and is not a store of h alone; choose another output")
    if not overwrite:
        raise ValueError(f"{output} exists; add --overwrite to replace it")


def _fill(array: Any, drawn: Drawn) -> None:
    for start, block in drawn.blocks:
        array[start : start + len(block)] = block


WRITERS: dict[str, Callable[[Path, Drawn, bool], None]] = {
    ".npy": _write_npy,
    ".h5": _write_hdf5,
    ".zarr": _write_zarr,
}
