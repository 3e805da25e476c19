"""`offsetjax inspect`."""

import typer

from offsetjax.cli import _reading_options
from offsetjax.datasets._inspecting.inspection import inspect_file


def inspect(file: _reading_options.Path) -> None:
    """Show what a channel file holds, and a command to start from.

    A large array is judged by a sample, so this is quick at any size.
    """
    typer.echo(str(inspect_file(file)))
