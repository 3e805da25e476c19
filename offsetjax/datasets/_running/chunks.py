"""The unit of work: one range of realizations, from the file to arrays on the host."""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from offsetjax._result import Status
from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._results.layout import Arrays, Chunk, Layout, fields_of
from offsetjax.datasets._results.tally import rows_within
from offsetjax.datasets._running import handsets
from offsetjax.datasets._running.engine import design, entries_at_once, padded, sample_indices
from offsetjax.datasets._running.redo import redo_inaccurate
from offsetjax.datasets._running.replay import steps
from offsetjax.datasets._running.replay.soundings import Soundings
from offsetjax.datasets._settings.settings import Settings

# Above 32 MiB, glibc maps fresh pages for every buffer instead of reusing the last chunk's.
_CHUNK_BYTES = 2**24

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def lay_out(
    channels: Channels,
    settings: Settings,
    soundings: Soundings | None,
    most: int | None,
    shards: int,
) -> Layout:
    """Chunks of at most `most` realizations, and small enough that every shard gets one."""
    if most is None:
        *tones, users, antennas = settings.shape[len(settings.batch) :]
        rows = users // (settings.layers or 1) * channels.receive_antennas
        read = rows * antennas * (soundings.copies if soundings else 1)
        itemsize = max(channels.dtype.itemsize, channels.source.dtype.itemsize)
        held = max(
            entries_at_once(settings, users, antennas) * channels.dtype.itemsize, read * itemsize
        )
        most = _CHUNK_BYTES // (math.prod(tones) * held)
    most, sides = max(1, min(int(most), math.prod(settings.batch) // shards)), []
    for length in reversed(settings.batch):
        cuts = -(-length // most)  # even ones, which leave little padding in the last chunk
        sides.append(-(-length // cuts))
        most = max(1, most // length)
    return Layout(fields_of(settings), settings.batch, tuple(reversed(sides)))


class Loaded(NamedTuple):
    number: int
    h: np.ndarray
    values: dict[str, Any]
    later: steps.Later | None
    stored: Arrays  # those of the result that need no design


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """All that is needed to compute any chunk. It holds paths and no data, so it can travel."""

    channels: Channels
    settings: Settings
    layout: Layout
    soundings: Soundings | None  # in a replay

    @functools.cached_property
    def sampled(self) -> np.ndarray:
        return sample_indices(self.settings)

    def load(self, number: int) -> Loaded:
        """`h` and the values are padded to a full chunk."""
        loaded, size, dtype = self._read(self.layout, number), self.layout.size, self.channels.dtype
        factor = loaded.values.pop("error_factor", None)
        values = {name: padded(x, size, np.float64) for name, x in loaded.values.items()}
        if factor is not None and self.soundings is not None:
            runs = math.prod(self.layout.box[:-2]) if self.soundings.shares_factor else size
            values["error_factor"] = padded(factor, runs, dtype)
        return loaded._replace(h=padded(loaded.h, size, dtype), values=values)

    def compute(self, loaded: Loaded) -> Chunk:
        (number, h, values, later, stored), (start, stop) = loaded, self.layout.span(loaded.number)
        arrays = {name: x[: stop - start] for name, x in design(h, values, self.settings).items()}
        arrays = redo_inaccurate(h, values, self.settings, arrays) | stored
        # Ray tracers give zeros where no path arrives, which the summary tells from a hard channel.
        failed = np.flatnonzero(arrays["status"] > Status.PARTIAL)
        arrays["empty"] = np.zeros(stop - start, bool)
        arrays["empty"][failed] = ~h[failed].any(axis=(1, 2))
        if later is not None:
            arrays["seen_margin"], values = steps.seen_margin(later, arrays, self.settings), {}
        judged = {"h": h, "w": arrays["w"], "served": arrays["served"], **values}
        if "sinr" in arrays:
            judged["sinr_db"] = 10 * np.log10(np.where(arrays["served"], arrays["sinr"], 1))
        rows = rows_within(self.sampled, start, stop)
        return self._chunk(number, arrays, {name: x[rows] for name, x in judged.items()})

    def _read(self, layout: Layout, number: int) -> Loaded:
        if self.soundings is None:
            span, later = layout.span(number), None
            whole = self.channels.read(*span)
            values = handsets.for_each_layer(self.channels, self.channels.read_values(*span))
            h, combiners = handsets.layered(self.channels, whole)
            nmse_db = values.get("error_nmse_db", self.settings.link.error_nmse_db)
            if combiners is not None and nmse_db is not None:
                values["error_nmse_db"] = handsets.nmse_of_layers(nmse_db, whole, h)
        else:
            h, values, later, combiners = steps.load(self.soundings, layout, number)
        stored = {"combiners": combiners, "user_index": values.pop("user_index", None)}
        kept = {name: x for name, x in stored.items() if x is not None}
        return Loaded(number, h, values, later, kept | (later.errors if later else {}))

    def _chunk(self, number: int, arrays: Arrays, sample: Arrays) -> Chunk:
        with np.errstate(over="ignore"):  # a ratio to a channel that has all but vanished
            fields = self.layout.fields.items()
            stored = {name: np.ascontiguousarray(arrays[name], x.dtype) for name, x in fields}
        return Chunk(number, stored, sample)


def compute_here(job: Job, numbers: Iterable[int]) -> Generator[Chunk, None, None]:
    """Chunks in order. One thread reads and one computes, while the caller writes."""
    reader, computer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
    try:
        loaded = ahead(lambda number: reader.submit(job.load, number), numbers, lambda: 2)
        yield from ahead(lambda each: computer.submit(job.compute, each), loaded, lambda: 2)
    finally:
        reader.shutdown(cancel_futures=True)
        computer.shutdown(cancel_futures=True)


def ahead(
    submit: Callable[[Item], "Future[Outcome]"],
    items: Iterable[Item],
    depth: Callable[[], int],
    wait: Callable[["Future[Outcome]"], Outcome] = Future.result,
) -> Generator[Outcome, None, None]:
    """Outcomes in order, with `depth()` items under way beyond the one that is handed out."""
    under_way: collections.deque[Future[Outcome]] = collections.deque()
    for item in items:
        under_way.append(submit(item))
        while len(under_way) > depth():
            yield wait(under_way.popleft())
    while under_way:
        yield wait(under_way.popleft())
