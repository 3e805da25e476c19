"""One file, as a `Reading` would have it: its variables found, and their axes named."""

import dataclasses
from pathlib import Path

from offsetjax.datasets._reading import limits
from offsetjax.datasets._reading.formats import Contents, Unclear, Variable
from offsetjax.datasets._reading.meaning import parts, paths
from offsetjax.datasets._reading.meaning.axes import Axes, name_axes
from offsetjax.datasets._reading.meaning.presets import layout_axes
from offsetjax.datasets._reading.meaning.values import line_up
from offsetjax.datasets._reading.options import VALUE_FLAGS, Reading


@dataclasses.dataclass(frozen=True)
class File:
    path: Path
    variables: tuple[Variable, ...]  # the channels, or their real and imaginary parts
    axes: Axes
    values: dict[str, tuple[Variable, tuple[int, ...]]]
    notes: list[str]
    blanks: list[Variable]  # besides the channels
    # As the file holds them, before any paths are summed: under the flags that name them.
    stored: dict[str, Variable]
    stored_axes: Axes


def channel_variable(contents: Contents, reading: Reading) -> Variable:
    if reading.variable is not None:
        return contents.named(reading.variable, "--variable")
    return contents.only(besides=[name.lstrip("/") for name in reading.other_variables.values()])


def open_file(contents: Contents, reading: Reading, in_folder: bool) -> File:
    variable = channel_variable(contents, reading)
    others = {flag: contents.named(name, flag) for flag, name in reading.other_variables.items()}
    try:
        stored_axes, notes = _axes(variable, reading, in_folder)
        channels, axes = _channels(contents, variable, others, stored_axes, reading)
        values = {
            argument: (others[flag], line_up(others[flag], axes, flag))
            for argument, flag in VALUE_FLAGS.items()
            if flag in others
        }
    except ValueError as error:
        fault = Unclear if isinstance(error, Unclear) else ValueError
        raise fault(f"{contents.path}: {error}") from None
    blanks = [x for x in (variable, *others.values()) if x.blank and x.size]
    # Zarr leaves out chunks of zeros, so there a blank array may well have been written.
    if blanks and contents.format != "Zarr":
        raise ValueError(f"{contents.path} claims {blanks[0]}, but no data was written to it")
    notes += [note for each in channels for note in each.notes]
    besides, stored = [x for x in blanks if x is not variable], {"--variable": variable} | others
    return File(contents.path, channels, axes, values, notes, besides, stored, stored_axes)


def _axes(variable: Variable, reading: Reading, in_folder: bool) -> tuple[Axes, list[str]]:
    if reading.layout is None:
        return name_axes(variable, reading.axes, in_folder), []
    names, note = layout_axes(
        reading.layout,
        variable,
        pooled=reading.users_per_drop is not None,
        timed=reading.timed,
        layered=reading.layers is not None,
        paths=reading.delays is not None,
    )
    return name_axes(variable, names, in_folder), [note]


def _channels(
    contents: Contents,
    variable: Variable,
    others: dict[str, Variable],
    axes: Axes,
    reading: Reading,
) -> tuple[tuple[Variable, ...], Axes]:
    given = {
        "--imag-variable": reading.imag_variable is not None,
        "--phase-variable": reading.phase_variable is not None,
    }
    if not parts.check_one_source(variable, axes, given):
        rest = axes.names[:-1] if reading.axes or reading.layout else axes.names[1:]
        raise parts.half_of_a_pair(variable, contents.variables, list(rest))
    channels: tuple[Variable, ...] = (variable,)
    if imag := others.get("--imag-variable"):
        parts.check_partner(variable, imag, "--imag-variable")
        channels = (variable, imag)
    if phase := others.get("--phase-variable"):
        parts.check_partner(variable, phase, "--phase-variable")
        channels = (parts.polar(variable, phase, reading.phase_degrees),)
    limits.check_paths(axes, "--delays" in others)
    if "--delays" not in others:
        return channels, axes
    whole, axes = parts.as_one(channels, axes)
    count, spacing = int(reading.subcarriers or 0), float(reading.spacing or 0)
    tones, axes = paths.as_tones(whole, others["--delays"], axes, count, spacing)
    return (tones,), axes
