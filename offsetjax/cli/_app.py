"""The list of commands, and the one place where errors become messages."""

import contextlib
import gc
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import offsetjax as oj
from offsetjax.cli._check import check
from offsetjax.cli._console import spell_what_cannot_be_shown
from offsetjax.cli._demo import demo
from offsetjax.cli._generate import generate
from offsetjax.cli._info import info
from offsetjax.cli._inspect import inspect
from offsetjax.cli._precode import other_flags, precode
from offsetjax.cli._report import report

_OUT_OF_MEMORY = re.compile(r"^RESOURCE_EXHAUSTED|^[A-Z_]+: .*Out of memory")


class _BareSwitches:
    """A switch takes no value, so its help shows no type."""

    def get_params(self, context: Any) -> list[Any]:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareSwitches, TyperCommand):
    pass


class _Group(_BareSwitches, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (demo, generate, inspect, precode, report, info, check):
    app.command(cls=_Command, epilog=other_flags() if _command is precode else None)(_command)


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
    spell_what_cannot_be_shown()
    try:
        with warnings.catch_warnings(), _collecting_rarely():
            warnings.showwarning = lambda message, *_: _say("warning", str(message))
            return app(arguments or ["--help"], prog_name="offsetjax", standalone_mode=False) or 0
    except Exception as error:
        failure = _failure(error)
        if failure is None:
            raise
    _say("error", failure[0])
    return failure[1]


@contextlib.contextmanager
def _collecting_rarely() -> Iterator[None]:
    """A trace makes millions of objects that live on, and collecting among them is slow."""
    before = gc.get_threshold()
    gc.set_threshold(100_000, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _failure(error: Exception) -> tuple[str, int] | None:
    """The cause and the exit code; None for a fault of our own."""
    # XLA has no class for this, and raises ValueError or RuntimeError by where it happens.
    if isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error)):
        cause = str(error).partition("\n")[0] or "no size was given"
        return f"out of memory ({cause}). Try a smaller --chunk-size, or fewer --users", 1
    if isinstance(error, ValueError):
        return str(error), 2
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error), 1
    # The class of Typer's usage errors is private, and differs between its versions.
    return (error.format_message(), 2) if hasattr(error, "format_message") else None


def _say(kind: str, text: str) -> None:
    typer.echo(f"{kind}: {' '.join(text.splitlines())}", err=True)
