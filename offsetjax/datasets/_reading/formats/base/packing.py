"""netCDF's conventions for packed and missing values, which HDF5 and Zarr files follow too."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from offsetjax.datasets._reading.formats.base.variable import (
    Box,
    Fetch,
    Refused,
    Variable,
    as_numbers,
    computed,
)

_SCALING = {"scale_factor": 1.0, "add_offset": 0.0}
_MARKS = ("_FillValue", "missing_value")
PACKING_ATTRIBUTES = (*_SCALING, *_MARKS, "_Unsigned")
# What the netCDF library leaves in entries that were never written.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_DEFAULT_FILLS |= {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}


def unpacked(
    stored: Variable, attributes: Mapping[str, Any], netcdf: bool = False
) -> Variable | Refused:
    """`stored * scale_factor + add_offset`, and NaN where an entry is marked as missing."""
    numbers = {}
    for key in (*_SCALING, *_MARKS):
        if attributes.get(key) is not None:
            numbers[key] = value = _numbers_in(attributes[key])
            if value.dtype.kind not in "iufc" or (key in _SCALING and not _is_one_real(value)):
                return Refused(stored.name, f"has a {key} that is not a number")
    scale, offset = (float(numbers.get(key, [plain])[0]) for key, plain in _SCALING.items())
    scaled = (scale, offset) != (1, 0)
    marks = [mark for key in _MARKS for mark in numbers.get(key, ()) if not np.isnan(mark)]
    code = stored.dtype.str[1:]
    # A plain integer at the default may be a sample that was clipped.
    if netcdf and "_FillValue" not in numbers and (scaled or code[0] == "f"):
        marks += [_DEFAULT_FILLS[code]] if code in _DEFAULT_FILLS else []
    unsigned = code[0] == "i" and "true" in str(attributes.get("_Unsigned", "")).lower()
    if not (scaled or marks or unsigned):
        return stored
    dtype = np.result_type(stored.number_type, np.complex64 if stored.is_complex else np.float32)
    wide = np.result_type(dtype, float)

    def open_() -> Fetch:
        fetch = stored.open()

        def unpack(box: Box) -> np.ndarray:
            block = as_numbers(fetch(box))
            with np.errstate(all="ignore"):
                # A mark that was saved in double precision stands for its rounding in the data.
                missing = np.isin(block, np.array(marks, block.dtype if code[0] == "f" else None))
                if unsigned:
                    block = block.view(block.dtype.str.replace("i", "u"))
                if scaled:
                    block = block.astype(wide) * scale + offset * (
                        1 + 1j if wide.kind == "c" else 1
                    )
                return np.where(missing, np.nan, block).astype(dtype, copy=False)

        return unpack

    note = f"{stored.name or 'The array'} was unpacked: times {scale:g}, plus {offset:g}."
    return computed(stored, dtype, open_, notes=(note,) * scaled)


def is_packed(attributes: Mapping[str, Any]) -> bool:
    return any(key in attributes for key in _SCALING)


def _numbers_in(attribute: Any) -> np.ndarray:
    """JSON has no NaN, so writers spell it, and some spell other numbers too."""
    with contextlib.suppress(ValueError):
        value = as_numbers(np.asarray(attribute)).ravel()
        is_text = all(isinstance(each, str | bytes) for each in value)
        return value.astype(float) if is_text else value
    return np.array([None])


def _is_one_real(value: np.ndarray) -> bool:
    return value.size == 1 and value.dtype.kind != "c" and bool(np.isfinite(value[0]))
