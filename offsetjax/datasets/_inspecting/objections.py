"""Why the entries of an array are not those of a channel."""

import numpy as np

from offsetjax.datasets._inspecting import evidence
from offsetjax.datasets._reading.formats import Variable

_MOST_QUANTITIES, _FEWEST_ENTRIES = 16, 100
_OTHER_UNIT = 100.0  # as a ratio of sizes


def to_entries(variable: Variable, block: np.ndarray | None, named: bool) -> str | None:
    """`named` says that it is called like channels."""
    if not named and evidence.is_constellation(block):
        return "it takes a few values again and again, as symbols do"
    if mixed := None if block is None else _to_a_mixture(block):
        return mixed
    if variable.is_complex:
        return None
    if not evidence.is_centred(block):
        return "it is real and nearly all of one sign, like magnitudes, positions or shifted parts"
    long = [size for size in variable.shape if size > 1]
    in_space = (long[-1] == 3 and 2 not in long) or (len(long) == 2 and min(long) <= 3)
    if in_space and not named:
        return "it is real, with an axis of 2 or 3, like positions"
    return None


def _to_a_mixture(block: np.ndarray) -> str | None:
    """Some files pack several quantities along one short axis."""
    for axis, size in enumerate(block.shape):
        if not 1 < size <= _MOST_QUANTITIES:
            continue
        slices = [evidence.finite(each) for each in np.moveaxis(block, axis, 0)]
        slices = [each for each in slices if np.count_nonzero(each) >= _FEWEST_ENTRIES]
        where = f"its axis {axis} (from 0) seems to hold"
        is_real_pair = size == len(slices) == 2 and block.dtype.kind == "f"
        if is_real_pair and evidence.amplitude_among(*slices) is not None:
            return f"{where} amplitude and phase; save them as two variables"
        levels: dict[bool, list[float]] = {True: [], False: []}
        for each in slices:
            fades = each.imag.any() if block.dtype.kind == "c" else evidence.is_centred(each)
            levels[bool(fades)].append(float(np.median(abs(each[each != 0]))))
        if any(max(a, b) > _OTHER_UNIT * min(a, b) for a in levels[True] for b in levels[False]):
            return f"{where} different quantities; save the channels alone"
    return None
