"""From a `Reading` to stored arrays, by headers alone."""

import dataclasses
from pathlib import Path

import numpy as np

from offsetjax.datasets._reading.axes import BATCH_AXES, Axes, name_axes
from offsetjax.datasets._reading.formats import Contents, Variable, find_files, list_contents
from offsetjax.datasets._reading.options import NO_IMAGINARY_PART, VALUE_FLAGS, Reading
from offsetjax.datasets._reading.presets import layout_axes
from offsetjax.datasets._reading.stored import Part, Stored
from offsetjax.datasets._reading.values import line_up


@dataclasses.dataclass(frozen=True)
class Source:
    files: list[Path]
    axes: Axes  # of the input as a whole
    channels: Stored
    values: dict[str, Stored]
    notes: list[str]


@dataclasses.dataclass(frozen=True)
class _File:
    path: Path
    variables: tuple[Variable, ...]
    axes: Axes
    values: dict[str, tuple[Variable, tuple[int, ...]]]
    notes: list[str]
    blanks: list[Variable]  # besides the channels


def open_source(reading: Reading) -> Source:
    paths, others = find_files(reading.path)
    files = [_open_file(path, reading, in_folder=others is not None) for path in paths]
    first = files[0]
    if all(file.variables[0].blank for file in files):
        raise ValueError(f"{first.path} claims {first.variables[0]}, but no data was written to it")
    names, notes = first.axes.names, list(first.notes)
    join = _joining_axis(first, reading)
    for file in files:
        _check_alike(first, file, join)
    # Files with no axis to join on are stacked along a new first one.
    new = () if join is not None else (1,)
    if join is None:
        names = ("batch" if "user" in names else "user", *names)
    axis = join or 0
    lengths = [(*new, *file.axes.shape)[axis] for file in files]
    shape = [*new, *first.axes.shape]
    shape[axis] = sum(lengths)
    if others is not None:
        how = f"joined along axis {axis} ({names[axis]})"
        if new:
            how = "each one user" if names[0] == "user" else "each one realization"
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
    return Source(paths, shown, Stored(whole, parts, axis), values, notes)


def _open_file(path: Path, reading: Reading, in_folder: bool) -> _File:
    contents = list_contents(path)
    if reading.variable is not None:
        variable = contents.named(reading.variable, "--variable")
    else:
        taken = [reading.imag_variable, *reading.value_variables.values()]
        variable = contents.only(besides=[name.lstrip("/") for name in taken if name])
    values = {
        argument: contents.named(name, VALUE_FLAGS[argument])
        for argument, name in reading.value_variables.items()
    }
    imag = None
    if reading.imag_variable not in (None, NO_IMAGINARY_PART):
        imag = contents.named(str(reading.imag_variable), "--imag-variable")
    try:
        names, notes = reading.axes, []
        if reading.layout is not None:
            pooled = reading.users_per_drop is not None
            names, note = layout_axes(
                reading.layout, variable, pooled, reading.timed, reading.layers is not None
            )
            notes.append(note)
        axes = name_axes(variable, names, in_folder)
        _check_complex(contents, variable, imag, axes, reading)
        lined = {key: (x, line_up(x, axes, VALUE_FLAGS[key])) for key, x in values.items()}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    parts = (variable, imag) if imag else (variable,)
    blanks = [x for x in (*parts, *values.values()) if x.blank and x.size]
    # Zarr leaves out chunks of zeros, so there a blank array may well have been written.
    if blanks and contents.format != "Zarr":
        raise ValueError(f"{path} claims {blanks[0]}, but no data was written to it")
    return _File(path, parts, axes, lined, notes, [x for x in blanks if x is not variable])


def _check_complex(
    contents: Contents, variable: Variable, imag: Variable | None, axes: Axes, reading: Reading
) -> None:
    """The imaginary part must come from exactly one place."""
    sources = {
        "its complex type": variable.is_complex,
        "the complex axis": "complex" in axes.names,
        "--imag-variable": reading.imag_variable is not None,
    }
    given = [source for source, present in sources.items() if present]
    if len(given) > 1:
        raise ValueError(f"{variable} gets an imaginary part from both {given[0]} and {given[1]}")
    if imag and (imag.is_complex or imag.shape != variable.shape or imag is variable):
        raise ValueError(
            f"--imag-variable must be another real array like {variable}; got {imag}, {imag.dtype}"
        )
    if given:
        return
    twins = [x for x in contents.variables if x is not variable and not x.is_complex]
    twins = [x for x in twins if x.shape == variable.shape]
    remedies = [f"--imag-variable {twins[0].name}"] if twins else []
    if variable.shape[-1] == 2 and len(variable.shape) > 2:
        rest = axes.names[:-1] if reading.axes or reading.layout else axes.names[1:]
        remedies.append(f"--axes {','.join(rest)},complex if the last axis holds both parts")
    remedy = ", or ".join(remedies) or "--imag-variable NAME or a complex axis in --axes"
    raise ValueError(
        f"{variable} is real, and may be half of a pair of real and imaginary parts. Give "
        f"{remedy}, or --imag-variable {NO_IMAGINARY_PART} if the channels are real"
    )


def _joining_axis(file: _File, reading: Reading) -> int | None:
    """The batch axis that its tool stores slowest. In a pool, a user axis will do too."""
    if "user" not in file.axes.names:
        return None
    kinds = ("batch",) if reading.users_per_drop is None else ("batch", "user")
    axes = sorted(file.axes.positions(*kinds), reverse=file.variables[0].matlab)
    return axes[0] if axes else None


def _check_alike(first: _File, file: _File, join: int | None) -> None:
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
