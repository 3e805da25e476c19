"""`offsetjax precode`. Its flags are those that `precode_file` declares."""

import dataclasses
import inspect
import itertools
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from offsetjax._cache import use_compilation_cache
from offsetjax.datasets import precode_file
from offsetjax.datasets._flags import Flags, Users, flag_name

# Text, because a Path would not keep a glob as it was typed.
ChannelFile = Annotated[
    str, typer.Argument(metavar="FILE", help="A file of channels, a folder, or a quoted glob.")
]
_FIRST_PANEL = "What most runs need"
_FIRST = ["variable", "axes", "users", "noise_power", "error_nmse_db", "sinr_db", "outage"]
_FIRST += ["total_power", "delay", "block_error", "overwrite"]
_FLAGS = {field.name: field for field in dataclasses.fields(Flags) if field.metadata}


def precode(
    file: ChannelFile,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="RESULT",
            help="Where to write: .npz, .mat, .h5 or .zarr.",
            rich_help_panel=_FIRST_PANEL,
        ),
    ],
    **flags: Any,
) -> None:
    """Precode every channel in a file. offsetjax inspect FILE suggests a whole command.

    Give a noise, and an error or --delay. The model is y = h @ w @ s + n.
    """
    shard = flags["shard"]
    for name, (parse, form) in _PARSERS.items():
        try:
            flags[name] = None if flags[name] is None else parse(flags[name])
        except ValueError:
            raise ValueError(f"{flag_name(name)} takes {form}; got {flags[name]!r}") from None
    del flags["help_all"]
    use_compilation_cache()
    summary = precode_file(file, output, **flags, progress=True)
    name = typer.format_filename(output)
    if summary is None:
        typer.echo(f"Shard {shard} is done. The last shard to finish completes {name}.")
    else:
        typer.echo(f"{summary}\nWrote     {name}")


def other_flags() -> str:
    """For the foot of the short help."""
    topics = itertools.groupby(_others(), lambda field: field.metadata["topic"])
    return "\n\n".join(f"{x}: {', '.join(flag_name(y.name) for y in each)}" for x, each in topics)


def parse_users(text: str) -> Users:
    if ":" in text:
        return slice(*(int(part) if part.strip() else None for part in text.split(":", 2)))
    return _indices(text) if "," in text else int(text)


def _indices(text: str) -> list[int]:
    return [int(part) for part in text.removesuffix(",").split(",")]


def _powers(text: str) -> float | list[float]:
    return [float(part) for part in text.split(",")] if "," in text else float(text)


def _shard(text: str) -> tuple[int, int]:
    index, count = map(int, text.split("/"))
    return index, count


_PARSERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "users": (parse_users, "a count (8), a slice (0:8) or indices (1,4,7)"),
    "skip_antennas": (_indices, "indices from 0 (5,17)"),
    "antenna_power": (_powers, "a number (0.5) or several (1,1,0,2)"),
    "shard": (_shard, "I/N, such as 0/3"),
}


def _others() -> list[dataclasses.Field[Any]]:
    """Those beyond the first few, by topic."""
    topics = [field.metadata["topic"] for field in _FLAGS.values()]
    others = (field for field in _FLAGS.values() if field.name not in _FIRST)
    return sorted(others, key=lambda field: topics.index(field.metadata["topic"]))


def _show_all(context: typer.Context, wanted: bool) -> None:
    if wanted:
        for parameter in context.command.params:
            parameter.hidden = False  # type: ignore[attr-defined]
        context.command.epilog = None
        typer.echo(context.get_help())
        raise typer.Exit


def _parameter(name: str, kind: Any, option: Any, default: Any) -> inspect.Parameter:
    annotation = Annotated[kind, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _declared(field: dataclasses.Field[Any]) -> inspect.Parameter:
    kinds = {*(typing.get_args(field.type) or [field.type])} - {type(None)}
    spelling = flag_name(field.name)
    kind = kinds.pop() if len(kinds) == 1 and field.name not in _PARSERS else str
    if kind is bool and field.default is not False:
        spelling += f"/--no-{spelling[2:]}"
    option = typer.Option(
        spelling,
        metavar=field.metadata["metavar"] or None,
        help=field.metadata["help"],
        rich_help_panel=_FIRST_PANEL if field.name in _FIRST else field.metadata["topic"],
        hidden=field.name not in _FIRST,
        show_default=False,
    )
    return _parameter(field.name, kind | None, option, field.default)


def _signature() -> inspect.Signature:
    *paths, _ = inspect.signature(precode).parameters.values()
    flags = map(_declared, [*(_FLAGS[name] for name in _FIRST), *_others()])
    every = typer.Option(
        "--help-all", callback=_show_all, is_eager=True, help="Explain every flag."
    )
    return inspect.Signature([*paths, *flags, _parameter("help_all", bool, every, False)])


precode.__signature__ = _signature()  # type: ignore[attr-defined]
