"""One 100 MHz carrier in real time: the update of its forecast, and the plan of its band.

Each call is timed alone, and beside RZF in Intel MKL on the same tones if that is installed. Writes
carrier.json, and exits with 1 if a plan served nobody.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.harness.timing import compile_timed, median_seconds
from benchmarks.speed import mkl_rival
from offsetjax._checking import inputs, jobs

SIZES, CALLS = ((8, 64), (16, 64), (64, 64)), 1000
PERIOD, SLOTS_IN_PERIOD = 5000, 10  # in microseconds, and of 500 each


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("carrier", __doc__, "two users and a few calls")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    sizes, calls = (((2, 8),), 5) if options.quick else (SIZES, CALLS)
    rows = [row for size in sizes for row in _rows(*size, calls)]
    reporting.print_table(
        f"{inputs.CARRIER_TONES} tones, for users at 15 km/h whose soundings are not locked.",
        ("Job", "Users x antennas", "Median", "99th percentile", "Over MKL", "First call"),
        (
            (
                x["job"] + (f", serving {x['served']}" if "served" in x else ""),
                f"{x['users']} x {x['antennas']}",
                *(reporting.duration(x[name]) for name in ("median", "99%")),
                reporting.shown(x.get("over_mkl"), ".1f"),
                f"{x['first_call_seconds']:.1f} s",
            )
            for x in rows
        ),
    )
    update, band = (row["median"] for row in rows[:2])
    kept_up = [PERIOD / (update + plans * band) for plans in (1, SLOTS_IN_PERIOD)]
    print(
        f"Carriers of the first size that these cores keep up with: {kept_up[0]:.2f} with a plan "
        f"for each sounding, and {kept_up[1]:.2f} with one for each slot."
    )
    record = options.out / "carrier.json"
    write_record(record, {"calls": calls, "rows": rows, "carriers": kept_up})
    print(f"Wrote {record}")
    return int(any(row.get("served") == 0 for row in rows))


def _rows(users: int, antennas: int, calls: int) -> list[dict[str, Any]]:
    series = inputs.driving(users, antennas)
    given = jax.device_put(jobs.Given(None, None, carriers=inputs.carriers(1, series)))
    library, rows = mkl_rival.load(), []
    for name, job in jobs.CARRIER_JOBS.items():
        jax.clear_caches()
        program, first = compile_timed(functools.partial(job, oj), given)
        ours = functools.partial(program, given)
        row = {"job": name, "users": users, "antennas": antennas, "first_call_seconds": first}
        if name != jobs.UPDATE:
            row["served"] = int(ours().served.sum())
        row["median"], row["99%"] = latency(ours, -(-calls * 8 // max(users, 8)))
        if library is not None:
            rivals = {f"{x}": mkl_rival.rzf(library, series[-1], x) for x in (False, True)}
            seconds = median_seconds({"ours": ours, **rivals}, min(calls, 9))
            row["over_mkl"] = seconds.pop("ours") / min(seconds.values())
        rows.append(row)
    return rows


def latency(call: Callable[[], Any], count: int) -> list[float]:
    """The median and the 99th percentile, in microseconds."""
    times = []
    for _ in range(count + 1):
        start = time.perf_counter()
        jax.block_until_ready(call())
        times.append(1e6 * (time.perf_counter() - start))
    return list(np.quantile(times[1:], [0.5, 0.99]))
