"""Power against outage for every design and for sphere bounding, at two error sizes."""

from pathlib import Path
from typing import Any

import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.paper import curves, drawing
from benchmarks.paper.intervals import shown
from offsetjax import conic

ERROR_DEVIATIONS = (0.1, 0.05)
DIRECTIONS = ("optimal", "one_shot", "constant_offset", "zf")
SMALL_ERROR_OFFSETS, SPHERE_OUTAGES, CHECKED_OFFSET = (2.0, 3.0, 4.0), (0.5, 0.3, 0.1), 3.0


def measure(quick: bool) -> dict[str, Any]:
    errors = [_measure(deviation, quick) for deviation in ERROR_DEVIATIONS]
    return {"solvers": reporting.solver_versions(), "errors": errors}


def _measure(deviation: float, quick: bool) -> dict[str, Any]:
    cells = curves.small_cells(deviation, quick)
    engine = {
        name: curves.sweep(cells, oj.precode, "offset", curves.OFFSETS, directions=name)
        for name in DIRECTIONS
    }
    viable = curves.viable(cells, engine)
    chosen = viable & (np.cumsum(viable) <= (2 if quick else 48))
    # The conic designs pass over a realization that has no user.
    few = cells._replace(selected=cells.selected & chosen[:, None])
    solved = {
        "small_error_relaxation": curves.sweep(
            few, conic.small_error_relaxation, "offset", SMALL_ERROR_OFFSETS
        ),
        "sphere_bounding": curves.sweep(few, conic.sphere_bounding, "outage", SPHERE_OUTAGES),
    }
    relaxed = few.outcome(conic.relaxation, offset=CHECKED_OFFSET)
    both = chosen & relaxed.viable
    ratio = engine["optimal"][CHECKED_OFFSET].power[both] / relaxed.power[both]
    return {
        "error_deviation": deviation,
        "engine": curves.compare(cells, engine, "optimal"),
        "conic": curves.compare(few, engine | solved, "optimal"),
        "relaxation": {"solved": len(ratio), "worst_db": float(abs(10 * np.log10(ratio)).max())},
    }


def print_tables(results: dict[str, Any]) -> None:
    for error in results["errors"]:
        for sample in (error["engine"], error["conic"]):
            middles = {name: points[len(points) // 2] for name, points in sample["curves"].items()}
            reporting.print_table(
                f"σe = {error['error_deviation']}, the middle of each curve, on {sample['kept']:,} "
                f"of {sample['drawn']:,} realizations.",
                ("Design", "Offset or outage asked", "Outage", "Power, W", "dB over `optimal`"),
                [
                    (
                        f"`{name}`",
                        f"{point['level']:g}",
                        shown(point["outage"], ".3%"),
                        shown(point["power"], ".2f"),
                        shown(point["extra_db"], ".3f"),
                    )
                    for name, point in middles.items()
                ],
            )
        print(
            "`optimal` is within {worst_db:.1e} dB of `conic.relaxation` "
            "on {solved} realizations.\n".format(**error["relaxation"])
        )


def plot(results: dict[str, Any], path: Path) -> None:
    figure, grid = drawing.panels(3, len(results["errors"]))
    for column, error in zip(grid.T, results["errors"], strict=True):
        views = [
            (error["engine"], "power", "Mean power, W"),
            (error["engine"], "extra_db", "dB over optimal"),
            (error["conic"], "extra_db", "dB over optimal"),
        ]
        for axes, (sample, key, label) in zip(column, views, strict=True):
            drawing.against_outage(axes, sample, key, label)
            axes.set_title(f"$σ_e$ = {error['error_deviation']}, {sample['kept']:,} realizations")
    drawing.save(figure, path, grid[-1, 0])
