"""Outage and power against the antenna count, for six users under a budget."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.paper import drawing, intervals
from benchmarks.paper.cells import Cells, draw, status_counts
from benchmarks.paper.intervals import estimate, shown

USERS, ERROR_DEVIATION, TOTAL_POWER = 6, 0.1, 1.0
ANTENNAS = tuple(range(20, 61, 5))
PAPER_POWERS = (0.74, 0.71, 0.67, 0.65, 0.62, 0.59, 0.56, 0.54, 0.52)
SCHEMES: dict[str, dict[str, Any]] = {
    "plain": {},
    "approximations": {"directions": "hardening", "loading": "simplified"},
    # The default limit, spelled out so that both share one compiled program.
    "rescheduling": {"min_offset": 2.0, "max_offset": 1e9},
    "saving": {"min_offset": 2.0, "max_offset": 5.0},
}
# Each scheme, and the one that it adds a step to.
PAIRS = {"approximations": "plain", "rescheduling": "plain", "saving": "rescheduling"}


def measure(quick: bool) -> dict[str, Any]:
    size = 1024 if quick else 4000
    cells = draw((size, USERS, max(ANTENNAS)), ERROR_DEVIATION)
    weights = intervals.resampling(size)
    rows = [
        {"antennas": count, "paper_power": power, **_measure(cells.first_antennas(count), weights)}
        for count, power in zip(ANTENNAS, PAPER_POWERS, strict=True)
    ]
    return {"realizations": size, "rows": rows}


def _measure(cells: Cells, weights: np.ndarray) -> dict[str, Any]:
    outcomes = {
        name: cells.outcome(oj.precode_within_budget, total_power=TOTAL_POWER, **options)
        for name, options in SCHEMES.items()
    }
    users = weights @ cells.users
    outage = {name: weights @ outcome.missed / users for name, outcome in outcomes.items()}
    schemes = {
        name: {
            "outage": estimate(outage[name]),
            "unserved": estimate(1 - weights @ outcome.served / users),
            "power": estimate(weights @ outcome.power),
            "statuses": status_counts(cells, [outcome]),
        }
        for name, outcome in outcomes.items()
    }
    changes = {name: estimate(outage[name] - outage[base]) for name, base in PAIRS.items()}
    return {"selected": float(users[0] / USERS), "schemes": schemes, "outage_changes": changes}


def print_tables(results: dict[str, Any]) -> None:
    rows = results["rows"]
    for key, caption in (("outage", "Mean outage"), ("unserved", "Share of users sent nothing")):
        reporting.print_table(
            f"{caption}, on {results['realizations']:,} realizations.",
            ("Antennas", *SCHEMES),
            [
                (str(row["antennas"]), *(shown(x[key], ".1%") for x in row["schemes"].values()))
                for row in rows
            ],
        )
    reporting.print_table(
        "Paired differences in mean outage.",
        ("Antennas", *(f"{name} − {base}" for name, base in PAIRS.items())),
        [
            (str(row["antennas"]), *(shown(x, ".3%") for x in row["outage_changes"].values()))
            for row in rows
        ],
    )
    reporting.print_table(
        "Mean power with rescheduling and saving, in watts.",
        ("Antennas", "Paper", "Measured", "Difference"),
        [
            (
                str(row["antennas"]),
                f"{row['paper_power']:.2f}",
                shown(row["schemes"]["saving"]["power"], ".3f"),
                f"{row['schemes']['saving']['power'][0] - row['paper_power']:+.3f}",
            )
            for row in rows
        ],
    )


def plot(results: dict[str, Any], path: Path) -> None:
    figure, ((left, right),) = drawing.panels(1, 2)
    rows = results["rows"]
    counts = [row["antennas"] for row in rows]
    for index, name in enumerate(SCHEMES):
        drawing.line(left, index, name, counts, [row["schemes"][name]["outage"] for row in rows])
    left.set(xlabel="Antennas", ylabel="Mean outage", ylim=(0, None))
    left.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))

    powers = [row["schemes"]["saving"]["power"] for row in rows]
    drawing.line(right, list(SCHEMES).index("saving"), "measured", counts, powers)
    right.plot(counts, [row["paper_power"] for row in rows], "x--", color="grey", label="paper")
    right.set(xlabel="Antennas", ylabel="Mean power with saving, W", ylim=(0, TOTAL_POWER))
    right.legend(frameon=False)
    figure.suptitle(f"{USERS} users, {results['realizations']:,} realizations")
    drawing.save(figure, path, left)
