"""HDF5, and MATLAB v7.3, which is HDF5 with the axes reversed."""

import dataclasses
import math
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._reading.formats import variable
from offsetjax.datasets._reading.formats.variable import Box, Fetch, Refused, Variable

_OUTSIDE = "points outside the file, and is not followed; give the file that holds the data"
_SPARSE = "is a MATLAB sparse matrix, not a dense numeric array; save full() of it"
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def list_hdf5(path: Path, matlab: bool = False) -> Iterator[Variable | Refused]:
    import h5py

    with h5py.File(path, "r") as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        # Only hard links are opened: a soft one may lead through an external one.
        nodes = {
            name: file[name]
            for name, link in links.items()
            if isinstance(link, h5py.HardLink) and not name.startswith(("#refs#", "#subsystem#"))
        }
        sparse = [name for name, node in nodes.items() if "MATLAB_sparse" in node.attrs]
        within = tuple(f"{name}/" for name in sparse)
        datasets = {
            name: node
            for name, node in nodes.items()
            if isinstance(node, h5py.Dataset) and not name.startswith(within)
        }
        inside = {name for name, each in datasets.items() if not (each.is_virtual or each.external)}
        entries = {
            name: _describe(path, name, dataset, matlab)
            if name in inside or _is_view_of(dataset, inside)
            else Refused(name, _OUTSIDE)
            for name, dataset in datasets.items()
        }
    entries |= {name: Refused(name, _SPARSE) for name in sparse}
    yield from entries.values()
    for name, link in links.items():
        if isinstance(link, h5py.ExternalLink):
            yield Refused(name, _OUTSIDE)
        elif isinstance(link, h5py.SoftLink):
            target = posixpath.normpath(posixpath.join(posixpath.dirname(name), link.path))
            if entry := entries.get(target.lstrip("/")):
                yield dataclasses.replace(entry, name=name)
            else:
                yield Refused(name, f"is a link to {link.path}, which is no array in this file")


def _is_view_of(dataset: Any, inside: set[str]) -> bool:
    return dataset.is_virtual and all(
        source.file_name == "." and source.dset_name.lstrip("/") in inside
        for source in dataset.virtual_sources()
    )


def _describe(path: Path, name: str, dataset: Any, matlab: bool) -> Variable | Refused:
    import h5py

    kind = dataset.attrs.get("MATLAB_class")
    if kind is not None:
        matlab, kind = True, kind.decode() if isinstance(kind, bytes) else str(kind)
        if not kind.startswith(_MATLAB_NUMBERS):
            return Refused(name, f"is a MATLAB {kind}, not a dense numeric array")
    if dataset.shape is None or dataset.attrs.get("MATLAB_empty"):
        return Refused(name, "is empty")
    try:
        dtype = _dtype(dataset.id.get_type())
    except TypeError:
        return Refused(name, "has a type that NumPy lacks")
    if refused := variable.refuse_type(name, dtype):
        return refused
    shape = dataset.shape[::-1] if matlab else dataset.shape
    blank = not (dataset.is_virtual or dataset.id.get_storage_size())
    offset = None if blank or dataset.chunks or dataset.is_virtual else dataset.id.get_offset()
    if offset is not None:
        room = min(dataset.id.get_storage_size(), path.stat().st_size - offset)
        variable.check_claim(shape, dataset.id.get_type().get_size(), room)
        if dataset.id.get_type() == h5py.h5t.py_create(dtype):
            open_ = variable.mapped(path, offset, shape, dtype, matlab)
            return Variable(name, shape, dtype, open_, "mapped", matlab, matlab)
    chunk_bytes = math.prod(dataset.chunks or ()) * dtype.itemsize
    missing = _missing_filter(dataset)

    def fetch(box: Box) -> np.ndarray:
        try:
            return (
                _read(path, name, dtype, box[::-1]).T if matlab else _read(path, name, dtype, box)
            )
        except ValueError as error:
            # Not refused sooner, as the writer may have skipped an optional filter too.
            if missing is None:
                raise
            raise ValueError(
                f"{path}: {name} needs the HDF5 compression filter {missing}, which is not "
                "installed. Point HDF5_PLUGIN_PATH at it, or save the array with gzip"
            ) from error

    def open_decoded() -> Fetch:
        variable.check_fits(path, 2 * chunk_bytes, "its chunks are too large. Save smaller ones")
        return fetch

    return Variable(name, shape, dtype, open_decoded, "decoded", matlab, matlab, blank)


def _missing_filter(dataset: Any) -> int | None:
    import h5py

    properties = dataset.id.get_create_plist()
    codes = (properties.get_filter(i)[0] for i in range(properties.get_nfilters()))
    return next((code for code in codes if not h5py.h5z.filter_avail(code)), None)


def _dtype(stored: Any) -> np.dtype:
    try:
        return stored.dtype
    except TypeError:
        # h5py takes a compound of r and i for complex, even in half precision, where none exists.
        if not hasattr(stored, "get_member_type"):
            raise
        members = range(stored.get_nmembers())
        return np.dtype(
            [(stored.get_member_name(i).decode(), stored.get_member_type(i).dtype) for i in members]
        )


def _read(path: Path, name: str, dtype: np.dtype, box: Box) -> np.ndarray:
    import h5py

    block = np.zeros([part.stop - part.start for part in box], dtype)
    with variable.decoding(path), h5py.File(path, "r") as file:
        dataset = file[name].id
        source = target = dataset.get_space()
        if box:
            source.select_hyperslab(tuple(part.start for part in box), block.shape)
            target = h5py.h5s.create_simple(block.shape)
        dataset.read(target, source, block)
    return block
