"""A finished run, summarised and drawn from its result alone."""

import os
from pathlib import Path
from typing import Any

from offsetjax.datasets._output import check_apart, check_folder, check_replaceable, naming, staged
from offsetjax.datasets._results.layout import fields_of
from offsetjax.datasets._results.loading import load_result
from offsetjax.datasets._results.summary import Summary
from offsetjax.datasets._results.tally import Tally
from offsetjax.datasets._settings.settings import Settings

_PLOT_FORMATS = (".png", ".pdf", ".svg")


def report(
    path: str | os.PathLike[str],
    *,
    plot: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Summary:
    """The summary of a result, as its run returned it. The weights are not read.

    Args:
        path: An output of `precode_file`, in any form.
        plot: A `.png`, `.pdf` or `.svg` in which to draw the run's distributions.
        overwrite: Whether an existing plot may be replaced.

    Raises:
        ValueError: The file is not a whole result, or `plot` is unusable.
        OSError: A file could not be read or written.
        ImportError: A plot was asked for without the extra `plot`.
    """
    if plot is not None:
        check_plot(Path(plot), Path(path), overwrite)
    result = load_result(path, weights=False)
    if plot is not None:
        save_plot(result, Path(plot), overwrite)
    return summary_of(result)


def summary_of(result: dict[str, Any]) -> Summary:
    settings = Settings.of(result["settings"])
    tally, fields = Tally(result["true_outage_index"], settings), fields_of(settings)
    tally.add(0, {x: result[x].reshape(-1, *fields[x].tail) for x in fields.keys() & result})
    return tally.summary(result["true_outage"])


def check_plot(plot: Path, result: Path, overwrite: bool) -> None:
    if plot.suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in {', '.join(_PLOT_FORMATS)}; got {plot}")
    check_folder(plot)
    check_apart(plot, [result])
    check_replaceable(plot, overwrite)


def save_plot(result: dict[str, Any], plot: Path, overwrite: bool) -> None:
    try:
        from offsetjax.datasets._results.plots import draw
    except ImportError as error:
        raise ImportError('--plot needs Matplotlib: pip install ".[plot]" in the clone') from error
    with naming(plot), staged(plot, overwrite) as partial:
        draw(result).savefig(partial, format=plot.suffix.lower()[1:], dpi=130)
