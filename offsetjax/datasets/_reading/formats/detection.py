"""Which format a file has, and which of its variables is meant."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from offsetjax.datasets._reading.formats import hdf5, matlab, numpy_files, zarr_stores
from offsetjax.datasets._reading.formats.variable import Refused, Variable, decoding

_LISTERS: dict[str, Callable[[Path], Iterator[Variable | Refused]]] = {
    ".npy": numpy_files.list_npy,
    ".npz": numpy_files.list_npz,
    "MATLAB v5": matlab.list_matlab,
    "MATLAB v7.3": functools.partial(hdf5.list_hdf5, matlab=True),
    "HDF5": hdf5.list_hdf5,
    "Zarr": zarr_stores.list_zarr,
}
_MOST_LISTED = 12


@dataclasses.dataclass(frozen=True)
class Contents:
    path: Path
    format: str
    variables: list[Variable]
    refused: list[Refused]

    def named(self, name: str, flag: str) -> Variable:
        for variable in self.variables:
            if variable.name == name.lstrip("/") or variable.name == name:
                return variable
        for refused in self.refused:
            if refused.name == name.lstrip("/"):
                raise ValueError(f"{self.path}: {name} {refused.reason}")
        self._require_variables()
        if self.variables[0].name is None:
            raise ValueError(f"{self.path} holds one unnamed array; leave out {flag}")
        raise ValueError(
            f"{self.path} has no numeric variable {name!r} for {flag}; "
            f"it has {_listing(self.variables)}"
        )

    def only(self, besides: Collection[str | None]) -> Variable:
        """The one variable that could hold channels."""
        self._require_variables()
        others = [each for each in self.variables if each.name is None or each.name not in besides]
        # A scalar saved beside the channels is a parameter. A vector could be one user's channel.
        candidates = [each for each in others if each.size > 1]
        if not candidates and self.refused:
            raise ValueError(self._refusals())
        candidates = candidates or self.variables
        if len(candidates) > 1:
            pair = sum(not each.is_complex and each.size > 1 for each in candidates) > 1
            raise ValueError(
                f"{self.path} holds {_listing(candidates)}; choose one with --variable NAME"
                + (", and an imaginary part with --imag-variable NAME" if pair else "")
            )
        return candidates[0]

    def _require_variables(self) -> None:
        if not self.variables:
            raise ValueError(self._refusals() if self.refused else f"{self.path} holds no array")

    def _refusals(self) -> str:
        shown = self.refused[:_MOST_LISTED]
        return f"{self.path}: " + "; ".join(f"{x.name or 'the array'} {x.reason}" for x in shown)


def detect_format(path: Path) -> str | None:
    if path.is_dir():
        return "Zarr" if zarr_stores.is_store(path) else None
    size = path.stat().st_size
    if not path.is_file():  # opening a pipe would wait for ever
        return None
    with path.open("rb") as file:
        header = file.read(128)
        if header.startswith(b"\x93NUMPY"):
            return ".npy"
        if header.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return ".npz"
        # HDF5 may follow a block of 512, 1024, ... bytes, where MATLAB puts its own header.
        for offset in (0, *(2**bits for bits in range(9, size.bit_length()))):
            file.seek(offset)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return "MATLAB v7.3" if offset and header.startswith(b"MATLAB") else "HDF5"
    return "MATLAB v5" if header[124:] in (b"\x00\x01IM", b"\x01\x00MI") else None


def list_contents(path: Path) -> Contents:
    format_ = detect_format(path)
    if format_ is None:
        if path.is_file() and not path.stat().st_size:
            raise ValueError(f"{path} is empty")
        raise ValueError(f"{path} is truncated, or is none of {', '.join(_LISTERS)}")
    with decoding(path):
        entries = list(_LISTERS[format_](path))
    variables = [each for each in entries if isinstance(each, Variable)]
    return Contents(path, format_, variables, [x for x in entries if isinstance(x, Refused)])


def _listing(variables: list[Variable]) -> str:
    more = len(variables) - _MOST_LISTED
    return ", ".join(map(str, variables[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")
