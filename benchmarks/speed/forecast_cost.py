"""Time and memory of `Forecast.update` and `at` as the sizes grow, and over a long series.

Writes forecast_cost.json.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.harness.timing import compile_timed, median_seconds
from offsetjax.datasets._generate import TONE_SPACING

HISTORY, NOISE = 16, 0.01


class Size(NamedTuple):
    tones: int
    users: int
    antennas: int


FULL = [Size(136, 8, 64), Size(1360, 8, 64), Size(136, 80, 64), Size(136, 8, 640)]
QUICK = [Size(8, 1, 4)]
SCANNED = Size(32, 2, 16)


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("forecast_cost", __doc__, "one small size and a short series")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    sizes, scanned, lengths = (
        (QUICK, QUICK[0], [20]) if options.quick else (FULL, SCANNED, [100, 10_000])
    )
    rows, scans = _updates(sizes), _scans(scanned, lengths)
    names = ("seconds", "at_seconds", "state_bytes", "working_bytes")
    reporting.print_table(
        "One call, and in brackets its growth over the first row.",
        ("Tones x users x antennas", "Update", "at(0.3)", "State", "Working memory"),
        [
            (" x ".join(map(str, size)), *(_cell(row, rows[0], name) for name in names))
            for size, row in zip(sizes, rows, strict=True)
        ],
    )
    reporting.print_table(
        f"Updates under scan, at {' x '.join(map(str, scanned))}.",
        ("Soundings", "Time of each", "Working memory", "Error in the last half"),
        [
            (
                f"{row['soundings']:,}",
                reporting.duration(1e6 * row["seconds"]),
                f"{row['working_bytes'] / 2**20:.2f} MiB",
                f"{row['error_db']:.1f} dB",
            )
            for row in scans
        ],
    )
    record = options.out / "forecast_cost.json"
    write_record(record, {"sizes": sizes, "updates": rows, "scanned": scanned, "scans": scans})
    print(f"Wrote {record}")
    return 0


def _updates(sizes: list[Size]) -> list[dict[str, float]]:
    calls, rows = {}, []
    for size in sizes:
        _, soundings = _series(size, HISTORY + 1)
        given = oj.predict(soundings[:-1], sounding_noise=NOISE), soundings[-1]
        program, compiling = compile_timed(oj.Forecast.update, *given)
        calls[str(size)] = functools.partial(program, *given)
        jax.block_until_ready(program(*given))
        at, _ = compile_timed(lambda forecast: forecast.at(0.3).h, given[0])
        calls[f"at {size}"] = functools.partial(at, given[0])
        state = sum(leaf.nbytes for leaf in jax.tree.leaves(given[0]))
        working = program.memory_analysis().temp_size_in_bytes
        rows.append({"compile_seconds": compiling, "state_bytes": state, "working_bytes": working})
    seconds = median_seconds(calls, rounds=9)
    return [
        row | {"seconds": seconds[str(size)], "at_seconds": seconds[f"at {size}"]}
        for row, size in zip(rows, sizes, strict=True)
    ]


def _scans(size: Size, lengths: list[int]) -> list[dict[str, float]]:
    def step(forecast: oj.Forecast, given: Any) -> tuple[oj.Forecast, jax.Array]:
        true, sounding = given
        overlap = abs(jax.numpy.vecdot(forecast.h, true)).mean() / size.antennas
        missed = (abs(forecast.h) ** 2 + abs(true) ** 2).mean() - 2 * overlap
        return forecast.update(sounding), missed

    series, calls, rows = _series(size, HISTORY + max(lengths)), {}, []
    first = oj.predict(series[1][:HISTORY], sounding_noise=NOISE)
    for length in lengths:
        given = first, tuple(x[HISTORY : HISTORY + length] for x in series)
        program, _ = compile_timed(lambda start, rest: jax.lax.scan(step, start, rest), *given)
        calls[str(length)] = functools.partial(program, *given)
        missed = np.mean(program(*given)[1][length // 2 :])
        working = program.memory_analysis().temp_size_in_bytes
        rows.append(
            {"soundings": length, "working_bytes": working, "error_db": 10 * math.log10(missed)}
        )
    seconds = median_seconds(calls, rounds=3).values()
    return [r | {"seconds": each / r["soundings"]} for r, each in zip(rows, seconds, strict=True)]


def _series(size: Size, times: int) -> tuple[jax.Array, jax.Array]:
    """The true channels at 10 km/h, and their unlocked soundings."""
    true = oj.channels.multipath(
        jax.random.key(0),
        (times, *size),
        speed=10 / 3.6,
        bandwidth=min(size.tones * TONE_SPACING, 100e6),
        unlocked=True,
    )
    return true, oj.channels.add_error(jax.random.key(1), true, error_variance=NOISE)


def _cell(row: dict[str, float], first: dict[str, float], name: str) -> str:
    value = row[name]
    shown = reporting.duration(1e6 * value) if "seconds" in name else f"{value / 2**20:,.1f} MiB"
    return shown if row is first else f"{shown} ({value / first[name]:.1f})"
