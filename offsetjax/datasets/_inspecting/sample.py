"""Figures about an array, from as much of it as is quick to read."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from offsetjax.datasets._reading.formats import Fetch, Variable, as_numbers
from offsetjax.datasets._reading.meaning.axes import boxes

SAMPLE_ENTRIES, _STRETCHES, _MOST_LOADED_BYTES = 2**21, 8, 2**29


@dataclasses.dataclass(frozen=True)
class Sample:
    """Counts among the `entries` that were read. Gains are |h|^2 of the finite, non-zero ones."""

    entries: int
    zeros: int
    nans: int
    infinities: int
    mean_gain_db: float | None
    gain_range_db: tuple[float, float] | None  # the 1st and the 99th percentile


def sample(variable: Variable, entries: int) -> Sample | None:
    """None for a large array that can only be loaded whole."""
    if (fetch := quickly_opened(variable)) is None:
        return None
    with np.errstate(all="ignore"):
        sizes = np.concatenate([_sizes(block) for block in _blocks(variable, fetch, entries)])
    usable = sizes[np.isfinite(sizes) & (sizes > 0)]
    mean, extremes = None, None
    if usable.size:
        peak = usable.max()  # squares of the sizes themselves could overflow
        mean = float(10 * np.log10(np.mean((usable / peak) ** 2)) + 20 * np.log10(peak))
        low, high = (20 * np.log10(np.percentile(usable, [1, 99]))).tolist()
        extremes = (low, high)
    counts = (int(np.count_nonzero(x)) for x in (sizes == 0, np.isnan(sizes), np.isinf(sizes)))
    zeros, nans, infinities = counts
    return Sample(sizes.size, zeros, nans, infinities, mean, extremes)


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


def _sizes(block: np.ndarray) -> np.ndarray:
    numbers = as_numbers(block)
    return np.hypot(numbers.real.astype(float), numbers.imag.astype(float)).ravel("K")
