"""netCDF's conventions for packed and missing values, by xarray, and classic netCDF, by SciPy."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax._warning_filters import ignoring_warnings
from offsetjax.datasets._faults import decoding
from offsetjax.datasets._reading.formats.tree import Group, Node
from offsetjax.datasets._reading.variable import Box, Refused, Variable, as_numbers, computed

SCALING = ("scale_factor", "add_offset")
_MARKS = ("_FillValue", "missing_value")
_ATTRIBUTES = (*SCALING, *_MARKS, "_Unsigned")
# What the netCDF library leaves in entries that were never written.
_UNWRITTEN = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_UNWRITTEN |= {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}


def unpacked(stored: Variable, attributes: Mapping[str, Any], netcdf: bool = False) -> Node:
    """`stored * scale_factor + add_offset`, and NaN where an entry is marked as missing."""
    rules = {key: attributes[key] for key in (*SCALING, *_MARKS) if attributes.get(key) is not None}
    is_scaled, code = bool(rules.keys() & SCALING), stored.dtype.str[1:]
    # A plain integer at that value may be a sample that was clipped.
    if netcdf and code in _UNWRITTEN and (is_scaled or code[0] == "f"):
        rules.setdefault("_FillValue", _UNWRITTEN[code])
    for key, value in rules.items():
        # A mark that was saved in double precision stands for its rounding in the data.
        rounded = key in _MARKS and stored.dtype.kind in "fc"
        try:
            rules[key] = numbers = np.array(value, stored.dtype if rounded else float).ravel()
        except (TypeError, ValueError):
            numbers = np.zeros(0)
        if (
            not numbers.size
            or key in SCALING
            and not np.isfinite(numbers).sum() == numbers.size == 1
        ):
            return Refused(f"has a {key} that is not a number")
    if stored.is_complex and "add_offset" in rules:
        rules["add_offset"] = rules["add_offset"] * (1 + 1j)
    if stored.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        rules |= {"_Unsigned": "true"} | {
            x: rules[x].astype(stored.dtype)[0] for x in rules.keys() & _MARKS
        }
    if not rules:
        return stored
    dtype = np.result_type(stored.dtype, np.float32)

    def fetch(box: Box) -> np.ndarray:
        import xarray  # slow to import

        block = np.asarray(stored.fetch(box))
        with ignoring_warnings("variable 'x' has"), np.errstate(all="ignore"):
            decoded = xarray.decode_cf(xarray.Dataset({"x": ("entry", block.ravel(), rules)}))
            return decoded["x"].to_numpy().astype(dtype, copy=False).reshape(block.shape)

    scale, offset = rules.get("scale_factor", [1])[0], rules.get("add_offset", [0])[0].real
    notes = (f"The values were unpacked: times {scale:g}, plus {offset:g}.",) if is_scaled else ()
    return computed(stored, dtype, fetch, notes=notes)


def read_netcdf(path: Path) -> Node:
    stored = _variables(path).items()
    return Group({name: functools.partial(_netcdf, path, name, each) for name, each in stored})


def _netcdf(path: Path, name: str, stored: Any) -> Node:
    def fetch(box: Box) -> np.ndarray:
        with decoding(path):  # mapped for each block, or its pages would pile up
            return np.array(_variables(path)[name].data[box])

    described = {"skip_bytes": 2**20, "dimensions": stored.dimensions}
    array = as_numbers(Variable(stored.shape, stored.data.dtype, fetch, **described))
    return array if isinstance(array, Refused) else unpacked(array, vars(stored), netcdf=True)


def _variables(path: Path) -> dict[str, Any]:
    import scipy.io

    class Reader(scipy.io.netcdf_file):
        def __del__(self) -> None:
            """The memory map ends with the last array that uses it."""

        def _read_att_array(self) -> dict[str, Any]:
            """SciPy lets an attribute such as `mode` or `data` replace one of its own."""
            return {x: y for x, y in super()._read_att_array().items() if x in _ATTRIBUTES}

    with path.open("rb") as file:
        return dict(Reader(file, mmap=True).variables)
