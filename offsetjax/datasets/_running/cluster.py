"""The same chunks on a Dask cluster. Paths and ranges go out, and the workers read the file."""

import functools
from collections.abc import Callable, Generator, Iterable
from typing import Any

import offsetjax as oj
from offsetjax.datasets._results.layout import Chunk
from offsetjax.datasets._running.cache import use_compilation_cache
from offsetjax.datasets._running.chunks import Job, ahead

_CONNECT_SECONDS = 10
# Results wait on the workers until it is their turn, so few are asked for at a time.
_CHUNKS_PER_WORKER = 3


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask: run pip install ".[cluster]" in the clone'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {address} ({error})") from error


def compute_on_cluster(
    client: Any, job: Job, numbers: Iterable[int], keep: Callable[[Chunk], None] | None = None
) -> Generator[Any, None, None]:
    """Chunks in order; or None for each, if the workers `keep` them. Dask redoes what is lost."""
    from distributed import KilledWorker

    work = functools.partial(_work, job, oj.__version__, keep)
    try:
        yield from ahead(
            lambda number: client.submit(work, number, pure=False),
            numbers,
            lambda: _CHUNKS_PER_WORKER * max(1, len(client.nthreads())),
        )
    except KilledWorker as error:
        raise OSError(
            "one chunk took down several workers in turn; if they ran out of memory, "
            "try a smaller --chunk-size"
        ) from error
    except Exception as error:
        # A cancelled future has a different class in each version of Dask.
        if "Cancelled" not in type(error).__name__ and client.status == "running":
            raise
        raise OSError(f"the connection to the Dask scheduler was lost ({error})") from error


def _work(job: Job, version: str, keep: Callable[[Chunk], None] | None, number: int) -> Any:
    if version != oj.__version__:
        raise ValueError(f"a worker has offsetjax {oj.__version__}, but this run needs {version}")
    use_compilation_cache()
    chunk = job.compute(job.load(number))
    return chunk if keep is None else keep(chunk)
