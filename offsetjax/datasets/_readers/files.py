"""The files that a path stands for."""

import errno
import glob
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from offsetjax.datasets._readers.formats import detect_format
from offsetjax.datasets._readers.zarr_stores import is_store

# A file with such a name and other content is a damaged part of the data, not a bystander.
_DATA_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".zarr")
_SAMPLED_FILES, _SAMPLED_BYTES = 8, 2**16


def find_files(text: str) -> tuple[list[Path], list[Path] | None]:
    """The files in natural order, and what was passed over: None unless a folder or glob."""
    path = Path(text)
    if not text:
        raise ValueError("the path of the channels is empty")
    if path.is_dir() and not is_store(path):
        found = [child for child in path.iterdir() if not child.name.startswith(".")]
    elif os.path.lexists(path):
        return [path], None
    elif re.search(r"[*?[]", text):
        found = [Path(match) for match in set(glob.glob(text, recursive=True))]
    else:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), text)
    files: list[Path] = []
    others: list[Path] = []
    for each in sorted(found, key=_natural):
        is_data = each.suffix.lower() in _DATA_SUFFIXES or detect_format(each)
        (files if is_data else others).append(each)
    if not files:
        raise ValueError(f"found no .npy, .npz, MATLAB, HDF5 or Zarr file in {text}")
    return files, others


def fingerprint(files: Sequence[Path]) -> dict[str, Any]:
    """Names, sizes and times of change, and the first bytes of the first few files."""
    digest = hashlib.sha256()
    count = total = 0
    for count, path in enumerate((leaf for file in files for leaf in _leaves(file)), start=1):
        status = path.stat()
        total += status.st_size
        digest.update(repr((path.name, status.st_size, status.st_mtime_ns)).encode())
        if count <= _SAMPLED_FILES:
            with path.open("rb") as file:
                digest.update(file.read(_SAMPLED_BYTES))
    return {"files": count, "bytes": total, "digest": digest.hexdigest()}


def _leaves(path: Path) -> Iterator[Path]:
    if path.is_dir():
        yield from sorted(each for each in path.rglob("*") if each.is_file())
    else:
        yield path


def _natural(path: Path) -> tuple[list[list[Any]], str]:
    """h2 comes before h10."""
    pieces = [re.split(r"([0-9]+)", part) for part in path.parts]
    return [[int(x) if i % 2 else x for i, x in enumerate(part)] for part in pieces], str(path)
