"""Goodput against speed: `precode_band` beside RZF with grouping by correlation and an outer loop.

With Sionna 2 installed, its urban macro cell is tried too. Writes goodput.json and goodput.png.
"""

from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.quality import urban_channels
from benchmarks.speed.rivals import sionna_versions
from offsetjax.cli._demo import cells

SPEEDS_KMH, GROUP_SIZES, SEED = (3, 10, 20, 30, 45, 60), (2, 4, 8, 12, 16), 21
CELLS, SLOTS, TONES, USERS, ANTENNAS = 6, 96, urban_channels.TONES, 16, 64
_STYLES = [("#777777", "s"), ("#D55E00", "^"), ("#0072B2", "o")]
Found = dict[str, dict[int, cells.Outcome]]


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("goodput", __doc__, "one small cell at one speed")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    sionna = None if options.quick else sionna_versions()
    shape, speeds = (CELLS, cells.HISTORY + SLOTS, TONES, USERS, ANTENNAS), SPEEDS_KMH
    if options.quick:
        shape, speeds = (1, cells.HISTORY + cells.SETTLING + 8, 16, 4, 16), (20,)
    models = {"Drifting rays": _drifting} | ({"Sionna's UMa": _urban} if sionna else {})
    results = {}
    for model, draw in models.items():
        each = [cells.compare(draw(shape, kmh), [kmh] * shape[0], GROUP_SIZES) for kmh in speeds]
        found = {
            name: {kmh: x[name][kmh] for kmh, x in zip(speeds, each, strict=True)}
            for name in each[0]
        }
        reporting.print_table(
            f"{model}: bit/s/Hz in a cell, a user's geometric mean, blocks lost, and users served. "
            f"The forecast alone gives {cells.forecasts_share(found):.0%} of the gain.",
            ("km/h", *found),
            ((f"{kmh}", *(_shown(row[kmh]) for row in found.values())) for kmh in speeds),
        )
        results[model] = found
    record, plot = options.out / "goodput.json", options.out / "goodput.png"
    rows = {
        model: {name: {kmh: x._asdict() for kmh, x in row.items()} for name, row in found.items()}
        for model, found in results.items()
    }
    write_record(record, {"sionna": sionna, "shape": shape, "rows": rows})
    _plot(plot, results["Drifting rays"], shape)
    print(f"Wrote {record} and {plot}")
    return 0


def _drifting(shape: tuple[int, ...], kmh: int) -> np.ndarray:
    motion = {"speed": kmh / 3.6, **cells.scatter(shape[2])}
    return np.asarray(oj.channels.multipath(jax.random.key(SEED), shape, **motion))


def _urban(shape: tuple[int, ...], kmh: int) -> np.ndarray:
    parts, bandwidth = USERS // urban_channels.USERS, cells.scatter(TONES)["bandwidth"]
    h = urban_channels.draw("UMa", kmh, False, parts * shape[0], shape[1], SEED, bandwidth)
    return np.concatenate(np.split(h, parts), 3)


def _shown(outcome: cells.Outcome) -> str:
    return f"{outcome.goodput:.1f}, {outcome.fair:.2f}, {outcome.lost:.1%}, {outcome.served:.0f}"


def _plot(path: Path, found: Found, shape: tuple[int, ...]) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = {"goodput": "In a cell", "fair": "For a user: the geometric mean"}
    for axes, (field, title) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for (name, row), (colour, marker) in zip(found.items(), _STYLES, strict=True):
            values = [getattr(outcome, field) for outcome in row.values()]
            label = name if name == cells.OURS else f"{name}, with an outer loop"
            axes.plot(list(row), values, color=colour, marker=marker, label=label, linewidth=2)
        axes.set(
            title=title, xlabel="Speed in km/h", ylabel="Goodput in bit/s/Hz", xticks=list(row)
        )
        axes.set_ylim(0, None)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.suptitle(f"{shape[3]} users and {shape[4]} antennas, 5 ms after a sounding at 3.5 GHz")
    figure.savefig(path, dpi=110)
