"""Memory and time of `offsetjax precode` on large files, beside copying them."""

import dataclasses
import functools
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

import offsetjax as oj
from benchmarks.harness.recording import write_record
from benchmarks.harness.reporting import common_parser, make_folder, print_table, shown
from benchmarks.harness.timing import compile_timed, median_seconds
from offsetjax import datasets

SIZES, QUICK_SIZES = (10**9, 10**10), (10**8,)
_USERS, _ANTENNAS, _BLOCK = 8, 64, 4096
_REALIZATION_BYTES = 8 * _USERS * _ANTENNAS
_LINK: dict[str, Any] = {"sinr_db": 6, "noise_power": 1, "error_nmse_db": -20, "outage": 0.01}
_POLL_SECONDS = 0.01


@dataclasses.dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int | None


def main(arguments: Sequence[str] | None = None) -> int:
    parser = common_parser("streaming", __doc__, "one round on a file of 100 MB")
    parser.add_argument(
        "--scratch",
        type=Path,
        default=Path(tempfile.gettempdir()),
        metavar="DIR",
        help="a folder on the disk to measure, with 21 GB free (default: the temporary folder)",
    )
    options = parser.parse_args(arguments)
    sizes, rounds = (QUICK_SIZES, 1) if options.quick else (SIZES, 3)
    make_folder(parser, options.out)
    if not options.scratch.is_dir():
        parser.error(f"--scratch must be a folder, but got {options.scratch}")
    if shutil.disk_usage(options.scratch).free < (needed := 2.1 * max(sizes)):
        parser.error(f"--scratch needs {needed / 1e9:.1f} GB free, for the input and one output")

    with tempfile.TemporaryDirectory(prefix="offsetjax-", dir=options.scratch) as name:
        folder = Path(name)
        shape = (_BLOCK, _USERS, _ANTENNAS)
        block = np.asarray(oj.channels.rayleigh(jax.random.key(0), shape))
        rows = [_measure(folder, block, size // _REALIZATION_BYTES, rounds) for size in sizes]
    write_record(options.out / "streaming.json", {"quick": options.quick, "files": rows})
    _print(rows, rounds)
    return 0 if all(row["agrees"] for row in rows) else 1


def _measure(folder: Path, block: np.ndarray, count: int, rounds: int) -> dict[str, Any]:
    source, copy, result = folder / "h.npy", folder / "copy.npy", folder / "result.npz"
    h = jax.device_put(block)
    program, _ = compile_timed(functools.partial(oj.precode, **_LINK), h)
    power = np.asarray(program(h).power)
    kernel = median_seconds({"kernel": lambda: program(h)}, 5)["kernel"] * count / len(block)

    _write_repeated(source, block, count)
    copies, runs, agrees = [], [], True
    for _ in range(rounds):
        _forget(source)
        copies.append(_copy_seconds(source, copy))
        copy.unlink()
        _forget(source)
        runs.append(_precode(source, result))
        agrees &= _agrees(result, power, count)
        result.unlink()
    copying, command = statistics.median(copies), statistics.median(run.seconds for run in runs)
    return {
        "bytes": source.stat().st_size,
        "shape": [count, _USERS, _ANTENNAS],
        "read_from_disk": hasattr(os, "posix_fadvise"),
        "peak_bytes": max((run.peak_bytes for run in runs if run.peak_bytes), default=None),
        "command_seconds": command,
        "copy_seconds": copying,
        "kernel_seconds": kernel,
        "ratio": command / (copying + kernel),
        "agrees": agrees,
        "command_rounds": [run.seconds for run in runs],
        "copy_rounds": copies,
    }


def _write_repeated(path: Path, block: np.ndarray, count: int) -> None:
    header = np.lib.format.header_data_from_array_1_0(block) | {"shape": (count, *block.shape[1:])}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, count, len(block)):
            file.write(block[: count - start].data)
        file.flush()
        os.fsync(file.fileno())


def _forget(path: Path) -> None:
    """Drop a file from the page cache, so that small and large ones both come from the disk."""
    if hasattr(os, "posix_fadvise"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _copy_seconds(source: Path, target: Path) -> float:
    """Plain reads and writes, which cannot share blocks, and one flush, as a result gets."""
    start, buffer = time.perf_counter(), memoryview(bytearray(2**22))
    with source.open("rb") as reader, target.open("wb") as writer:
        while size := reader.readinto(buffer):
            writer.write(buffer[:size])
        writer.flush()
        os.fsync(writer.fileno())
    return time.perf_counter() - start


def _precode(source: Path, result: Path) -> Run:
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in _LINK.items()]
    command = [sys.executable, "-m", "offsetjax", "precode", str(source), "-o", str(result), *flags]
    # An empty compilation cache for each size: its first round compiles, whatever ran before.
    return run(command, OFFSETJAX_CACHE=str(source.with_name(f"cache-{source.stat().st_size}")))


def run(command: Sequence[str | Path], **environment: str) -> Run:
    """Time a command from start to exit, and sample its allocated memory meanwhile."""
    start, peak = time.perf_counter(), 0
    # Not a pipe, which would stall the command once full.
    with tempfile.TemporaryFile() as log:
        with subprocess.Popen(
            command, stdout=log, stderr=log, env=os.environ | environment
        ) as process:
            while process.poll() is None:
                peak = max(peak, _allocated_bytes(process.pid))
                time.sleep(_POLL_SECONDS)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"the command failed: {log.read().decode(errors='replace')}")
    return Run(seconds, peak or None)


def _allocated_bytes(pid: int) -> int:
    """Anonymous memory, resident or swapped out: no page cache or mapped file. Linux only."""
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return 0
    wanted = ("RssAnon:", "VmSwap:")
    return 1024 * sum(int(line.split()[1]) for line in lines if line.startswith(wanted))


def _agrees(result: Path, power: np.ndarray, count: int) -> bool:
    """Whether every realization in the file got the powers of one call on the block."""
    stored = datasets.load_result(result, weights=False)["power"]
    parts = (stored[start : start + len(power)] for start in range(0, count, len(power)))
    return len(stored) == count and all(
        np.allclose(part, power[: len(part)], rtol=1e-4, atol=0) for part in parts
    )


def _print(rows: list[dict[str, Any]], rounds: int) -> None:
    header = (
        "File",
        "Peak allocated, MB",
        "First run",
        "Command",
        "Copy",
        "Kernel",
        "Ratio",
        "Agrees",
    )
    cells = [
        (
            f"{row['bytes'] / 1e9:.3g} GB",
            shown(row["peak_bytes"] and row["peak_bytes"] / 1e6, ",.0f"),
            f"{row['command_rounds'][0]:.2f} s",
            *(f"{row[f'{name}_seconds']:.2f} s" for name in ("command", "copy", "kernel")),
            f"{row['ratio']:.2f}",
            "yes" if row["agrees"] else "NO",
        )
        for row in rows
    ]
    print_table(
        f"offsetjax precode from .npy to .npz at {_USERS} x {_ANTENNAS}, start-up included; "
        f"median of {rounds}, of which the first compiles. The ratio is command / (copy + kernel).",
        header,
        cells,
    )
