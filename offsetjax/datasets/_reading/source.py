"""From a `Reading` to stored arrays, by headers alone."""

import dataclasses
from pathlib import Path

import numpy as np

from offsetjax.datasets._reading.formats import Contents, find_files, list_contents
from offsetjax.datasets._reading.meaning.axes import BATCH_AXES, Axes, split_names
from offsetjax.datasets._reading.opening import File, channel_variable, open_file
from offsetjax.datasets._reading.options import Reading
from offsetjax.datasets._reading.stored import Part, Stored

_ONE_FILE = {"time": "instant", "user": "user", "batch": "realization"}


@dataclasses.dataclass(frozen=True)
class Source:
    files: list[Path]
    axes: Axes  # of the input as a whole
    channels: Stored
    values: dict[str, Stored]
    notes: list[str]
    first: File
    contents: Contents  # of the first file
    in_folder: bool


def open_source(reading: Reading) -> Source:
    paths, others = find_files(reading.path)
    contents, in_folder = list_contents(paths[0]), others is not None
    timed = in_folder and _are_files_instants(contents, reading)
    if timed:
        rest = [name for name in split_names(reading.axes or ()) if name != "time"]
        reading = dataclasses.replace(reading, axes=rest)
    first = open_file(contents, reading, in_folder)
    files = [first, *(open_file(list_contents(path), reading, in_folder) for path in paths[1:])]
    if all(file.variables[0].blank for file in files):
        raise ValueError(f"{first.path} claims {first.variables[0]}, but no data was written to it")
    names, notes = first.axes.names, list(first.notes)
    join = None if timed else _joining_axis(first, reading)
    for file in files:
        _check_alike(first, file, join)
    # Files with no axis to join on are stacked along a new first one.
    added = ["time"] * timed + ["user"] * ("user" not in names)
    if join is None and not added:
        added = ["batch"]
    names, new = (*added, *names), (1,) * len(added)
    axis = join or 0
    lengths = [(*new, *file.axes.shape)[axis] for file in files]
    shape = [*new, *first.axes.shape]
    shape[axis] = sum(lengths)
    if others is not None:
        how = f"joined along axis {axis} ({names[axis]})"
        if new:
            how = f"each one {_ONE_FILE[names[0]]}"
        notes.append(f"Files: {len(files)}, from {paths[0].name} to {paths[-1].name}, {how}.")
    if others:
        notes.append(f"Passed over, as no channel files: {len(others)}, such as {others[0].name}.")
    if blanks := [f"{x} in {file.path.name}" for file in files for x in file.blanks]:
        more = f" (and {len(blanks) - 1} more)" if len(blanks) > 1 else ""
        notes.append(f"No chunk is stored, so read as the fill value: {blanks[0]}{more}.")
    shares = list(zip(files, lengths, strict=True))
    parts = [Part(file.variables, (*new, *file.axes.shape), length) for file, length in shares]
    # A value is laid out like a real channel with one antenna.
    narrow = [n if x in (*BATCH_AXES, "user") else 1 for x, n in zip(names, shape, strict=True)]
    value_axes = Axes(tuple("antenna" if x == "complex" else x for x in names), tuple(narrow))
    values = {
        argument: Stored(
            value_axes,
            [Part(f.values[argument][:1], (*new, *f.values[argument][1]), n) for f, n in shares],
            axis,
        )
        for argument in first.values
    }
    whole = Axes(names, tuple(shape))
    shown = first.axes if others is None else whole
    return Source(
        paths, shown, Stored(whole, parts, axis), values, notes, first, contents, in_folder
    )


def _are_files_instants(contents: Contents, reading: Reading) -> bool:
    """Whether --axes names time, and one more axis than a file has."""
    names, variable = split_names(reading.axes or ()), channel_variable(contents, reading)
    if names.count("time") != 1 or len(names) != len(variable.shape) + 1:
        return False
    # The axis that a MATLAB file lacks may be its last, of size 1.
    lacks_last = variable.matlab and names[-1] in (*BATCH_AXES, "path")
    return not lacks_last or names[-1] == "time" or (names[0] == "time" and names[-1] != "batch")


def _joining_axis(file: File, reading: Reading) -> int | None:
    """The batch axis that its tool stores slowest. In a pool, a user axis will do too."""
    if "user" not in file.axes.names:
        return None
    kinds = ("batch",) if reading.users_per_drop is None else ("batch", "user")
    axes = sorted(file.axes.positions(*kinds), reverse=file.variables[0].matlab)
    if reading.delays is not None:  # every file has the same tones
        axes.remove(file.axes.names.index("frequency"))
    return axes[0] if axes else None


def _check_alike(first: File, file: File, join: int | None) -> None:
    def across(axes: Axes) -> list[int]:
        return np.delete(axes.shape, [] if join is None else [join]).tolist()

    one, other = first.variables[0], file.variables[0]
    if first.axes.names != file.axes.names or across(first.axes) != across(file.axes):
        free = "" if join is None else f", but for axis {join}"
        raise ValueError(
            f"{file.path} holds {other}, and {first.path} holds {one}: the shapes must agree{free}"
        )
    if None not in (one.name, other.name) and one.name != other.name:
        raise ValueError(
            f"{file.path} holds {other}, and {first.path} holds {one}: the names must agree"
        )
