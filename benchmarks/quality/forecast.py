"""A forecast's error, the share of channels solved and the outage seen, against the users' speed.

With Sionna 2 installed, its urban macro cell is tried too. Writes forecast.json and forecast.png.
"""

from collections.abc import Iterator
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
from offsetjax.datasets._generate import TONE_SPACING

SINR_DB, OUTAGE, SOUNDING_NOISE, SEED = 6.0, 0.01, 0.01, 11
HISTORY, JUDGED_TIMES, JUDGED_TONES = 16, 4, 8
SPEEDS_KMH = (3, 6, 10, 20, 30, 45, 60, 90, 120)
Rows = dict[str, dict[int, dict[str, Any]]]
Estimates = Iterator[tuple[jax.Array, dict[str, jax.Array]]]


class Case(NamedTuple):
    name: str
    colour: str
    marker: str
    drift: float | None = None
    unlocked: bool = False
    sionna: bool = False
    predicted: bool = True


CASES = [
    Case("Last sounding", "#777777", "s", drift=0.05, predicted=False),
    Case("Forecast", "#0072B2", "o", drift=0.05),
    Case("Forecast, unlocked", "#D55E00", "^", drift=0.05, unlocked=True),
    Case("Forecast, fixed rays", "#56B4E9", "v"),
    Case("Forecast, Sionna's UMa", "#009E73", "D", sionna=True),
]


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("forecast", __doc__, "two small drops at one speed")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    sionna = None if options.quick else sionna_versions()
    cases = [case for case in CASES if sionna or not case.sionna]
    full = urban_channels.TONES, urban_channels.USERS, urban_channels.ANTENNAS
    speeds, drops, size = ((20,), 2, (16, 2, 16)) if options.quick else (SPEEDS_KMH, 32, full)
    shape = (drops, HISTORY + JUDGED_TIMES, *size)
    rows = {case.name: {kmh: _measure(case, kmh, shape) for kmh in speeds} for case in cases}

    def error(row: dict[str, Any]) -> str:
        return f"{row['error_db']:.1f} ({row['stated_db']:.1f})"

    for caption, shown in (
        ("The error in dB of the channel's power, and in brackets what was stated.", error),
        (f"For {SINR_DB:g} dB at {OUTAGE:.0%}: solved, outage seen, and median power.", cell),
    ):
        lines = [(f"{kmh}", *(shown(row[kmh]) for row in rows.values())) for kmh in speeds]
        reporting.print_table(caption, ("km/h", *rows), lines)
    record, plot = options.out / "forecast.json", options.out / "forecast.png"
    write_record(record, {"sionna": sionna, "shape": shape, "rows": rows})
    _plot(plot, rows)
    print(f"Wrote {record} and {plot}")
    return 0


def _measure(case: Case, kmh: float, shape: tuple[int, ...]) -> dict[str, Any]:
    true, tones = _channels(case, kmh, shape), slice(None, None, shape[2] // JUDGED_TONES)
    sounded = oj.channels.add_error(jax.random.key(0), true[:, :-1], error_variance=SOUNDING_NOISE)
    asked = {"sinr_db": SINR_DB, "noise_power": 1.0, "outage": OUTAGE}
    designs, missed, stated = [], [], []
    estimates = (_forecasts if case.predicted else _last_soundings)(sounded)
    for time, (h, error) in enumerate(estimates, HISTORY):
        few = {name: x if x.shape[1] == 1 else x[:, tones] for name, x in error.items()}
        designs.append(jax.device_get(oj.precode(h[:, tones], **few, **asked)))
        met = true[:, time]
        overlap = abs(np.vecdot(np.asarray(h), met))
        missed.append(np.mean(abs(h) ** 2 + abs(met) ** 2) - 2 * overlap.mean() / shape[-1])
        shaped = np.mean(np.sum(abs(error["error_factor"]) ** 2, -2))
        stated.append(error["error_variance"].mean() + shaped)
    design = jax.tree.map(lambda *each: np.concatenate(each, 1), *designs)
    met = true[:, HISTORY:, tones].reshape(shape[0], -1, *shape[-2:])
    power = np.mean(abs(true[:, HISTORY:]) ** 2)
    return {
        "error_db": float(10 * np.log10(np.mean(missed) / power)),
        "stated_db": float(10 * np.log10(np.mean(stated) / power)),
        **judge(met, design, SINR_DB),
    }


def _channels(case: Case, kmh: float, shape: tuple[int, ...]) -> np.ndarray:
    drops, times, tones = shape[:3]
    bandwidth = tones * TONE_SPACING
    if case.sionna:
        return urban_channels.draw("UMa", kmh, False, drops, times, SEED, bandwidth)
    return np.asarray(
        oj.channels.multipath(
            jax.random.key(SEED),
            shape,
            speed=kmh / 3.6,
            bandwidth=bandwidth,
            drift=case.drift,
            unlocked=case.unlocked,
            clusters=24,
        )
    )


def _forecasts(sounded: jax.Array) -> Estimates:
    forecast = oj.predict(sounded[:, :HISTORY], sounding_noise=SOUNDING_NOISE)
    yield forecast.h, forecast.error
    for time in range(HISTORY, sounded.shape[1]):
        forecast = forecast.update(sounded[:, time])
        yield forecast.h, forecast.error


def _last_soundings(sounded: jax.Array) -> Estimates:
    before, after = (
        x.reshape(len(x), 1, -1, *x.shape[-2:])
        for x in (sounded[:, : HISTORY - 1], sounded[:, 1:HISTORY])
    )
    gain, variance, factor = oj.learn_error(before, after)
    error = {"error_variance": variance, "error_factor": factor}
    for time in range(HISTORY - 1, sounded.shape[1]):
        yield gain[..., None] * sounded[:, time], error


def _plot(path: Path, rows: Rows) -> None:
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    error, solved, outage = figure.subplots(1, 3, sharex=True)
    for case in (case for case in CASES if case.name in rows):
        speeds, found = list(rows[case.name]), rows[case.name].values()
        style: dict[str, Any] = {"color": case.colour, "marker": case.marker, "markersize": 4}
        error.plot(speeds, [row["error_db"] for row in found], label=case.name, **style)
        solved.plot(speeds, [100 * row["solved"] for row in found], **style)
        outage.plot(speeds, [100 * row.get("seen_outage", np.nan) for row in found], **style)
    outage.axhline(100 * OUTAGE, color="black", linestyle="--", linewidth=1)
    error.set(xscale="log", title="Error, in dB of the channel's power")
    solved.set(ylim=(-4, 104), title="Channels solved")
    outage.set(ylim=(0, None), title="Outage seen on those")
    for axes in (solved, outage):
        axes.yaxis.set_major_formatter("{x:g}%")
    for axes in (error, solved, outage):
        axes.set_xticks(speeds, [f"{kmh}" for kmh in speeds])
        axes.minorticks_off()
        axes.set_xlabel("Speed in km/h")
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(rows), frameon=False)
    figure.suptitle(f"5 ms after a sounding at 3.5 GHz, asking for {SINR_DB:g} dB at {OUTAGE:.0%}")
    figure.savefig(path, dpi=110)
