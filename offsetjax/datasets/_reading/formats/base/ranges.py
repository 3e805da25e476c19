"""Octave stores `base:increment:limit` as those three numbers."""

import math

import numpy as np

from offsetjax.datasets._reading.formats.base.variable import Box, Refused, Variable

OCTAVE_RANGES = ("range", "double_range")
_LONGEST = 2**53
_ROUNDING = 3 * np.finfo(float).eps


def octave_range(base: float, limit: float, increment: float) -> Variable | Refused:
    """A row, computed a block at a time. Before Octave 7, an increment of 0 repeats the base."""
    steps = (limit - base) / increment if increment else limit - 1
    if not 0 <= steps < _LONGEST or not math.isfinite(base + increment):
        return Refused(None, "is a range that is empty or endless")
    count = math.floor(steps) + 1
    # 0:0.1:0.3 has four entries, although 0.3 / 0.1 rounds to less than 3.
    count += bool(increment) and math.isclose(base + count * increment, limit, rel_tol=_ROUNDING)
    low, high = sorted((base, limit if increment else base))

    def fetch(box: Box) -> np.ndarray:
        return np.clip(base + increment * np.arange(box[1].start, box[1].stop), low, high)[None]

    return Variable(None, (1, count), np.dtype(float), lambda: fetch, "decoded", True, True)
