"""A dataset seen as a flat run of realizations, read one range at a time."""

import dataclasses
import functools
import glob
import math
import os
import pickle
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from offsetjax.datasets._reading import drops, gaps, limits
from offsetjax.datasets._reading.formats import fingerprint
from offsetjax.datasets._reading.options import PRECISIONS, Reading
from offsetjax.datasets._reading.record import record_reading
from offsetjax.datasets._reading.source import Source, open_source
from offsetjax.datasets._reading.stored import Stored
from offsetjax.datasets._reading.users import select_users
from offsetjax.datasets._settings import handset_rows

__all__ = ["PRECISIONS", "Channels", "Reading", "open_channels"]


@dataclasses.dataclass(frozen=True)
class _Origin:
    """All that another process needs to open the same channels."""

    reading: Reading = dataclasses.field(compare=False)
    identity: bytes  # the reading pickled, since a slice or a list cannot be hashed
    fingerprint: str
    occupied: bytes | None  # a bit for each user of a pool, compressed


@dataclasses.dataclass(frozen=True)
class _Opened:
    source: Source
    users: np.ndarray  # (K,), or (drops, K) for a pool


@dataclasses.dataclass(eq=False)
class Channels:
    shape: tuple[int, ...]  # (..., users, antennas): drops first, then the file's batch axes
    batch_names: tuple[str, ...]  # one of `BATCH_AXES` for each batch axis of `shape`
    precision: str
    value_names: tuple[str, ...]
    bytes_per_realization: int
    notes: list[str]
    _record: dict[str, Any]
    _origin: _Origin
    _opened: _Opened | None

    def __len__(self) -> int:
        return math.prod(self.shape[:-2])

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_opened": None}

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(PRECISIONS[self.precision])

    @property
    def source(self) -> Source:
        return self._open().source

    @property
    def files(self) -> list[Path]:
        return list(self.source.files)

    @property
    def layers(self) -> int | None:
        """With these, `shape` counts each as a user, and reading gives the handsets."""
        return self._origin.reading.layers

    @property
    def receive_antennas(self) -> int:
        """That lie side by side in a row, to be combined into `layers`."""
        return int(self._record.get("receive_antennas", 1)) // self.handset_rows

    @property
    def handset_rows(self) -> int:
        """Without `layers`, each antenna of a handset has a row, and `shape` counts those."""
        return handset_rows(self._record)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Realizations `start:stop` of the flattened batch, as a new `(n, K, Nt)` array.

        With `layers` it is `(n, U, Nr * Nt)`.
        """
        h = self._read_handsets(start, stop)
        return h.reshape(len(h), h.shape[1] * self.handset_rows, h.shape[2] // self.handset_rows)

    def _read_handsets(self, start: int, stop: int) -> np.ndarray:
        stored, skipped = self.source.channels, self._record.get("skip_antennas", ())
        h = self._read(stored, start, stop, self.dtype)
        h = gaps.without(h, skipped, stored.axes.count("antenna"))
        return np.conjugate(h, out=h) if self._origin.reading.conjugate else h

    def read_values(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """`(n, K)` for each of `value_names`: float64, or integers for `user_index`."""
        opened = self._open()
        values = {
            name: self._read(stored, start, stop, np.dtype(float))[..., 0]
            for name, stored in opened.source.values.items()
        }
        if opened.users.ndim == 2:
            realizations = np.arange(*slice(start, stop).indices(len(self)))
            values["user_index"] = opened.users[realizations // (len(self) // self.shape[0])]
        return {name: x.repeat(self.handset_rows, 1) for name, x in values.items()}

    def record(self) -> dict[str, Any]:
        """How the input was read, in JSON's types."""
        return dict(self._record)

    def fingerprint(self) -> dict[str, Any]:
        """Of the input files as they are now."""
        return fingerprint(self.files)

    def _read(self, stored: Stored, start: int, stop: int, dtype: np.dtype) -> np.ndarray:
        start, stop, _ = slice(start, stop).indices(len(self))
        users = self._open().users
        if stop <= start:
            return np.empty((0, users.shape[-1], stored.axes.count("row")), dtype)
        if users.ndim == 1:
            return stored.read(start, stop, users, dtype)
        read = functools.partial(stored.read, dtype=dtype)
        return drops.read_drops(read, users, stored.axes.count("batch"), start, stop)

    def _open(self) -> _Opened:
        if self._opened is None:
            self._opened = _reopen(self._origin)
        return self._opened


def open_channels(reading: Reading) -> Channels:
    """Check all that the headers allow, and only then read: to find empty users, and gaps."""
    reading.check()
    source = open_source(reading)
    stored, axes = source.channels, source.axes
    limits.check_stored(axes)
    antennas = axes.count("antenna")
    skipped = gaps.skipped_antennas(reading.skip_antennas, antennas)
    limits.check_layers(axes, reading.layers, antennas - len(skipped), reading.keeps_handsets)
    chosen = select_users(reading.users, axes.count("user"))
    per_drop = reading.users_per_drop
    users = int(per_drop or len(chosen))
    served = users * int(reading.layers or axes.count("receive"))
    limits.check_served(served, len(chosen) // users * axes.count("batch"))

    types = {variable.number_type for part in stored.parts for variable in part.variables}
    exact = np.result_type(np.complex64, *types)
    precision = reading.precision or ("single" if exact == np.complex64 else "double")
    # Damage that no header shows is most often at the end.
    last = axes.count("batch") - 1
    for each in (stored, *source.values.values()):
        each.read(last, last + 1, np.array([axes.count("user") - 1]), exact)

    def read(start: int, stop: int, which: np.ndarray) -> np.ndarray:
        return gaps.without(stored.read(start, stop, which, exact), skipped, antennas)

    notes, occupied = list(source.notes), None
    if skipped:
        notes.append(f"Antennas left out, of {antennas}: {', '.join(map(str, skipped))} (from 0).")
    if per_drop is not None:
        sizes = axes.count("batch"), axes.count("row")
        mask, unmeasured = drops.find_occupied(read, *sizes, _indices(chosen))
        seed = reading.seed or 0
        notes.append(drops.describe(len(chosen), int(mask.sum()), unmeasured, users, seed))
        occupied = zlib.compress(np.packbits(mask).tobytes())
    if reading.conjugate:
        notes.append("The channels were conjugated as they were read.")
    anywhere = dataclasses.replace(reading, path=_absolute(reading.path))
    origin = _Origin(
        anywhere, pickle.dumps(anywhere), fingerprint(source.files)["digest"], occupied
    )
    opened = _Opened(source, _serve(origin, chosen))
    itemsize = max(exact.itemsize, np.dtype(PRECISIONS[precision]).itemsize)
    channels = Channels(
        (*opened.users.shape[:-1], *axes.sizes("batch"), served, antennas - len(skipped)),
        (*["batch"] * (opened.users.ndim - 1), *(axes.names[i] for i in axes.positions("batch"))),
        precision,
        (*source.values, *(["user_index"] if per_drop else [])),
        users * axes.count("row") * itemsize,
        notes,
        record_reading(reading, source, chosen) | {"precision": precision},
        origin,
        opened,
    )
    named = None if per_drop else opened.users
    notes += gaps.describe_gaps(channels._read_handsets, len(channels), named, antennas, skipped)
    return channels


@functools.lru_cache(maxsize=1)  # a worker is sent the same channels with every chunk
def _reopen(origin: _Origin) -> _Opened:
    source = open_source(origin.reading)
    if fingerprint(source.files)["digest"] != origin.fingerprint:
        raise ValueError(
            f"{origin.reading.path} has changed since the run began, or is another file on this "
            "machine. Workers need the same files, with the same times of change"
        )
    chosen = select_users(origin.reading.users, source.channels.axes.count("user"))
    return _Opened(source, _serve(origin, chosen))


def _serve(origin: _Origin, chosen: Sequence[int]) -> np.ndarray:
    users, reading = _indices(chosen), origin.reading
    if origin.occupied is None or reading.users_per_drop is None:
        return users
    bits = np.unpackbits(np.frombuffer(zlib.decompress(origin.occupied), np.uint8))
    return drops.deal(users[bits[: len(users)] > 0], reading.users_per_drop, reading.seed or 0)


def _indices(users: Sequence[int]) -> np.ndarray:
    if isinstance(users, range):
        return np.arange(users.start, users.stop, users.step)
    return np.array(users)


def _absolute(path: str) -> str:
    folder = os.getcwd()
    return os.path.join(folder if os.path.lexists(path) else glob.escape(folder), path)
