"""Check the optimal directions against the conic solver, and time them and the exact outage.

Needs the conic extra. Writes beyond_paper.json, or beyond_paper_PART.json with --only. Exits
with 1 if accuracy misses its target, or if the two sides of a timing did not do the same job.
"""

import sys
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks import beyond_paper_speed, reporting
from benchmarks.recording import write_record
from offsetjax import conic

PROBLEM: dict[str, Any] = {
    "sinr_db": 6.0,
    "noise_power": 0.01,
    "error_variance": 0.01,
    "offset": 2.33,
}
RANK_ONE, LEAST_SHARE, MOST_GAP_DB = 1 - 1e-5, 0.99, 0.01


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("beyond_paper", __doc__, "small batches")
    parser.add_argument("--only", choices=("accuracy", "speed"), help="run one part")
    parser.add_argument(
        "--conic-channels",
        type=int,
        metavar="N",
        help="channels for the accuracy part (default: 500, or 16 with --quick)",
    )
    options = parser.parse_args(arguments)
    if options.conic_channels is not None and options.conic_channels < 1:
        parser.error(f"--conic-channels must be at least 1, but got {options.conic_channels}")
    reporting.make_folder(parser, options.out)

    results: dict[str, Any] = {"quick": options.quick, "solver": reporting.solver_versions()}
    faults = []
    if options.only != "speed":
        row = results["accuracy"] = _accuracy(
            options.conic_channels or (16 if options.quick else 500)
        )
        _print_accuracy(row)
        if not row["met"]:
            faults.append("accuracy: the target is missed, or no channel could be compared")
    if options.only != "accuracy":
        speed = results["speed"] = beyond_paper_speed.measure(options.quick)
        beyond_paper_speed.report(speed)
        faults += [
            f"{name}: a design failed or the answers differ; ignore this timing"
            for name, row in speed["rows"].items()
            if not row["comparable"]
        ]
    record = options.out / f"beyond_paper{f'_{options.only}' if options.only else ''}.json"
    write_record(record, results)
    print(f"Wrote {record}")
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


def _accuracy(channels: int) -> dict[str, Any]:
    h = oj.channels.rayleigh(jax.random.key(0), (channels, 3, 4))
    ours = jax.device_get(oj.precode(h, **PROBLEM, directions="optimal"))
    solver = conic.relaxation(np.asarray(h), **PROBLEM)
    rank_one = solver.ok & (solver.rank_one_share.min(-1) >= RANK_ONE)
    both = rank_one & ours.ok
    gaps = abs(10 * np.log10(ours.power[both].sum(-1, float) / solver.power[both].sum(-1)))
    within = float((gaps <= MOST_GAP_DB).sum() / rank_one.sum()) if rank_one.any() else None
    return {
        "problem": PROBLEM,
        "channels": channels,
        "conic_solved": int(solver.ok.sum()),
        "conic_rank_one": int(rank_one.sum()),
        "solved_share": float(ours.ok[rank_one].mean()) if rank_one.any() else None,
        "share_within_gap": within,
        "worst_gap_db": float(gaps.max()) if both.any() else None,
        "missed": {
            int(i): oj.Status(ours.status[i]).name for i in np.flatnonzero(rank_one & ~both)
        },
        "solved_by_optimal_alone": np.flatnonzero(ours.ok & ~solver.ok).tolist(),
        "met": bool(within and within >= LEAST_SHARE and gaps.max() <= MOST_GAP_DB),
    }


def _print_accuracy(row: dict[str, Any]) -> None:
    reporting.print_table(
        f"`optimal` in complex64 on {row['channels']} Rayleigh channels at 3 x 4, of which the "
        f"conic relaxation solves {row['conic_solved']}, {row['conic_rank_one']} with rank one.",
        ("On the rank-one channels", "Measured", "Target"),
        [
            ("Solved", reporting.shown(row["solved_share"], ".1%"), f"at least {LEAST_SHARE:.0%}"),
            (
                "Worst power difference (dB)",
                reporting.shown(row["worst_gap_db"], ".4f"),
                f"at most {MOST_GAP_DB}",
            ),
        ],
    )


if __name__ == "__main__":
    sys.exit(main())
