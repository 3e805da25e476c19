"""Zarr folders, in format 2 or 3."""

import base64
import functools
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._faults import check_fits, decoding
from offsetjax.datasets._reading.formats.packing import SCALING, unpacked
from offsetjax.datasets._reading.formats.tree import Group, Node
from offsetjax.datasets._reading.variable import Box, Refused, Variable, as_numbers

_METADATA = ("zarr.json", ".zarray", ".zgroup")
# A store names the code that decodes it, and that could be pickle.
_NUMERIC_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "shuffle", "delta", "astype"),
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "pcodec", "zfpy"),
    *("bitround", "quantize", "fixedscaleoffset", "scale_offset", "cast_value"),
    *("adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"),
}


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in _METADATA)


def read(path: Path) -> Node:
    """Zarr's own listing would fail on any array whose codecs it lacks."""
    source = next(path / each for each in _METADATA if (path / each).is_file())
    metadata = json.loads(source.read_bytes())
    if "shape" in metadata:
        return _array(path, metadata, 3 if source.name == "zarr.json" else 2)
    members = filter(is_store, sorted(path.iterdir()))
    return Group({x.name: functools.partial(_member, x) for x in members}, "/")


def _member(path: Path) -> Node:
    return Refused("is a link; give the store that it names") if path.is_symlink() else read(path)


def _array(path: Path, metadata: dict[str, Any], version: Any) -> Node:
    import zarr  # slow to import

    codecs = json.dumps([metadata.get(key) for key in ("codecs", "filters", "compressor")])
    for codec in re.findall(r'"(?:name|id)": "(.*?)"', codecs):
        if codec.removeprefix("numcodecs.") not in _NUMERIC_CODECS:
            return Refused(f"needs the codec {codec!r}; object codecs are never run")
    array = zarr.open_array(zarr.storage.LocalStore(path, read_only=True), zarr_format=version)
    dtype, attributes = np.dtype(array.dtype), dict[str, Any](array.attrs)
    chunk_bytes = math.prod(array.chunks) * dtype.itemsize
    check_fits(2 * chunk_bytes, "Its chunks are too large: save smaller ones")
    names = metadata.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or ()
    attributes["_FillValue"] = _fill_value(attributes.get("_FillValue"), dtype)
    # In format 2 xarray marks gaps by the fill value. Zero is Zarr's default too, so it marks
    # them only among packed values.
    marks_gaps = version == 2 and names and metadata.get("fill_value") is not None
    if marks_gaps and (array.fill_value or attributes.keys() & SCALING):
        attributes["_FillValue"] = attributes["_FillValue"] or array.fill_value

    def fetch(box: Box) -> np.ndarray:
        with decoding(path):
            return np.asarray(array[box])

    blank = all(child.name in (*_METADATA, ".zattrs") for child in path.iterdir())
    named = tuple(str(each or "") for each in names)
    stored = as_numbers(Variable(array.shape, dtype, fetch, None, False, math.inf, blank, named))
    return stored if isinstance(stored, Refused) else unpacked(stored, attributes)


def _fill_value(written: Any, dtype: np.dtype) -> Any:
    """In format 3 xarray writes a float in base 64, and a complex number as a list of two."""
    if dtype.kind == "c" and isinstance(written, list) and len(written) == 2:
        return complex(*(float(_fill_value(part, np.dtype(float))) for part in written))
    if re.fullmatch("[A-Za-z0-9+/]{11}=", str(written)):
        return np.frombuffer(base64.b64decode(written), "<f8")[0]
    return written
