"""The timings of `benchmarks.beyond_paper`. Each pair is also checked to do the same job."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.stats

import offsetjax as oj
from benchmarks import baselines, reporting
from benchmarks.timing import compile_timed, median_seconds
from offsetjax import conic

LINK: dict[str, Any] = {"sinr_db": 6.0, "noise_power": 0.01, "error_variance": 0.002}
OFFSET, OUTAGE, SAMPLES = 2.33, 0.01, 10_000
OPTIMAL_TARGET, OUTAGE_TARGET, EXACT_TARGET = 1000, 100, 20

Row = dict[str, Any]
# A call, and the number of realizations that it handles.
Timed = tuple[Callable[[], Any], int]


def measure(quick: bool) -> dict[str, Any]:
    batch, few, rounds = (256, 2, 1) if quick else (4096, 8, 5)
    rows = {
        "optimal": _optimal(batch, few, rounds),
        "large": _large(batch // 32, rounds),
        **_outage_and_exact(batch, 4 * few, rounds),
    }
    settings = {**LINK, "offset": OFFSET, "outage": OUTAGE, "samples": SAMPLES, "rounds": rounds}
    return {"settings": settings, "rows": rows}


def report(speed: dict[str, Any]) -> None:
    optimal, large, outage, exact = speed["rows"].values()
    reporting.print_table(
        "Median time for each realization, in complex64 (the conic solver uses float64).",
        ("Comparison", "offsetjax", "Other", "Measured", "Target"),
        [
            (
                "`optimal` against CVXPY with Clarabel, 6 x 8",
                *_times(optimal),
                f"{optimal['speed_up']:,.0f}x faster",
                f"at least {OPTIMAL_TARGET:,}x",
            ),
            (
                "`optimal`, 16 x 1024",
                *_times(large),
                "n/a",
                f"{large['solved']:.0%} solved",
                "runs",
            ),
            (
                f"Exact outage against {SAMPLES:,} samples, 8 x 64",
                *_times(outage),
                f"{outage['speed_up']:,.0f}x faster",
                f"at least {OUTAGE_TARGET}x",
            ),
            (
                "`exact` against plain JAX's Gaussian rule, 8 x 64",
                *_times(exact),
                f"{1 / exact['speed_up']:.1f}x the time",
                f"at most {EXACT_TARGET}x",
            ),
        ],
    )


def _optimal(batch: int, few: int, rounds: int) -> Row:
    h = oj.channels.rayleigh(jax.random.key(1), (batch, 6, 8))
    ours = _compiled(oj.precode, h, offset=OFFSET, directions="optimal")
    solver = functools.partial(conic.relaxation, np.asarray(h)[:few], **LINK, offset=OFFSET)
    design, best = jax.device_get(ours()), solver()
    # A failed design has no power, so this also compares which channels were solved.
    same = np.allclose(design.power[:few].sum(-1), best.power.sum(-1), rtol=0.01, atol=0)
    return {
        **_timings({"optimal": (ours, batch), "relaxation": (solver, few)}, rounds),
        "solved": float(design.ok.mean()),
        "comparable": bool(same and best.ok.any()),
    }


def _large(batch: int, rounds: int) -> Row:
    h = oj.channels.rayleigh(jax.random.key(2), (batch, 16, 1024))
    ours = _compiled(oj.precode, h, offset=OFFSET, directions="optimal")
    design = jax.device_get(ours())
    return {
        **_timings({"optimal": (ours, batch)}, rounds),
        "solved": float(design.ok.mean()),
        "worst_certified_gap": float(design.gap[design.ok].max()) if design.ok.any() else None,
        "comparable": bool(design.ok.all()),
    }


def _outage_and_exact(batch: int, few: int, rounds: int) -> dict[str, Row]:
    h = oj.channels.rayleigh(jax.random.key(3), (batch, 8, 64))
    exact = _compiled(oj.precode, h, outage=OUTAGE, outage_model="exact")
    plain = _compiled(baselines.plain_jax, h, offset=OFFSET)
    w = exact().w
    outage = _compiled(oj.outage_probability, h, w)
    sampled = _compiled(oj.simulate_outage, jax.random.key(4), h[:few], w[:few], samples=SAMPLES)

    true, misses = np.asarray(outage(), float), np.rint(SAMPLES * np.asarray(sampled()))
    low, high = scipy.stats.binom.interval(1 - 1e-8, SAMPLES, true[:few])
    error = float(abs(true / OUTAGE - 1).max())
    return {
        "outage": {
            **_timings({"exact": (outage, batch), "sampled": (sampled, few)}, rounds),
            "comparable": bool(((low <= misses) & (misses <= high)).all()),
        },
        "exact": {
            **_timings({"exact": (exact, batch), "plain JAX": (plain, batch)}, rounds),
            "worst_relative_outage_error": error,
            "comparable": bool(error <= 0.01 and np.isfinite(plain()).all()),
        },
    }


def _compiled(function: Callable[..., Any], *arrays: Any, **options: Any) -> Callable[[], Any]:
    compiled, _ = compile_timed(functools.partial(function, **LINK, **options), *arrays)
    return functools.partial(compiled, *arrays)


def _timings(calls: dict[str, Timed], rounds: int) -> Row:
    """With two calls, also how many times faster the first is."""
    seconds = median_seconds({name: call for name, (call, _) in calls.items()}, rounds)
    batches = {name: batch for name, (_, batch) in calls.items()}
    times = {name: 1e6 * seconds[name] / batches[name] for name in calls}
    ours, *other = times.values()
    ratio = {"speed_up": other[0] / ours} if other else {}
    return {"batch": batches, "microseconds_per_realization": times, **ratio}


def _times(row: Row) -> list[str]:
    return [reporting.duration(time) for time in row["microseconds_per_realization"].values()]
