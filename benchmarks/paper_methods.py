"""Time the budget design beside precode, and one_shot beside the semidefinite relaxation.

Needs the conic extra. Writes paper_methods.json, and exits with 1 if the two sides of a
comparison did not do the same job.
"""

import functools
import sys
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks import paths, reporting
from benchmarks.recording import write_record
from benchmarks.timing import compile_timed, median_seconds
from offsetjax import conic

LINK = {"sinr_db": 6.0, "noise_power": 0.01, "error_variance": 0.002}
OFFSET, TOTAL_POWER = 2.0, 1.0
BUDGET_TARGET, ONE_SHOT_TARGET = 2, 1000


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("paper_methods", __doc__, "small batches")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    batch, solved, rounds = (256, 2, 1) if options.quick else (4096, 4, 3)
    with paths.pure_jax():
        pure = _budget(batch, 3 * rounds)
    _print("8 x 64 in pure JAX", pure)
    print(f"  budget / precode: {pure['ratio']:.2f} (target: at most {BUDGET_TARGET})")
    budget = _budget(batch, 3 * rounds)
    _print(f"8 x 64 on the default path ({budget['kernel']})", budget)
    print(f"  budget / precode: {budget['ratio']:.2f}")
    one_shot = _one_shot(batch, solved, rounds)
    _print("6 x 8", one_shot)
    print(
        f"  relaxation / one_shot: {one_shot['ratio']:,.0f} (target: {ONE_SHOT_TARGET:,} or more)"
    )
    if one_shot["comparable"]:
        gaps = one_shot["extra_power_db"]
        print(f"  one_shot's extra power: median {np.median(gaps):.4f} dB over {len(gaps)} designs")

    settings = {**LINK, "offset": OFFSET, "total_power": TOTAL_POWER, "batch": batch}
    solver, record = reporting.solver_versions(), options.out / "paper_methods.json"
    rows = {"budget_pure_jax": pure, "budget": budget, "one_shot": one_shot}
    write_record(record, {"settings": settings, "solver": {**solver, "batch": solved}, **rows})
    print(f"Wrote {record}")
    faults = [name for name, row in rows.items() if not row["comparable"]]
    for name in faults:
        print(f"{name}: a design failed or dropped a user; ignore this ratio", file=sys.stderr)
    return 1 if faults else 0


def _budget(batch: int, rounds: int) -> dict[str, Any]:
    h = oj.channels.rayleigh(jax.random.key(0), (batch, 8, 64))
    calls = {
        "precode": _compiled(oj.precode, h, offset=OFFSET),
        "budget": _compiled(
            oj.precode_within_budget, h, total_power=TOTAL_POWER, min_offset=OFFSET
        ),
    }
    everyone_served = all(bool(call().served.all()) for call in calls.values())
    times = {name: 1e6 * time / batch for name, time in median_seconds(calls, rounds).items()}
    return {
        "kernel": paths.in_use(),
        "microseconds_per_realization": times,
        "ratio": times["budget"] / times["precode"],
        "comparable": everyone_served,
    }


def _one_shot(batch: int, solved: int, rounds: int) -> dict[str, Any]:
    h = oj.channels.rayleigh(jax.random.key(1), (batch, 6, 8))
    calls = {
        "one_shot": _compiled(
            functools.partial(oj.precode, directions="one_shot"), h, offset=OFFSET
        ),
        "relaxation": functools.partial(
            conic.relaxation, np.asarray(h)[:solved], **LINK, offset=OFFSET
        ),
    }
    fast, best = (np.asarray(call().power, float)[:solved].sum(-1) for call in calls.values())
    both = (fast > 0) & (best > 0)
    seconds, counts = median_seconds(calls, rounds), {"one_shot": batch, "relaxation": solved}
    times = {name: 1e6 * seconds[name] / counts[name] for name in calls}
    return {
        "microseconds_per_realization": times,
        "ratio": times["relaxation"] / times["one_shot"],
        "extra_power_db": (10 * np.log10(fast[both] / best[both])).tolist(),
        "comparable": bool(both.all()),
    }


def _compiled(design: Any, h: jax.Array, **given: float) -> Any:
    """The values are arguments, so that neither side gains from constant folding."""
    values = jax.device_put({**LINK, **given})
    compiled, _ = compile_timed(lambda h, values: design(h, **values), h, values)
    return functools.partial(compiled, h, values)


def _print(size: str, row: dict[str, Any]) -> None:
    times = ", ".join(f"{k} {v:,.1f}" for k, v in row["microseconds_per_realization"].items())
    print(f"{size}, median microseconds per realization: {times}", flush=True)


if __name__ == "__main__":
    sys.exit(main())
