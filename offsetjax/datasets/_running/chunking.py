"""Cutting a run into chunks, and the fields that each one holds."""

import math
from typing import Any

import numpy as np

from offsetjax._problem.checks import DEFAULT_RANK
from offsetjax._problem.forecast import MOST_ROWS
from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._reading.soundings import Soundings
from offsetjax.datasets._results.layout import ERRORS, Field, Layout, blocks_judged
from offsetjax.datasets._settings import (
    entries_at_once,
    has_cost_share,
    is_band,
    is_for_rate,
    is_predicting,
    is_replay,
)

# Above 32 MiB, glibc maps fresh pages for every buffer instead of reusing the last chunk's.
_CHUNK_BYTES = 2**24
_STATE_COPIES = 32  # of a sounding, in a forecast


def lay_out(
    channels: Channels,
    settings: dict[str, Any],
    weights: bool,
    most: int | None,
    shards: int = 1,
    soundings: Soundings | None = None,
) -> Layout:
    """Chunks of at most `most` realizations, and small enough that every shard gets one."""
    *batch, users, antennas = (soundings or channels).shape
    tones = batch.pop() if is_band(settings) else 1
    if most is None:
        held = entries_at_once(settings, users, antennas) * channels.dtype.itemsize
        copies = 1 if soundings is None else _copies(soundings)
        most = _CHUNK_BYTES // (tones * max(held, copies * channels.bytes_per_realization))
    box = _box(batch, max(1, min(most, math.prod(batch) // shards)))
    return Layout(_fields(channels, settings, weights), tuple(batch), box)


def _copies(soundings: Soundings) -> int:
    """A replay holds two soundings of each tone, and a factor for each design or each drop."""
    if soundings.shares_factor:
        return 2 + -(-DEFAULT_RANK // math.prod(soundings.shape[-4:-2]))
    state = _STATE_COPIES * soundings.keeps_forecast
    rank = MOST_ROWS if soundings.predict else DEFAULT_RANK
    return state + 3 * soundings.group + min(rank, soundings.shape[-1])


def _box(batch: list[int], most: int) -> tuple[int, ...]:
    sides = []
    for length in reversed(batch):
        # Even cuts leave little padding in the last chunk.
        cuts = -(-length // most)
        sides.append(-(-length // cuts))
        most = max(1, most // length)
    return tuple(reversed(sides))


def _fields(channels: Channels, settings: dict[str, Any], weights: bool) -> dict[str, Field]:
    rows, antennas = channels.shape[-2:]
    users, real = rows // channels.handset_rows, np.finfo(channels.dtype).dtype
    tones = channels.shape[-3:-2] if is_band(settings) else ()
    groups = (-(-x // settings.get("group_tones", 1)) for x in tones)
    fields = {"w": Field((*groups, antennas, rows), channels.dtype)} if weights else {}
    fields |= {
        "power": Field((users,), real),
        "offset": Field((users,), real),
        "served": Field((users,), np.dtype(bool)),
        "status": Field((), np.dtype(np.int32)),
        "empty": Field((), np.dtype(bool)),
    }
    if is_band(settings):
        del fields["offset"]
        fields |= dict.fromkeys(("mcs", "layers", "bits"), Field((users,), np.dtype(np.int32)))
        fields["rate"] = Field((users,), real)
        fields["block_margin"] = Field((blocks_judged(settings), users), real)
    elif is_replay(settings):
        fields["seen_margin"] = Field((settings["group_tones"], users), real)
    if has_cost_share(settings):
        fields["cost_share"] = Field((users,), real)
    if settings.get("directions") == "optimal":
        fields["gap"] = Field((), real)
    if is_for_rate(settings):
        fields["sinr"] = Field((users,), real)
    if channels.layers is not None:
        tail = (users // channels.layers, int(channels.layers), channels.receive_antennas)
        fields["combiners"] = Field((*tones, *tail), channels.dtype)
    if is_replay(settings):
        stored = ERRORS if is_predicting(settings) else set(ERRORS) - {"forecast_error"}
        fields |= {name: Field((rows,), real) for name in sorted(stored)}
    if "user_index" in channels.value_names:
        fields["user_index"] = Field((users,), np.dtype(np.int64))
    return fields
