"""`offsetjax check`: whether the designs are right on this device, and how fast."""

import json
import math
import os
import platform
from typing import Annotated
from unittest import mock

import jax
import typer

from offsetjax._cache import use_compilation_cache
from offsetjax._checking import jobs
from offsetjax._checking.inputs import CARRIER_TONES
from offsetjax._checking.trials import DESIGNS, Trial, trials
from offsetjax._native import library
from offsetjax._native.cuda import loading
from offsetjax.cli._info import installation

_USERS, _ANTENNAS = 8, 64
_CPU_BATCH, _DEVICE_BATCH, _LARGEST_BATCH = 256, 4096, 2**18


def check(
    batch: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=_LARGEST_BATCH,
            show_default=False,
            help=f"Realizations in each call; {_CPU_BATCH} on a CPU and {_DEVICE_BATCH} elsewhere.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="WORD", help="Only the designs with this in their name; repeatable."),
    ] = None,
    record: Annotated[
        typer.FileTextWrite | None,
        typer.Option(
            "--json",
            metavar="FILE",
            mode="x",
            lazy=False,
            help="Also write the figures to this new file.",
        ),
    ] = None,
) -> None:
    """Hold each design on this device against the NumPy reference, and time it."""
    names, lines = _chosen(only or []), installation()
    use_compilation_cache()
    batch = batch or (_CPU_BATCH if jax.default_backend() == "cpu" else _DEVICE_BATCH)
    lines = {label: lines[label] for label in ("offsetjax", "JAX", "Devices", "Path")} | {
        "Backend": " ".join(jax.devices()[0].client.platform_version.split()),
        "System": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "Channels": f"{batch:,} of {_USERS} users x {_ANTENNAS} antennas, multipath, complex64",
    }
    typer.echo("Compiling, which takes most of the time...", err=True)
    typer.echo("\n".join(["```", *(f"{label:<10} {text}" for label, text in lines.items())]))
    typer.echo(
        f"\n{'Design':<25}{'Solved':>7}{'Error':>9}{'Allowed':>9}{'Each':>12}  Over plain JAX"
    )
    given = jobs.draw(batch, _USERS, _ANTENNAS, names)
    done = _shown(names, given)
    with_cuda = _with_cuda_kernel([name for name in names if name in jobs.WHITE_JOBS], given)
    if record is not None:
        tables = {"trials": done, "cuda_trials": with_cuda}
        figures = {key: [_figures(trial) for trial in table] for key, table in tables.items()}
        json.dump(lines | figures, record, indent=2)
    failed = [trial.name for trial in done if not trial.passed]
    failed += [f"{trial.name} (CUDA kernel)" for trial in with_cuda if not trial.passed]
    verdict = f"FAILED: {', '.join(failed)}." if failed else "All agree with the reference."
    typer.echo("\nPlain JAX does the Gaussian rule only, with no checks.")
    if jobs.CARRIER_JOBS.keys() & names:
        typer.echo(f"An update and a band are timed for each of a carrier's {CARRIER_TONES} tones.")
    typer.echo(f"{verdict}\n```")
    raise typer.Exit(1 if failed else 0)


def _shown(names: list[str], given: jobs.Given) -> list[Trial]:
    done = []
    for trial in trials(names, given):
        typer.echo(_row(trial))
        done.append(trial)
    return done


def _with_cuda_kernel(names: list[str], given: jobs.Given) -> list[Trial]:
    """It is not the default, so a GPU is checked with it as well."""
    if not (names and library.requested() == "auto" and loading.cuda_devices()):
        return []
    if trouble := loading.trouble(library.CUDA, loading.DEFAULT_DESIGN):
        typer.echo(f"\nThe CUDA kernel was not tried, because {trouble}.")
        return []
    typer.echo(f"\nWith the CUDA kernel, {library.SWITCH}={library.CUDA}")
    with mock.patch.dict(os.environ, {library.SWITCH: library.CUDA}):
        return _shown(names, given)


def _chosen(words: list[str]) -> list[str]:
    for word in words:
        if not any(word.lower() in name.lower() for name in DESIGNS):
            raise ValueError(f"--only {word!r} names no design; they are: {'; '.join(DESIGNS)}")
    return [x for x in DESIGNS if not words or any(word.lower() in x.lower() for word in words)]


def _row(trial: Trial) -> str:
    if trial.trouble:
        return f"{trial.name:<25} did not run: {trial.trouble}"
    return (
        f"{trial.name:<25}{trial.solved:>7.1%}{trial.error:>9.0e}{trial.tolerance:>9.0e}"
        f"{1e6 * trial.seconds:>9,.2f} us{trial.over_plain:>16,.2f}"
        f"{'' if trial.passed else '  MISMATCH'}"
    )


def _figures(trial: Trial) -> dict[str, object]:
    """JSON has no NaN, so a figure that was not found is null."""
    figures = trial._asdict() | {"tolerance": trial.tolerance, "passed": trial.passed}
    return {
        name: None if isinstance(x, float) and not math.isfinite(x) else x
        for name, x in figures.items()
    }
