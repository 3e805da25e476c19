"""`offsetjax report`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from offsetjax.datasets import _report
from offsetjax.datasets._results import load_result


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
            "Unserved users count as in outage. Needs the extra named plot.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing plot.")
    ] = False,
) -> None:
    """Summarise a result, and draw its distributions."""
    if plot is not None:
        _report.check_plot(plot, result, overwrite)
    loaded = load_result(result, weights=False)
    summary = _report.summary_of(loaded)
    outage = loaded["true_outage"]
    overall = float(outage.mean(dtype=float)) if outage.size else None
    if as_json:
        figures = summary.as_dict() | {"overall_outage": overall}
        typer.echo(json.dumps(figures, indent=2, allow_nan=False))
    else:
        typer.echo(summary)
        if overall is not None and summary.served < loaded["served"].size:
            typer.echo(f"Overall   mean outage {overall:.3g}, counting each unserved user as 1")
    if plot is None:
        return
    try:
        _report.save_plot(loaded, plot, overwrite)
    except ImportError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
    # Beside JSON, standard output holds nothing else.
    typer.echo(f"Wrote     {typer.format_filename(plot)}", err=as_json)
