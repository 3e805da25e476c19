"""How far refine lowers the true mean outage of the budget designs, on the paper's cell.

Writes refinement.json, and exits with 1 if refine made a realization worse or changed its power.
"""

import functools
import sys
from typing import Any

import jax
import numpy as np
import scipy.stats

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.harness.timing import compile_timed, median_seconds

USERS, ANTENNAS, ERROR_NMSE_DB = 6, 20, -20.0
LINK: dict[str, Any] = {"sinr_db": 6.0, "noise_power": 1e-12}
BUDGET: dict[str, Any] = {"total_power": 1.0, "min_offset": 2.0}
CONFIDENCE = 0.95
FAIR, AVERAGE, REFINED = "fair", "average", "average + refine"


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("refinement", __doc__, "32 cells")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    cells, rounds = (32, 1) if options.quick else (1000, 3)
    results = _measure(cells, rounds)
    _print(results)
    size = {"users": USERS, "antennas": ANTENNAS, "rounds": rounds, "confidence": CONFIDENCE}
    settings = {**LINK, **BUDGET, **size, "error_over_gain_db": ERROR_NMSE_DB}
    record = options.out / "refinement.json"
    write_record(record, {"settings": settings, **results})
    print(f"Wrote {record}")
    if results["worsened"] or results["worst_relative_power_change"] > 1e-4:
        print("refine made a realization worse or changed its total power", file=sys.stderr)
        return 1
    return 0


def _measure(cells: int, rounds: int) -> dict[str, Any]:
    first, second = jax.random.split(jax.random.key(0))
    true, gain = oj.channels.cell(first, (cells, USERS, ANTENNAS))
    h, variance = oj.channels.estimate(second, true, gain=gain, error_nmse_db=ERROR_NMSE_DB)

    def compiled(function: Any, *arrays: Any, **options: Any) -> Any:
        bound = functools.partial(function, **LINK, **options)
        program, _ = compile_timed(lambda v, *x: bound(*x, error_variance=v), variance, *arrays)
        return functools.partial(program, variance, *arrays)

    calls = {
        name: compiled(oj.precode_within_budget, h, objective=name, **BUDGET)
        for name in (FAIR, AVERAGE)
    }
    calls[REFINED] = compiled(oj.refine, h, calls[AVERAGE]().w)
    designs = {name: jax.device_get(call()) for name, call in calls.items()}
    seconds = median_seconds(calls, rounds)
    seconds[REFINED] += seconds[AVERAGE]

    # The refined design answers for every user that it was given.
    served = {name: designs[FAIR if name == FAIR else AVERAGE].served for name in designs}
    missed = {
        name: np.where(served[name], _true_outage(h, design.w, variance), 0).sum(-1)
        for name, design in designs.items()
    }
    given, refined = (designs[name].power.sum(-1, float) for name in (AVERAGE, REFINED))
    rows = {
        name: {
            "served_per_cell": float(served[name].sum(-1).mean()),
            "mean_outage": float(missed[name].sum() / served[name].sum()),
            **_ratio(missed[name], served[name].sum(-1), missed[AVERAGE], served[AVERAGE].sum(-1)),
            "microseconds_per_realization": 1e6 * seconds[name] / cells,
        }
        for name in designs
    }
    return {
        "cells": cells,
        "rows": rows,
        # Beyond the accuracy of the single-precision outage that refine descends on.
        "worsened": int((missed[REFINED] > 1.01 * missed[AVERAGE] + 1e-8).sum()),
        "worst_relative_power_change": float(abs(refined[given > 0] / given[given > 0] - 1).max()),
    }


def _true_outage(h: Any, w: Any, variance: Any) -> np.ndarray:
    """In double precision, so that refine cannot profit from the rounding of its own loss."""
    h, w, variance = np.asarray(h, complex), np.asarray(w, complex), np.asarray(variance, float)
    with jax.enable_x64(True):
        return np.asarray(oj.outage_probability(h, w, **LINK, error_variance=variance))


def _ratio(*per_cell: np.ndarray) -> dict[str, Any]:
    """Whole cells are resampled, since the users of one cell are not independent."""

    def ratio(missed: Any, users: Any, base: Any, base_users: Any, axis: int = -1) -> Any:
        return (missed.sum(axis) / users.sum(axis)) / (base.sum(axis) / base_users.sum(axis))

    interval = scipy.stats.bootstrap(
        per_cell,
        ratio,
        n_resamples=2000,
        paired=True,
        confidence_level=CONFIDENCE,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return {"ratio_to_average": float(ratio(*per_cell)), "interval": list(map(float, interval))}


def _print(results: dict[str, Any]) -> None:
    reporting.print_table(
        f"{results['cells']:,} cells of {USERS} users and {ANTENNAS} antennas. The true outage is "
        f"the mean over served users; in brackets is the {CONFIDENCE:.0%} bootstrap interval.",
        ("Design", "Users served", "True outage", "Ratio to `average`", "Time per realization"),
        [
            (
                f"`{name}`",
                f"{row['served_per_cell']:.2f}",
                f"{row['mean_outage']:.4%}",
                "1"
                if name == AVERAGE
                else "{:.3f} ({:.3f} to {:.3f})".format(row["ratio_to_average"], *row["interval"]),
                reporting.duration(row["microseconds_per_realization"]),
            )
            for name, row in results["rows"].items()
        ],
    )
