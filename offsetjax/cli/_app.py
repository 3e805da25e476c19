"""The list of commands, and the one place where errors become messages."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import offsetjax as oj
from offsetjax.cli._demo import demo
from offsetjax.cli._generate import generate
from offsetjax.cli._info import info
from offsetjax.cli._inspect import inspect
from offsetjax.cli._precode import precode
from offsetjax.cli._report import report

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo)
app.command()(generate)
app.command()(inspect)
app.command()(precode)
app.command()(report)
app.command()(info)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"offsetjax {oj.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Robust massive-MIMO downlink precoding."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        return app(arguments or ["--help"], prog_name="offsetjax", standalone_mode=False) or 0
    except ValueError as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except MemoryError as error:
        return _fail(f"out of memory. {error}", 1)
    except Exception as error:
        # The class of Typer's usage errors is private, and differs between its versions.
        if not hasattr(error, "format_message"):
            raise
        return _fail(error.format_message(), 2)


def _fail(cause: str, code: int) -> int:
    typer.echo(f"error: {' '.join(cause.splitlines())}", err=True)
    return code
