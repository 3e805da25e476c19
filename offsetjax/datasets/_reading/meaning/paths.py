"""From paths and their delays to tones: h(f) = sum of a * exp(-2j pi f tau) over the paths."""

import functools
import itertools
import math
import operator

import numpy as np

from offsetjax.datasets._flags import ReadingFlags
from offsetjax.datasets._reading.meaning.axes import Axes
from offsetjax.datasets._reading.meaning.parts import as_one
from offsetjax.datasets._reading.variable import (
    Box,
    Variable,
    as_complex,
    computed,
    extents,
    reshaped,
)

_ENTRIES_AT_ONCE = 2**21
# Sionna leaves out the antennas and the time: by the paths' number of axes, the axes of the delays.
_SIONNA = {7: (0, 1, 3, 5), 6: (0, 2, 4)}


def as_tones(
    parts: list[Variable], stored: Variable | None, axes: Axes, flags: ReadingFlags
) -> tuple[list[Variable], Axes]:
    """The path axis becomes a frequency axis. `stored` holds the delays."""
    if stored is None:
        raise ValueError("a path axis needs --delays VARIABLE --subcarriers N --spacing HZ")
    if axes.names.count("path") != 1 or "frequency" in axes.names:
        raise ValueError("--delays needs one path axis and no frequency axis, or a --layout")
    (paths, axes), count, spacing = as_one(parts, axes), flags.subcarriers or 0, flags.spacing or 0
    at, delays = axes.names.index("path"), reshaped(stored, line_up_delays(stored, axes))
    dtype = np.result_type(paths.dtype, np.complex64)

    def fetch(box: Box) -> np.ndarray:
        frequencies = (np.arange(box[at].start, box[at].stop) - count // 2) * float(spacing)
        shared = [x if n > 1 else slice(0, 1) for x, n in zip(box, delays.shape, strict=True)]
        rest, own = (math.prod(extents([*each[:at], *each[at + 1 :]])) for each in (box, shared))
        step = max(1, _ENTRIES_AT_ONCE // max(rest, own * len(frequencies)))

        def share(first: int) -> np.ndarray:
            some = slice(first, min(first + step, axes.shape[at]))
            a = paths.fetch((*box[:at], some, *box[at + 1 :]))
            tau = delays.fetch((*shared[:at], some, *shared[at + 1 :]))
            return _summed(np.moveaxis(a, at, -1), np.moveaxis(tau, at, -1), frequencies, dtype)

        total = functools.reduce(operator.iadd, map(share, range(0, axes.shape[at], step)))
        return np.moveaxis(total, -1, at)

    names = tuple("frequency" if name == "path" else name for name in axes.names)
    tones = Axes(names, (*axes.shape[:at], count, *axes.shape[at + 1 :]))
    # No tones lie under 1 Hz apart. Such a spacing is the way to read delays in nanoseconds.
    unit = "Hz" if spacing >= 1 else "GHz, with the delays in ns"
    note = (
        f"The {axes.shape[at]} paths of {paths.name}, delayed by {delays.name}, were summed on "
        f"{count} tones, from {-(count // 2)} to {(count - 1) // 2} times {spacing:g} {unit}."
    )
    return [computed(paths, dtype, fetch, shape=tones.shape, notes=(*paths.notes, note))], tones


def _summed(a: np.ndarray, tau: np.ndarray, frequencies: np.ndarray, dtype: np.dtype) -> np.ndarray:
    with np.errstate(all="ignore"):
        if not (known := np.isfinite(tau)).all():
            # Links with fewer paths are padded with NaN. A real path with no delay stays a fault.
            a = np.where(known, a, np.where((a == 0) | np.isnan(a), 0, np.nan))
            tau = np.where(known, tau, 0)
        # Whole turns go first, in double precision, so that the rest may be in single.
        cycles = tau.astype(float)[..., None] * frequencies
        angles = (2 * np.pi * (np.rint(cycles) - cycles)).astype(np.finfo(dtype).dtype)
        turns = as_complex(np.cos(angles), np.sin(angles))
        # Antennas that share their delays are the rows of one product.
        shared = [axis for axis, size in enumerate(tau.shape[:-1]) if size == 1]
        last = list(range(a.ndim - 1 - len(shared), a.ndim - 1))
        rows, turns = np.moveaxis(a, shared, last), turns.squeeze(tuple(shared))
        matrices = np.ascontiguousarray(rows, dtype).reshape(*turns.shape[:-2], -1, a.shape[-1])
        return np.moveaxis((matrices @ turns).reshape(*rows.shape[:-1], -1), last, shared)


def line_up_delays(delays: Variable, axes: Axes) -> tuple[int, ...]:
    """The delays' shape with an axis for each of the paths', of size 1 where they repeat."""
    if delays.is_complex:
        raise ValueError(f"--delays must name real numbers, but {delays} is complex")
    at = axes.names.index("path")
    usual = _SIONNA.get(len(axes.shape), ())
    for on in (usual if at in usual[-1:] else (), range(len(axes.shape)), range(at + 1)):
        if (shape := axes.placed(delays.shape, on, delays.matlab)) and shape[at] == axes.shape[at]:
            return shape
    sizes = tuple(size for size in delays.shape if size > 1)
    long = [axis for axis, size in enumerate(axes.shape) if size > 1]
    placed = (axes.placed(sizes, on) for on in itertools.combinations(long, len(sizes)))
    fits = {shape for shape in placed if shape and shape[at] == axes.shape[at]}
    # A delay that differs between antennas is the rarer kind.
    fits = {x for x in fits if all(x[axis] == 1 for axis in axes.positions("row"))} or fits
    if len(fits) == 1:
        return fits.pop()
    cause = "could run along different axes" if fits else "does not fit"
    raise ValueError(
        f"--delays: {delays} {cause} of the paths, ({', '.join(axes.names)}) of shape "
        f"{axes.shape}. Save it with that shape, where an axis of size 1 repeats"
    )
