"""`offsetjax precode`."""

from pathlib import Path
from typing import Annotated

import typer

from offsetjax.cli import _options
from offsetjax.datasets import _settings, precode_file


def precode(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Channel estimates, as .npy or MATLAB v5.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT.npz",
            help="Where to write w, power, offset, served, status and the settings; "
            "with --total-power, also cost_share; with --directions optimal, also gap.",
        ),
    ],
    noise_power: _options.NoisePower,
    error_variance: _options.ErrorVariance = None,
    error_nmse_db: _options.ErrorNmseDb = None,
    sinr_db: _options.SinrDb = _settings.DEFAULT_SINR_DB,
    outage: _options.Outage = None,
    offset: _options.Offset = None,
    outage_model: _options.OutageModel = None,
    directions: _options.Directions = _settings.DEFAULT_DIRECTIONS,
    loading: _options.Loading = _settings.DEFAULT_LOADING,
    total_power: _options.TotalPower = None,
    min_offset: _options.MinOffset = None,
    max_offset: _options.MaxOffset = None,
    objective: _options.Objective = None,
    variable: _options.Variable = None,
    axes: _options.Axes = None,
    users: _options.Users = None,
    precision: _options.Precision = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing output.")
    ] = False,
) -> None:
    """Precode every channel in a file.

    The model is y = h @ w @ s + n, so nothing is conjugated.
    """
    summary = precode_file(
        file,
        output,
        noise_power=noise_power,
        error_variance=error_variance,
        error_nmse_db=error_nmse_db,
        sinr_db=sinr_db,
        outage=outage,
        offset=offset,
        outage_model=outage_model,
        directions=directions,
        loading=loading,
        total_power=total_power,
        min_offset=min_offset,
        max_offset=max_offset,
        objective=objective,
        variable=variable,
        axes=axes,
        users=_options.parse_users(users),
        precision=precision,
        overwrite=overwrite,
    )
    typer.echo(f"{summary}\nWrote     {typer.format_filename(output)}")
