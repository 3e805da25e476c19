"""The unit of work: one range of realizations, from the file to arrays on the host."""

from typing import Any

import jax
import numpy as np

import offsetjax as oj
from offsetjax.datasets._channels import Channels
from offsetjax.datasets._settings import has_budget

Arrays = dict[str, np.ndarray]

FIELDS = ("w", "power", "offset", "served", "status", "cost_share", "gap")
_CHUNK_BYTES = 2**25


def chunk_size(channels: Channels) -> int:
    """Realizations in a chunk: bounded in memory, and even, so that little is padding."""
    users, antennas = channels.shape[-2:]
    # Every stored user is read before some are chosen, and the engine holds users x users.
    entries = max(channels.axes.count("user") * antennas, users * users)
    most = max(1, _CHUNK_BYTES // (entries * channels.dtype.itemsize))
    chunks = -(-len(channels) // most)
    return -(-len(channels) // chunks)


def precode_chunk(channels: Channels, settings: dict[str, Any], start: int, size: int) -> Arrays:
    """Precode up to `size` realizations. A short chunk is padded, so that one program serves."""
    h = channels.read(start, min(start + size, len(channels)))
    count = len(h)
    if count < size:
        h = np.pad(h, ((0, size - count), (0, 0), (0, 0)), mode="edge")
    design = oj.precode_within_budget if has_budget(settings) else oj.precode
    with jax.enable_x64(channels.precision == "double"):
        precoder = design(h, **settings)
        fields = {name: getattr(precoder, name) for name in FIELDS}
        arrays = {name: np.asarray(x)[:count] for name, x in fields.items() if x is not None}
    # Ray tracers give zeros where no path arrives, which the summary tells from a hard channel.
    return arrays | {"h": h[:count], "empty": np.asarray(~h[:count].any(axis=(1, 2)))}
