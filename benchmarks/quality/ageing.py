"""The outage seen on 3GPP channels that age for 5 ms, under four beliefs about the error.

Needs Sionna 2. Writes ageing.json and ageing.png.
"""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.figure import Figure

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.quality import urban_channels
from benchmarks.quality.judging import cell, judge
from benchmarks.speed.rivals import sionna_versions

OUTAGE, MARGIN_DB, SOUNDING_NOISE_DB, SOUNDINGS, JUDGED_TONES = 0.01, 10.0, -25.0, 9, 16
MARGIN, WHITE, PLAIN, AWARE = (
    f"{MARGIN_DB:g} dB margin",
    "White error",
    "Learnt, `constant_offset`",
    "Learnt, `error_aware`",
)


class Case(NamedTuple):
    name: str
    scenario: str
    kmh: float
    sinr_db: float
    samples: int | None = None  # the last so many tones of the history; by default, all
    direct: bool = False


CASES = [
    Case("UMa, 3 km/h", "UMa", 3, 12),
    Case("UMa, 3 km/h, 64 samples", "UMa", 3, 12, samples=64),
    Case("UMa, 3 km/h, 8 samples", "UMa", 3, 6, samples=8),
    Case("UMa, 3 km/h, 3 samples", "UMa", 3, 6, samples=3),
    Case("UMi, 3 km/h", "UMi", 3, 12),
    Case("UMa, 6 km/h", "UMa", 6, 6),
    Case("UMa, 10 km/h", "UMa", 10, 0),
    Case("UMa, 30 km/h", "UMa", 30, -15),
    Case("UMa, 3 km/h, line of sight", "UMa", 3, 6, direct=True),
    Case("UMi, 10 km/h, line of sight", "UMi", 10, 0, direct=True),
]


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("ageing", __doc__, "two drops of the first case")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    if (sionna := sionna_versions()) is None:
        parser.error("this needs Sionna 2: pip install sionna-no-rt")

    cases, drops = (CASES[:1], 2) if options.quick else (CASES, 40)
    rows = {case.name: _measure(case, drops) for case in cases}
    reporting.print_table(
        f"{drops} drops of {urban_channels.USERS} x {urban_channels.ANTENNAS}, asking for "
        f"{OUTAGE:.0%}. Each cell has the share solved, the outage seen on those, and the median "
        "total power over the noise.",
        ("Channels", "SINR", MARGIN, WHITE, PLAIN, AWARE),
        [
            (case.name, f"{case.sinr_db:g} dB", *map(cell, rows[case.name].values()))
            for case in cases
        ],
    )
    record, plot = options.out / "ageing.json", options.out / "ageing.png"
    write_record(record, {"sionna": sionna, "drops": drops, "cases": cases, "rows": rows})
    _plot(plot, rows)
    print(f"Wrote {record} and {plot}")
    return 0


def _measure(case: Case, drops: int) -> dict[str, dict[str, Any]]:
    true = urban_channels.draw(case.scenario, case.kmh, case.direct, drops, SOUNDINGS + 1, seed=11)
    noise = 10 ** (SOUNDING_NOISE_DB / 10)
    sounded = np.asarray(
        oj.channels.add_error(jax.random.key(0), true[:, :-1], error_variance=noise)
    )
    before, after = (
        x.reshape(drops, 1, -1, *x.shape[-2:])[:, :, -(case.samples or 0) :]
        for x in (sounded[:, :-1], sounded[:, 1:])
    )
    gain, variance, factor = jax.device_get(oj.learn_error(before, after))
    size = np.mean(abs(after - gain[:, :, None, :, None] * before) ** 2, axis=(2, 4))

    tones = slice(None, None, urban_channels.TONES // JUDGED_TONES)
    latest, met = sounded[:, -1, tones], true[:, -1, tones]
    h, learnt = gain[..., None] * latest, {"error_variance": variance, "error_factor": factor}
    asked = {"sinr_db": case.sinr_db, "noise_power": 1.0, "outage": OUTAGE}
    designs = {
        MARGIN: oj.precode(
            latest,
            sinr_db=case.sinr_db + MARGIN_DB,
            noise_power=1.0,
            error_variance=0.0,
            offset=0.0,
        ),
        WHITE: oj.precode(h, **asked, error_variance=size),
        PLAIN: oj.precode(h, **asked, **learnt, directions="constant_offset"),
        AWARE: oj.precode(h, **asked, **learnt),
    }
    return {name: judge(met, jax.device_get(p), case.sinr_db) for name, p in designs.items()}


def _plot(path: Path, rows: dict[str, dict[str, dict[str, Any]]]) -> None:
    figure = Figure(figsize=(10, 1.6 + 0.42 * len(rows)), layout="constrained")
    outage, solved = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    styles = {
        MARGIN: ("#777777", "s"),
        WHITE: ("#D55E00", "^"),
        PLAIN: ("#009E73", "D"),
        AWARE: ("#0072B2", "o"),
    }
    for index, (name, (colour, marker)) in enumerate(styles.items()):
        for place, row in enumerate(each[name] for each in rows.values()):
            y, style = place + 0.18 * (index - 1.5), {"color": colour, "markersize": 5}
            solved.plot(
                100 * row["solved"], y, marker, **style, label=name.replace("`", "") * (not place)
            )
            if "seen_outage" in row:
                low, high = 100 * np.array(row["seen_interval"])
                outage.plot([max(low, 0.05), high], [y, y], color=colour, linewidth=1)
                outage.plot(max(100 * row["seen_outage"], 0.05), y, marker, **style)
    outage.axvline(100 * OUTAGE, color="black", linestyle="--", linewidth=1)
    outage.set(xscale="log", xlim=(0.04, 110), xlabel="Outage seen, with its 95% interval")
    outage.set_yticks(range(len(rows)), list(rows))
    outage.invert_yaxis()
    solved.set(xlim=(-4, 104), xlabel="Channels solved")
    for axes in (outage, solved):
        axes.xaxis.set_major_formatter("{x:g}%")
        axes.grid(axis="x", alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(styles), frameon=False)
    figure.suptitle(f"3GPP channels 5 ms after the sounding, when {OUTAGE:.0%} outage is asked for")
    figure.savefig(path, dpi=130)
