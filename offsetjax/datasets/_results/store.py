"""A Zarr result that several processes fill at once, and that any of them may leave half done.

Uncompressed, a Zarr chunk is an array's bytes in a file. Writing these files directly saves
Zarr's copies, and lets a missing one be an error where Zarr would read it as zeros.
"""

import contextlib
import dataclasses
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from offsetjax.datasets._output import temporary_beside
from offsetjax.datasets._results.layout import Arrays, Chunk, Layout

# A chunk's outage sample is written last, to this folder, and so marks the chunk as done.
PROGRESS = ".progress"
# The one process that manages to rename the folder to this completes the store.
FINISHING = ".finishing"
ROOT = "zarr.json"
UNWRITTEN = -1


@dataclasses.dataclass(frozen=True)
class Store:
    path: Path
    layout: Layout

    def create(self, attributes: dict[str, Any], sampled: np.ndarray) -> None:
        import zarr  # slow to import

        group = zarr.create_group(str(self.path), zarr_format=3, attributes=attributes)
        layout, per_user = self.layout, self.layout.fields["power"]
        fields = layout.fields.items()
        shapes = {x: (layout.batch + tail, layout.box + tail, dtype) for x, (tail, dtype) in fields}
        count, side = len(sampled), max(1, len(sampled))
        shapes["true_outage"] = (count, *per_user.tail), (side, *per_user.tail), per_user.dtype
        shapes["true_outage_index"] = (count,), (side,), sampled.dtype
        for name, (shape, chunks, dtype) in shapes.items():
            fill = dtype.type({"status": UNWRITTEN, "true_outage": 1}.get(name, 0))
            sizes: dict[str, Any] = {"shape": shape, "chunks": chunks}
            group.create_array(name, **sizes, dtype=dtype, compressors=None, fill_value=fill)
        self.write_whole("true_outage_index", sampled)
        (self.path / PROGRESS).mkdir()

    def write(self, chunk: Chunk) -> None:
        if not (self.path / PROGRESS).is_dir():
            return  # another process has done this chunk too, and all the others
        # The status goes last, so that it never vouches for a w that is not there.
        for name in sorted(chunk.arrays, key=lambda name: name == "status"):
            array = chunk.arrays[name]
            if missing := self.layout.size - len(array):
                array = np.pad(array, [(0, missing)] + [(0, 0)] * (array.ndim - 1))
            self._write_bytes(self._file(name, chunk.number), array)
        with _replacing(self.path / PROGRESS / f"{chunk.number}.npz") as file:
            np.savez(file, **chunk.sample)  # type: ignore[arg-type]

    def write_whole(self, name: str, array: np.ndarray) -> None:
        if array.size:
            self._write_bytes(self.path.joinpath(name, "c", *"0" * array.ndim), array)

    def read(self, number: int) -> Arrays:
        """The chunk's arrays, without `w`."""
        start, stop = self.layout.span(number)
        arrays = {}
        for name, (tail, dtype) in self.layout.fields.items():
            if name != "w":
                stored = np.fromfile(self._file(name, number), dtype.newbyteorder("<"))
                arrays[name] = stored.reshape(self.layout.size, *tail)[: stop - start]
        return arrays

    def read_outage(self) -> np.ndarray:
        import zarr

        return np.asarray(zarr.open_array(str(self.path / "true_outage"), mode="r")[...])

    def read_sample(self, number: int) -> Arrays:
        with np.load(self.path / FINISHING / f"{number}.npz", allow_pickle=False) as sample:
            return dict(sample)

    def is_written(self, number: int) -> bool:
        """Whether the chunk is marked as done, and its files are all there in full."""
        try:
            return (self.path / PROGRESS / f"{number}.npz").stat().st_size > 0 and all(
                self._file(name, number).stat().st_size
                == self.layout.size * math.prod(tail) * dtype.itemsize
                for name, (tail, dtype) in self.layout.fields.items()
            )
        except FileNotFoundError:
            return False

    def mark_complete(self) -> None:
        root = json.loads((self.path / ROOT).read_bytes())
        root["attributes"]["complete"] = True
        with _replacing(self.path / ROOT) as file:
            file.write(json.dumps(root, indent=2).encode())

    def _file(self, name: str, number: int) -> Path:
        position = self.layout.position(number) + (0,) * len(self.layout.fields[name].tail)
        return self.path.joinpath(name, "c", *map(str, position))

    def _write_bytes(self, path: Path, array: np.ndarray) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _replacing(path) as file:
            file.write(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)


def attributes_of(path: Path) -> dict[str, Any] | None:
    """The root attributes, or None unless `path` is a store that a run made."""
    try:
        attributes = json.loads((path / ROOT).read_bytes())["attributes"]
        ours = {"settings", "format_version", "complete", "fingerprint"} <= attributes.keys()
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
    return attributes if ours else None


def is_complete(path: Path) -> bool:
    return bool((attributes_of(path) or {}).get("complete"))


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    partial = temporary_beside(path)
    try:
        with partial.open("xb") as file:
            yield file
            # Or a power loss could leave the name and the size in place, over zeros.
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
