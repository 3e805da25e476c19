"""Time of the error-aware design against the antennas, and its memory on a whole carrier.

Writes factor.json, and exits with 1 if a design that was timed failed.
"""

import functools
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from benchmarks.harness.timing import compile_timed, median_seconds
from benchmarks.speed.memory import working_bytes
from offsetjax._checking import inputs

USERS, RANK = 8, 8
LINK: dict[str, Any] = {"sinr_db": 6.0, "noise_power": 1.0, "outage": 0.01}


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("factor", __doc__, "one small size")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)
    sizes, carrier = ((64,), (2, 32)) if options.quick else ((64, 256, 1024), (64, 273))

    # First, while no earlier call has left memory to reuse.
    program, h, factor, _ = _compiled(*carrier, 64)
    working = working_bytes(lambda: program(h, factor))
    share = None if working is None else working / (h.nbytes + factor.nbytes)

    calls, first = {}, {}
    for antennas in sizes:
        program, h, factor, first[antennas] = _compiled(2, 32, antennas)
        calls[str(antennas)] = functools.partial(program, h, factor)
    solved = all(call().ok.all() for call in calls.values())
    times = {int(name): 1e6 * x / 64 for name, x in median_seconds(calls, 3).items()}
    reporting.print_table(
        f"{USERS} users with a learnt factor of rank {RANK} and an outage of 1%; for each tone.",
        ("Antennas", "Time", "Time for each antenna", "Compiling"),
        [
            (str(n), reporting.duration(time), reporting.duration(time / n), f"{first[n]:.1f} s")
            for n, time in times.items()
        ],
    )
    print(
        f"Working memory on {(*carrier, USERS, 64)}: {reporting.shown(share, '.2f')} of the input"
    )
    record = options.out / "factor.json"
    write_record(record, {"settings": LINK, "microseconds": times, "working_share": share})
    print(f"Wrote {record}")
    return 0 if solved else 1


def _compiled(drops: int, tones: int, antennas: int) -> tuple[Any, jax.Array, jax.Array, float]:
    """Each drop has the last sounding of users who walk, and the error that was learnt for it."""
    sounded = inputs.soundings(9, 32, USERS, antennas)
    pairs = (x.reshape(-1, USERS, antennas) for x in (sounded[:-1], sounded[1:]))
    gain, variance, factor = jax.device_get(oj.learn_error(*pairs, rank=RANK))
    h = np.resize(gain[:, None] * sounded[-1], (drops, tones, USERS, antennas))
    h, factor = jax.device_put((h, np.tile(factor, (drops, 1, 1, 1, 1))))
    link = LINK | {"error_variance": variance}
    program, seconds = compile_timed(lambda h, f: oj.precode(h, **link, error_factor=f), h, factor)
    return program, h, factor, seconds
