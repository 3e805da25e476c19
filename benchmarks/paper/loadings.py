"""The offset loading against the exact-outage loading and the average-outage one."""

from pathlib import Path
from typing import Any

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.paper import curves, drawing
from benchmarks.paper.intervals import shown

ERROR_DEVIATION = 0.1
OUTAGES = (0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002)


def measure(quick: bool) -> dict[str, Any]:
    cells = curves.small_cells(ERROR_DEVIATION, quick)
    offset = curves.sweep(cells, oj.precode, "offset", curves.OFFSETS)
    exact = curves.sweep(cells, oj.precode, "outage", OUTAGES, outage_model="exact")
    average = {
        # A budget must be positive. Where the offset loading spent nothing, it is not viable.
        level: cells.outcome(
            oj.precode_within_budget,
            total_power=fair.power + (fair.power == 0),
            objective="average",
        )
        for level, fair in offset.items()
    }
    return curves.compare(cells, {"offset": offset, "exact": exact, "average": average}, "offset")


def print_tables(results: dict[str, Any]) -> None:
    reporting.print_table(
        f"`constant_offset` directions, on {results['kept']:,} of {results['drawn']:,} "
        "realizations.",
        ("Loading", "Offset or outage asked", "Outage", "Power, W", "dB over `offset`"),
        [
            (
                f"`{name}`",
                f"{point['level']:g}",
                shown(point["outage"], ".3%"),
                shown(point["power"], ".2f"),
                shown(point["extra_db"], ".3f"),
            )
            for name, points in results["curves"].items()
            for point in points
        ],
    )


def plot(results: dict[str, Any], path: Path) -> None:
    figure, ((left, right),) = drawing.panels(1, 2)
    drawing.against_outage(left, results, "power", "Mean power, W")
    drawing.against_outage(right, results, "extra_db", "dB over the offset loading")
    figure.suptitle(f"$σ_e$ = {ERROR_DEVIATION}, {results['kept']:,} realizations")
    drawing.save(figure, path, left)
