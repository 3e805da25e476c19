"""Time each fused job beside RZF directions in Intel MKL, and time a 5G slot.

MKL is optional: it needs `pip install mkl-devel` and a C++ compiler. Writes fused.json, and exits
with 1 if a design failed or MKL's answer was wrong.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.harness.timing import compile_timed, median_seconds
from benchmarks.speed import mkl_rival
from benchmarks.speed.carrier import latency
from benchmarks.speed.comparison import Size, channels
from offsetjax._checking import jobs
from offsetjax._checking.jobs import DEFAULT, GAUSSIAN

_UNFUSED = ("One shot", "Optimal", jobs.REFINE)
_LIKE_THE_GAUSSIAN_RULE = ("Zero forcing, simplified", "Hardening")
JOBS = {
    name: job
    for name, job in (jobs.JOBS | jobs.GRADIENT_JOBS).items()
    if name not in _UNFUSED + _LIKE_THE_GAUSSIAN_RULE
}
# Batches of a few MB, since the first touch of a larger output is most of the time.
USUAL, SLOT = Size(1024, 8, 64), Size(137, 16, 64)
LARGER = [
    Size(274, 16, 64),
    Size(128, 16, 256),
    Size(128, 8, 1024),
    Size(64, 32, 256),
    Size(32, 64, 256),
]


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("fused", __doc__, "the default design at one size")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    if mkl_rival.load() is None:
        print("MKL is left out: it needs mkl-devel and a C++ compiler.\n")

    plan = [(job, size) for job in (DEFAULT, GAUSSIAN) for size in (USUAL, *LARGER)]
    plan += [(job, USUAL) for job in JOBS if job not in (DEFAULT, GAUSSIAN)]
    plan.append((jobs.LEARNT, LARGER[0]))
    rows = [
        _row(*each, 1 if options.quick else 15) for each in plan[: 1 if options.quick else None]
    ]
    reporting.print_table(
        "Median time for each realization. MKL finds RZF directions only.",
        ("Job", "Users x antennas", "Time", "MKL", "Over MKL", "Share of `cgemm`", "First call"),
        map(_cells, rows),
    )
    median, late = latency(_compiled(DEFAULT, SLOT)[0], 20 if options.quick else 2000)
    print(f"{SLOT.batch} designs of 16 x 64: median {median:.0f} µs, 99th percentile {late:.0f} µs")
    record = options.out / "fused.json"
    write_record(record, {"rows": rows, "slot_microseconds": {"median": median, "99%": late}})
    print(f"Wrote {record}")
    return 0 if all(row["sound"] for row in rows) else 1


def _compiled(job: str, size: Size) -> tuple[Callable[[], Any], float]:
    given = jax.device_put(jobs.draw(size.batch, size.users, size.antennas, [job]))
    jax.clear_caches()
    program, seconds = compile_timed(functools.partial(JOBS[job], oj), given)
    return functools.partial(program, given), seconds


def _row(job: str, size: Size, rounds: int) -> dict[str, Any]:
    ours, first = _compiled(job, size)
    calls, sound = {"ours": ours}, bool(np.all(getattr(ours(), "ok", True)))
    library, h = mkl_rival.load(), channels(size)
    if library is not None:
        rivals = {name: mkl_rival.rzf(library, h, name == "cherk") for name in ("cgemm", "cherk")}
        gram = h @ h.conj().mT + np.eye(size.users)
        sound &= all(np.allclose(gram @ call(), h, atol=1e-3) for call in rivals.values())
        calls["product"], operations = mkl_rival.product(library)
        calls |= rivals
    seconds = median_seconds(calls, rounds)
    row = {"job": job, **size._asdict(), "sound": sound, "first_call_seconds": first}
    row["microseconds"] = 1e6 * seconds["ours"] / size.batch
    if library is not None:
        row["mkl_microseconds"] = 1e6 * min(seconds[name] for name in rivals) / size.batch
    if library is not None and job == GAUSSIAN:
        # Half a Gram matrix and the expansion; then two inversions, two products and the solves.
        work = size.batch * (12 * size.users**2 * size.antennas + 24 * size.users**3)
        row["cgemm_share"] = work / seconds["ours"] / (operations / seconds["product"])
    return row


def _cells(row: dict[str, Any]) -> list[str]:
    ours, theirs = row["microseconds"], row.get("mkl_microseconds")
    return [
        row["job"],
        f"{row['users']} x {row['antennas']}",
        reporting.duration(ours),
        *(["n/a"] * 2 if theirs is None else [reporting.duration(theirs), f"{ours / theirs:.2f}"]),
        reporting.shown(row.get("cgemm_share"), ".0%"),
        f"{row['first_call_seconds']:.1f} s",
    ]
