"""Classic netCDF. netCDF-4 is HDF5."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._reading.formats.base.damage import Truncated, decoding
from offsetjax.datasets._reading.formats.base.packing import PACKING_ATTRIBUTES, unpacked
from offsetjax.datasets._reading.formats.base.variable import Box, Refused, Variable, refuse_type


def list_netcdf(path: Path) -> list[Variable | Refused]:
    with _variables(path) as variables:
        return [_describe(path, name, variables[name]) for name in variables]


def _describe(path: Path, key: str, stored: Any) -> Variable | Refused:
    name, dtype = key.encode("latin1").decode(errors="replace"), stored.data.dtype
    if refused := refuse_type(name, dtype):
        return refused

    def fetch(box: Box) -> np.ndarray:
        with decoding(path), _variables(path) as variables:
            return np.array(variables[key].data[box])

    plain = Variable(
        name,
        stored.data.shape,
        dtype,
        lambda: fetch,
        "decoded",
        dimensions=tuple(stored.dimensions),
        skip_bytes=2**20,
    )
    return unpacked(plain, stored._attributes, netcdf=True)


class _Bounded(io.FileIO):
    """SciPy reads whatever length a header claims, and takes a short answer without a word."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            raise ValueError("its header holds a negative length")
        if self.tell() + size > Path(str(self.name)).stat().st_size:
            raise Truncated("it ends within its header")
        return super().read(size)


@contextlib.contextmanager
def _variables(path: Path) -> Iterator[dict[str, Any]]:
    """Their data is a memory map, which lasts no longer than this."""
    import scipy.io

    class Reader(scipy.io.netcdf_file):
        def __del__(self) -> None:
            """SciPy's would close the map, and warn, while an exception still refers to it."""

        def _read_att_array(self) -> dict[str, Any]:
            """SciPy would let the others replace its own, such as `mode` or `data`."""
            attributes = super()._read_att_array()
            return {key: attributes[key] for key in PACKING_ATTRIBUTES if key in attributes}

    with _Bounded(path) as file:
        try:
            reader = Reader(file, mmap=True)
        except ValueError as error:
            # It lays each shape over the bytes that are left.
            if "cannot reshape" in str(error) or "When changing to a larger dtype" in str(error):
                raise Truncated("its variables need more bytes than it has") from error
            raise
        yield reader.variables
