"""Each design on the default device: against the NumPy reference, and timed beside plain JAX."""

import functools
import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np
import threadpoolctl

import offsetjax
from offsetjax import reference
from offsetjax._checking import inputs
from offsetjax._checking.jobs import (
    BAND,
    CARRIER_JOBS,
    GAUSSIAN,
    GRADIENT_JOBS,
    GRADIENTS,
    HANDSETS,
    JOBS,
    LEARNT,
    LINK,
    REFINE,
    UPDATE,
    WHITE_JOBS,
    Given,
    Job,
    plain_jax,
    uneven,
    with_beams,
)
from offsetjax._native import library

_ALL_JOBS = JOBS | GRADIENT_JOBS | CARRIER_JOBS
DESIGNS = tuple(_ALL_JOBS)
# A product in TF32 is off by more than the first. The others end a search within a tolerance.
_CLOSE, _SEARCHED = 1e-4, 2e-3
_TOLERANCES = {
    **dict.fromkeys(DESIGNS, _SEARCHED),
    **dict.fromkeys((GAUSSIAN, "Zero forcing, simplified", "Hardening"), _CLOSE),
}
_ROUNDS, _SHORTEST_SAMPLE, _STEP = 5, 0.02, 1e-4


class Trial(NamedTuple):
    name: str
    solved: float = 0.0  # the share of the batch
    error: float = np.nan  # relative, at worst
    seconds: float = np.nan  # for each realization, or each tone of a carrier
    over_plain: float = np.nan
    trouble: str = ""  # why it did not run

    @property
    def tolerance(self) -> float:
        return _TOLERANCES[self.name]

    @property
    def passed(self) -> bool:
        return self.solved == 1 and self.error <= self.tolerance


def trials(names: list[str], given: Given) -> Iterator[Trial]:
    """All programs are compiled first, side by side, so that nothing runs beside the timing."""
    on_device = jax.device_put(given)
    # `refine` has no reference to agree with, only a gain that is known on Rayleigh channels.
    own = {REFINE: with_beams(inputs.rayleigh(*given.h.shape))} if REFINE in names else {}
    placed = jax.device_put(own)
    in_threads = WHITE_JOBS if library.requested() in library.CUDA_KERNELS else {}
    with ThreadPoolExecutor(_usable_cores()) as pool:
        plain = pool.submit(_compiled, plain_jax, on_device)
        programs = {
            name: pool.submit(
                _compiled, _ALL_JOBS[name], placed.get(name, on_device), name in in_threads
            )
            for name in names[::-1]
        }
    for name in names:
        try:
            yield _trial(name, programs[name].result(), plain.result(), own.get(name, given))
        except Exception as failure:  # Whatever a device does wrong belongs in the report.
            yield Trial(name, trouble=f"{type(failure).__name__}: {failure}".splitlines()[0])


def _usable_cores() -> int | None:
    """A batch job may have only a few of its machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def _compiled(job: Job, given: Given, in_threads: bool = False) -> Callable[[], Any]:
    lowered = jax.jit(lambda x: job(offsetjax, x)).lower(given)
    if in_threads and library.target(library.THREADS, library.CUDA) not in lowered.as_text():
        raise RuntimeError("another program took the CUDA kernel's place")
    program = lowered.compile()
    return lambda: jax.block_until_ready(program(given))


def _trial(name: str, ours: Callable[[], Any], plain: Callable[[], Any], given: Given) -> Trial:
    result, _ = jax.device_get((ours(), plain()))
    values = result.h if name == UPDATE else getattr(result, "w", result)
    sound = np.isfinite(values).reshape(len(values), -1).all(1) & getattr(result, "ok", True)
    # The reference is slow, so it takes the two ends of the batch.
    ends = given._replace(h=given.h[[0, -1]].astype(complex), w=given.w[[0, -1]])
    if name == LEARNT:
        ends = ends._replace(h=given.aged.h[[0, -1]].astype(complex))
        ends = ends._replace(aged=given.aged._replace(h=ends.h))
    got = jax.tree.map(lambda x: x[[0, -1]], result)
    # On busy cores, BLAS threads that wait for each other stall the reference for minutes.
    with threadpoolctl.threadpool_limits(1, "blas"):
        error = _error(name, got, ends)
    count = math.prod(values.shape[:2] if name in CARRIER_JOBS else values.shape[:1])
    turns = np.array(
        [[_seconds(ours) / count, _seconds(plain) / len(given.h)] for _ in range(_ROUNDS)]
    )
    seconds, ratio = np.median(turns[:, 0]), np.median(turns[:, 0] / turns[:, 1])
    return Trial(name, float(sound.mean()), error, float(seconds), float(ratio))


def _error(name: str, got: Any, given: Given) -> float:
    special = {REFINE: _worsening, UPDATE: _update_error}
    special |= {each: functools.partial(_plan_error, each) for each in (BAND, HANDSETS)}
    if name in special:
        return special[name](got, given)
    if name in GRADIENTS:
        return _slope_error(JOBS[GRADIENTS[name]], got, given)
    want = JOBS[name](reference, given)
    if not hasattr(want, "w"):
        return float(abs(got / want - 1).max())
    # What each user hears of each beam, in which the beams' phases do not show.
    found_gains, expected = abs(given.h @ got.w), abs(given.h @ want.w)
    errors = (
        abs(found_gains - expected).max() / expected.max(),
        abs(got.power / want.power - 1).max(),
    )
    return float(np.max(errors))


@functools.cache
def _reference_carrier(users: int, antennas: int) -> Given:
    series = inputs.driving(users, antennas).astype(complex)
    forecast = reference.predict(series[:-1], sounding_noise=inputs.SOUNDING_NOISE)
    return Given(None, None, carriers=inputs.Carriers(forecast, series[-1]))


def _update_error(got: Any, given: Given) -> float:
    """Each tone's phase is free."""
    want = CARRIER_JOBS[UPDATE](reference, _reference_carrier(*given.h.shape[1:])).h
    turned = got.h * np.exp(1j * np.angle((got.h.conj() * want).sum(-1, keepdims=True)))
    return float(np.sqrt((abs(turned - want) ** 2).sum((1, 2, 3)).max() / (abs(want) ** 2).sum()))


def _plan_error(name: str, got: Any, given: Given) -> float:
    """Single precision gives up 0.009 dB to rounding, which can take a block across a threshold and
    so move the powers. The plan must be the reference's on one side of that, or on the other."""
    carrier = _reference_carrier(*given.h.shape[1:])

    def error(margin_db: float) -> float:
        design = functools.partial(reference.precode_band, margin_db=margin_db)
        want = CARRIER_JOBS[name](SimpleNamespace(precode_band=design), carrier)  # type: ignore[arg-type]
        h = carrier.carriers.forecast.h
        firsts = h[:: len(h) // len(want.w)]
        found_gains, expected = (abs(firsts @ plan.w) for plan in (got, want))
        wrong_mcs = abs(got.mcs - want.mcs).max() > 1
        return max(float(abs(found_gains - expected).max() / expected.max()), float(wrong_mcs))

    return min(error(0.0), error(0.018))


def _worsening(got: Any, given: Given) -> float:
    """The reference's own descent would take hours. So it judges: at the same power, half of the
    outage that the uneven powers added must be gone."""
    beams = (got.w, uneven(given.w), given.w)
    outage, spoilt, even = (reference.outage_probability(given.h, w, **LINK).mean(1) for w in beams)
    power, allowed, _ = ((abs(w) ** 2).sum((1, 2)) for w in beams)
    return float(np.max([2 * outage / (spoilt + even) - 1, abs(power / allowed - 1)]))


def _slope_error(job: Job, slope: Any, given: Given) -> float:
    """Against a difference of the reference, along a step that turns each channel as well."""
    along = given.h + np.roll(given.h, 1, axis=1)
    ahead, behind = (
        job(reference, given._replace(h=given.h + step * along)).power.sum(1)
        for step in (_STEP, -_STEP)
    )
    return float(abs((slope * along).real.sum((1, 2)) * 2 * _STEP / (ahead - behind) - 1).max())


def _seconds(call: Callable[[], Any]) -> float:
    start, count = time.perf_counter(), 0
    while not count or time.perf_counter() - start < _SHORTEST_SAMPLE:
        call()
        count += 1
    return (time.perf_counter() - start) / count
