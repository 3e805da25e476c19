"""A result read back: checked, and the same whichever form it was written in."""

import contextlib
import functools
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._faults import Unreadable, decoding
from offsetjax.datasets._reading.formats.contents import detect_format
from offsetjax.datasets._results.layout import ERRORS, FORMAT_VERSION, fields_of
from offsetjax.datasets._settings.settings import Settings

Members = dict[str, Callable[[], Any]]  # the arrays and attributes at the top of a file


def load_result(path: str | os.PathLike[str], weights: bool = True) -> dict[str, Any]:
    """Read a `.npz`, `.mat`, `.h5` or `.zarr` result into memory. Nothing is unpickled.

    Args:
        path: An output of `precode_file`. Its form is told by content.
        weights: Whether to read `w`, which is as large as the channels.

    Returns:
        The stored arrays by name, with the same shapes and dtypes from every form; `settings`
        as a dict; `package_version`; and `format_version`. There is no `w` if `weights` is false
        or the run left it out.

    Raises:
        ValueError: The file is no result, is damaged or unfinished, or has a newer format.
        OSError: It could not be read.
    """
    path = Path(path)
    format_ = detect_format(path) if path.stat().st_size or path.is_dir() else None
    with decoding(path), contextlib.ExitStack() as stack:
        members = _members(path, format_, stack)
        version = _format_version(members)
        if "complete" in members and not members["complete"]():
            raise Unreadable(
                "it is an unfinished run: repeat its offsetjax precode command with --resume "
                "(after --shard, once every shard has ended)"
            )
        _require(members, ["settings", "package_version", "true_outage", "true_outage_index"])
        settings = Settings.of(json.loads(np.asarray(members["settings"]()).item()))
        fields, sampled = fields_of(settings), np.size(members["true_outage_index"]())
        later = ("layers", "bits", *(() if settings.predicts else ERRORS))  # than the first release
        _require(members, [name for name in fields if name not in later])
        shapes = {name: settings.batch + tail for name, (tail, _) in fields.items()}
        shapes |= {"true_outage": (sampled, *fields["power"].tail), "true_outage_index": (sampled,)}
        result: dict[str, Any] = {
            name: _checked(name, np.asarray(members[name]()), shape, "MATLAB" in str(format_))
            for name, shape in shapes.items()
            if name in members and (weights or name != "w")
        }
        result["package_version"] = str(np.asarray(members["package_version"]()).item())
    return result | {"settings": settings.record, "format_version": version}


def _members(path: Path, format_: str | None, stack: contextlib.ExitStack) -> Members:
    if format_ == ".npz":
        archive = stack.enter_context(np.load(stack.enter_context(path.open("rb"))))
        return {name: functools.partial(archive.__getitem__, name) for name in archive.files}
    if format_ == "MATLAB v5":
        from offsetjax.datasets._reading.formats import matlab

        return {x: functools.partial(matlab.load_v5, y) for x, y in matlab.split_v5(path).items()}
    if format_ in ("HDF5", "MATLAB v7.3"):
        import h5py

        root = stack.enter_context(h5py.File(path, "r"))
        names, load = list(root), _from_hdf5
    elif (path / "zarr.json").is_file():
        import zarr

        root = zarr.open(store=zarr.storage.LocalStore(path, read_only=True), mode="r")
        # Listing the group would warn about whatever else lies in the folder.
        names, load = [child.parent.name for child in path.glob("*/zarr.json")], _from_zarr
    else:
        return {}
    arrays: Members = {name: functools.partial(load, root, name) for name in names}
    return arrays | {name: functools.partial(root.attrs.get, name) for name in root.attrs}


def _from_zarr(root: Any, name: str) -> Any:
    array = root[name]
    # Zarr would read a chunk lost in copying as zeros. A run writes every chunk, even of zeros.
    if array.size and (missing := array.nchunks - array.nchunks_initialized):
        raise ValueError(f"{name} lacks {missing} of its {array.nchunks} chunks")
    return array[...]


def _from_hdf5(root: Any, name: str) -> Any:
    array, attributes = root[name][()], root[name].attrs
    if "MATLAB_class" not in attributes:
        return array
    kind = np.bytes_(attributes["MATLAB_class"]).decode()
    if attributes.get("MATLAB_empty"):
        return np.zeros(0, kind)  # NumPy knows MATLAB's names for the number types
    if kind == "char":
        return array.astype("<u2").tobytes().decode("utf-16-le")
    if array.dtype.names == ("real", "imag"):
        array = array.view(f"{array.dtype['real'].byteorder}c{array.dtype.itemsize}")
    return array.T


def _format_version(members: Members) -> int:
    if members.keys() >= {"power", "status"}:
        _require(members, ["format_version"])
    version = np.asarray(members.get("format_version", lambda: 0)())
    if version.size != 1 or version.dtype.kind not in "iuf" or not version.item() >= 1:
        raise Unreadable(
            "it is not a result of offsetjax precode. For channels, start with offsetjax inspect"
        )
    if version.item() > FORMAT_VERSION:
        raise Unreadable(f"it has the newer result format {version.item():g}; upgrade offsetjax")
    return int(version.item())


def _require(members: Members, names: list[str]) -> None:
    if missing := [name for name in names if name not in members]:
        raise Unreadable(f"it is not a result, or not a whole one: it lacks {', '.join(missing)}")


def _checked(name: str, array: np.ndarray, shape: tuple[int, ...], matlab: bool) -> np.ndarray:
    # MATLAB drops trailing axes of size 1, and adds some to a scalar or a vector.
    alike = array.squeeze().shape == tuple(size for size in shape if size != 1)
    if matlab and (alike or (array.size == 0 and 0 in shape)):
        array = array.reshape(shape)
    if array.shape != shape or array.dtype.kind not in "biufc":
        raise ValueError(f"{name} is {array.dtype} of shape {array.shape}, and not of {shape}")
    dtype = bool if name in ("served", "empty") else array.dtype.newbyteorder("=")
    return np.asarray(array, dtype, order="C")
