"""One call of each design, which the engine and the reference both take."""

import functools
from collections.abc import Callable, Collection
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from offsetjax._checking import baselines, inputs

ERROR: dict[str, Any] = {"noise_power": 0.01, "error_variance": 0.01}
LINK: dict[str, Any] = {"sinr_db": 6.0, **ERROR}
_MOST_CARRIERS = 32  # each has a state of some MB


class Given(NamedTuple):
    h: Any  # (batch, K, Nt)
    w: Any  # beamformers to judge
    aged: Any = None
    carriers: Any = None


# Of `offsetjax` or `offsetjax.reference`.
Job = Callable[[ModuleType, Given], Any]


def uneven(w: Any) -> Any:
    """Beams that leave `refine` something to mend."""
    scales = np.linspace(0.95, 1.05, w.shape[-1], dtype=np.float32).astype(w.dtype)
    return w * scales.reshape(*[1] * (w.ndim - 1), -1)


def _least_power(**options: Any) -> Job:
    return lambda engine, x: engine.precode(x.h, **LINK, outage=0.01, **options)


def _papers_rule(**options: Any) -> Job:
    return _least_power(outage_model="gaussian", **options)


def _for_handsets(engine: ModuleType, given: Given) -> Any:
    """Of two antennas each if the rows allow, with a precoder for every four resource blocks."""
    forecast = given.carriers.forecast
    frame = {"receive_antennas": 2 - forecast.h.shape[-2] % 2, "tone_group": 2}
    return engine.precode_band(
        forecast, total_power=20, noise_power=1, **frame, subcarriers=inputs.SUBCARRIERS
    )


DEFAULT, GAUSSIAN = "Default, exact outage", "Gaussian rule"
LEARNT, REFINE, UPDATE, BAND = "Error-aware", "Refine", "Update", "Band"
HANDSETS = "Handsets"
# Those that the CUDA kernel takes.
WHITE_JOBS: dict[str, Job] = {
    DEFAULT: _least_power(),
    GAUSSIAN: _papers_rule(),
    "Zero forcing, simplified": _papers_rule(directions="zf", loading="simplified"),
    "Hardening": _papers_rule(directions="hardening"),
    "Budget": lambda engine, x: engine.precode_within_budget(
        x.h, **LINK, total_power=1, min_offset=2
    ),
    "Outage probability": lambda engine, x: engine.outage_probability(x.h, x.w, **LINK),
    "Assured SINR": lambda engine, x: engine.assured_sinr(x.h, x.w, **ERROR, outage=0.01),
    "Most rate": lambda engine, x: engine.precode_for_rate(x.h, **ERROR, total_power=1, outage=0.1),
}
JOBS: dict[str, Job] = {
    **WHITE_JOBS,
    "Antenna limits": lambda engine, x: engine.precode_within_budget(
        x.h, **LINK, antenna_power=1e-3
    ),
    LEARNT: lambda engine, x: engine.precode(
        x.aged.h,
        sinr_db=6.0,
        noise_power=1.0,
        error_variance=x.aged.variance,
        error_factor=x.aged.factor,
        outage=0.01,
    ),
    "One shot": _papers_rule(directions="one_shot"),
    "Optimal": _papers_rule(directions="optimal"),
    REFINE: lambda engine, x: engine.refine(x.h, uneven(x.w), **LINK, steps=20),
}
CARRIER_JOBS: dict[str, Job] = {
    UPDATE: lambda _, x: x.carriers.forecast.update(x.carriers.sounding),
    BAND: lambda engine, x: engine.precode_band(x.carriers.forecast, total_power=20, noise_power=1),
    HANDSETS: _for_handsets,
}

_PLAIN = {**LINK, "offset": 2.3263479}  # that of an outage of 1%


def plain_jax(_: ModuleType, given: Given) -> Array:
    return baselines.plain_jax(given.h, **_PLAIN)


def gradient(job: Job) -> Job:
    """Of the total power, or of the sum of what a judge returns, with respect to the channel."""

    def total(engine: ModuleType, given: Given, h: Array) -> Array:
        result = job(engine, given._replace(h=h))
        return (result.power if hasattr(result, "power") else result).sum()

    return lambda engine, x: jax.grad(functools.partial(total, engine, x))(x.h)


# Each names the design that it is of.
GRADIENTS = {"Gradient, exact outage": DEFAULT, "Gradient, Gaussian rule": GAUSSIAN}
GRADIENT_JOBS = {name: gradient(JOBS[design]) for name, design in GRADIENTS.items()}


def with_beams(h: np.ndarray) -> Given:
    return Given(h, baselines.batched_numpy(h, **_PLAIN))


def draw(batch: int, users: int, antennas: int, names: Collection[str] = ()) -> Given:
    """On the host, with what the jobs of these names need."""
    given = with_beams(inputs.urban(batch, users, antennas))
    if LEARNT in names:
        given = given._replace(aged=inputs.aged(batch, users, antennas))
    if CARRIER_JOBS.keys() & names:
        count = max(batch // inputs.CARRIER_TONES, 1)
        given = given._replace(
            carriers=inputs.carriers(min(count, _MOST_CARRIERS), inputs.driving(users, antennas))
        )
    return given
