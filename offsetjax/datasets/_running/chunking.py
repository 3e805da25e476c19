"""Cutting a run into chunks, and the fields that each one holds."""

from typing import Any

import numpy as np

from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._results.layout import Field, Layout
from offsetjax.datasets._settings import entries_at_once, has_budget

# Above 32 MiB, glibc maps fresh pages for every buffer instead of reusing the last chunk's.
_CHUNK_BYTES = 2**24


def lay_out(
    channels: Channels, settings: dict[str, Any], weights: bool, most: int | None, shards: int = 1
) -> Layout:
    """Chunks of at most `most` realizations, and small enough that every shard gets one."""
    *batch, users, antennas = channels.shape
    if most is None:
        held = entries_at_once(settings, users, antennas) * channels.dtype.itemsize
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
