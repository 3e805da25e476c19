"""Figures about an array, from as much of it as is quick to read."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from offsetjax.datasets._reading.axes import boxes
from offsetjax.datasets._reading.formats import Variable, complex_fields

SAMPLE_ENTRIES = 2**21
_STRETCHES = 8
_MOST_LOADED_BYTES = 2**28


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
    nbytes = variable.size * variable.dtype.itemsize
    if not variable.size or (variable.access == "loaded" and nbytes > _MOST_LOADED_BYTES):
        return None
    with np.errstate(all="ignore"):
        sizes = np.concatenate([_sizes(block) for block in _blocks(variable, entries)])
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


def _blocks(variable: Variable, entries: int) -> Iterator[np.ndarray]:
    """Evenly spread stretches, each of which lies together in the file."""
    fetch, step = variable.open(), -1 if variable.fortran else 1
    stretches = 1 if variable.size <= entries else _STRETCHES
    length = min(variable.size, entries // stretches)
    for index in range(stretches):
        start = index * (variable.size - length) // max(1, stretches - 1)
        for box in boxes(variable.shape[::step], start, start + length):
            yield fetch(box[::step])


def _sizes(block: np.ndarray) -> np.ndarray:
    fields = complex_fields(block.dtype)
    real, imag = (block[name] for name in fields) if fields else (block.real, block.imag)
    return np.hypot(real.astype(float), imag.astype(float)).ravel("K")
