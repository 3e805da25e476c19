"""Driving the chunks of a checked job into a file or a Zarr store."""

import contextlib
import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from offsetjax.datasets import _output
from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._results.layout import Arrays, Chunk
from offsetjax.datasets._results.store import PROGRESS, Store, is_complete
from offsetjax.datasets._results.summary import Summary, conclude
from offsetjax.datasets._results.tally import Tally
from offsetjax.datasets._results.writers import WRITERS, Contents, metadata
from offsetjax.datasets._running import cluster
from offsetjax.datasets._running.chunks import Job, compute_here
from offsetjax.datasets._running.progress import progress_bar
from offsetjax.datasets._running.resume import claim_finishing, open_store, publish
from offsetjax.datasets._running.true_outage import true_outage


@dataclasses.dataclass(frozen=True)
class Run:
    output: Path
    record: dict[str, Any]  # the settings as the result stores them
    overwrite: bool
    resume: bool
    shard: tuple[int, int] | None
    client: Any  # of a Dask cluster, or None
    progress: bool


def to_file(job: Job, run: Run) -> Summary:
    _output.check_room(run.output, job.layout.nbytes)
    fingerprint, tally = _fingerprint(job.channels), Tally(job.sampled, run.record)
    samples: list[Arrays] = []
    closing_arrays = {"true_outage_index": job.sampled}

    def counted(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            tally.add(job.layout.span(chunk.number)[0], chunk.arrays)
            if not samples or len(chunk.sample["h"]):
                samples.append(chunk.sample)
            yield chunk

    def closing() -> Arrays:
        _check_unchanged(job.channels, fingerprint)
        closing_arrays["true_outage"] = _judged(samples, job, run)
        return closing_arrays

    write = WRITERS[run.output.suffix.lower()]
    with (
        _output.staged(run.output, run.overwrite) as partial,
        contextlib.closing(_chunks(job, run, range(len(job.layout)))) as chunks,
    ):
        write(partial, Contents(job.layout, counted(chunks), closing, metadata(run.record)))
    return conclude(tally, closing_arrays["true_outage"], run.record)


def to_store(job: Job, run: Run) -> Summary | None:
    """None for a shard that leaves the completion to another."""
    index, count = run.shard or (0, 1)
    if index >= math.prod(job.layout.batch):
        return None  # there are more shards than realizations
    fingerprint = _fingerprint(job.channels)
    store = open_store(
        run.output,
        job,
        metadata(run.record) | {"fingerprint": fingerprint},
        overwrite=run.overwrite,
        resume=run.resume,
        shared=run.shard is not None,
    )
    job, numbers = dataclasses.replace(job, layout=store.layout), range(len(store.layout))
    if not is_complete(store.path):
        if (store.path / PROGRESS).is_dir():
            pending = [number for number in numbers[index::count] if not store.is_written(number)]
            for _ in _chunks(job, run, pending, store.write):
                pass
        _check_unchanged(job.channels, fingerprint)
        if not claim_finishing(store):
            if run.shard is None:
                raise OSError(f"another process is working on {store.path}; --resume checks it")
            return None
        samples = [store.read_sample(number) for number in numbers]
        store.write_whole("true_outage", _judged(samples, job, run))
        store.mark_complete()
    summary = _summary_of(store, job, run)
    publish(store, run.output)
    return summary


def _judged(samples: list[Arrays], job: Job, run: Run) -> Any:
    if run.client is None:
        return true_outage(samples, job.settings)
    return cluster.call_on_cluster(run.client, true_outage, samples, job.settings)


def _summary_of(store: Store, job: Job, run: Run) -> Summary:
    tally = Tally(job.sampled, run.record)
    for number in range(len(store.layout)):
        tally.add(store.layout.span(number)[0], store.read(number))
    return conclude(tally, store.read_outage(), run.record)


def _chunks(
    job: Job, run: Run, numbers: Sequence[int], keep: Callable[[Chunk], None] | None = None
) -> Generator[Any, None, None]:
    """The chunks in order. `keep` runs where a chunk was computed, which then need not travel."""
    counts = [stop - start for start, stop in map(job.layout.span, numbers)]
    if run.client is None:
        chunks = compute_here(job, numbers)
    else:
        chunks = cluster.compute_on_cluster(run.client, job, numbers, keep)
    with contextlib.closing(chunks), progress_bar(run.progress, sum(counts)) as advance:
        for count, chunk in zip(counts, chunks, strict=True):
            yield keep(chunk) if keep and run.client is None else chunk
            advance(count)


def _fingerprint(channels: Channels) -> str:
    return hashlib.sha256(json.dumps(channels.fingerprint(), sort_keys=True).encode()).hexdigest()


def _check_unchanged(channels: Channels, fingerprint: str) -> None:
    if _fingerprint(channels) != fingerprint:
        raise ValueError("the input changed during the run, so the result was not completed")
