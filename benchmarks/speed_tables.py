"""The Markdown tables of `benchmarks.speed`, with each ratio beside its target."""

from benchmarks.comparison import ENGINE, PLAIN_JAX
from benchmarks.reporting import duration, print_table, shown
from benchmarks.speed_measurements import (
    NUMPY_COPY,
    PURE_JAX,
    SIONNA,
    UNJITTED,
    VMAP,
    XLA_COPY,
    Row,
)

# By users and antennas.
LEAST_SPEED_UP = {
    PLAIN_JAX: {(3, 4): 12, (8, 64): 12, (16, 256): 6, (8, 1024): 6, (64, 256): 1},
    SIONNA: {(8, 64): 10, (16, 256): 10, (8, 1024): 10},
}
MOST_OVER_COPY = {(8, 1024): 2}
MOST_WORKING_PERCENT = 25
SIZE = "Users x antennas"


def throughput(rows: list[Row]) -> None:
    names = (ENGINE, PURE_JAX, PLAIN_JAX, SIONNA, XLA_COPY, NUMPY_COPY)
    print_table(
        "Median time for each realization. Sionna finds RZF directions only. The copies read the "
        "channels and write as many bytes to a fresh array, NumPy's on every core and on huge "
        "pages where Linux grants them.",
        (SIZE, "Batch", *names),
        [(_size(row), f"{row['batch']:,}", *_times(row, names)) for row in rows],
    )
    copies = (XLA_COPY, NUMPY_COPY)
    print_table(
        f"{ENGINE} against the others, with the targets in brackets.",
        (
            SIZE,
            *(f"Speed-up on {name}" for name in LEAST_SPEED_UP),
            *(f"Time over {name}" for name in copies),
        ),
        [
            (
                _size(row),
                *(
                    judged(_ratio(row, name, ENGINE), least=targets.get(_key(row)))
                    for name, targets in LEAST_SPEED_UP.items()
                ),
                *(
                    judged(_ratio(row, ENGINE, name), most=MOST_OVER_COPY.get(_key(row)))
                    for name in copies
                ),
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
                judged(_ratio(row, PLAIN_JAX, ENGINE), least=1),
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
                judged(row["nanoseconds_per_entry"] / rows[0]["nanoseconds_per_entry"]),
                shown(_working(row, 2**20), ".1f"),
                judged(
                    _working(row, row["input_bytes"] / 100), most=MOST_WORKING_PERCENT, unit="%"
                ),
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
                judged(_ratio(row, VMAP, ENGINE)),
            )
            for row in rows
        ],
    )


def judged(
    value: float | None, least: float | None = None, most: float | None = None, unit: str = "x"
) -> str:
    if value is None:
        return "n/a"
    cell = f"{value:.{2 if value < 10 else 1}f}{unit}"
    if least is not None:
        return f"{cell} (at least {least}{unit}{'' if value >= least else ': missed'})"
    if most is not None:
        return f"{cell} (at most {most}{unit}{'' if value <= most else ': missed'})"
    return cell


def _key(row: Row) -> tuple[int, int]:
    return row["users"], row["antennas"]


def _size(row: Row) -> str:
    return "{} x {}".format(*_key(row))


def _times(row: Row, names: tuple[str, ...]) -> list[str]:
    times = row["microseconds_per_realization"]
    return [duration(times[name]) if name in times else "n/a" for name in names]


def _ratio(row: Row, above: str, below: str) -> float | None:
    times = row["microseconds_per_realization"]
    return times[above] / times[below] if above in times and below in times else None


def _working(row: Row, unit: float) -> float | None:
    return None if row["working_bytes"] is None else row["working_bytes"] / unit
