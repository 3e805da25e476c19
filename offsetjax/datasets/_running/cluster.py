"""The same chunks on a Dask cluster. Paths and ranges go out, and the workers read the file."""

import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

import offsetjax as oj
from offsetjax._cache import use_compilation_cache
from offsetjax._warning_filters import ignoring_warnings
from offsetjax.datasets._results.layout import Chunk
from offsetjax.datasets._running.chunks import Job, ahead

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 30.0
# Results wait on the workers until it is their turn, so few are asked for at a time.
_CHUNKS_PER_WORKER = 3


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install ".[cluster]" in the clone') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {address} ({error})") from error


def compute_on_cluster(
    client: Any, job: Job, numbers: Iterable[int], keep: Callable[[Chunk], None] | None = None
) -> Generator[Any, None, None]:
    """Chunks in order; or None for each, if the workers `keep` them. Dask redoes what is lost."""
    work = functools.partial(_on_worker, oj.__version__, functools.partial(_work, job, keep))
    with _naming_losses(client):
        yield from ahead(
            lambda number: client.submit(work, number, pure=False),
            numbers,
            lambda: _CHUNKS_PER_WORKER * max(1, len(client.nthreads())),
            functools.partial(_await, client),
        )


def call_on_cluster(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """JAX takes most of a GPU when it starts, so even a small job is left to the workers."""
    work = functools.partial(_on_worker, oj.__version__, function, *arguments)
    with _naming_losses(client), ignoring_warnings("Sending large graph"):  # it is bounded
        return _await(client, client.submit(work, pure=False))


@contextlib.contextmanager
def _naming_losses(client: Any) -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise OSError("a chunk took down several workers; try a smaller --chunk-size") from error
    except Exception as error:
        # A cancelled future has a different class in each version of Dask.
        if "Cancelled" not in type(error).__name__ and client.status == "running":
            raise
        raise OSError(f"the connection to the Dask scheduler was lost ({error})") from error


def _await(client: Any, future: Any) -> Any:
    """The result. Meanwhile it says, less and less often, why nothing comes."""
    start, patience = time.monotonic(), _PATIENCE_SECONDS
    while not future.done():
        try:
            return future.result(timeout=patience)
        except TimeoutError:
            if future.done():
                break
            waited = time.monotonic() - start
            warnings.warn(f"no progress for {waited:.0f} s: {_why_idle(client)}", stacklevel=1)
            patience *= 2
    return future.result()


def _why_idle(client: Any) -> str:
    workers = client.sync(client.scheduler.identity)["workers"].values()
    if not workers:
        return "the Dask scheduler has no worker, and the run waits for one"
    if paused := sum(worker["status"] == "paused" for worker in workers):
        return f"Dask has paused {paused} of {len(workers)} workers; give them --memory-limit 0"
    return f"{len(workers)} workers are running, and may be compiling or on a long chunk"


def _on_worker(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if version != oj.__version__:
        raise ValueError(f"a worker has offsetjax {oj.__version__}, but this run needs {version}")
    use_compilation_cache()
    return function(*arguments)


def _work(job: Job, keep: Callable[[Chunk], None] | None, number: int) -> Any:
    chunk = job.compute(job.load(number))
    return chunk if keep is None else keep(chunk)
