"""Mean power against mean outage, at 3 users and 4 antennas, for designs on one common sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks.paper import intervals
from benchmarks.paper.cells import Cells, Outcome, draw, status_counts

OFFSETS = (1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0)

# For each design, its outcome at each level of robustness, from the least robust on.
Sweeps = Mapping[str, Mapping[float, Outcome]]


def small_cells(error_deviation: float, quick: bool) -> Cells:
    return draw((64 if quick else 2000, 3, 4), error_deviation)


def sweep(
    cells: Cells, design: Any, name: str, levels: Sequence[float], **options: Any
) -> dict[float, Outcome]:
    return {level: cells.outcome(design, **{name: level}, **options) for level in levels}


def viable(cells: Cells, sweeps: Sweeps) -> np.ndarray:
    each = [outcome.viable for points in sweeps.values() for outcome in points.values()]
    return (cells.users > 0) & np.all(each, axis=0)


def compare(cells: Cells, sweeps: Sweeps, reference: str) -> dict[str, Any]:
    """Each point's means, and its power over the reference curve's at the same outage."""
    kept = viable(cells, sweeps)
    weights = intervals.resampling(kept.sum())
    users = weights @ cells.users[kept]

    def means(outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        return weights @ outcome.missed[kept] / users, weights @ outcome.power[kept]

    curve = np.array([means(outcome) for outcome in sweeps[reference].values()])

    def point(level: float, outcome: Outcome) -> dict[str, Any]:
        outage, power = means(outcome)
        return {
            "level": level,
            "outage": intervals.estimate(outage),
            "power": intervals.estimate(power),
            "extra_db": intervals.estimate(extra_db(outage, power, curve[:, 0].T, curve[:, 1].T)),
        }

    return {
        "drawn": int((cells.users > 0).sum()),
        "kept": int(kept.sum()),
        "curves": {name: [point(*x) for x in points.items()] for name, points in sweeps.items()},
        "statuses": {name: status_counts(cells, [*x.values()]) for name, x in sweeps.items()},
    }


def extra_db(
    outage: np.ndarray, power: np.ndarray, curve_outage: np.ndarray, curve_power: np.ndarray
) -> np.ndarray:
    """Each point against its own row of the curve, whose outage falls. NaN beyond its ends."""
    needed = [
        np.interp(-np.log(at), -np.log(outages), np.log10(powers), left=np.nan, right=np.nan)
        for at, outages, powers in zip(outage, curve_outage, curve_power, strict=True)
    ]
    return 10 * (np.log10(power) - needed)
