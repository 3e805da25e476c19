"""What a file holds, before anything is assumed about it."""

import dataclasses
import os

from offsetjax.datasets._inspecting import starting_point
from offsetjax.datasets._inspecting.doubts import of_paths
from offsetjax.datasets._inspecting.readings import Suggestion, suggest
from offsetjax.datasets._inspecting.sample import SAMPLE_ENTRIES, Sample, sample
from offsetjax.datasets._reading.formats import Variable, find_files, list_contents

_MOST_SHOWN, _MOST_CELLS = 24, 1000


@dataclasses.dataclass(frozen=True)
class Inspection:
    """`str(inspection)` is what the command prints.

    Attributes:
        shapes: Each numeric variable's shape, in the order that the file's own tool shows. The one
            array of a `.npy` file is under None.
        command: A shell command for the likeliest reading; None if nothing looks like channels.
        alternatives: The commands for the other plausible readings.
    """

    shapes: dict[str | None, tuple[int, ...]]
    command: str | None
    _lines: list[str] = dataclasses.field(repr=False)
    alternatives: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join(map(starting_point.printable, self._lines))


def inspect_file(path: str | os.PathLike[str]) -> Inspection:
    """List a file's variables, with their shapes, gains, and counts of zeros and NaN.

    Names, sizes and the data decide which readings are suggested. None is certain. A large array
    is judged by evenly spread stretches, and a folder by its first file unless it is a series.

    Raises:
        ValueError: The file is damaged, or of no known format.
        OSError: It could not be read.
    """
    path = os.fspath(path)
    files, others = find_files(path)
    contents = list_contents(files[0])
    lines = [f"File      {files[0]} ({contents.format})"]
    lines[0] += f", the first of {len(files)}" * (others is not None)
    found, reasons = suggest(contents, None if others is None else files)
    best = found[0].guess.candidate.variable if found else None
    # As text, a variable is its name and shape. A series of files has an axis more than one file.
    variables = [best if best and str(x) == str(best) else x for x in contents.variables]
    lines[0] += ", which resemble a series in time" * bool(best and best not in variables)
    shown = sorted(variables, key=lambda x: (x is not best, -x.size))[:_MOST_SHOWN]
    # The likeliest channels get a full sample, and the rest share another.
    samples = {
        x.name: sample(x, SAMPLE_ENTRIES // (1 if x is best else len(shown)))
        for x in shown
        if x.size > 1 and (x is best or x.cells <= _MOST_CELLS)
    }
    for variable in shown:
        lines += _describe(variable, samples.get(variable.name))
    if more := len(contents.variables) - len(shown):
        lines.append(f"          and {more} more variables")
    for refused in contents.refused[:_MOST_SHOWN]:
        lines.append(f"Not read  {refused.name or 'the array'} {refused.reason}")
    shapes = {x.name: x.shape for x in contents.variables}
    shapes |= {name: x.shape for name, x in contents.aliases.items() if x.matlab}
    if not found:
        lines += [f"Not taken {reason}" for reason in reasons[:_MOST_SHOWN]]
        why = "" if reasons else ", which need two or more axes"
        return Inspection(shapes, None, [*lines, f"Nothing here looks like channels{why}."])
    gains = {name: seen.mean_gain_db for name, seen in samples.items() if seen}
    first, *rest = (
        starting_point.command(path, x.guess, x.flags, gains.get(x.guess.candidate.variable.name))
        for x in found
    )
    return Inspection(shapes, first, lines + _advice(first, found), tuple(rest))


def _advice(command: str, found: list[Suggestion]) -> list[str]:
    best, *others = found
    lines = ["", f"The likeliest reading is {best.outcome}:", f"  {command}"]
    candidate, axes = best.guess.candidate, best.guess.axes
    doubts = list(of_paths(candidate, axes, float(starting_point.SPACING)))
    if not candidate.is_complex and "complex" not in axes.names:
        doubts.append("the channels are real, which is rare. Split any parts that lie side by side")
    lines += [*(f"Doubtful: {each}." for each in doubts), "Check what it assumes:"]
    lines += [f"  - {each}" for each in starting_point.assumptions(best.guess)]
    if others:
        close = any(each.close for each in others)
        lines += ["", "The file does not settle this. It may be:" if close else "It could also be:"]
    for each in others:
        lines += [f"  {each.outcome}", f"    {each.flags}"]
    return lines


def _describe(variable: Variable, seen: Sample | None) -> list[str]:
    kind = variable.number_type.name + (" pairs" if variable.dtype.names else "")
    title = f"Variable  {variable.name or '(unnamed)'}: shape {variable.shape}, {kind}"
    if variable.dimensions:
        title += f", dimensions ({', '.join(variable.dimensions)})"
    if variable.load_bytes:
        title += ", loaded whole"
    if variable.size == 1:
        return [title]
    details = seen.lines if seen else ["not sampled"] * bool(variable.size)
    return [title, *(f"          {line}" for line in (*variable.notes, *details))]
