"""Every design on hard realizations, with each answer judged in float64. Any wrong OK fails it.

OFFSETJAX_KERNEL chooses the path, as it does for any program.
"""

import sys
import time
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import paths
from benchmarks.harness.recording import write_record
from benchmarks.harness.reporting import common_parser, make_folder, print_table
from benchmarks.promise.bands import band_faults, widened
from benchmarks.promise.faults import faults
from benchmarks.promise.problems import DESIGNS, FORMS, Design, draw

# Users and antennas, taken in turn. Rounding does most harm where there are few.
SIZES = (*((3, 4), (2, 2), (4, 8), (5, 4)) * 2, (8, 16), (1, 3))
_CHUNK, _CHUNKS_AT_ONCE = 5000, 20
_FAILURES = (oj.Status.INFEASIBLE, oj.Status.NOT_CONVERGED, oj.Status.INACCURATE)


def main(arguments: list[str]) -> int:
    parser = common_parser("promise", __doc__, "500 of three fused designs")
    parser.add_argument("--count", type=int, default=10**6, help="realizations in each row")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, metavar="NAME")
    parser.add_argument("--skip", nargs="+", choices=DESIGNS, default=(), metavar="NAME")
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    parser.add_argument("--fused", action="store_true", help="only the rows that the kernel covers")
    parser.add_argument("--threads", action="store_true", help="only the CUDA kernel's rows")
    parser.add_argument("--sizes", nargs="+", type=_size, default=SIZES, metavar="KxN")
    options = parser.parse_args(arguments)
    if options.count < 1:
        parser.error("--count must be at least 1")
    make_folder(parser, options.out)
    names = options.designs or (("default", "max_outage", "sum_rate") if options.quick else DESIGNS)
    count = min(options.count, 500) if options.quick else options.count
    rows = [
        trial(name, form, count, options.sizes, options.seed)
        for name in names
        if name not in options.skip
        for form in options.forms
        if form in (DESIGNS[name].fused if options.fused or options.quick else DESIGNS[name].forms)
        if not options.threads or form in DESIGNS[name].in_threads
    ]
    statuses = [status.name for status in _FAILURES]
    print_table(
        f"{count:,} realizations in each row, on the path {paths.in_use()}",
        ["Design", "Error", "Solved", *statuses, "Wrong"],
        (
            [row["design"], row["form"], *(f"{row[x]:,}" for x in ("solved", *statuses, "wrong"))]
            for row in rows
        ),
    )
    record = options.out / "promise.json"
    write_record(record, {"count": count, "seed": options.seed, "rows": rows})
    wrong = sum(row["wrong"] for row in rows)
    print(f"{wrong} of {count * len(rows):,} realizations are wrong. Wrote {record}")
    # A design that solves nothing keeps every promise.
    return int(wrong > 0 or not rows or not all(row["solved"] for row in rows))


def trial(name: str, form: str, count: int, sizes: Any = SIZES, seed: int = 0) -> dict[str, Any]:
    design, started = DESIGNS[name], time.perf_counter()
    sizes = [size for size in sizes if size[0] <= size[1] or _serves_crowds(design)] or SIZES[:1]
    chunk, is_band = min(_CHUNK, -(-count // len(sizes))), design.function is oj.precode_band
    judge = band_faults if is_band else faults

    def designed(index: int) -> tuple[int, dict[str, Any], oj.Precoder]:
        rng = np.random.default_rng([seed, zlib.crc32(f"{name} {form}".encode()), index])
        given = design.arguments(draw(rng, (chunk, *sizes[index % len(sizes)]), form))
        given = widened(rng, given) if is_band else given
        return index, given, jax.device_get(design.function(**given))

    def judged(index: int, given: Any, result: oj.Precoder) -> tuple[Counter[str], list[Any]]:
        counted = np.arange(chunk) < count - index * chunk
        found = {kind: where & counted for kind, where in judge(given, result).items()}
        tally = Counter(oj.Status(status).name for status in result.status[counted].tolist())
        tally["wrong"] = int(np.any([*found.values()], axis=0).sum())
        return tally, [
            {"fault": kind, "chunk": index, "at": np.flatnonzero(where)[:5].tolist()}
            for kind, where in found.items()
            if where.any()
        ]

    chunks, verdicts = range(-(-count // chunk)), []
    with ThreadPoolExecutor(2) as pool:
        for first in chunks[::_CHUNKS_AT_ONCE]:
            made = list(pool.map(designed, chunks[first : first + _CHUNKS_AT_ONCE]))
            with paths.fastest():
                verdicts += pool.map(lambda each: judged(*each), made)
    tallies, places = zip(*verdicts, strict=True)
    tally = sum(tallies, Counter())
    row = {"design": name, "form": form, "solved": tally["OK"] + tally["PARTIAL"]}
    row |= {key: tally[key] for key in (*(status.name for status in _FAILURES), "wrong")}
    kinds = {each["fault"] for chunk in places for each in chunk}
    print(*row.values(), *kinds, f"({time.perf_counter() - started:.0f} s)", file=sys.stderr)
    return row | {"faults": [each for chunk in places for each in chunk][:20]}


def _serves_crowds(design: Design) -> bool:
    """The others refuse more users than antennas."""
    return design.options.get("directions") not in ("zf", "one_shot")


def _size(text: str) -> tuple[int, int]:
    users, antennas = map(int, text.split("x"))
    return users, antennas
