"""HDF5 by h5py, with netCDF-4, MATLAB -v7.3 and Octave -hdf5. Nothing outside the file is read."""

import dataclasses
import functools
import math
import posixpath
from pathlib import Path

import h5py
import numpy as np

from offsetjax.datasets._faults import Unreadable, check_fits, decoding
from offsetjax.datasets._reading.formats import octave
from offsetjax.datasets._reading.formats.numpy_files import mapped
from offsetjax.datasets._reading.formats.packing import unpacked
from offsetjax.datasets._reading.formats.tree import MAX_CELLS, Cells, Group, Node, structs
from offsetjax.datasets._reading.variable import (
    Box,
    Refused,
    Variable,
    as_numbers,
    extents,
    transposed,
)

_OUTSIDE = Refused("points outside the file, and is not followed; give the file that has the data")
_TOO_MANY = Refused(f"has more than the limit of {MAX_CELLS} cells")
_MATLAB_ARRAYS = ("double", "single", "int", "uint", "cell", "struct")


def read(path: Path, matlab: bool = False) -> Node:
    file = h5py.File(path, "r")
    return dataclasses.replace(_group(file, matlab), close=file.close)


def _group(group: h5py.Group, matlab: bool) -> Group:
    # MATLAB keeps the cells of all variables in #refs#.
    names = [name for name in group if not name.startswith("#") and not _is_axis(group, name)]
    members = {name: functools.partial(_member, group, name, matlab) for name in names}
    return Group(members, "." if matlab else "/")


def _member(group: h5py.Group, name: str, matlab: bool) -> Node:
    node = _inside(group, name)
    return _OUTSIDE if node is None else _node(node, matlab)


def _inside(group: h5py.Group, name: str) -> h5py.HLObject | None:
    link = group.get(name, getlink=True)
    node = None if isinstance(link, h5py.ExternalLink) else group.get(name)
    if node is None and isinstance(link, h5py.HardLink):
        raise ValueError(f"{name} cannot be opened")
    return node if node is not None and node.id.fileno == group.id.fileno else None


def _is_axis(group: h5py.Group, name: str) -> bool:
    """netCDF-4 keeps an empty dataset for each dimension."""
    node = _inside(group, name) if "_NCProperties" in group.file.attrs else None
    return node is not None and "This is a netCDF dimension but" in str(node.attrs.get("NAME"))


def _node(node: h5py.HLObject, matlab: bool) -> Node:
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        return _octave(node)
    kind = _text(node.attrs.get("MATLAB_class", ""))
    kind = "sparse matrix" if "MATLAB_sparse" in node.attrs else kind
    if kind and not kind.startswith(_MATLAB_ARRAYS):
        return Refused(f"is a MATLAB {kind}, not a dense numeric array")
    if not isinstance(node, h5py.Group):
        return _dataset(node, matlab or bool(kind))
    group = _group(node, matlab or bool(kind))
    fields = [_inside(node, name) for name in group.members] if kind else []
    # In an array of structs, each field holds references and has no class.
    if fields and all(x is not None and "MATLAB_class" not in x.attrs for x in fields):
        return structs({name: get() for name, get in group.members.items()})
    return group


def _dataset(dataset: h5py.Dataset, matlab: bool) -> Node:
    if getattr(dataset, "shape", None) is None or dataset.attrs.get("MATLAB_empty"):
        return Refused("is empty")
    if dataset.external or dataset.is_virtual and not _is_view(dataset):
        return _OUTSIDE
    dtype, file = _dtype(dataset.id.get_type()), dataset.file
    if h5py.check_string_dtype(dtype):
        return Refused("must hold numbers, but holds text")
    if matlab and h5py.check_ref_dtype(dtype):
        if dataset.size > MAX_CELLS:
            return _TOO_MANY
        references = dataset[...].ravel()
        return Cells(dataset.shape[::-1], lambda index: _node(file[references[index]], True))
    array = as_numbers(_stored(dataset, dtype))
    if isinstance(array, Refused):
        return array
    if matlab:
        return dataclasses.replace(transposed(array), matlab=True)
    array = dataclasses.replace(array, dimensions=_dimensions(dataset))
    return unpacked(array, dataset.attrs, netcdf="_NCProperties" in file.attrs)


def _stored(dataset: h5py.Dataset, dtype: np.dtype) -> Variable:
    path, reference, offset = Path(dataset.file.filename), dataset.ref, dataset.id.get_offset()
    blank = not (dataset.is_virtual or dataset.id.get_storage_size())
    is_plain = dataset.id.get_type() == h5py.h5t.py_create(dtype)
    if offset is not None and is_plain and not (blank or dataset.is_virtual):
        return mapped(path, offset, dataset.shape, dtype, fortran=False)
    chunk_bytes, settings = math.prod(dataset.chunks or ()), dataset.id.get_create_plist()
    check_fits(2 * chunk_bytes * dtype.itemsize, "Its chunks are too large: save smaller ones")
    filters = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]

    def fetch(box: Box) -> np.ndarray:
        block = np.zeros(extents(box), dtype)
        with decoding(path), h5py.File(path, "r") as file:
            if missing := [code for code in filters if not h5py.h5z.filter_avail(code)]:
                raise Unreadable(
                    f"it needs the HDF5 compression filter {missing[0]}, which is not installed. "
                    "Point HDF5_PLUGIN_PATH at it, or save the array with gzip"
                )
            stored = file[reference].id
            source = target = stored.get_space()
            if box:
                source.select_hyperslab(tuple(part.start for part in box), block.shape)
                target = h5py.h5s.create_simple(block.shape)
            stored.read(target, source, block)
        return block

    return Variable(dataset.shape, dtype, fetch, skip_bytes=math.inf, blank=blank)


def _dtype(stored: h5py.h5t.TypeID) -> np.dtype:
    """h5py would take a compound of r and i for complex, even in half precision, which has none."""
    if not isinstance(stored, h5py.h5t.TypeCompoundID) or stored.get_size() != 4:
        return np.dtype(stored.dtype)
    places = range(stored.get_nmembers())
    names = [stored.get_member_name(place).decode() for place in places]
    return np.dtype({"names": names, "formats": [stored.get_member_type(x).dtype for x in places]})


def _is_view(virtual: h5py.Dataset) -> bool:
    """Whether all its sources are ordinary datasets of the same file."""
    sources = virtual.virtual_sources()
    found = [_inside(virtual.file, x.dset_name) if x.file_name == "." else None for x in sources]
    return all(isinstance(x, h5py.Dataset) and not (x.is_virtual or x.external) for x in found)


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    """Labels, or the scales by which netCDF-4 names its dimensions."""
    if "DIMENSION_LABELS" in dataset.attrs:
        return tuple(map(_text, dataset.attrs["DIMENSION_LABELS"]))
    try:
        scales = dataset.attrs.get("DIMENSION_LIST", ())
        return tuple(posixpath.basename(dataset.file[x[0]].name) if len(x) else "" for x in scales)
    except (KeyError, OSError, TypeError, ValueError):
        return ()  # a copied dataset keeps references that lead nowhere


def _octave(group: h5py.Group) -> Node:
    """Each variable is a group of a `type` and a `value`."""
    kind, value = _text(group["type"][()]), _inside(group, "value")
    if value is None or "OCTAVE_EMPTY_MATRIX" in {*group.attrs, *value.attrs}:
        return Refused("is empty")
    if octave.NUMBERS.fullmatch(kind):
        return _dataset(value, matlab=True)
    if kind in octave.RANGES:
        return octave.row_of(*(float(value[()][x]) for x in ("base", "limit", "increment")))
    if kind == "scalar struct":
        return _group(value, matlab=True)
    if kind == "struct":
        return structs({name: _member(value, name, True) for name in value})
    if kind != "cell":
        return Refused(f"is an Octave {kind}, not a dense numeric array")
    shape = tuple(value["dims"][:32].tolist()[::-1])
    if (count := math.prod(shape)) > MAX_CELLS:
        return _TOO_MANY
    return Cells(shape, lambda index: _member(value, f"_{index:0{len(str(count))}}", True))


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
