"""A dataset seen as a flat run of realizations, read one range at a time."""

import dataclasses
import functools
import glob
import math
import os
import uuid
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from offsetjax.datasets._flags import given
from offsetjax.datasets._reading import drops, gaps
from offsetjax.datasets._reading.files import fingerprint
from offsetjax.datasets._reading.options import NO_IMAGINARY_PART, PRECISIONS, Reading
from offsetjax.datasets._reading.source import Source, open_source
from offsetjax.datasets._reading.stored import Stored

_RECORDED = ("layout", "layers", "users_per_drop", "delays", "subcarriers")


@dataclasses.dataclass(frozen=True)
class Channels:
    """It travels to a cluster's workers with no data, and all its copies are equal."""

    reading: Reading = dataclasses.field(hash=False)
    fingerprint: str
    occupied: bytes | None  # a bit for each user of a pool, compressed
    notes: list[str] = dataclasses.field(hash=False)
    run: uuid.UUID = dataclasses.field(default_factory=uuid.uuid4)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channels) and self.run == other.run

    def __len__(self) -> int:
        return math.prod(self.shape[:-2])

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def _opened(self) -> tuple[Source, np.ndarray]:
        return _reopen(self)

    @property
    def source(self) -> Source:
        return self._opened[0]

    @property
    def shape(self) -> tuple[int, ...]:
        """`(..., K, Nt)`: drops first, then the file's batch axes. K counts layers, or rows."""
        axes, (*count, users) = self.source.axes, self._opened[1].shape
        rows = users * (self.reading.layers or axes.count("receive"))
        antennas = axes.count("antenna") - len(self.reading.skipped(axes))
        return *count, *axes.sizes("batch"), rows, antennas

    @property
    def batch_names(self) -> tuple[str, ...]:
        axes, pool = self.source.axes, ("batch",) if self.reading.users_per_drop else ()
        return *pool, *(axes.names[axis] for axis in axes.positions("batch"))

    @property
    def precision(self) -> str:
        return self.reading.precision or ("single" if self.source.dtype == "c8" else "double")

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(PRECISIONS[self.precision])

    @property
    def receive_antennas(self) -> int:
        """That lie side by side in a row, to be combined into layers."""
        return self.source.axes.count("receive") // self.handset_rows

    @property
    def handset_rows(self) -> int:
        """Without layers, each antenna of a handset has a row."""
        return 1 if self.reading.layers else self.source.axes.count("receive")

    def read(self, start: int, stop: int) -> np.ndarray:
        """A range of the flat batch, as a new `(n, K, Nt)`, or with layers `(n, U, Nr * Nt)`."""
        h = self.read_handsets(start, stop)
        return h.reshape(len(h), h.shape[1] * self.handset_rows, h.shape[2] // self.handset_rows)

    def read_handsets(self, start: int, stop: int) -> np.ndarray:
        h, axes = self._read(self.source.channels, start, stop, self.dtype), self.source.axes
        h = gaps.without(h, self.reading.skipped(axes), axes.count("antenna"))
        return np.conjugate(h, out=h) if self.reading.conjugate else h

    def read_values(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """The file's per-user values and a pool's `user_index`, each `(n, K)`."""
        (source, users), wide = self._opened, np.dtype(float)
        values = {
            x: self._read(each, start, stop, wide)[..., 0] for x, each in source.values.items()
        }
        if users.ndim == 2:
            values["user_index"] = users[np.arange(start, stop) // (len(self) // len(users))]
        return {name: x.repeat(self.handset_rows, 1) for name, x in values.items()}

    def record(self) -> dict[str, Any]:
        """How the input was read, as a result's settings keep it."""
        reading, axes = self.reading, self.source.axes
        variable = self.source.first.named["variable"]
        chosen, is_real = reading.chosen_users(axes), reading.imag_variable == NO_IMAGINARY_PART
        users: Any = list(chosen)
        if isinstance(chosen, range) and reading.users_per_drop:
            users = {"start": chosen.start, "stop": chosen.stop, "step": chosen.step}
        optional = {
            "receive_antennas": axes.count("receive") if "receive" in axes.names else None,
            "seed": int(reading.seed or 0) if reading.users_per_drop else None,
            "spacing": reading.spacing and float(reading.spacing),
            "phase_degrees": reading.phase_degrees or None,
            "skip_antennas": reading.skipped(axes) or None,
        }
        kept = (x for x in given(reading) if x in _RECORDED or x.endswith("_variable"))
        return {
            "input": os.path.basename(os.path.abspath(reading.path)),
            "input_shape": list(axes.shape),
            "input_dtype": (variable.dtype if is_real else self.source.dtype).name,
            "variable": variable.name,
            "axes": list(axes.names),
            "axes_assumed": reading.axes is None and reading.layout is None,
            "conjugate": bool(reading.conjugate),
            "users": users,
            "precision": self.precision,
            **{name: getattr(reading, name) for name in kept},
            **{name: value for name, value in optional.items() if value is not None},
        }

    def _read(self, stored: Stored, start: int, stop: int, dtype: np.dtype) -> np.ndarray:
        (start, stop, _), users = slice(start, stop).indices(len(self)), self._opened[1]
        if users.ndim == 1 or stop <= start:
            return stored.read(
                start, max(start, stop), users.reshape(-1, users.shape[-1])[0], dtype
            )
        read = functools.partial(stored.read, dtype=dtype)
        return drops.read_drops(read, users, stored.axes.count("batch"), start, stop)


def open_channels(reading: Reading) -> Channels:
    """Check all that the headers allow, and only then read: to find empty users, and gaps."""
    source = open_source(reading)
    stored, axes = source.channels, source.channels.axes
    reading.check_sizes(source.axes)
    antennas, skipped = axes.count("antenna"), reading.skipped(axes)
    chosen = reading.chosen_users(axes)
    # Damage that no header shows is most often at the end.
    last = axes.count("batch") - 1
    for each in (stored, *source.values.values()):
        each.read(last, last + 1, np.array([axes.count("user") - 1]), source.dtype)

    def read(start: int, stop: int, which: np.ndarray) -> np.ndarray:
        return gaps.without(stored.read(start, stop, which, source.dtype), skipped, antennas)

    notes, occupied = list(source.notes), None
    if skipped:
        notes.append(f"Antennas left out, of {antennas}: {', '.join(map(str, skipped))} (from 0).")
    if per_drop := reading.users_per_drop:
        mask, unmeasured = drops.find_occupied(read, axes, _indices(chosen))
        notes.append(drops.describe(mask, unmeasured, per_drop, reading.seed or 0))
        occupied = zlib.compress(np.packbits(mask).tobytes())
    if reading.conjugate:
        notes.append("The channels were conjugated as they were read.")
    folder = os.getcwd() if os.path.lexists(reading.path) else glob.escape(os.getcwd())
    anywhere = dataclasses.replace(reading, path=os.path.join(folder, reading.path))
    channels = Channels(anywhere, fingerprint(source.files), occupied, notes)
    vars(channels)["_opened"] = source, _served(channels, source)
    users = None if per_drop else _indices(chosen)
    notes += gaps.describe_gaps(channels.read_handsets, len(channels), users, antennas, skipped)
    return channels


@functools.lru_cache(maxsize=1)  # a worker is sent the same channels with every chunk
def _reopen(channels: Channels) -> tuple[Source, np.ndarray]:
    source = open_source(channels.reading)
    if fingerprint(source.files) != channels.fingerprint:
        raise ValueError(
            f"{channels.reading.path} has changed since the run began, or is another file on this "
            "machine. Workers need the same files, with the same times of change"
        )
    return source, _served(channels, source)


def _served(channels: Channels, source: Source) -> np.ndarray:
    """`(K,)`, or `(drops, K)` for a pool."""
    reading = channels.reading
    users = _indices(reading.chosen_users(source.channels.axes))
    if channels.occupied is None or reading.users_per_drop is None:
        return users
    bits = np.unpackbits(np.frombuffer(zlib.decompress(channels.occupied), np.uint8))
    return drops.deal(users[bits[: len(users)] > 0], reading.users_per_drop, reading.seed or 0)


def _indices(users: Sequence[int]) -> np.ndarray:
    if isinstance(users, range):
        return np.arange(users.start, users.stop, users.step)
    return np.array(users)
