"""From a `Reading` to stored arrays: each file's variables and axes, and how the files join."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from offsetjax.datasets._flags import flag_name
from offsetjax.datasets._reading.files import find_files
from offsetjax.datasets._reading.formats.contents import Contents, open_contents
from offsetjax.datasets._reading.meaning import parts, paths
from offsetjax.datasets._reading.meaning.axes import BATCH_AXES, Axes, name_axes, split_names
from offsetjax.datasets._reading.meaning.layouts import layout_axes
from offsetjax.datasets._reading.meaning.values import line_up
from offsetjax.datasets._reading.options import VALUE_FLAGS, Reading
from offsetjax.datasets._reading.stored import Stored
from offsetjax.datasets._reading.variable import Variable, reshaped

_ONE_FILE = {"time": "instant", "user": "user", "batch": "realization"}
_CHANNELS = "channels"


@dataclasses.dataclass(frozen=True)
class File:
    path: Path
    axes: Axes
    # The channels or their two parts, and each per-user value: with an axis for each of `axes`.
    arrays: dict[str, tuple[Variable, ...]]
    notes: list[str]
    named: dict[str, Variable]  # as the file holds them, by the arguments that name them
    is_instant: bool


@dataclasses.dataclass(frozen=True)
class Source:
    files: list[Path]
    axes: Axes  # of the input as a whole
    dtype: np.dtype  # that holds every file's numbers
    channels: Stored
    values: dict[str, Stored]
    notes: list[str]
    first: File


def open_source(reading: Reading) -> Source:
    found, others = find_files(str(reading.path))

    @functools.lru_cache(maxsize=1)  # a file may be loaded whole, so only one is kept
    def opened(index: int) -> File:
        with open_contents(found[index]) as contents:
            return _open_file(contents, reading, in_folder=others is not None)

    first = opened(0)
    join = None if first.is_instant else _joining_axis(first, reading)
    # Files with no axis to join on are stacked along a new first one.
    added = ["time"] if first.is_instant else []
    added += [] if "user" in first.axes.names else ["user"]
    added = ["batch"] if join is None and not added else added
    names, new, axis = (*added, *first.axes.names), (1,) * len(added), join or 0
    lengths, dtype, blanks, is_written = [], np.dtype(np.complex64), [], False
    for file in map(opened, range(len(found))):
        _check_alike(first, file, join)
        lengths.append((*new, *file.axes.shape)[axis])
        dtype = np.result_type(dtype, *(x.dtype for x in file.arrays[_CHANNELS]))
        blanks += [f"{x} in {file.path.name}" for x in file.named.values() if x.blank]
        is_written |= not file.named["variable"].blank
    if not is_written:
        raise ValueError(f"{first.path} claims {first.named['variable']}, but no data was written")
    notes, shape = list(first.notes), [*new, *first.axes.shape]
    shape[axis] = sum(lengths)
    if others is not None:
        joined = f"joined along axis {axis} ({names[axis]})"
        how = f"each one {_ONE_FILE[names[0]]}" if new else joined
        notes.append(f"Files: {len(found)}, from {found[0].name} to {found[-1].name}, {how}.")
    if others:
        notes.append(f"Passed over, as no channel files: {len(others)}, such as {others[0].name}.")
    if blanks:
        notes.append(f"No chunk is stored, so read as the fill value: {', '.join(blanks[:3])}.")

    def arrays(name: str) -> Callable[[int], list[Variable]]:
        return lambda index: [reshaped(x, (*new, *x.shape)) for x in opened(index).arrays[name]]

    # A value is laid out like a real channel with one antenna.
    narrow = [n if x in (*BATCH_AXES, "user") else 1 for x, n in zip(names, shape, strict=True)]
    value_axes = Axes(tuple("antenna" if x == "complex" else x for x in names), tuple(narrow))
    values = {
        x: Stored(value_axes, arrays(x), lengths, axis) for x in first.arrays if x != _CHANNELS
    }
    channels = Stored(Axes(names, tuple(shape)), arrays(_CHANNELS), lengths, axis)
    shown = first.axes if others is None else channels.axes
    return Source(found, shown, dtype, channels, values, notes, first)


def _open_file(contents: Contents, reading: Reading, in_folder: bool) -> File:
    others = reading.other_variables
    if reading.variable is None:
        variable = contents.only(besides=others.values())
    else:
        variable = contents.named(reading.variable)
    named = {"variable": variable} | {x: contents.named(others[x], flag_name(x)) for x in others}
    # Zarr leaves out chunks of zeros, so there a blank array may well have been written.
    if contents.format != "Zarr" and (blanks := [x for x in named.values() if x.blank and x.size]):
        raise ValueError(f"{contents.path} claims {blanks[0]}, but no data was written to it")
    names, notes = None if reading.axes is None else split_names(reading.axes), []
    if is_instant := in_folder and _lacks_time(variable, names or []):
        names = [name for name in names or [] if name != "time"]
    try:
        if reading.layout is not None:
            names, note = layout_axes(reading, variable, reading.timed)
            notes.append(note)
        axes = name_axes(variable, names, in_folder)
        channels = parts.of_channels(named, axes, reading)
        if "delays" in named or "path" in axes.names:
            channels, axes = paths.as_tones(channels, named.get("delays"), axes, reading)
        arrays = {_CHANNELS: tuple(reshaped(x, axes.shape) for x in channels)}
        for name, flag in VALUE_FLAGS.items():
            if flag in named:
                arrays[name] = (reshaped(named[flag], line_up(named[flag], axes, flag_name(flag))),)
    except ValueError as error:
        raise ValueError(f"{contents.path}: {error}") from None
    notes += dict.fromkeys(note for each in channels for note in each.notes)
    return File(contents.path, axes, arrays, notes, named, is_instant)


def _lacks_time(variable: Variable, names: list[str]) -> bool:
    """Whether the names are those of the file's axes, and time besides."""
    if names.count("time") != 1 or len(names) != len(variable.shape) + 1:
        return False
    # The axis that a MATLAB file lacks may be its last, of size 1.
    lacks_last = variable.matlab and names[-1] in (*BATCH_AXES, "path")
    return not lacks_last or names[-1] == "time" or (names[0] == "time" and names[-1] != "batch")


def _joining_axis(file: File, reading: Reading) -> int | None:
    """The batch axis that its tool stores slowest. In a pool, a user axis will do too."""
    kinds = ("batch",) if reading.users_per_drop is None else ("batch", "user")
    axes = sorted(file.axes.positions(*kinds), reverse=file.named["variable"].matlab)
    if reading.delays is not None:  # every file has the same tones
        axes.remove(file.axes.names.index("frequency"))
    return axes[0] if axes and "user" in file.axes.names else None


def _check_alike(first: File, file: File, join: int | None) -> None:
    one, other = first.named["variable"], file.named["variable"]
    both = f"{file.path} holds {other}, and {first.path} holds {one}"
    joined = () if join is None else (join,)
    if first.axes.without(*joined) != file.axes.without(*joined):
        free = "" if join is None else f", but for axis {join}"
        raise ValueError(f"{both}: the shapes must agree{free}")
    if None not in (one.name, other.name) and one.name != other.name:
        raise ValueError(f"{both}: the names must agree")
