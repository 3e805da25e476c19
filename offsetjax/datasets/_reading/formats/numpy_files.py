"""NumPy's .npy and .npz. Its own loader maps no member of an archive, so that is done here."""

import functools
import math
import struct
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from offsetjax.datasets._faults import check_fits, decoding
from offsetjax.datasets._reading.formats.tree import Group, Node
from offsetjax.datasets._reading.variable import Box, Variable, as_numbers, in_memory


def read_npy(path: Path) -> Node:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        return as_numbers(mapped(path, file.tell(), shape, dtype, fortran))


def read_npz(path: Path) -> Node:
    with zipfile.ZipFile(path) as archive:
        arrays = [x for x in archive.infolist() if x.filename.endswith(".npy")]
    return Group({x.filename[:-4]: functools.partial(_member, path, x) for x in arrays})


def mapped(path: Path, at: int, shape: tuple[int, ...], dtype: np.dtype, fortran: bool) -> Variable:
    room = path.stat().st_size - at
    if not dtype.hasobject and not 0 <= math.prod(shape) * dtype.itemsize <= room:
        raise ValueError(f"a header claims shape {shape}, but {room} bytes follow")

    def fetch(box: Box) -> np.ndarray:
        # A map lasts for one block, so neither resident pages nor open files pile up.
        with decoding(path):
            return np.asarray(np.memmap(path, dtype, "r", at, shape, "F" if fortran else "C")[box])

    return Variable(shape, dtype, fetch)


def _member(path: Path, member: zipfile.ZipInfo) -> Node:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        (shape, fortran, dtype), at = _header(file), file.tell()
        if not dtype.hasobject and math.prod(shape) * dtype.itemsize > member.file_size - at:
            raise ValueError(f"a header claims shape {shape}, but {member.file_size} bytes follow")
        if member.compress_type != zipfile.ZIP_STORED and not dtype.hasobject:
            check_fits(member.file_size, "It is compressed: save it with numpy.save or numpy.savez")
            file.seek(0)
            return in_memory(np.lib.format.read_array(file, allow_pickle=False))
    with path.open("rb") as raw:
        raw.seek(member.header_offset + 26)  # to the lengths of the two fields before the data
        at += member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
    return as_numbers(mapped(path, at, shape, dtype, fortran))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)
