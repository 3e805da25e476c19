"""From a channel file to a result: check everything, then stream the chunks."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec

from offsetjax._problem.checks import check_count
from offsetjax.datasets import _output
from offsetjax.datasets._flags import Flags, picked
from offsetjax.datasets._inspecting.doubts import warn_if_doubtful
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.files import would_match
from offsetjax.datasets._reading.options import Reading
from offsetjax.datasets._results.summary import Summary
from offsetjax.datasets._results.writers import WRITERS
from offsetjax.datasets._running.bands import BandJob
from offsetjax.datasets._running.chunks import Job, lay_out
from offsetjax.datasets._running.cluster import connect
from offsetjax.datasets._running.replay.soundings import as_soundings
from offsetjax.datasets._running.resume import replacement_of
from offsetjax.datasets._running.streaming import Run
from offsetjax.datasets._settings.settings import Settings, asked_for, check_ranges

_STORE = ".zarr"
_Arguments = ParamSpec("_Arguments")
_Running = Callable[[Flags], Summary | None]


def _taking(
    flags: Callable[_Arguments, Flags],
) -> Callable[[_Running], Callable[_Arguments, Summary | None]]:
    """Gives a function the signature of `Flags`, and their help as its arguments'."""

    def decorate(function: _Running) -> Callable[_Arguments, Summary | None]:
        @functools.wraps(function)
        def called(*paths: _Arguments.args, **others: _Arguments.kwargs) -> Summary | None:
            return function(flags(*paths, **others))

        helps = [f"{x.name}: {x.metadata['help']}" for x in dataclasses.fields(Flags) if x.metadata]
        called.__doc__ = (inspect.getdoc(function) or "").replace("...", "\n    ".join(helps))
        signature = inspect.signature(flags).replace(return_annotation=Summary | None)
        called.__signature__ = signature  # type: ignore[attr-defined]
        return called

    return decorate


@_taking(Flags)
def precode_file(flags: Flags) -> Summary | None:
    """Precode every realization in a file, and write a `.npz`, `.mat`, `.h5` or `.zarr`.

    Each keyword is the flag of `offsetjax precode` of the same name.

    Args:
        path: The channels: a file, a folder or a glob.
        output: Where the result appears. `load_result` reads it.
        ...
        progress: Whether to draw a bar, if standard error is a terminal.

    Returns:
        The summary of the whole result; None for a shard that is not the one to complete it.

    Raises:
        ValueError: The file or an argument is unusable. The message names the command's flag.
        OSError: A file could not be read or written, or the cluster was lost.
    """
    asked, output = asked_for(flags), Path(flags.output)
    purpose = {"timed": asked.is_band or bool(asked.replay), "keeps_handsets": asked.is_band}
    reading = picked(Reading, vars(flags) | purpose)
    _check_destination(flags, output, str(reading.path))
    channels = open_channels(reading)
    for destination in (output, replacement_of(output)):
        _output.check_apart(destination, channels.source.files)
    asked.design.check(channels)
    check_ranges(asked.numbers, channels.dtype)
    notes = channels.notes + warn_if_doubtful(channels)
    soundings = None
    if asked.replay:
        soundings = as_soundings(channels, asked.replay, flags.predict, asked.is_band)
    record = channels.record() | asked.record | (soundings.record if soundings else {})
    record |= {"shape": (soundings or channels).shape, "weights": bool(flags.weights)}
    settings = Settings.of(record | {"notes": notes})
    layout = lay_out(channels, settings, soundings, flags.chunk_size, (flags.shard or (0, 1))[1])
    job = (BandJob if settings.is_band else Job)(channels, settings, layout, soundings)
    cluster = contextlib.nullcontext() if flags.scheduler is None else connect(flags.scheduler)
    with cluster as client, _output.naming(output):
        run = Run(job, flags, client)
        return run.to_store() if output.suffix.lower() == _STORE else run.to_file()


def _check_destination(flags: Flags, output: Path, source: str) -> None:
    """What can be refused before the input is opened, which for a pool of users takes a while."""
    _output.check_folder(output)
    _output.check_apart(output, [source])
    suffix, (index, count) = output.suffix.lower(), flags.shard or (0, 1)
    if any(would_match(source, each, suffix == _STORE) for each in (output, output.resolve())):
        raise ValueError(f"{output} would match the input {source}; choose another output")
    if suffix not in (endings := (*WRITERS, _STORE)):
        raise ValueError(f"the output's name must end in {', '.join(endings)}; got {output}")
    if suffix != _STORE:
        if flags.resume or flags.shard is not None:
            flag = "--resume" if flags.resume else "--shard"
            raise ValueError(f"{flag} needs an output that ends in {_STORE}; got {output}")
        _output.check_replaceable(output, flags.overwrite)
    if index not in range(check_count("the N of --shard I/N", count)):
        raise ValueError(f"--shard I/N needs an I from 0 to N-1; got {index}/{count}")
    if flags.chunk_size is not None:
        check_count("--chunk-size", flags.chunk_size)
