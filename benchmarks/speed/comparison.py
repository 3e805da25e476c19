"""The engine, the baselines and the reference on one size of problem."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness.timing import compile_timed, median_seconds
from benchmarks.speed.agreement import agreeing_share
from offsetjax import reference
from offsetjax._checking import baselines, inputs

METHODS = ENGINE, PLAIN_JAX, NUMPY, REFERENCE = "offsetjax", "plain JAX", "NumPy", "reference"
PROBLEM: dict[str, Any] = {
    "sinr_db": 6.0,
    "noise_power": 0.01,
    "error_variance": 0.0025,
    "offset": 2.33,
}
REFERENCE_MAX_ANTENNAS = 64
REFERENCE_REALIZATIONS = 4
CONVERGED = "converged NumPy"
CONVERGED_REALIZATIONS = 1024
# At 3 x 4 the timed baselines' few steps stop short on some 4% of the realizations, so the
# strict judges are the other two. Single precision may differ at the very edge of feasibility.
LEAST_AGREEMENT = {PLAIN_JAX: 0.9, NUMPY: 0.9, CONVERGED: 0.998, REFERENCE: 1.0}


class Size(NamedTuple):
    batch: int
    users: int
    antennas: int


def channels(size: Size) -> np.ndarray:
    """An urban cell's, unless the array is so small that few of those could be solved."""
    large = size.antennas >= max(64, 4 * size.users)
    return inputs.urban(*size) if large else inputs.rayleigh(*size)


def compare(size: Size, rounds: int) -> dict[str, Any]:
    """Time each method on the same complex64 channels, and check it against the engine.

    Each method finds its input where it computes, so no transfer to a device is timed.
    """
    h = channels(size)
    on_device = jax.device_put(h)
    engine, engine_compile = compile_timed(functools.partial(oj.precode, **PROBLEM), on_device)
    plain, plain_compile = compile_timed(
        functools.partial(baselines.plain_jax, **PROBLEM), on_device
    )
    calls = {
        ENGINE: lambda: engine(on_device),
        PLAIN_JAX: lambda: plain(on_device),
        NUMPY: lambda: baselines.batched_numpy(h, **PROBLEM),
    }
    if size.antennas <= REFERENCE_MAX_ANTENNAS:
        calls[REFERENCE] = lambda: reference.precode(h[:REFERENCE_REALIZATIONS], **PROBLEM).w

    # These calls are also the warm-up.
    design = jax.device_get(calls[ENGINE]())
    counts, agreement = {ENGINE: size.batch}, {}
    for name in [name for name in calls if name != ENGINE]:
        w = calls[name]()
        counts[name], agreement[name] = len(w), agreeing_share(design.w[: len(w)], w)
    w = baselines.converged_numpy(h[:CONVERGED_REALIZATIONS], **PROBLEM)
    agreement[CONVERGED] = agreeing_share(design.w[: len(w)], w)

    seconds = median_seconds(calls, rounds)
    return {
        **size._asdict(),
        "microseconds_per_realization": {
            name: 1e6 * seconds[name] / counts[name] for name in calls
        },
        "compile_seconds": {ENGINE: engine_compile, PLAIN_JAX: plain_compile},
        "ok_share": float(design.ok.mean()),
        "agreeing_share": agreement,
        "disagreeing": [name for name in agreement if agreement[name] < LEAST_AGREEMENT[name]],
        "skipped": [name for name in METHODS if name not in calls],
    }
