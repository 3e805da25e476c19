"""Which of a file's variables could be the channels, and with which others."""

import collections
import contextlib
import re
from pathlib import Path

import numpy as np

from offsetjax.datasets._inspecting import measuring, names
from offsetjax.datasets._reading.formats.contents import Contents, open_contents
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.meaning.parts import as_one, joined, polar
from offsetjax.datasets._reading.variable import Variable, reshaped, stacked

Named = dict[str, Variable]  # by the arguments that name them
_MOST_TAKEN, _FILES_MEASURED = 6, 16


class Candidate:
    """One array of complex numbers, measured. In a folder, the files are its first axis."""

    def __init__(self, each_file: list[Named], parts_axis: int | None, files: int = 0) -> None:
        self.named, self.parts_axis, self.files = each_file[0], parts_axis, files
        self.variable = variable = self.named["variable"]
        front, arrays = (len(each_file),) if files else (), {}
        for flag, first in self.named.items():
            stack = stacked([each[flag] for each in each_file], (len(each_file),))
            arrays[flag] = reshaped(stack, (*front, *first.shape))
        whole = arrays["variable"]
        if imag := arrays.get("imag_variable"):
            whole = joined(whole, imag)
        elif phase := arrays.get("phase_variable"):
            whole = polar(whole, phase, measuring.is_in_degrees(phase))
        self.roles = [None] * len(front) + names.roles(variable)  # what each axis is called
        if parts_axis is not None:
            axes = ["batch"] * len(whole.shape)
            axes[len(front) + parts_axis] = "complex"
            whole, _ = as_one([whole], Axes(tuple(axes), whole.shape))
            del self.roles[len(front) + parts_axis]
        self.shape = (files, *whole.shape[1:]) if files else whole.shape
        self.block = measuring.block_of(whole)
        self.measured = measuring.measure(self.block)
        self.gain_db = measuring.mean_gain_db(self.block)
        self.doubts: list[str] = []


def find_candidates(contents: Contents, files: list[Path]) -> tuple[list[Candidate], list[str]]:
    """And why others are not among them. `files` is empty unless they are a folder's."""
    found, reasons = [], []
    for listed in _variables(contents, in_folder=bool(files))[:_MOST_TAKEN]:
        try:  # a stack is listed on the word of a few of its cells
            each_file = [named := {flag: contents.named(x.name) for flag, x in listed.items()}]
            each_file += _like(named, files[1:_FILES_MEASURED])
            shape = () if _has_both_parts(named) else named["variable"].shape
            for axis in [*(axis for axis, size in enumerate(shape) if size == 2), None]:
                found.append(candidate := Candidate(each_file, axis, len(files)))
                candidate.doubts = _doubts(candidate, contents.path.stem)
        except ValueError as error:
            reasons.append(str(error))
    return found, reasons


def _variables(contents: Contents, in_folder: bool) -> list[Named]:
    """Complex ones first, and then those that are named like channels, and large ones."""
    arrays = [x for x in contents.variables if len(x.shape) > (0 if in_folder else 1) < x.size - 1]
    families = collections.Counter(re.sub("[0-9]+", "*", x.name or "") for x in arrays)
    for name, count in families.most_common(_MOST_TAKEN):
        with contextlib.suppress(ValueError):  # such as ue1/H, ue2/H and ue3/H, if they stack
            arrays += [contents.named(name)] if count > 1 and "{" not in name else []
    real = [x for x in contents.variables if not x.is_complex]
    delays = sorted((x for x in real if names.says(names.DELAYS, x.name)), key=lambda x: x.size)
    found = [{"variable": x} | _second_part(x, arrays, contents) for x in arrays]
    seconds = {x.name for each in found for x in list(each.values())[1:]} | {x.name for x in delays}

    def rank(named: Named) -> tuple[bool, bool, int]:
        variable = named["variable"]
        is_real = not (_has_both_parts(named) or 2 in variable.shape)
        return is_real, not names.says(names.CHANNEL, variable.name), -variable.size

    found = sorted((x for x in found if x["variable"].name not in seconds), key=rank)
    # Beside complex numbers, real ones with other names are positions, powers and the like.
    found = [x for x in found if rank(x)[:2] != (True, True) or rank(found[0])[0]]
    return [x | {"delays": delays[-1]} if delays else x for x in found]


def _has_both_parts(named: Named) -> bool:
    return named["variable"].is_complex or bool(named.keys() & {"imag_variable", "phase_variable"})


def _second_part(variable: Variable, arrays: list[Variable], contents: Contents) -> Named:
    """By its name, or because it is the only other real array of that shape."""
    twins = {
        str(x.name).lower(): x for x in arrays if x.shape == variable.shape and not x.is_complex
    }
    pairs = [
        (twins[x], flag, twins[y]) for x in twins for flag, y in names.partners(x) if y in twins
    ]
    if not pairs and len(twins) == 2 and 2 not in variable.shape:
        blocks = [measuring.block_of(contents.named(x.name)) for x in twins.values()]
        sizes = [x for x, y in zip(twins.values(), blocks, strict=True) if not (y < 0).any()]
        first, second = sorted(twins.values(), key=lambda x: x not in sizes)
        pairs = [(first, "phase_variable" if len(sizes) == 1 else "imag_variable", second)]
    return next(({flag: other} for own, flag, other in pairs if own is variable), {})


def _like(named: Named, paths: list[Path]) -> list[Named]:
    """The same variables of other files, where they are small enough and have the same shapes."""
    found = []
    for path in paths if named["variable"].size < 2**22 else ():
        with contextlib.suppress(ValueError, OSError), open_contents(path) as contents:
            found.append({flag: contents.named(x.name) for flag, x in named.items()})
    return [each for each in found if all(each[x].shape == named[x].shape for x in named)]


def _doubts(candidate: Candidate, file_stem: str) -> list[str]:
    name, values = candidate.variable.name, measuring.finite(candidate.block)
    is_named = names.says(names.CHANNEL, re.sub("[./]", "_", name or file_stem))
    is_taps = names.says(names.PATHS, name) and "delays" not in candidate.named
    is_grid = len(np.unique(values.real)) <= min(16, len(values) // 16)
    is_one_sided = any(x.any() and (x >= 0).all() for x in (values.real, values.imag))
    found = {
        "no name says that these are channels, and raw samples can look the same": not is_named,
        "it is real, which channels rarely are": values.dtype.kind != "c",
        "a part is never negative, like amplitudes, positions or shifted values": is_one_sided,
        "it takes a few values again and again, as symbols do": is_grid,
        "it is named like paths or taps, which without --delays are taken for tones": is_taps,
    }
    return [doubt for doubt, holds in found.items() if holds]
