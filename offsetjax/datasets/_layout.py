"""What a result holds, and how its realizations are cut into chunks."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from offsetjax.datasets._channels import Channels
from offsetjax.datasets._settings import has_budget

Arrays = dict[str, np.ndarray]

FORMAT_VERSION = 1
# Above 32 MiB, glibc maps fresh pages for every buffer instead of reusing the last chunk's.
_CHUNK_BYTES = 2**24


class Field(NamedTuple):
    tail: tuple[int, ...]  # the shape after the batch axes
    dtype: np.dtype


@dataclasses.dataclass(frozen=True)
class Layout:
    """A chunk is both a run of the flattened batch and a box in the batch axes.

    So it is read in one piece, and no two chunks share a file of a Zarr store.
    """

    fields: dict[str, Field]
    batch: tuple[int, ...]
    box: tuple[int, ...]

    def __len__(self) -> int:
        return math.prod(self._grid)

    @property
    def size(self) -> int:
        """Realizations in a full chunk."""
        return math.prod(self.box)

    @property
    def nbytes(self) -> int:
        each = sum(math.prod(tail) * dtype.itemsize for tail, dtype in self.fields.values())
        return each * math.prod(self.batch)

    @property
    def _grid(self) -> tuple[int, ...]:
        return tuple(-(-length // side) for length, side in zip(self.batch, self.box, strict=True))

    def position(self, number: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(number, self._grid)))

    def region(self, number: int) -> tuple[slice, ...]:
        axes = zip(self.position(number), self.box, self.batch, strict=True)
        return tuple(slice(i * side, min((i + 1) * side, length)) for i, side, length in axes)

    def span(self, number: int) -> tuple[int, int]:
        """The chunk's start and stop in the flattened batch."""
        start, count = 0, 1
        for part, length in zip(self.region(number), self.batch, strict=True):
            start, count = start * length + part.start, count * (part.stop - part.start)
        return start, start + count

    def boxed(self, number: int, array: np.ndarray) -> np.ndarray:
        """One of the chunk's arrays with the batch axes restored."""
        sides = (part.stop - part.start for part in self.region(number))
        return array.reshape((*sides, *array.shape[1:]))


def lay_out(
    channels: Channels, settings: dict[str, Any], weights: bool, most: int | None, shards: int = 1
) -> Layout:
    """Chunks of at most `most` realizations, and small enough that every shard gets one."""
    *batch, users, antennas = channels.shape
    if most is None:
        # The engine holds users x users, which may be more than the channel.
        held = users * max(users, antennas) * channels.dtype.itemsize
        most = _CHUNK_BYTES // max(held, channels.bytes_per_realization)
    box = _box(batch, max(1, min(most, len(channels) // shards)))
    return Layout(_fields(channels, settings, weights), tuple(batch), box)


def _box(batch: list[int], most: int) -> tuple[int, ...]:
    sides = []
    for length in reversed(batch):
        # Even cuts leave little padding in the last chunk.
        cuts = -(-length // most)
        sides.append(-(-length // cuts))
        most = max(1, most // length)
    return tuple(reversed(sides))


def _fields(channels: Channels, settings: dict[str, Any], weights: bool) -> dict[str, Field]:
    users, antennas = channels.shape[-2:]
    real = np.finfo(channels.dtype).dtype
    fields = {"w": Field((antennas, users), channels.dtype)} if weights else {}
    fields |= {
        "power": Field((users,), real),
        "offset": Field((users,), real),
        "served": Field((users,), np.dtype(bool)),
        "status": Field((), np.dtype(np.int32)),
        "empty": Field((), np.dtype(bool)),
    }
    if has_budget(settings):
        fields["cost_share"] = Field((users,), real)
    if settings["directions"] == "optimal":
        fields["gap"] = Field((), real)
    if "user_index" in channels.value_names:
        fields["user_index"] = Field((users,), np.dtype(np.int64))
    return fields
