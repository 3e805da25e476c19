"""Feasibility, power, true outage and time of every design, on the same channels and target.

Needs the conic extra. Writes designs.json.
"""

import functools
import time
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.harness.reporting import duration, shown
from benchmarks.harness.timing import compile_timed, median_seconds
from offsetjax import conic

LINK: dict[str, Any] = {"sinr_db": 6.0, "noise_power": 0.01, "error_variance": 0.01}
OUTAGE = 0.01
# A design that solves fewer would leave too few channels on which to compare the powers.
LEAST_SOLVED = 0.2

CONIC = (conic.sphere_bounding, conic.bernstein, conic.relaxation, conic.small_error_relaxation)
_RULES = ("zf", "rzf", "mrt", "hardening", "one_shot", "constant_offset", "optimal")
ENGINE: dict[str, dict[str, Any]] = {
    **{rule: {"directions": rule} for rule in _RULES},
    "constant_offset + gaussian": {"outage_model": "gaussian"},
    "constant_offset + simplified": {"loading": "simplified"},
    "constant_offset + cantelli": {"outage_model": "cantelli"},
    "optimal + gaussian": {"directions": "optimal", "outage_model": "gaussian"},
}

# Each design's result, and its seconds for the whole batch.
Runs = dict[str, tuple[oj.Precoder, float]]


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("designs", __doc__, "16 channels at 3 x 4 only")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    shapes, rounds = ([(16, 3, 4)], 1) if options.quick else ([(100, 3, 4), (512, 8, 64)], 3)
    tables = []
    for shape in shapes:
        h = oj.channels.rayleigh(jax.random.key(0), shape)
        runs = (_run_conic(np.asarray(h)) if shape[1:] == (3, 4) else {}) | _run_engine(h, rounds)
        tables.append(_judge(np.asarray(h), runs))
        _print(tables[-1])
    settings = {**LINK, "outage": OUTAGE, "least_solved": LEAST_SOLVED, "rounds": rounds}
    record = options.out / "designs.json"
    write_record(
        record, {"settings": settings, "solver": reporting.solver_versions(), "tables": tables}
    )
    print(f"Wrote {record}")
    return 0


def _run_conic(h: np.ndarray) -> Runs:
    """The solver is slow enough for the one pass that gives the designs to be the timing too."""
    runs = {}
    for design in CONIC:
        design(h[:1], **LINK, outage=OUTAGE)
        start = time.perf_counter()
        result = design(h, **LINK, outage=OUTAGE)
        runs[f"conic.{design.__name__}"] = result, time.perf_counter() - start
    return runs


def _run_engine(h: jax.Array, rounds: int) -> Runs:
    calls = {}
    for name, options in ENGINE.items():
        design = functools.partial(oj.precode, **LINK, outage=OUTAGE, **options)
        calls[name] = functools.partial(compile_timed(design, h)[0], h)
    results = {name: jax.device_get(call()) for name, call in calls.items()}
    seconds = median_seconds(calls, rounds)
    return {name: (results[name], seconds[name]) for name in calls}


def _judge(h: np.ndarray, runs: Runs) -> dict[str, Any]:
    compared = {name: run.ok for name, (run, _) in runs.items() if run.ok.mean() >= LEAST_SOLVED}
    common = np.all(list(compared.values()), 0) if compared else np.zeros(len(h), bool)
    rows = {}
    for name, (design, seconds) in runs.items():
        # The safe designs' outages lie below what single precision resolves.
        with jax.enable_x64(True):
            true = oj.outage_probability(h.astype(complex), design.w.astype(complex), **LINK)
        outage = np.asarray(true)[design.ok]
        power = design.power[common].sum(-1, float) if name in compared else np.zeros(0)
        rows[name] = {
            "solved": float(design.ok.mean()),
            "statuses": {status.name: int((design.status == status).sum()) for status in oj.Status},
            "median_power_db": float(np.median(10 * np.log10(power))) if power.size else None,
            "mean_outage": float(outage.mean()) if outage.size else None,
            "worst_outage": float(outage.max()) if outage.size else None,
            "microseconds_per_realization": 1e6 * seconds / len(h),
        }
    size = dict(zip(("channels", "users", "antennas"), h.shape, strict=True))
    return {**size, "common_channels": int(common.sum()), "rows": rows}


def _print(table: dict[str, Any]) -> None:
    reporting.print_table(
        f"{table['channels']} Rayleigh channels at {table['users']} x {table['antennas']}, asking "
        f"for {LINK['sinr_db']:g} dB with {OUTAGE:.0%} outage, at noise {LINK['noise_power']} and "
        f"error variance {LINK['error_variance']}. Power is the median total over the "
        f"{table['common_channels']} channels that all designs solve, leaving out designs that "
        f"solve under {LEAST_SOLVED:.0%}. Outage is over the users of all that a design solves.",
        ("Design", "Solved", "Power (dB)", "Mean outage", "Worst outage", "Time per realization"),
        [
            (
                f"`{name}`",
                f"{row['solved']:.1%}",
                shown(row["median_power_db"], ".3f"),
                _percent(row["mean_outage"]),
                _percent(row["worst_outage"]),
                duration(row["microseconds_per_realization"]),
            )
            for name, row in table["rows"].items()
        ],
    )


def _percent(outage: float | None) -> str:
    return "< 0.001%" if outage is not None and outage < 1e-5 else shown(outage, ".3%")
