"""`offsetjax report`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from offsetjax.datasets._results import report as reporting
from offsetjax.datasets._results.loading import load_result


def report(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="An output of offsetjax precode.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Draw power, offset, true outage and status into a .png, .pdf or .svg. "
            "Unserved users count as in outage. For whole bands, draw goodput, MCS and blocks "
            "lost. Needs the extra named plot.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing plot.")
    ] = False,
) -> None:
    """Summarise a result, and draw its distributions."""
    if plot is not None:
        reporting.check_plot(plot, result, overwrite)
    loaded = load_result(result, weights=False)
    summary = reporting.summary_of(loaded)
    typer.echo(json.dumps(summary.as_dict(), indent=2, allow_nan=False) if as_json else summary)
    if plot is None:
        return
    try:
        reporting.save_plot(loaded, plot, overwrite)
    except ImportError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
    # Beside JSON, standard output holds nothing else.
    typer.echo(f"Wrote     {typer.format_filename(plot)}", err=as_json)
