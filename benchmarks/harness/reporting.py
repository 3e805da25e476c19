"""The command line and the Markdown tables that the benchmarks have in common."""

import argparse
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path


def common_parser(name: str, description: str | None, quick: str) -> argparse.ArgumentParser:
    """A parser with --out, and a --quick that runs what `quick` says."""
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks {name}", description=description)
    parser.add_argument("--quick", action="store_true", help=f"{quick}, to try it out")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(__file__).parents[1] / "results",
        metavar="DIR",
        help="where to write (default: benchmarks/results)",
    )
    return parser


def make_folder(parser: argparse.ArgumentParser, out: Path) -> None:
    """Call this before measuring, so that a bad --out costs no run."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out must be a folder that can be written: {error}")


def solver_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("cvxpy", "clarabel")}


def print_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    print(f"{caption}\n\n{table}\n", flush=True)


def shown(value: float | None, form: str) -> str:
    """A table cell. None stands for a figure that had no samples."""
    return "n/a" if value is None else format(value, form)


def duration(microseconds: float) -> str:
    if microseconds < 1000:
        return f"{microseconds:,.{2 if microseconds < 10 else 1}f} µs"
    return f"{microseconds / 1000:,.1f} ms"
