"""What a file holds, before anything is assumed about it."""

import dataclasses
import os

from offsetjax.datasets._inspecting.sample import SAMPLE_ENTRIES, Sample, sample
from offsetjax.datasets._inspecting.starting_point import likeliest, starting_point
from offsetjax.datasets._reading.formats import Variable, find_files, list_contents

_MOST_SHOWN = 24


@dataclasses.dataclass(frozen=True)
class Inspection:
    """`str(inspection)` is what the command prints.

    Attributes:
        shapes: Each numeric variable's shape, in the order that the file's own tool shows. The one
            array of a `.npy` file is under None.
        command: A shell command to start from; None if nothing looks like channels.
    """

    shapes: dict[str | None, tuple[int, ...]]
    command: str | None
    _lines: list[str] = dataclasses.field(repr=False)

    def __str__(self) -> str:
        return "\n".join(map(_printable, self._lines))


def inspect_file(path: str | os.PathLike[str]) -> Inspection:
    """List a file's variables, with their shapes, gains, and counts of zeros and NaN.

    A large array is judged by evenly spread stretches, and a folder or glob by its first file.

    Raises:
        ValueError: The file is damaged, or of no known format.
        OSError: It could not be read.
    """
    path = os.fspath(path)
    files, others = find_files(path)
    contents = list_contents(files[0])
    lines = [f"File      {files[0]} ({contents.format})"]
    if others is not None:
        lines[0] += f", the first of {len(files)}; the others were not read"
    best = (likeliest(contents, others is not None) or [None])[0]
    shown = sorted(contents.variables, key=lambda x: (x is not best, -x.size))[:_MOST_SHOWN]
    # The likeliest channels get a full sample, and the rest share another.
    samples = {x.name: sample(x, SAMPLE_ENTRIES // (1 if x is best else len(shown))) for x in shown}
    for variable in shown:
        lines += _describe(variable, samples[variable.name])
    if more := len(contents.variables) - len(shown):
        lines.append(f"          and {more} more variables")
    for refused in contents.refused[:_MOST_SHOWN]:
        lines.append(f"Not read  {refused.name or 'the array'} {refused.reason}")
    count = None if others is None else len(files)
    command, guesses = starting_point(path, contents, count, samples)
    if command is None:
        lines.append("Nothing here looks like channels, which need two or more axes.")
    else:
        lines += ["", "A command to start from:", f"  {command}", "Check what it assumes:"]
        lines += [f"  - {guess}" for guess in guesses]
    return Inspection({x.name: x.shape for x in contents.variables}, command, lines)


def _describe(variable: Variable, seen: Sample | None) -> list[str]:
    kind = variable.number_type.name + (" pairs" if variable.dtype.names else "")
    head = f"Variable  {variable.name or '(unnamed)'}: shape {variable.shape}, {kind}"
    if variable.access == "loaded":
        head += ", loaded whole"
    if variable.size == 1:
        return [head]
    if seen is None:
        return [head] + ["          too large to load for a sample"] * bool(variable.size)
    scope = f"all {seen.entries} entries"
    if seen.entries < variable.size:
        scope = f"a sample of {seen.entries} of {variable.size} entries"
    details = [f"{seen.zeros} zero, {seen.nans} NaN, {seen.infinities} infinite in {scope}"]
    if seen.gain_range_db is not None:
        low, high = seen.gain_range_db
        details.append(
            f"gain |x|^2 of the others: mean {seen.mean_gain_db:.1f} dB, "
            f"98% from {low:.1f} to {high:.1f} dB"
        )
    return [head, *(f"          {line}" for line in details)]


def _printable(line: str) -> str:
    """A name in a file must not steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in line)
