"""Timing that is fair to every contender and waits for asynchronous devices."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import jax

_SHORTEST_SAMPLE = 0.03
# BLAS workers spin for a while after a call, and would take cores from the next contender.
_PAUSE = 0.03


def compile_timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function compiled for these arguments, and the seconds to trace, lower and compile."""
    start = time.perf_counter()
    compiled = jax.jit(function).lower(*arguments).compile()
    return compiled, time.perf_counter() - start


def median_seconds(calls: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Seconds for each warmed-up call. They take turns, so drifting load touches them alike."""
    samples = [{name: _sample(call) for name, call in calls.items()} for _ in range(rounds)]
    return {name: statistics.median(sample[name] for sample in samples) for name in calls}


def _sample(call: Callable[[], Any]) -> float:
    time.sleep(_PAUSE)
    start, elapsed, count = time.perf_counter(), 0.0, 0
    while elapsed < _SHORTEST_SAMPLE:
        jax.block_until_ready(call())
        elapsed, count = time.perf_counter() - start, count + 1
    return elapsed / count
