"""Figures about an array, from as much of it as is quick to read."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from offsetjax.datasets._reading.formats import Fetch, Variable, as_numbers
from offsetjax.datasets._reading.meaning.axes import boxes

SAMPLE_ENTRIES, _STRETCHES, _MOST_LOADED_BYTES = 2**21, 8, 2**29


class Sample(NamedTuple):
    lines: list[str]
    mean_gain_db: float | None  # of the entries that are finite and not zero


def sample(variable: Variable, entries: int) -> Sample | None:
    """None for a large array that can only be loaded whole."""
    if (fetch := quickly_opened(variable)) is None:
        return None
    with np.errstate(all="ignore"):
        numbers = [as_numbers(block).ravel("K") for block in _blocks(variable, fetch, entries)]
        sizes = abs(np.concatenate(numbers).astype(complex))
    zeros, nans, infinite = map(np.count_nonzero, (sizes == 0, np.isnan(sizes), np.isinf(sizes)))
    scope = f"a sample of {sizes.size} of" if sizes.size < variable.size else "all"
    lines = [f"{zeros} zero, {nans} NaN, {infinite} infinite in {scope} {variable.size} entries"]
    usable, mean = sizes[np.isfinite(sizes) & (sizes > 0)], None
    if usable.size:
        peak = usable.max()  # squares of the sizes themselves could overflow
        mean = float(10 * np.log10(np.mean((usable / peak) ** 2)) + 20 * np.log10(peak))
        low, high = (20 * np.log10(np.percentile(usable, [1, 99]))).tolist()
        spread = f"98% from {low:.1f} to {high:.1f} dB"
        lines.append(f"gain |x|^2 of the others: mean {mean:.1f} dB, {spread}")
    return Sample(lines, mean)


def quickly_opened(variable: Variable) -> Fetch | None:
    """None if that takes a long load, or if not all of a stack's cells are alike after all."""
    if not variable.size or variable.load_bytes > _MOST_LOADED_BYTES:
        return None
    try:
        return variable.open()
    except ValueError:
        if not variable.cells:
            raise
        return None


def _blocks(variable: Variable, fetch: Fetch, entries: int) -> Iterator[np.ndarray]:
    """Evenly spread stretches, each of which lies together in the file."""
    step = -1 if variable.fortran else 1
    stretches = 1 if variable.size <= entries else _STRETCHES
    length = min(variable.size, entries // stretches)
    for index in range(stretches):
        start = index * (variable.size - length) // max(1, stretches - 1)
        for box in boxes(variable.shape[::step], start, start + length):
            yield fetch(box[::step])
