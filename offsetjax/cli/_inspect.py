"""`offsetjax inspect`."""

from typing import Annotated

import typer

from offsetjax.cli._precode import ChannelFile
from offsetjax.datasets import inspect_file


def inspect(
    file: ChannelFile,
    every: Annotated[bool, typer.Option("--all", help="List every reading.")] = False,
) -> None:
    """Show what a channel file holds, and a command for each way to read it.

    Each axis is measured on a sample. Fading alone spreads gains by 5.6 dB, and users differ by
    more. Tones and soundings resemble their neighbours; a radio's phase jumps between soundings.
    """
    inspection = inspect_file(file)
    typer.echo(inspection.text() if every else inspection)
