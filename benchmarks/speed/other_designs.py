"""Time the designs other than the Gaussian rule, each beside what one would use instead.

Needs the conic extra. Writes other_designs.json, and exits with 1 if the two sides of a comparison
did not do the same job.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.stats

import offsetjax as oj
from benchmarks.harness import paths, reporting
from benchmarks.harness.recording import write_record
from benchmarks.harness.timing import compile_timed, median_seconds
from offsetjax import conic
from offsetjax._checking import baselines
from offsetjax._checking.inputs import urban

LINK: dict[str, Any] = {"sinr_db": 6.0, "noise_power": 0.01, "error_variance": 0.002}
OFFSET, OUTAGE, SAMPLES = 2.33, 0.01, 10_000

Row = dict[str, Any]
# A call, and the number of realizations that it handles.
Timed = tuple[Callable[[], Any], int]


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("other_designs", __doc__, "small batches")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    batch, few, rounds = (256, 2, 1) if options.quick else (4096, 8, 5)
    with paths.pure_jax():
        rows = {"A budget that drops nobody, 8 x 64, in pure JAX": _budget(batch, rounds)}
    rows |= {
        "The same on the default path": _budget(batch, rounds),
        "`one_shot`, 6 x 8": _beside_solver("one_shot", batch, few, rounds),
        "`optimal`, 6 x 8": _beside_solver("optimal", batch, few, rounds),
        "`optimal`, 16 x 1024": _large(batch // 32, rounds),
        **_outage_and_exact(batch, 4 * few, rounds),
    }
    reporting.print_table(
        "Median time for each realization, in complex64 (the conic solver uses float64).",
        ("Design", "Time", "Beside", "Its time", "Ratio"),
        [(name, *_cells(row)) for name, row in rows.items()],
    )
    settings = {**LINK, "offset": OFFSET, "outage": OUTAGE, "samples": SAMPLES, "rounds": rounds}
    record = options.out / "other_designs.json"
    write_record(
        record, {"settings": settings, "solver": reporting.solver_versions(), "rows": rows}
    )
    print(f"Wrote {record}")
    faults = [name for name, row in rows.items() if not row["comparable"]]
    for name in faults:
        print(f"{name}: a design failed or the answers differ; ignore this timing", file=sys.stderr)
    return 1 if faults else 0


def _budget(batch: int, rounds: int) -> Row:
    h = jax.device_put(urban(batch, 8, 64))
    calls = {
        "budget": _compiled(oj.precode_within_budget, h, total_power=1.0, min_offset=OFFSET),
        "`precode`": _compiled(oj.precode, h, offset=OFFSET),
    }
    return {
        **_timings({name: (call, batch) for name, call in calls.items()}, 3 * rounds),
        "kernel": paths.in_use(),
        "comparable": all(bool(call().served.all()) for call in calls.values()),
    }


def _beside_solver(directions: str, batch: int, few: int, rounds: int) -> Row:
    h = oj.channels.rayleigh(jax.random.key(1), (batch, 6, 8))
    ours = _compiled(oj.precode, h, offset=OFFSET, directions=directions)
    solver = functools.partial(conic.relaxation, np.asarray(h)[:few], **LINK, offset=OFFSET)
    design, best = jax.device_get(ours()), solver()
    # A failed design has no power, so this also compares which channels were solved.
    same = np.allclose(design.power[:few].sum(-1), best.power.sum(-1), rtol=0.02, atol=0)
    return {
        **_timings({directions: (ours, batch), "CVXPY with Clarabel": (solver, few)}, rounds),
        "solved": float(design.ok.mean()),
        "comparable": bool(same and best.ok.any()),
    }


def _large(batch: int, rounds: int) -> Row:
    h = jax.device_put(urban(batch, 16, 1024))
    ours = _compiled(oj.precode, h, offset=OFFSET, directions="optimal")
    design = jax.device_get(ours())
    return {
        **_timings({"optimal": (ours, batch)}, rounds),
        "solved": float(design.ok.mean()),
        "worst_certified_gap": float(design.gap[design.ok].max()) if design.ok.any() else None,
        "comparable": bool(design.ok.all()),
    }


def _outage_and_exact(batch: int, few: int, rounds: int) -> dict[str, Row]:
    h = jax.device_put(urban(batch, 8, 64))
    exact = _compiled(oj.precode, h, outage=OUTAGE)
    plain = _compiled(baselines.plain_jax, h, offset=OFFSET)
    w = exact().w
    outage = _compiled(oj.outage_probability, h, w)
    sampled = _compiled(oj.simulate_outage, jax.random.key(4), h[:few], w[:few], samples=SAMPLES)

    true, misses = np.asarray(outage(), float), np.rint(SAMPLES * np.asarray(sampled()))
    low, high = scipy.stats.binom.interval(1 - 1e-8, SAMPLES, true[:few])
    error = float(abs(true / OUTAGE - 1).max())
    return {
        "`outage_probability`, 8 x 64": {
            **_timings({"exact": (outage, batch), f"{SAMPLES:,} samples": (sampled, few)}, rounds),
            "comparable": bool(((low <= misses) & (misses <= high)).all()),
        },
        "The true outage, 8 x 64": {
            **_timings(
                {"exact": (exact, batch), "plain JAX's Gaussian rule": (plain, batch)}, rounds
            ),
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


def _cells(row: Row) -> list[str]:
    (_, ours), *others = row["microseconds_per_realization"].items()
    if not others:
        return [reporting.duration(ours), "", "", ""]
    ((rival, theirs),), gain = others, row["speed_up"]
    ratio = f"{gain:,.0f}x faster" if gain > 2 else f"{1 / gain:.1f}x the time"
    return [reporting.duration(ours), rival, reporting.duration(theirs), ratio]
