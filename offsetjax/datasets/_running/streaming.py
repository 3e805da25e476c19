"""Driving the chunks of a checked job into a file or a Zarr store."""

import contextlib
import dataclasses
import json
import math
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import offsetjax as oj
from offsetjax.datasets import _output
from offsetjax.datasets._flags import Flags
from offsetjax.datasets._reading.files import fingerprint
from offsetjax.datasets._results.layout import FORMAT_VERSION, Arrays, Chunk
from offsetjax.datasets._results.store import PROGRESS, is_complete
from offsetjax.datasets._results.summary import Summary
from offsetjax.datasets._results.tally import Tally
from offsetjax.datasets._results.writers import WRITERS, Contents
from offsetjax.datasets._running import cluster
from offsetjax.datasets._running.chunks import Job, compute_here
from offsetjax.datasets._running.engine import true_outage
from offsetjax.datasets._running.resume import claim_finishing, open_store, publish
from offsetjax.datasets._settings.settings import portable


@dataclasses.dataclass
class Run:
    job: Job
    flags: Flags
    client: Any  # of a Dask cluster, or None

    def to_file(self) -> Summary:
        job, output = self.job, Path(self.flags.output)
        _output.check_room(output, job.layout.nbytes)
        tally, closing_arrays = Tally(job.sampled, job.settings), {"true_outage_index": job.sampled}
        samples: list[Arrays] = []

        def counted(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
            for chunk in chunks:
                tally.add(job.layout.span(chunk.number)[0], chunk.arrays)
                if not samples or len(chunk.sample["h"]):
                    samples.append(chunk.sample)
                yield chunk

        def closing() -> Arrays:
            self._check_unchanged()
            closing_arrays["true_outage"] = self._judged(samples)
            return closing_arrays

        with (
            _output.staged(output, self.flags.overwrite) as partial,
            contextlib.closing(self._chunks(range(len(job.layout)))) as chunks,
        ):
            contents = Contents(job.layout, counted(chunks), closing, self._metadata())
            WRITERS[output.suffix.lower()](partial, contents)
        return tally.summary(closing_arrays["true_outage"])

    def to_store(self) -> Summary | None:
        """None for a shard that leaves the completion to another."""
        index, count = self.flags.shard or (0, 1)
        if index >= math.prod(self.job.layout.batch):
            return None  # there are more shards than realizations
        attributes = self._metadata() | {"fingerprint": self.job.channels.fingerprint}
        store = open_store(self.job, self.flags, attributes)
        self.job = dataclasses.replace(self.job, layout=store.layout)
        numbers = range(len(store.layout))
        if not is_complete(store.path):
            if (store.path / PROGRESS).is_dir():
                pending = [x for x in numbers[index::count] if not store.is_written(x)]
                for _ in self._chunks(pending, store.write):
                    pass
            self._check_unchanged()
            if not claim_finishing(store):
                if self.flags.shard is None:
                    raise OSError(f"another process is working on {store.path}; --resume checks it")
                return None
            store.write_whole("true_outage", self._judged([*map(store.read_sample, numbers)]))
            store.mark_complete()
        tally = Tally(self.job.sampled, self.job.settings)
        for number in numbers:
            tally.add(store.layout.span(number)[0], store.read(number))
        summary = tally.summary(store.read_outage())
        publish(store, Path(self.flags.output))
        return summary

    def _metadata(self) -> dict[str, Any]:
        text = json.dumps(portable(self.job.settings.record), allow_nan=False)
        versions = {"package_version": oj.__version__, "format_version": FORMAT_VERSION}
        return {"settings": text, **versions}

    def _judged(self, samples: list[Arrays]) -> np.ndarray:
        if self.client is None:
            return true_outage(samples, self.job.settings)
        return cluster.call_on_cluster(self.client, true_outage, samples, self.job.settings)

    def _chunks(
        self, numbers: Sequence[int], keep: Callable[[Chunk], None] | None = None
    ) -> Generator[Any, None, None]:
        """In order. `keep` runs where a chunk was computed, which then need not travel."""
        from rich.console import Console  # slow to import
        from rich.progress import track

        if self.client is None:
            chunks = compute_here(self.job, numbers)
        else:
            chunks = cluster.compute_on_cluster(self.client, self.job, numbers, keep)
        hidden, console = not (self.flags.progress and sys.stderr.isatty()), Console(stderr=True)
        bar = track(chunks, "Precoding", len(numbers), console=console, transient=True)
        with contextlib.closing(chunks):
            for chunk in chunks if hidden else bar:
                yield keep(chunk) if keep and self.client is None else chunk

    def _check_unchanged(self) -> None:
        if fingerprint(self.job.channels.source.files) != self.job.channels.fingerprint:
            raise ValueError("the input changed during the run, so the result was not completed")
