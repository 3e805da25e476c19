"""What a file holds, before anything is assumed about it."""

import dataclasses
import os

from offsetjax.datasets._inspecting import wording
from offsetjax.datasets._inspecting.candidates import find_candidates
from offsetjax.datasets._inspecting.readings import namings
from offsetjax.datasets._reading.files import find_files
from offsetjax.datasets._reading.formats.contents import open_contents

_MOST_VARIABLES, _MOST_PRINTED = 24, 10


@dataclasses.dataclass(frozen=True)
class Inspection:
    """`str(inspection)` is what the command prints.

    Attributes:
        shapes: Each numeric variable's shape, in the order that the file's own tool shows. The one
            array of a `.npy` file is under None.
        command: A shell command for the reading with the fewest doubts; None if there is none.
        alternatives: The commands for all other readings, in the order of their doubts.
        certain: True only where names in the file, or a known layout, settle the reading.
    """

    shapes: dict[str | None, tuple[int, ...]]
    command: str | None
    alternatives: tuple[str, ...]
    certain: bool
    _heading: list[str] = dataclasses.field(repr=False)
    _readings: list[list[str]] = dataclasses.field(repr=False)

    def __str__(self) -> str:
        return self.text(1 if self.certain else _MOST_PRINTED)

    def text(self, most: int | None = None) -> str:
        """With at most so many of the readings."""
        lines = [*self._heading, *(line for each in self._readings[:most] for line in each)]
        if more := len(self._readings) - len(self._readings[:most]):
            lines += ["", f"Less likely: {more} more, which --all lists."]
        return "\n".join(map(wording.printable, lines))


def inspect_file(path: str | os.PathLike[str]) -> Inspection:
    """List a file's variables, measure each axis on a sample, and list the readings that fit.

    Raises:
        ValueError: The file is damaged, or of no known format.
        OSError: It could not be read.
    """
    files, others = find_files(path := os.fspath(path))
    with open_contents(files[0]) as contents:
        variables, refusals = contents.variables, contents.refusals
        candidates, reasons = find_candidates(contents, [] if others is None else files)
    first = "" if others is None else f", the first of {len(files)}"
    lines = [f"File      {files[0]} ({contents.format}){first}"]
    for x in sorted(variables, key=lambda x: -x.size)[:_MOST_VARIABLES]:
        lines += [f"Variable  {x.name or '(unnamed)'}: shape {x.shape}, {x.dtype.name}", *x.notes]
    if len(variables) > _MOST_VARIABLES:
        lines.append(f"          and {len(variables) - _MOST_VARIABLES} smaller ones")
    lines += [f"Not read  {reason}" for reason in (refusals + reasons)[:_MOST_VARIABLES]]
    found = sorted((x for each in candidates for x in namings(each)), key=lambda x: x.rank)
    shapes = {x.name: x.shape for x in variables}
    if not found:
        return Inspection(shapes, None, (), False, [*lines, "Nothing here can be channels."], [])
    for candidate in dict.fromkeys(x.candidate for x in found[:_MOST_PRINTED]):
        lines += wording.measurements(candidate)
    certain = found[0].is_settled and sum(not x.doubts for x in candidates) <= 1
    verdict = "The file does not settle the reading, so choose by what you know of it."
    lines += ["", "The file's names settle the reading." if certain else verdict]
    lines.append("The noise, the error or delay, the budget and any tones are placeholders.")
    commands = [wording.command(path, x, choose=len(variables) > 1) for x in found]
    readings = [
        ["", f"{number:>2}. {wording.outcome(naming)}", f"    {command}", *wording.doubts(naming)]
        for number, (naming, command) in enumerate(zip(found, commands, strict=True), start=1)
    ]
    return Inspection(shapes, commands[0], tuple(commands[1:]), certain, lines, readings)
