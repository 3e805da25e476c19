"""Time offsetjax.precode against antenna count, user count and batch size.

Beside it run plain jit(vmap) JAX, batched NumPy and the dense reference. Writes scaling.json
and scaling.png, and exits with 1 if the methods' beamformers disagree.
"""

import sys
from pathlib import Path
from typing import Any

from benchmarks.harness import reporting
from benchmarks.harness.plotting import plot_panels
from benchmarks.harness.recording import hardware, write_record
from benchmarks.speed import agreement, comparison
from benchmarks.speed.comparison import ENGINE, METHODS, PLAIN_JAX, Size

Rows = dict[Size, dict[str, Any]]

# Each sweep is named after the field that it varies. Batches shrink to hold h within 32 MiB.
FULL_SWEEPS = {
    "antennas": [Size(min(2**14, 2**20 // n), 3, n) for n in (4, 16, 64, 256, 1024, 4096)],
    "users": [Size(batch, k, 64) for batch, k in ((2**14, 3), (4096, 8), (256, 32))],
    "batch": [Size(batch, 8, 64) for batch in (1, 64, 4096)],
}
QUICK_SWEEPS = {"antennas": [Size(256, 3, 4), Size(256, 3, 128)]}


def main(arguments: list[str] | None = None) -> int:
    parser = reporting.common_parser("scaling", __doc__, "two small sizes")
    options = parser.parse_args(arguments)
    reporting.make_folder(parser, options.out)

    sweeps, rounds = (QUICK_SWEEPS, 3) if options.quick else (FULL_SWEEPS, 5)
    rows = _measure(sweeps, rounds)
    record, plot = options.out / "scaling.json", options.out / "scaling.png"
    settings = {
        "problem": comparison.PROBLEM,
        "dtype": "complex64",
        "rounds": rounds,
        "reference_realizations": comparison.REFERENCE_REALIZATIONS,
        "converged_realizations": comparison.CONVERGED_REALIZATIONS,
        "agreement_tolerance": agreement.TOLERANCE,
        "least_agreeing_share": comparison.LEAST_AGREEMENT,
    }
    write_record(record, {"settings": settings, "sweeps": sweeps, "rows": list(rows.values())})
    _plot(plot, sweeps, rows)
    print(f"Wrote {record} and {plot}")

    faults = [(size, name) for size, row in rows.items() for name in row["disagreeing"]]
    for size, name in faults:
        share = rows[size]["agreeing_share"][name]
        print(f"{size}: {name} agrees with {ENGINE} on only {share:.1%}", file=sys.stderr)
    return 1 if faults else 0


def _measure(sweeps: dict[str, list[Size]], rounds: int) -> Rows:
    print(
        f"Median microseconds per realization. Speed-up and compile seconds: {ENGINE} against "
        f"{PLAIN_JAX}.\nThe float64 reference takes {comparison.REFERENCE_REALIZATIONS} "
        f"realizations at most, and is skipped above {comparison.REFERENCE_MAX_ANTENNAS} antennas."
        f"\nAgreement: the least share of realizations on which another method matches {ENGINE} "
        f"within {agreement.TOLERANCE:.0%}."
    )
    _print_line(*Size._fields, *METHODS, "speed-up", "compile", "agreement")
    rows: Rows = {}
    for size in dict.fromkeys(size for sizes in sweeps.values() for size in sizes):
        row = rows[size] = comparison.compare(size, rounds)
        times = row["microseconds_per_realization"]
        _print_line(
            *size,
            *(f"{times[name]:.2f}" if name in times else "skipped" for name in METHODS),
            f"{times[PLAIN_JAX] / times[ENGINE]:.1f}x",
            "/".join(f"{seconds:.1f}" for seconds in row["compile_seconds"].values()),
            f"{min(row['agreeing_share'].values()):.1%}",
        )
    return rows


def _print_line(*cells: Any) -> None:
    print(" ".join(f"{cell:>9}" for cell in cells), flush=True)


def _plot(path: Path, sweeps: dict[str, list[Size]], rows: Rows) -> None:
    panels = {}
    for field, sizes in sweeps.items():
        fixed = [f"{getattr(sizes[0], f)} {f}" for f in ("users", "antennas") if f != field]
        curves: dict[str, dict[int, float]] = {name: {} for name in METHODS}
        for size in sizes:
            for name, time in rows[size]["microseconds_per_realization"].items():
                curves[name][getattr(size, field)] = time
        panels[f"{field.capitalize()} ({', '.join(fixed)})"] = curves
    machine = hardware()
    host = f"{machine['processor']}, {machine['cores']} cores"
    where = host if machine["backend"] == "cpu" else f"JAX on {machine['device']}; NumPy on {host}"
    title = (
        f"Constant-offset directions with full loading, complex64\nReference: complex128, up to "
        f"{comparison.REFERENCE_MAX_ANTENNAS} antennas\n{where}"
    )
    plot_panels(path, panels, title=title, y_label="Microseconds per realization")
