"""The Markdown tables of the least-power design's timings."""

from benchmarks.harness.reporting import duration, print_table, shown
from benchmarks.speed.comparison import ENGINE, PLAIN_JAX
from benchmarks.speed.measurements import (
    NUMPY_COPY,
    PURE_JAX,
    SIONNA,
    TORCH,
    TRUE_OUTAGE,
    UNJITTED,
    VMAP,
    XLA_COPY,
    Row,
)

SIZE = "Users x antennas"


def throughput(rows: list[Row]) -> None:
    names = (TRUE_OUTAGE, ENGINE, PURE_JAX, PLAIN_JAX, TORCH, SIONNA, XLA_COPY, NUMPY_COPY)
    print_table(
        f"Median time for each realization. {ENGINE} and plain JAX take the Gaussian rule; PyTorch "
        "and Sionna find RZF directions only. The copies read the channels and write as many bytes "
        "to a fresh array, NumPy's on every core and on huge pages where Linux grants them.",
        (SIZE, "Batch", *names),
        [(_size(row), f"{row['batch']:,}", *_times(row, names)) for row in rows],
    )
    rivals, copies = (PLAIN_JAX, TORCH, SIONNA), (XLA_COPY, NUMPY_COPY)
    print_table(
        f"{ENGINE} against the others.",
        (
            SIZE,
            *(f"Speed-up on {name}" for name in rivals),
            *(f"Time over {name}" for name in copies),
        ),
        [
            (
                _size(row),
                *(_figure(_ratio(row, name, ENGINE)) for name in rivals),
                *(_figure(_ratio(row, ENGINE, name)) for name in copies),
            )
            for row in rows
        ],
    )
    print_table(
        "Seconds for the first call, which compiles.",
        (SIZE, *rows[0]["first_call_seconds"]),
        [(_size(row), *(f"{s:.2f}" for s in row["first_call_seconds"].values())) for row in rows],
    )


def latency(rows: list[Row]) -> None:
    print_table(
        "Median time for a batch of one. Plain JAX is jitted.",
        (SIZE, "Jitted", "Un-jitted", PLAIN_JAX, "Speed-up, jitted"),
        [
            (
                _size(row),
                *_times(row, (ENGINE, UNJITTED, PLAIN_JAX)),
                _figure(_ratio(row, PLAIN_JAX, ENGINE)),
            )
            for row in rows
        ],
    )


def growth(field: str, rows: list[Row]) -> None:
    print_table(
        f"Growth with the {field}. It is linear where the time for each entry of `h` holds level. "
        "Working memory is the measured peak beyond input and output, in a new process.",
        (SIZE, "Batch", "ns per entry", "Over first row", "Working MiB", "Share of input"),
        [
            (
                _size(row),
                f"{row['batch']:,}",
                f"{row['nanoseconds_per_entry']:.2f}",
                _figure(row["nanoseconds_per_entry"] / rows[0]["nanoseconds_per_entry"]),
                shown(_working(row, 2**20), ".1f"),
                _figure(_working(row, row["input_bytes"] / 100), unit="%"),
            )
            for row in rows
        ],
    )


def mapped(rows: list[Row]) -> None:
    print_table(
        "Median time for each realization under `jax.vmap(precode)` and in one batched call.",
        (SIZE, "Batch", "Batched", "`vmap`", "`vmap` over batched"),
        [
            (
                _size(row),
                f"{row['batch']:,}",
                *_times(row, (ENGINE, VMAP)),
                _figure(_ratio(row, VMAP, ENGINE)),
            )
            for row in rows
        ],
    )


def _figure(value: float | None, unit: str = "x") -> str:
    return "n/a" if value is None else f"{value:.{2 if value < 10 else 1}f}{unit}"


def _size(row: Row) -> str:
    return f"{row['users']} x {row['antennas']}"


def _times(row: Row, names: tuple[str, ...]) -> list[str]:
    times = row["microseconds_per_realization"]
    return [duration(times[name]) if name in times else "n/a" for name in names]


def _ratio(row: Row, above: str, below: str) -> float | None:
    times = row["microseconds_per_realization"]
    return times[above] / times[below] if above in times and below in times else None


def _working(row: Row, unit: float) -> float | None:
    return None if row["working_bytes"] is None else row["working_bytes"] / unit
