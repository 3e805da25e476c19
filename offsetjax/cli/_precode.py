"""`offsetjax precode`."""

from pathlib import Path
from typing import Annotated

import typer

from offsetjax.cli import _options, _reading_options
from offsetjax.datasets import _settings, precode_file
from offsetjax.datasets._running.cache import use_compilation_cache


def precode(
    file: _reading_options.Path,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="RESULT", help="Where to write: .npz, .mat, .h5 or .zarr."
        ),
    ],
    noise_power: _options.NoisePower = None,
    noise_dbm: _options.NoiseDbm = None,
    error_variance: _options.ErrorVariance = None,
    error_nmse_db: _options.ErrorNmseDb = None,
    delay: _options.Delay = None,
    history: _options.History = None,
    group_tones: _options.GroupTones = None,
    predict: _options.Predict = None,
    sinr_db: _options.SinrDb = None,
    outage: _options.Outage = None,
    offset: _options.Offset = None,
    outage_model: _options.OutageModel = None,
    directions: _options.Directions = None,
    loading: _options.Loading = _settings.DEFAULT_LOADING,
    total_power: _options.TotalPower = None,
    total_power_dbm: _options.TotalPowerDbm = None,
    min_offset: _options.MinOffset = None,
    max_offset: _options.MaxOffset = None,
    max_outage: _options.MaxOutage = None,
    objective: _options.Objective = None,
    antenna_power: _options.AntennaPower = None,
    antenna_group: _options.AntennaGroup = None,
    for_rate: _options.ForRate = False,
    block_error: _options.BlockError = None,
    mcs_table: _options.McsTable = None,
    band_subcarriers: _options.BandSubcarriers = None,
    max_layers: _options.MaxLayers = None,
    variable: _reading_options.Variable = None,
    imag_variable: _reading_options.ImagVariable = None,
    phase_variable: _reading_options.PhaseVariable = None,
    phase_degrees: _reading_options.PhaseDegrees = False,
    axes: _reading_options.Axes = None,
    layout: _reading_options.Layout = None,
    delays: _reading_options.Delays = None,
    subcarriers: _reading_options.Subcarriers = None,
    spacing: _reading_options.Spacing = None,
    skip_antennas: _reading_options.SkipAntennas = None,
    layers: _reading_options.Layers = None,
    conjugate: _reading_options.Conjugate = False,
    users: _reading_options.Users = None,
    users_per_drop: _reading_options.UsersPerDrop = None,
    seed: _reading_options.Seed = None,
    precision: _reading_options.Precision = None,
    noise_variable: _reading_options.NoiseVariable = None,
    error_variance_variable: _reading_options.ErrorVarianceVariable = None,
    error_nmse_db_variable: _reading_options.ErrorNmseDbVariable = None,
    sinr_db_variable: _reading_options.SinrDbVariable = None,
    weights: _options.Weights = True,
    overwrite: _options.Overwrite = False,
    resume: _options.Resume = False,
    chunk_size: _options.ChunkSize = None,
    scheduler: _options.Scheduler = None,
    shard: _options.Shard = None,
) -> None:
    """Precode every channel in a file.

    The model is y = h @ w @ s + n, so nothing is conjugated unless you add --conjugate.
    """
    # Each flag is the argument of the same name.
    options = dict(locals())
    del options["file"]
    options |= {"users": _reading_options.parse_users(users), "shard": _options.parse_shard(shard)}
    options["antenna_power"] = _options.parse_antenna_power(antenna_power)
    options["skip_antennas"] = _reading_options.parse_antennas(skip_antennas)
    use_compilation_cache()
    summary = precode_file(file, **options, progress=True)
    name = typer.format_filename(output)
    if summary is None:
        typer.echo(f"Shard {shard} is done. The last shard to finish completes {name}.")
    else:
        typer.echo(f"{summary}\nWrote     {name}")
