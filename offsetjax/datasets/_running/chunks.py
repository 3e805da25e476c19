"""The unit of work: one range of realizations, from the file to arrays on the host."""

import collections
import dataclasses
import math
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from offsetjax._result import Status
from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._reading.soundings import Soundings
from offsetjax.datasets._results.layout import Arrays, Chunk, Layout
from offsetjax.datasets._results.tally import rows_within
from offsetjax.datasets._running import handsets, replay
from offsetjax.datasets._running.engine import design, padded
from offsetjax.datasets._running.redo import redo_inaccurate

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Loaded(NamedTuple):
    number: int
    h: np.ndarray  # padded to a full chunk, as are the values
    values: Arrays
    user_index: np.ndarray | None
    later: replay.Later | None
    combiners: np.ndarray | None


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """All that is needed to compute any chunk. It holds paths and no data, so it can travel."""

    channels: Channels
    settings: dict[str, Any]
    layout: Layout
    sampled: np.ndarray
    soundings: Soundings | None = None  # in a replay

    def load(self, number: int) -> Loaded:
        size, dtype, later = self.layout.size, self.channels.dtype, None
        if self.soundings is None:
            h, values, combiners = self._read(*self.layout.span(number))
        else:
            h, values, later, combiners = replay.load(self.soundings, self.layout, number)
        user_index, factor = values.pop("user_index", None), values.pop("error_factor", None)
        values = {name: padded(value, size, np.float64) for name, value in values.items()}
        if factor is not None and self.soundings is not None:
            runs = math.prod(self.layout.box[:-2]) if self.soundings.shares_factor else size
            values["error_factor"] = padded(factor, runs, dtype)
        return Loaded(number, padded(h, size, dtype), values, user_index, later, combiners)

    def _read(self, start: int, stop: int) -> tuple[np.ndarray, Arrays, np.ndarray | None]:
        stored = self.channels.read(start, stop)
        values = handsets.for_each_layer(self.channels, self.channels.read_values(start, stop))
        h, combiners = handsets.layered(self.channels, stored)
        nmse_db = (self.settings | values).get("error_nmse_db")
        if combiners is not None and nmse_db is not None:
            values["error_nmse_db"] = handsets.nmse_of_layers(nmse_db, stored, h)
        return h, values, combiners

    def compute(self, loaded: Loaded) -> Chunk:
        number, h, values, user_index, later, combiners = loaded
        start, stop = self.layout.span(number)
        arrays = {name: x[: stop - start] for name, x in design(h, values, self.settings).items()}
        arrays = redo_inaccurate(h, values, self.settings, arrays)
        # Ray tracers give zeros where no path arrives, which the summary tells from a hard channel.
        failed = np.flatnonzero(arrays["status"] > Status.PARTIAL)
        arrays["empty"] = np.zeros(stop - start, bool)
        arrays["empty"][failed] = ~h[failed].any(axis=(1, 2))
        if user_index is not None:
            arrays["user_index"] = user_index
        if combiners is not None:
            arrays["combiners"] = combiners
        if later is not None:
            arrays["seen_margin"] = replay.seen_margin(later, arrays, self.settings)
            arrays, values = arrays | later.errors, {}
        rows = rows_within(self.sampled, start, stop)
        judged = {"h": h, "w": arrays["w"], "served": arrays["served"], **values}
        if "sinr" in arrays:
            judged["sinr_db"] = 10 * np.log10(np.where(arrays["served"], arrays["sinr"], 1))
        with np.errstate(over="ignore"):  # a ratio to a channel that has all but vanished
            stored = {
                name: np.ascontiguousarray(arrays[name], field.dtype)
                for name, field in self.layout.fields.items()
            }
        return Chunk(number, stored, {name: array[rows] for name, array in judged.items()})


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
