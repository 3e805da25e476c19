"""From a channel file to a result: check everything, then stream the chunks."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

from offsetjax._problem.checks import check_count
from offsetjax._problem.mcs import McsTable
from offsetjax.datasets import _output, _settings
from offsetjax.datasets._inspecting.doubts import naming_the_likeliest, warn_if_doubtful
from offsetjax.datasets._reading.channels import Reading, open_channels
from offsetjax.datasets._reading.formats import would_match
from offsetjax.datasets._reading.mcs_table import table_settings
from offsetjax.datasets._reading.soundings import as_soundings, why_no_forecast
from offsetjax.datasets._reading.users import Users
from offsetjax.datasets._results.summary import Summary
from offsetjax.datasets._results.writers import WRITERS
from offsetjax.datasets._running.bands import BandJob
from offsetjax.datasets._running.chunking import lay_out
from offsetjax.datasets._running.chunks import Job
from offsetjax.datasets._running.cluster import connect
from offsetjax.datasets._running.resume import replacement_of
from offsetjax.datasets._running.streaming import Run, to_file, to_store
from offsetjax.datasets._running.true_outage import sample_indices

_STORE = ".zarr"


def precode_file(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    noise_power: float | None = None,
    noise_dbm: float | None = None,
    error_variance: float | None = None,
    error_nmse_db: float | None = None,
    delay: int | None = None,
    history: int | None = None,
    group_tones: int | None = None,
    predict: bool | None = None,
    sinr_db: float | None = None,
    outage: float | None = None,
    offset: float | None = None,
    outage_model: str | None = None,
    directions: str | None = None,
    loading: str = _settings.DEFAULT_LOADING,
    total_power: float | None = None,
    total_power_dbm: float | None = None,
    min_offset: float | None = None,
    max_offset: float | None = None,
    max_outage: float | None = None,
    objective: str | None = None,
    antenna_power: float | Sequence[float] | None = None,
    antenna_group: int | None = None,
    for_rate: bool = False,
    block_error: float | None = None,
    mcs_table: McsTable | int | str | os.PathLike[str] | None = None,
    band_subcarriers: int | None = None,
    max_layers: int | None = None,
    variable: str | None = None,
    imag_variable: str | None = None,
    phase_variable: str | None = None,
    phase_degrees: bool = False,
    axes: str | Sequence[str] | None = None,
    layout: str | None = None,
    delays: str | None = None,
    subcarriers: int | None = None,
    spacing: float | None = None,
    skip_antennas: Sequence[int] | None = None,
    layers: int | None = None,
    conjugate: bool = False,
    users: Users = None,
    users_per_drop: int | None = None,
    seed: int | None = None,
    precision: str | None = None,
    noise_variable: str | None = None,
    error_variance_variable: str | None = None,
    error_nmse_db_variable: str | None = None,
    sinr_db_variable: str | None = None,
    weights: bool = True,
    overwrite: bool = False,
    resume: bool = False,
    chunk_size: int | None = None,
    scheduler: str | None = None,
    shard: tuple[int, int] | None = None,
    progress: bool = False,
) -> Summary | None:
    """Precode every realization in a file, and write a `.npz`, `.mat`, `.h5` or `.zarr`.

    The design's arguments are those of `offsetjax.precode`, with one value for all users.
    `sinr_db` is 6 and `outage` 0.01 unless given. With a total or antenna power they are those of
    `offsetjax.precode_within_budget` instead: `outage` then stands for `max_outage`, and `offset`
    for `min_offset`. With `for_rate` they are those of `offsetjax.precode_for_rate`, and with
    `block_error` or `mcs_table` those of `offsetjax.precode_band`; both with equal weights.

    Args:
        path: The channels: a file, a folder or a glob.
        output: Where the result appears. `load_result` reads it.
        noise_dbm: In place of `noise_power`. Powers are then in watts.
        total_power_dbm: In place of `total_power`. A linear noise must then be in watts.
        antenna_power: One limit for all antennas or groups, or one for each.
        for_rate: Whether to spend the budget on rate, and store the assured `sinr`.
        block_error: Plan each band along the `"frequency"` axis as a whole, and store each user's
            `mcs`. It is 0.1 if only `mcs_table` is given.
        mcs_table: 1 or 2 for NR's, an `McsTable`, or a text file of its columns. By default, 2.
        band_subcarriers: The `subcarriers` of `offsetjax.precode_band`, of which the tones are
            samples. Its `receive_antennas` is the `"receive"` axis, unless `layers` is given.
        max_layers: With `block_error`, the most that are sent in all.
        delay: In place of an error, replay the file: learn each drop's error from its first
            soundings, design from each later one, and judge the beams this many steps on.
        history: How many soundings to learn from. By default, the first half.
        group_tones: In a replay or with `block_error`, how many adjacent tones share one precoder.
        predict: In a replay, whether to design for `offsetjax.predict`'s forecast and its error,
            which every sounding updates. By default it does, up to a `delay` of 16 and 4,096
            antennas. False designs for the latest sounding, with an error that is learnt once.
        variable: The array, if the file holds several. In MATLAB's cells and structs it is named
            like `run.H` or `H{2}`, and `H{:}` stacks the cells along a new first axis.
        imag_variable: The imaginary part, if it is stored apart.
        phase_variable: The phase, if `variable` is the linear amplitude.
        phase_degrees: Whether that is in degrees, and not radians.
        axes: `"batch"`, `"time"`, `"frequency"`, `"user"`, `"receive"`, `"antenna"`, `"path"` or
            `"complex"` for each axis. Repeated user or antenna axes merge, the last running
            fastest.
        layout: In place of `axes`: `"sionna"`, `"deepmimo"` or `"quadriga"`.
        delays: The variable with each path's delay in seconds, if the channels are paths. They are
            summed on `subcarriers` tones, which lie `spacing` Hz apart about the carrier.
        skip_antennas: Indices from 0 of antennas to leave out. `w` has no rows for them.
        layers: Streams for each handset, whose antennas are the `"receive"` axis. Each is a user of
            the result, which keeps the `combiners`. `users` and the errors count handsets.
        conjugate: Whether to conjugate what is stored, to get the h of `y = h @ w @ s + n`.
        users: A count (the first so many), a slice, or indices from 0. By default, all.
        users_per_drop: Draw drops of this many users from a pool, with `seed`.
        precision: `"single"` or `"double"`. By default, the file's own.
        noise_variable: An array in the file with a value for each user, in place of one for all;
            likewise the other `_variable` arguments. A bad value is `INVALID_INPUT` there.
        weights: Whether to store `w`.
        overwrite: Whether an existing output may be replaced. The input never is.
        resume: Whether to continue a `.zarr` output, which needs the same input and settings.
        chunk_size: The most realizations, or bands, in a chunk. By default, about 16 MB of them.
        scheduler: The address of a Dask scheduler, whose workers then read and compute.
        shard: `(i, n)` does only part i of n, from 0, of one `.zarr` output.
        progress: Whether to draw a bar, if standard error is a terminal.

    Returns:
        The summary of the whole result; None for a shard that is not the one to complete it.

    Warns:
        UserWarning: The reading is implausible, such as one of 5,000 antennas and 16 realizations.

    Raises:
        ValueError: The file or an argument is unusable. The message names the command's flag.
        OSError: A file could not be read or written, or the cluster was lost.
    """
    variables = {
        "noise_variable": noise_variable,
        "error_variance_variable": error_variance_variable,
        "error_nmse_db_variable": error_nmse_db_variable,
        "sinr_db_variable": sinr_db_variable,
    }
    if block_error is None and mcs_table is not None:
        block_error = _settings.DEFAULT_BLOCK_ERROR
    settings = _settings.complete_settings(
        [name for name, value in variables.items() if value is not None],
        sinr_db=sinr_db,
        noise_power=noise_power,
        noise_dbm=noise_dbm,
        error_variance=error_variance,
        error_nmse_db=error_nmse_db,
        delay=delay,
        history=history,
        group_tones=group_tones,
        predict=bool(predict),
        outage=outage,
        offset=offset,
        outage_model=outage_model,
        directions=directions,
        loading=loading,
        total_power=total_power,
        total_power_dbm=total_power_dbm,
        min_offset=min_offset,
        max_offset=max_offset,
        max_outage=max_outage,
        objective=objective,
        antenna_power=antenna_power,
        antenna_group=antenna_group,
        for_rate=for_rate,
        block_error=block_error,
        band_subcarriers=band_subcarriers,
        max_layers=max_layers,
    )
    if by_band := _settings.is_band(settings):
        settings |= table_settings(_settings.DEFAULT_MCS_TABLE if mcs_table is None else mcs_table)
    reading = Reading(
        os.fspath(path),
        variable=variable,
        imag_variable=imag_variable,
        phase_variable=phase_variable,
        phase_degrees=phase_degrees,
        axes=axes,
        layout=layout,
        delays=delays,
        subcarriers=subcarriers,
        spacing=spacing,
        skip_antennas=skip_antennas,
        layers=layers,
        conjugate=conjugate,
        users=users,
        users_per_drop=users_per_drop,
        seed=seed,
        precision=precision,
        **variables,
        timed=delay is not None or by_band,
        keeps_handsets=by_band,
    )
    output = Path(output)
    chunk_size = None if chunk_size is None else check_count("--chunk-size", chunk_size)
    _check_destination(output, reading.path, overwrite, resume, shard)

    with naming_the_likeliest(reading):
        channels = open_channels(reading)
    for destination in (output, replacement_of(output)):
        _output.check_apart(destination, channels.files)
    if by_band:
        _settings.check_band(settings, channels)
    _settings.check_settings(settings, channels.shape, channels.dtype)
    _settings.warn_if_slow(settings, channels.shape)
    doubts = warn_if_doubtful(reading, channels)
    if predict is None and delay is not None and not why_no_forecast(channels, settings["delay"]):
        settings["predict"] = True
    soundings = None if delay is None else as_soundings(channels, settings)
    shape = (soundings or channels).shape
    record = channels.record() | settings
    record |= {"shape": shape, "weights": bool(weights), "notes": channels.notes + doubts}
    if soundings is not None:
        record |= {"history": soundings.history, "learnt_pairs": soundings.pairs}
    if channels.handset_rows > 1:
        settings["receive_antennas"] = channels.handset_rows
    chunks = lay_out(channels, settings, weights, chunk_size, shard[1] if shard else 1, soundings)
    # A replay measures the outage, a perfect estimate has none, and a band counts its blocks.
    modelled = soundings is None and not _settings.is_perfect(settings) and not by_band
    sampled = sample_indices(shape)[: None if modelled else 0]
    job = (BandJob if by_band else Job)(channels, settings, chunks, sampled, soundings)

    stream = to_store if output.suffix.lower() == _STORE else to_file
    cluster = contextlib.nullcontext() if scheduler is None else connect(scheduler)
    with cluster as client, _output.naming(output):
        return stream(job, Run(output, record, overwrite, resume, shard, client, progress))


def _check_destination(
    output: Path, source: str, overwrite: bool, resume: bool, shard: tuple[int, int] | None
) -> None:
    """What can be refused before the input is opened, which for a pool of users takes a while."""
    _output.check_folder(output)
    _output.check_apart(output, [source])
    suffix = output.suffix.lower()
    if any(would_match(source, each, suffix == _STORE) for each in (output, output.resolve())):
        raise ValueError(f"{output} would match the input {source}; choose another output")
    if suffix != _STORE:
        if suffix not in WRITERS:
            endings = f"{', '.join(WRITERS)} or {_STORE}"
            raise ValueError(f"the output's name must end in {endings}; got {output}")
        if resume or shard is not None:
            flag = "--resume" if resume else "--shard"
            raise ValueError(f"{flag} needs an output that ends in {_STORE}; got {output}")
        _output.check_replaceable(output, overwrite)
    if shard is not None:
        index, count = shard
        if index not in range(check_count("the N of --shard I/N", count)):
            raise ValueError(f"--shard I/N needs an I from 0 to N-1; got {index}/{count}")
