"""Compile each variant of the CUDA kernel for an A100 and an H100, and report what it takes.

It needs the extra `gpu-compiler` or `cuda13`, and no GPU. Writes cuda.json, and exits with 1 if a
variant does not compile, or takes more registers or stack than it may.
"""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.harness import reporting
from benchmarks.harness.recording import hardware, write_record
from offsetjax._native.cuda import compiling
from offsetjax._native.cuda.compiling import Variant
from offsetjax._native.interface import CHOICES

# The driver keeps this stack for every thread that the GPU can hold, outside XLA's pool.
LIMITS = {"registers": 128, "stack": 7168, "spilt": 1024}
_GOALS = CHOICES["Goal"]
_JOBS = {
    "Default, exact outage": ("least_power", True),
    "Gaussian rule": ("least_power", False),
    "Budget": ("largest_offset", False),
    "Budget with max_outage": ("largest_offset", True),
    "Most rate": ("sum_rate", False),
    "Fair rate": ("fair_rate", False),
    "Outage probability": ("outage", False),
    "Assured SINR": ("assured_sinr", False),
}
_EVERY = [
    (job, double, gpu) for gpu in ("sm_90", "sm_80") for double in (False, True) for job in _JOBS
]
# With the one that has the deepest stack.
_QUICK = [(job, False, "sm_90") for job in _JOBS] + [
    ("Most rate", True, "sm_80"),
    ("Default, exact outage", False, "sm_80"),
]


def main(arguments: list[str]) -> int:
    parser = reporting.common_parser("cuda", __doc__, "complex64 for an H100, and two others")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    try:
        with ThreadPoolExecutor(hardware()["cores"]) as pool:
            rows = list(pool.map(lambda x: measure(*x), _QUICK if options.quick else _EVERY))
    except compiling.Unavailable as trouble:
        print(trouble)
        return 1
    reporting.print_table(
        "Compiled, and not run. The stack and the spills are in bytes for each thread.",
        ("Job", "Precision", "GPU", "Registers", "Stack", "Spilt", "Seconds"),
        (
            [
                row["job"],
                row["dtype"],
                row["gpu"],
                *(f"{row[x]:,.0f}" for x in (*LIMITS, "seconds")),
            ]
            for row in rows
        ),
    )
    faults = over_limits(rows)
    record = options.out / "cuda.json"
    write_record(record, {"variants": rows})
    print(*faults, f"Wrote {record}", sep="\n")
    return 1 if faults else 0


def measure(job: str, double: bool, gpu: str) -> dict[str, Any]:
    (goal, exact), start = _JOBS[job], time.perf_counter()
    log = compiling.compile_for_gpu(Variant(double, _GOALS.index(goal), exact), gpu).log
    about = {"job": job, "dtype": "complex128" if double else "complex64", "gpu": gpu}
    return about | resources(log) | {"seconds": time.perf_counter() - start}


def resources(log: str) -> dict[str, int]:
    """From the assembler's report, which has a line for each function."""
    patterns = r"Used (\d+) registers", r"(\d+) bytes cumulative stack", r"(\d+) bytes spill stores"
    return {
        name: max(map(int, re.findall(x, log))) for name, x in zip(LIMITS, patterns, strict=True)
    }


def over_limits(rows: list[dict[str, Any]]) -> list[str]:
    return [
        f"{row['job']} in {row['dtype']} for {row['gpu']}: {name} is {row[name]}, and may be {most}"
        for row in rows
        for name, most in LIMITS.items()
        if row[name] > most
    ]
