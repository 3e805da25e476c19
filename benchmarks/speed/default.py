"""Time the least-power design beside plain JAX, PyTorch, Sionna and a bare copy of the same bytes.

Also measures the Gaussian rule's latency, growth in time and memory, and cost under vmap, on JAX's
default device. PyTorch and Sionna are optional. Writes speed.json, and exits with 1 if the methods'
answers disagree.
"""

import sys
from typing import Any, NamedTuple

from benchmarks.harness import paths, reporting
from benchmarks.harness.recording import hardware, write_record
from benchmarks.speed import comparison, rivals, tables
from benchmarks.speed import measurements as measure
from benchmarks.speed.comparison import Size


class Plan(NamedTuple):
    rounds: int
    throughput: list[Size]
    latency: list[Size]
    growth: dict[str, list[Size]]
    mapped: list[Size]


# Growth starts at 32 MiB: glibc recycles smaller outputs, which spares them their page faults.
FULL = Plan(
    rounds=5,
    throughput=[
        Size(65536, 3, 4),
        Size(8192, 8, 64),
        Size(2048, 16, 256),
        Size(1024, 8, 1024),
        Size(256, 64, 256),
    ],
    latency=[Size(1, 8, 64), Size(1, 64, 256)],
    growth={
        "antennas": [Size(2048, 8, antennas) for antennas in (256, 1024, 4096)],
        "batch": [Size(batch, 8, 64) for batch in (10_000, 30_000, 100_000)],
    },
    mapped=[Size(8192, 8, 64), Size(1024, 8, 1024)],
)
# A GPU needs batches that fill it and overflow its cache, and takes longer to compile each size.
ON_GPU = Plan(
    rounds=5,
    throughput=[Size(65536, 8, 64), Size(8192, 16, 256), Size(2048, 64, 256)],
    latency=[Size(1, 8, 64)],
    growth={"batch": [Size(batch, 8, 64) for batch in (65536, 262144)]},
    mapped=[Size(65536, 8, 64)],
)
QUICK = Plan(
    rounds=1,
    throughput=[Size(1024, 8, 64)],
    latency=[Size(1, 8, 64)],
    growth={"batch": [Size(1024, 8, 64), Size(4096, 8, 64)]},
    mapped=[Size(1024, 8, 64)],
)


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("speed", __doc__, "small batches at 8 x 64")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    machine, torch, sionna = hardware(), rivals.torch_version(), rivals.sionna_versions()
    plan = FULL if machine["backend"] == "cpu" else ON_GPU
    plan = QUICK if options.quick else plan
    print(
        f"The least-power design in complex64 on {machine['device']} ({machine['processor']}, "
        f"{machine['cores']} cores), on the `{paths.in_use()}` path.\n"
    )
    if torch is None:
        print("PyTorch is left out: none is installed for this device.\n")
    if sionna is None:
        print("Sionna is left out: it needs sionna-no-rt 2, and a PyTorch for this device.\n")
    results = _run(plan)
    settings = {"problem": comparison.PROBLEM, "dtype": "complex64", "rounds": plan.rounds}
    record = options.out / "speed.json"
    about = {"quick": options.quick, "settings": settings, "torch": torch, "sionna": sionna}
    write_record(record, about | results)
    print(f"Wrote {record}")

    faults = [
        f"{part} at {row['users']} x {row['antennas']}: {name} gives the expected answer on only "
        f"{row['agreeing_share'][name]:.1%}; ignore this timing"
        for part in ("throughput", "latency", "vmap")
        for row in results[part]
        for name in row["disagreeing"]
    ]
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


def _run(plan: Plan) -> dict[str, Any]:
    throughput = [measure.throughput(size, plan.rounds) for size in plan.throughput]
    tables.throughput(throughput)
    latency = [measure.latency(size, plan.rounds) for size in plan.latency]
    tables.latency(latency)
    growth = {}
    for field, sizes in plan.growth.items():
        growth[field] = measure.growth(sizes, plan.rounds)
        tables.growth(field, growth[field])
    mapped = [measure.mapped(size, plan.rounds) for size in plan.mapped]
    tables.mapped(mapped)
    return {"throughput": throughput, "latency": latency, "growth": growth, "vmap": mapped}
