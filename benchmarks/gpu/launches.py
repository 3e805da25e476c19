"""Compile each design for an H100 and an A100, and count what it would launch, move and hold.

No GPU is needed, and nothing is run: these are counts, not times. Writes gpu.json, and exits with 1
if a count for the H100 is above its limit. `--quick` takes only those counts.
"""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

import jax

import offsetjax as oj
from benchmarks.gpu import programs, targets
from benchmarks.harness import paths, reporting
from benchmarks.harness.recording import hardware, write_record
from offsetjax._checking import inputs
from offsetjax._checking.jobs import (
    BAND,
    CARRIER_JOBS,
    DEFAULT,
    GAUSSIAN,
    GRADIENT_JOBS,
    HANDSETS,
    JOBS,
    UPDATE,
    WHITE_JOBS,
    Given,
    Job,
    plain_jax,
)
from offsetjax._native import library
from offsetjax._native.cuda import loading

PLAIN = "Plain JAX"
USUAL = (4096, 8, 64)
MOST_BYTES_OVER_PLAIN = 1.5


class Row(NamedTuple):
    name: str
    shape: tuple[int, int, int]
    most_launches: int | None = None
    kernel: str = library.PURE_JAX


_LIMITS = {"Zero forcing, simplified": 80, DEFAULT: 600}
_FOR_TONES: dict[str, Job] = {PLAIN: plain_jax, **JOBS, **GRADIENT_JOBS}
_JOBS = _FOR_TONES | CARRIER_JOBS
_CARRIERS = 21  # seven sites of three sectors
ROWS = [
    *(
        row
        for shape in (USUAL, (2048, 16, 64), (128, 64, 256))
        for row in (Row(PLAIN, shape), Row(GAUSSIAN, shape, 150))
    ),
    *(Row(name, USUAL, _LIMITS.get(name)) for name in _FOR_TONES if name not in (PLAIN, GAUSSIAN)),
    Row(UPDATE, (_CARRIERS, 8, 64), 300),
    *(Row(BAND, (_CARRIERS, users, 64), 600) for users in (8, 16)),
    Row(HANDSETS, (_CARRIERS, 16, 64)),
    *(Row(name, USUAL, 15, library.CUDA) for name in WHITE_JOBS),
    *(Row(DEFAULT, shape, 15, library.CUDA) for shape in ((65536, 8, 64), (2048, 32, 256))),
]


def main(arguments: list[str]) -> int:
    parser = reporting.common_parser("gpu", __doc__, "the rows that have limits")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    try:
        targets.device(targets.H100)
    except targets.Unavailable as missing:
        parser.error(str(missing))
    rows = [x for x in ROWS if not options.quick or x.most_launches or x.name == PLAIN]
    results = {}
    for gpu in (targets.H100,) if options.quick else (targets.H100, targets.A100):
        results[gpu.name] = counted = _measure_all(gpu, rows)
        reporting.print_table(
            f"Compiled for an {gpu.name}, and not run. A loop that depends on the data counts as "
            f"{programs.ROUNDS} rounds. The last column is the bytes over the memory's bandwidth.",
            (
                *(
                    "Design",
                    "Path",
                    "Batch",
                    "Users x antennas",
                    "Launches",
                    "Host waits",
                    "MB moved",
                ),
                *("Working MB", "Estimate"),
            ),
            (_cells(gpu, each) for each in counted),
        )
    faults = over_limits(results[targets.H100.name])
    record = options.out / "gpu.json"
    write_record(record, {"rounds": programs.ROUNDS, "gpus": results})
    print(*faults, f"Wrote {record}", sep="\n")
    return 1 if faults else 0


def _measure_all(gpu: targets.Gpu, rows: list[Row]) -> list[dict[str, Any]]:
    counted: list[dict[str, Any]] = []
    for kernel in (library.PURE_JAX, library.CUDA):
        # XLA's program only names the CUDA kernel, so that need not be loaded.
        with (
            paths.switched_to(kernel),
            mock.patch.object(loading, "trouble", return_value=""),
            ThreadPoolExecutor(hardware()["cores"]) as pool,
        ):
            counted += pool.map(
                functools.partial(measure, gpu), (x for x in rows if x.kernel == kernel)
            )
    return counted


def measure(gpu: targets.Gpu, row: Row, job: Job | None = None) -> dict[str, Any]:
    program = targets.compile_for(gpu, functools.partial(job or _JOBS[row.name], oj), _like(row))
    working = program.memory_analysis().temp_size_in_bytes
    return row._asdict() | programs.count(program.as_text())._asdict() | {"working": working}


def _like(row: Row) -> Given:
    batch, users, antennas = row.shape

    def array(*shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, "complex64")

    if row.name in CARRIER_JOBS:
        band = inputs.CARRIER_TONES, users, antennas
        forecast = jax.eval_shape(oj.predict, array(batch, inputs.HISTORY, *band))
        return Given(None, None, carriers=inputs.Carriers(forecast, array(batch, *band)))
    variance = jax.ShapeDtypeStruct((users,), "float32")
    aged = inputs.Aged(array(*row.shape), variance, array(users, inputs.RANK, antennas))
    return Given(array(*row.shape), array(batch, antennas, users), aged)


def over_limits(counted: list[dict[str, Any]]) -> list[str]:
    plain = {each["shape"]: each["bytes"] for each in counted if each["name"] == PLAIN}
    faults = []
    for each in counted:
        label, most = f"{each['name']} at {each['shape']}", each["most_launches"]
        if most and each["launches"] > most:
            faults.append(f"{label} takes {each['launches']} launches, and may take {most}")
        if (
            each["name"] == GAUSSIAN
            and each["bytes"] > MOST_BYTES_OVER_PLAIN * plain[each["shape"]]
        ):
            faults.append(f"{label} moves over {MOST_BYTES_OVER_PLAIN} times plain JAX's bytes")
        if (each["name"] in CARRIER_JOBS or each["kernel"] == library.CUDA) and each["waits"]:
            faults.append(f"{label} waits for the host")
        if each["unbatched"]:
            faults.append(f"{label} factors one matrix at a time")
    return faults


def _cells(gpu: targets.Gpu, counted: dict[str, Any]) -> list[str]:
    batch, users, antennas = counted["shape"]
    return [
        counted["name"],
        counted["kernel"],
        f"{batch:,}",
        f"{users} x {antennas}",
        *(f"{counted[name]:,}" for name in ("launches", "waits")),
        *(f"{counted[name] / 1e6:,.0f}" for name in ("bytes", "working")),
        reporting.duration(1e6 * counted["bytes"] / gpu.bytes_per_second),
    ]
