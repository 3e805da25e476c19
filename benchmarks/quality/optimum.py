"""Compare the optimal directions with the conic solver's optimum.

Needs the conic extra. Writes optimum.json.
"""

from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness import reporting
from benchmarks.harness.recording import write_record
from offsetjax import conic

PROBLEM: dict[str, Any] = {
    "sinr_db": 6.0,
    "noise_power": 0.01,
    "error_variance": 0.01,
    "offset": 2.33,
}
RANK_ONE = 1 - 1e-5


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("optimum", __doc__, "12 channels in place of 500")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    row = _accuracy(12 if options.quick else 500)
    reporting.print_table(
        f"`optimal` in complex64 on {row['channels']} Rayleigh channels at 3 x 4, of which the "
        f"conic relaxation solves {row['conic_solved']}, {row['conic_rank_one']} with rank one.",
        ("On the rank-one channels", "Measured"),
        [
            ("Solved", reporting.shown(row["solved_share"], ".1%")),
            ("Worst power difference (dB)", reporting.shown(row["worst_gap_db"], ".4f")),
        ],
    )
    record = options.out / "optimum.json"
    write_record(record, {"quick": options.quick, "solver": reporting.solver_versions(), **row})
    print(f"Wrote {record}")
    return 0


def _accuracy(channels: int) -> dict[str, Any]:
    h = oj.channels.rayleigh(jax.random.key(0), (channels, 3, 4))
    ours = jax.device_get(oj.precode(h, **PROBLEM, directions="optimal"))
    solver = conic.relaxation(np.asarray(h), **PROBLEM)
    rank_one = solver.ok & (solver.rank_one_share.min(-1) >= RANK_ONE)
    both = rank_one & ours.ok
    gaps = abs(10 * np.log10(ours.power[both].sum(-1, float) / solver.power[both].sum(-1)))
    return {
        "problem": PROBLEM,
        "channels": channels,
        "conic_solved": int(solver.ok.sum()),
        "conic_rank_one": int(rank_one.sum()),
        "solved_share": float(ours.ok[rank_one].mean()) if rank_one.any() else None,
        "worst_gap_db": float(gaps.max()) if both.any() else None,
        "unsolved": {
            int(i): oj.Status(ours.status[i]).name for i in np.flatnonzero(rank_one & ~both)
        },
        "solved_by_optimal_alone": np.flatnonzero(ours.ok & ~solver.ok).tolist(),
    }
