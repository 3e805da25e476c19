"""From a channel file to a result file: check everything, then stream the chunks."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from offsetjax.datasets import _settings
from offsetjax.datasets._channels import open_channels
from offsetjax.datasets._chunks import Arrays, chunk_size, precode_chunk
from offsetjax.datasets._outage import OutageSample
from offsetjax.datasets._output import check_output, staged
from offsetjax.datasets._summary import Summary, Tally
from offsetjax.datasets._users import Users
from offsetjax.datasets._writers import choose_writer


def precode_file(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    noise_power: float,
    error_variance: float | None = None,
    error_nmse_db: float | None = None,
    sinr_db: float = _settings.DEFAULT_SINR_DB,
    outage: float | None = None,
    offset: float | None = None,
    outage_model: str | None = None,
    directions: str = _settings.DEFAULT_DIRECTIONS,
    loading: str = _settings.DEFAULT_LOADING,
    total_power: float | None = None,
    min_offset: float | None = None,
    max_offset: float | None = None,
    objective: str | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    users: Users = None,
    precision: str | None = None,
    overwrite: bool = False,
) -> Summary:
    """Precode every realization in a `.npy` or MATLAB v5 file, and write an `.npz`.

    The design's arguments are those of `offsetjax.precode`, with one value for all users.
    `outage` is 0.01 unless it or `offset` is given. With `total_power` they are those of
    `offsetjax.precode_within_budget` instead: `outage`, `offset` and `outage_model` are refused
    then, as `min_offset`, `max_offset` and `objective` are without it.

    The output holds `w`, `power`, `offset`, `served`, `status`, `cost_share` (with
    `total_power`) and `gap` (with `directions="optimal"`) as in `Precoder`, with the file's batch
    axes in front; `settings` as JSON text; `package_version`; and `format_version`.

    Args:
        path: The channels, with `y = h @ w @ s + n`: nothing is conjugated.
        output: Where the result appears once it is complete.
        variable: The MATLAB variable, if there are several.
        axes: `"batch"`, `"user"` or `"antenna"` for each axis. Repeated user or antenna axes
            merge, the last running fastest. A `.npy` defaults to `(..., user, antenna)`.
        users: A count (the first so many), a slice, or indices from 0. By default, all.
        precision: `"single"` or `"double"`. By default, the file's own.
        overwrite: Whether an existing output may be replaced. The input never is.

    Raises:
        ValueError: The file or an argument is unusable. The message names the command's flag.
        OSError: A file could not be read or written.
    """
    path, output = Path(path), Path(output)
    settings = _settings.complete_settings(
        sinr_db=sinr_db,
        noise_power=noise_power,
        error_variance=error_variance,
        error_nmse_db=error_nmse_db,
        outage=outage,
        offset=offset,
        outage_model=outage_model,
        directions=directions,
        loading=loading,
        total_power=total_power,
        min_offset=min_offset,
        max_offset=max_offset,
        objective=objective,
    )
    check_output(output, path, overwrite)
    write = choose_writer(output)
    with staged(output, overwrite) as partial:
        channels = open_channels(
            path, variable=variable, axes=axes, users=users, precision=precision
        )
        _settings.check_settings(settings, channels.shape, channels.dtype)
        record = channels.record() | settings
        size = chunk_size(channels)
        tally, sample = Tally(), OutageSample(channels, settings)

        def chunks() -> Iterator[Arrays]:
            for start in range(0, len(channels), size):
                chunk = precode_chunk(channels, settings, start, size)
                tally.add(chunk)
                sample.add(start, chunk)
                yield chunk

        write(partial, chunks(), channels.shape[:-2], record)
    return tally.summary(channels.shape, record, sample.figures())
