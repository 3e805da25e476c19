"""What a result holds, and how its realizations are cut into chunks."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from offsetjax.datasets._reading.options import PRECISIONS
from offsetjax.datasets._settings.settings import Settings

Arrays = dict[str, np.ndarray]

FORMAT_VERSION = 1
# With more users than this, a result holds no true outage.
MAX_JUDGED_USERS = 128
# Of a replay. Results that an earlier release wrote have none of them.
ERRORS = ("sounding_error", "forecast_error", "stated_error")
# How many errors each band meets, where no later sounding judges it.
ERROR_DRAWS = 16


class Field(NamedTuple):
    tail: tuple[int, ...]  # the shape after the batch axes
    dtype: np.dtype


def fields_of(settings: Settings) -> dict[str, Field]:
    """The arrays that a run writes for each realization, with `w` first."""
    (rows, antennas), replay, band = settings.shape[-2:], settings.replay, settings.is_band
    dtype, users = np.dtype(PRECISIONS[settings.precision]), rows // settings.handset_rows
    real, tones = np.finfo(dtype).dtype, settings.shape[len(settings.batch) : -2]
    types: dict[str, np.dtype] = dict.fromkeys(
        ("mcs", "layers", "bits", "status"), np.dtype(np.int32)
    )
    types |= {"served": np.dtype(bool), "empty": np.dtype(bool), "user_index": np.dtype(np.int64)}
    groups = (-(-count // settings.design.arguments.get("tone_group", 1)) for count in tones)
    tails = {"w": (*groups, antennas, rows)} if settings.weights else {}
    tails |= dict.fromkeys(("power", "served", *settings.design.outputs), (users,))
    tails |= {"status": (), "empty": ()}
    if band:
        tails["block_margin"] = (1 if replay else ERROR_DRAWS, users)
    elif replay:
        tails["seen_margin"] = (replay.group_tones, users)
    if replay:
        tails |= {x: (rows,) for x in ERRORS if replay.predict or x != "forecast_error"}
    if settings.design.arguments.get("directions") == "optimal":
        tails["gap"] = ()
    if layers := settings.layers:
        tails["combiners"] = (*tones, users // layers, layers, settings.receive_antennas)
    if settings.users_per_drop:
        tails["user_index"] = (users,)
    types |= {"w": dtype, "combiners": dtype}
    return {name: Field(tail, types.get(name, real)) for name, tail in tails.items()}


class Chunk(NamedTuple):
    number: int
    arrays: Arrays  # the layout's fields, with one flat batch axis
    sample: Arrays  # h, w and the file's per-user values, where the true outage is wanted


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
