"""Goodput against speed: `precode_band` beside RZF with grouping by correlation and an outer loop.

With Sionna 2 installed, its urban macro cell is tried too. Writes goodput.json and goodput.png.
"""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.quality import urban_channels
from benchmarks.speed.rivals import sionna_versions
from offsetjax.cli._demo import cells

SPEEDS_KMH, SEED, CELLS, SLOTS = (3, 10, 15, 20, 25, 30, 45), 21, 4, 160
# Tones, handsets, antennas on each, and antennas. A resource block has three tones.
SHAPE = (72, urban_channels.USERS, 4, urban_channels.ANTENNAS)
# The most layers, and the sub-bands.
RIVALS = ((4, 1), (6, 1), (8, 1), (12, 1), (16, 1), (8, 4))
_STYLES = [("#777777", "s"), ("#D55E00", "^"), ("#56B4E9", "o"), ("#0072B2", "D")]
Shape = tuple[int, int, int, int]
Found = dict[str, dict[int, cells.Outcome]]


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("goodput", __doc__, "one small cell at one speed")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    sionna = None if options.quick else sionna_versions()
    count, slots, shape, speeds, rivals = CELLS, SLOTS, SHAPE, SPEEDS_KMH, RIVALS
    if options.quick:
        count, slots, shape, speeds, rivals = 1, 60, (24, 4, 2, 16), (20,), ((4, 1), (4, 2))
    models = {"Drifting rays": _drifting} | ({"Sionna's UMa": _urban} if sionna else {})
    results = {}
    for model, draw in models.items():
        each = [
            cells.compare(draw(count, kmh, slots, shape), shape[2], [kmh] * count, rivals)
            for kmh in speeds
        ]
        found = {
            name: {kmh: x[name][kmh] for kmh, x in zip(speeds, each, strict=True)}
            for name in each[0]
        }
        reporting.print_table(
            f"{model}: bit/s/Hz in a cell, a handset's geometric mean, blocks lost, and layers. "
            f"Up to {cells.MOST_FOLLOWED_KMH} km/h the forecast alone gives "
            f"{cells.forecasts_share(found):.0%} of the gain.",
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
    _plot(plot, results, shape)
    print(f"Wrote {record} and {plot}")
    return 0


def _drifting(count: int, kmh: int, slots: int, shape: Shape) -> list[cells.Cell]:
    return [cells.drifting(SEED + cell, kmh, slots, shape) for cell in range(count)]


def _urban(count: int, kmh: int, slots: int, shape: Shape) -> list[cells.Cell]:
    soundings = np.arange(cells.HISTORY + slots // cells.SLOTS_IN_INTERVAL)
    times = cells.HISTORY - 1 + np.arange(1, slots + 1) / cells.SLOTS_IN_INTERVAL
    tones = (np.arange(shape[0]) - shape[0] // 2) * cells.TONE_SPACING
    return [
        cells.Cell(response(soundings, tones), response(times, tones + cells.TONE_SPACING / 2))
        for response in itertools.islice(
            urban_channels.responses(kmh, shape[2], len(soundings), SEED), count
        )
    ]


def _shown(outcome: cells.Outcome) -> str:
    return f"{outcome.goodput:.1f}, {outcome.fair:.2f}, {outcome.lost:.1%}, {outcome.layers:.0f}"


def _plot(path: Path, results: dict[str, Found], shape: Shape) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, len(results), squeeze=False)[0]
    for axes, (title, found) in zip(panels, reversed(results.items()), strict=True):
        for (name, row), (colour, marker) in zip(found.items(), _STYLES, strict=True):
            values = [outcome.goodput for outcome in row.values()]
            label = f"{name}, outer loop" if name in (cells.STALE, cells.FRESH) else name
            axes.plot(list(row), values, color=colour, marker=marker, label=label, linewidth=2)
        axes.set(
            title=title,
            xlabel="Speed in km/h",
            ylabel="Goodput of a cell in bit/s/Hz",
            xticks=list(row),
        )
        axes.set_ylim(0, None)
        if max(row) > cells.MOST_FOLLOWED_KMH:
            axes.axvspan(cells.MOST_FOLLOWED_KMH, max(row), color="0.93", zorder=0)
            place = {"ha": "right", "va": "top", "transform": axes.transAxes, "color": "0.35"}
            axes.text(0.94, 0.97, "Needs more\nfrequent soundings", **place)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.suptitle(
        f"{shape[1]} handsets of {shape[2]} antennas and a base station of {shape[3]}, at 3.5 GHz: "
        "every slot, with a sounding every 5 ms"
    )
    figure.savefig(path, dpi=110)
