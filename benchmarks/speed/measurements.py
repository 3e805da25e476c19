"""The measurements of the least-power design. The contenders of each take turns."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import paths
from benchmarks.harness.recording import hardware
from benchmarks.harness.timing import median_seconds
from benchmarks.speed import comparison, memory, rivals
from benchmarks.speed.agreement import agreeing_share
from benchmarks.speed.comparison import ENGINE, PLAIN_JAX, PROBLEM, Size, channels
from offsetjax import reference
from offsetjax._checking import baselines
from offsetjax._native import library

PURE_JAX, SIONNA, XLA_COPY, NUMPY_COPY = "pure-JAX path", "Sionna", "XLA copy", "NumPy copy"
UNJITTED, VMAP, TRUE_OUTAGE, TORCH = "un-jitted", "vmap", "true outage", "PyTorch"
CHECKED_REALIZATIONS, OUTAGE = 1024, 0.01
LEAST_AGREEMENT = {
    PLAIN_JAX: comparison.LEAST_AGREEMENT[PLAIN_JAX],
    **dict.fromkeys((PURE_JAX, TRUE_OUTAGE, TORCH, SIONNA, UNJITTED, VMAP), 0.99),
}
_LINK = {name: value for name, value in PROBLEM.items() if name != "offset"}

Row = dict[str, Any]


def throughput(size: Size, rounds: int) -> Row:
    on_host = channels(size)
    h = jax.block_until_ready(jax.device_put(on_host))
    calls, first = {}, {}
    calls[ENGINE], first[ENGINE] = _first_call(_precode, h)
    if jax.default_backend() == "cpu" or paths.in_use() == library.CUDA:
        with paths.pure_jax():
            calls[PURE_JAX], first[PURE_JAX] = _first_call(_precode, h)
    calls[PLAIN_JAX], first[PLAIN_JAX] = _first_call(_plain, h)
    agreement = _agreement(calls)
    calls[TRUE_OUTAGE], first[TRUE_OUTAGE] = _first_call(_precode_exactly, h)
    agreement[TRUE_OUTAGE] = _share_at_outage(on_host, calls[TRUE_OUTAGE]())

    regularization = size.users * PROBLEM["noise_power"]
    expected = rivals.numpy_rzf(on_host[:CHECKED_REALIZATIONS], regularization)
    for name, rzf, version in (
        (TORCH, rivals.torch_rzf, rivals.torch_version()),
        (SIONNA, rivals.sionna_rzf, rivals.sionna_versions()),
    ):
        if version is not None:
            calls[name] = rzf(on_host, regularization)
            directions = calls[name]()[:CHECKED_REALIZATIONS].cpu().resolve_conj().numpy()
            agreement[name] = agreeing_share(expected, directions)

    cores = hardware()["cores"]
    with ThreadPoolExecutor(cores) as pool:
        calls[XLA_COPY] = rivals.xla_copy(on_host)
        if jax.default_backend() == "cpu":
            calls[NUMPY_COPY] = rivals.numpy_copy(on_host, pool, cores)
        return {**_row(size, calls, rounds, agreement), "first_call_seconds": first}


def latency(size: Size, rounds: int) -> Row:
    h = jax.device_put(channels(size))
    calls = {
        ENGINE: _first_call(_precode, h)[0],
        UNJITTED: functools.partial(_precode, h),
        PLAIN_JAX: _first_call(_plain, h)[0],
    }
    return _row(size, calls, rounds, _agreement(calls))


def mapped(size: Size, rounds: int) -> Row:
    h = jax.device_put(channels(size))
    calls = {ENGINE: _first_call(_precode, h)[0], VMAP: _first_call(jax.vmap(_precode), h)[0]}
    return _row(size, calls, rounds, _agreement(calls))


def growth(sizes: Sequence[Size], rounds: int) -> list[Row]:
    calls = {str(size): _first_call(_precode, jax.device_put(channels(size)))[0] for size in sizes}
    solved = {name: float(np.mean(call().ok)) for name, call in calls.items()}
    seconds = median_seconds(calls, rounds)
    del calls
    return [
        {
            **size._asdict(),
            "ok_share": solved[str(size)],
            "nanoseconds_per_entry": 1e9 * seconds[str(size)] / math.prod(size),
            "input_bytes": math.prod(size) * np.dtype(np.complex64).itemsize,
            "working_bytes": memory.precode_working_bytes(size),
        }
        for size in sizes
    ]


def _precode(h: jax.Array) -> oj.Precoder:
    return oj.precode(h, **PROBLEM)


def _precode_exactly(h: jax.Array) -> oj.Precoder:
    return oj.precode(h, **_LINK, outage=OUTAGE)


def _share_at_outage(h: np.ndarray, result: oj.Precoder) -> float:
    """Of the users of the first realization that is solved, by the reference, which is slow."""
    ok = np.asarray(result.ok)
    first = int(ok.argmax())
    outage = reference.outage_probability(h[first], np.asarray(result.w[first]), **_LINK)
    return float(np.mean(abs(outage / OUTAGE - 1) < 0.01))


def _plain(h: jax.Array) -> jax.Array:
    return baselines.plain_jax(h, **PROBLEM)


def _first_call(function: Callable[..., Any], h: jax.Array) -> tuple[Callable[[], Any], float]:
    """The jitted call, and the seconds until its first result."""
    # JAX remembers traces by function, so a new one is needed for the switch to be read again.
    call = functools.partial(jax.jit(lambda h: function(h)), h)
    start = time.perf_counter()
    jax.block_until_ready(call())
    return call, time.perf_counter() - start


def _agreement(calls: dict[str, Callable[[], Any]]) -> dict[str, float]:
    results = {name: call() for name, call in calls.items()}
    w = {name: np.asarray(getattr(r, "w", r))[:CHECKED_REALIZATIONS] for name, r in results.items()}
    return {name: agreeing_share(w[ENGINE], w[name]) for name in w if name != ENGINE}


def _row(
    size: Size, calls: dict[str, Callable[[], Any]], rounds: int, agreement: dict[str, float]
) -> Row:
    for call in calls.values():
        jax.block_until_ready(call())
    seconds = median_seconds(calls, rounds)
    return {
        **size._asdict(),
        "microseconds_per_realization": {k: 1e6 * v / size.batch for k, v in seconds.items()},
        "agreeing_share": agreement,
        "disagreeing": [name for name in agreement if agreement[name] < LEAST_AGREEMENT[name]],
    }
