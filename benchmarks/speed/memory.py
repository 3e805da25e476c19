"""Peak memory as the system sees it. XLA's own analysis misses the fused kernel's scratch."""

import ctypes
import functools
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax

import offsetjax as oj
from benchmarks.harness.timing import compile_timed
from benchmarks.speed.comparison import PROBLEM, Size
from offsetjax._checking.inputs import rayleigh


def precode_working_bytes(size: Size) -> int | None:
    """Measured in a new process, where no earlier call has left memory to reuse."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_first_call, size).result()


def working_bytes(call: Callable[[], Any]) -> int | None:
    """The peak during `call`, less what was in use before and its output. None if unknown."""
    device = jax.devices()[0]
    if device.platform == "cpu":
        try:
            _reset_resident_peak()
        except (OSError, AttributeError):
            return None
        before = _resident_peak()
        output = jax.block_until_ready(call())
        peak = _resident_peak()
    else:
        # A device's peak cannot be reset, so an earlier and higher one would overstate this.
        before = (device.memory_stats() or {}).get("bytes_in_use")
        if before is None:
            return None
        output = jax.block_until_ready(call())
        peak = device.memory_stats()["peak_bytes_in_use"]
    return peak - before - sum(leaf.nbytes for leaf in jax.tree.leaves(output))


def _first_call(size: Size) -> int | None:
    # The host's copy outlives the call: freed meanwhile, it would hide as much working memory.
    on_host = rayleigh(*size)
    h = jax.block_until_ready(jax.device_put(on_host))
    program, _ = compile_timed(functools.partial(oj.precode, **PROBLEM), h)
    return working_bytes(lambda: program(h))


def _reset_resident_peak() -> None:
    """Linux with glibc only. Freed memory is handed back first, or it could be reused unseen."""
    with open("/proc/self/clear_refs", "w") as control:
        ctypes.CDLL(None).malloc_trim(0)
        control.write("5")


def _resident_peak() -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
