"""Which format a file has, what it holds, and which of its variables is meant."""

import contextlib
import dataclasses
import functools
import itertools
import json
import re
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path

from offsetjax.datasets._faults import Unreadable, check_fits, decoding
from offsetjax.datasets._reading.formats import (
    numpy_files,
    octave,
    packing,
    table,
    tree,
    zarr_stores,
)
from offsetjax.datasets._reading.variable import Refused, Variable, transposed

MAX_TEXT_BYTES, _HEAD_BYTES, _MOST_LISTED = 2**28, 2**14, 12
_SIGNATURES = {
    ".npy": rb"\x93NUMPY",
    ".npz": rb"PK(\x03\x04|\x05\x06)",
    "MATLAB v7.3": rb".{124}(\x00\x02IM|\x02\x00MI)",
    "HDF5": rb"(.{512}|.{1024}|.{2048}|.{4096}|.{8192})?\x89HDF\r\n\x1a\n",
    "MATLAB v5": rb".{124}(\x00\x01IM|\x01\x00MI)",
    "classic netCDF": rb"CDF[\x01\x02]",
    # A type, two sizes, whether it is complex, and a name behind its length; in either byte order.
    "MATLAB v4": rb"([\0-4]\0{3}.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)[A-Za-z]",
}
NOT_READ = (
    "it is none of NumPy, MATLAB, Octave, HDF5, netCDF, Zarr or a table as text. Unpack it, or "
    "load it with its own tool (PyTorch's torch.load, numpy.fromfile for raw samples) and save the "
    "array with numpy.save; from Octave, save -v7"
)


def detect_format(path: Path) -> str | None:
    if not path.is_file():  # opening a pipe would wait for ever
        return "Zarr" if zarr_stores.is_store(path) else None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    found = next((x for x, mark in _SIGNATURES.items() if re.match(mark, head, re.DOTALL)), None)
    if found == ".npz":
        with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:  # or it is damaged
            suffixes = {Path(name).suffix for name in archive.namelist()}
            return None if suffixes and ".npy" not in suffixes else found
    if found is None and (text := as_text(head)):
        return "Octave text" if octave.BEGINS.search(text) else "text"
    return found


def as_text(data: bytes) -> str | None:
    """Numbers are ASCII in every code page, so one that is not Unicode can spoil only a title."""
    text = data.decode(json.detect_encoding(data), errors="replace")
    return None if re.search(r"[\x00-\x08\x0e-\x19]", text) else re.sub("\r\n?", "\n", text)


@contextlib.contextmanager
def open_contents(path: Path) -> Iterator["Contents"]:
    """Its variables can still be read after the block, and hold no file open."""
    size, format_ = path.stat().st_size, detect_format(path)
    with decoding(path):
        root = _root(path, format_, size)
        if root is None:
            raise Unreadable(NOT_READ if size or path.is_dir() else "it is empty")
    try:
        yield Contents(path, str(format_), root)
    finally:
        if isinstance(root, tree.Group):
            root.close()


def _root(path: Path, format_: str | None, size: int) -> tree.Node | None:
    if format_ in ("HDF5", "MATLAB v7.3"):
        from offsetjax.datasets._reading.formats import hdf5  # h5py is slow to import

        return hdf5.read(path, matlab=format_ != "HDF5")
    if format_ in ("MATLAB v4", "MATLAB v5"):
        from offsetjax.datasets._reading.formats import matlab

        return matlab.read_v4(path) if format_ == "MATLAB v4" else matlab.read_v5(path)
    if format_ in ("text", "Octave text"):
        remedy = "Text is loaded whole: save it with numpy.save, or from Octave with -hdf5"
        if format_ == "text" and size > MAX_TEXT_BYTES:
            raise Unreadable(f"its {size} bytes are above the limit of {MAX_TEXT_BYTES}. {remedy}")
        check_fits(16 * size, remedy)
        text = as_text(path.read_bytes()) or ""
        return table.read(text) if format_ == "text" else octave.read(text)
    readers = {".npy": numpy_files.read_npy, ".npz": numpy_files.read_npz}
    readers |= {"Zarr": zarr_stores.read, "classic netCDF": packing.read_netcdf}
    return readers[format_](path) if format_ else None


@dataclasses.dataclass
class Contents:
    path: Path
    format: str
    _root: tree.Node

    @functools.cached_property
    def _listed(self) -> dict[str, Variable | Refused]:
        with decoding(self.path):
            return tree.leaves(self._root, itertools.count())

    @property
    def variables(self) -> list[Variable]:
        """As they are listed. To read one, ask for it by its name."""
        arrays = {name: x for name, x in self._listed.items() if isinstance(x, Variable)}
        return [dataclasses.replace(x, name=name or None) for name, x in arrays.items()]

    @property
    def refusals(self) -> list[str]:
        refused = {name: x for name, x in self._listed.items() if isinstance(x, Refused)}
        return [f"{name or 'the array'} {x.reason}" for name, x in refused.items()]

    def named(self, name: str | None, flag: str = "--variable") -> Variable:
        if name and not isinstance(self._root, tree.Group):
            raise ValueError(f"{self.path} holds one unnamed array; leave out {flag}")
        path = name or ""
        # By its path in the HDF5 file, an array of Octave's has its axes as h5py shows them.
        if path.endswith("/value") and (own := path.replace("/value", "")) != path:
            with contextlib.suppress(ValueError):
                return dataclasses.replace(transposed(self.named(own)), name=name, matlab=False)
        with decoding(self.path):
            return dataclasses.replace(tree.select(self._root, path), name=path.lstrip("/") or None)

    def only(self, besides: Collection[str]) -> Variable:
        """The one that could hold channels. Cells and structs count only if nothing else could."""
        taken = {name.lstrip("/").replace("/", ".") for name in besides}
        # A scalar saved beside the channels is a parameter. A vector could be one user's.
        found = [x for x in self.variables if x.size > 1]
        found = [x for x in found if (x.name or "").replace("/", ".") not in taken]
        found = [x for x in found if not (x.matlab and re.search("[.{(]", x.name or ""))] or found
        if not found and (self.refusals or not self.variables):
            causes = "; ".join(self.refusals[:_MOST_LISTED])
            raise ValueError(f"{self.path}: {causes or 'it holds no array'}")
        if len(found := found or self.variables) > 1:
            raise ValueError(
                f"{self.path} holds {', '.join(map(str, found[:_MOST_LISTED]))}: choose one with "
                "--variable NAME. offsetjax inspect lists the readings"
            )
        return self.named(found[0].name)
