"""Zarr folders, in format 2 or 3."""

import base64
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._reading.formats.base.access import check_fits
from offsetjax.datasets._reading.formats.base.damage import decoding
from offsetjax.datasets._reading.formats.base.packing import is_packed, unpacked
from offsetjax.datasets._reading.formats.base.variable import (
    Box,
    Fetch,
    Refused,
    Variable,
    refuse_type,
)

_METADATA = ("zarr.json", ".zarray", ".zgroup")
_ENCODED_DOUBLE = re.compile("[A-Za-z0-9+/]{11}=")  # how xarray writes a float in format 3
# A store names the code that decodes it, and that could be pickle.
_NUMERIC_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "shuffle", "delta", "astype"),
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "pcodec", "zfpy"),
    *("bitround", "quantize", "fixedscaleoffset", "scale_offset", "cast_value"),
    *("adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"),
}


def is_store(path: Path) -> bool:
    return any((path / name).is_file() for name in _METADATA)


def list_zarr(path: Path, name: str | None = None) -> Iterator[Variable | Refused]:
    source = next(path / each for each in _METADATA if (path / each).is_file())
    metadata = json.loads(source.read_bytes())
    if "shape" in metadata:
        yield _describe(path, name, metadata, 3 if source.name == "zarr.json" else 2)
        return
    for child in sorted(path.iterdir()):
        inner = f"{name}/{child.name}" if name else child.name
        if child.is_symlink():
            yield Refused(inner, "is a link, and is not followed; give the store that it names")
        elif is_store(child):
            yield from list_zarr(child, inner)


def _describe(path: Path, name: str | None, metadata: Any, version: Any) -> Variable | Refused:
    import zarr

    for codec in _codecs([metadata.get(key) for key in ("codecs", "filters", "compressor")]):
        if codec.removeprefix("numcodecs.") not in _NUMERIC_CODECS:
            return Refused(name, f"needs the codec {codec!r}; object codecs are never run")
    store = zarr.storage.LocalStore(path, read_only=True)
    array = zarr.open_array(store, mode="r", zarr_format=version)
    dtype = np.dtype(array.dtype)
    if refused := refuse_type(name, dtype):
        return refused
    blank = all(child.name in (*_METADATA, ".zattrs") for child in path.iterdir())

    def fetch(box: Box) -> np.ndarray:
        with decoding(path):
            return np.asarray(array[box])

    def open_() -> Fetch:
        chunk_bytes = math.prod(array.chunks) * dtype.itemsize
        check_fits(path, 2 * chunk_bytes, "its chunks are too large. Save smaller ones")
        return fetch

    attributes: dict[str, Any] = dict(array.attrs)
    names = metadata.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or ()
    # In format 2 xarray marks gaps by the fill value. Zero is Zarr's default too, so it marks
    # them only among packed values.
    marks_gaps = metadata.get("fill_value") is not None and (
        array.fill_value or is_packed(attributes)
    )
    if version == 2 and names and marks_gaps:
        attributes.setdefault("_FillValue", array.fill_value)
    elif _ENCODED_DOUBLE.fullmatch(text := str(attributes.get("_FillValue"))):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(text), "<f8")
    elif dtype.kind == "c":
        attributes.pop("_FillValue", None)
    dimensions = tuple(str(each or "") for each in names)
    stored = Variable(
        name, array.shape, dtype, open_, "decoded", blank=blank, dimensions=dimensions
    )
    return unpacked(stored, attributes)


def _codecs(entry: Any) -> Iterator[str]:
    """The names of all codecs, with those inside shards."""
    if isinstance(entry, str):
        yield entry
    elif isinstance(entry, list):
        for each in entry:
            yield from _codecs(each)
    elif isinstance(entry, dict):
        options = entry.get("configuration") or {}
        yield from (str(entry[key]) for key in ("name", "id") if key in entry)
        yield from _codecs([options.get(key) for key in ("id", "codecs", "index_codecs")])
